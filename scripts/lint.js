// Checks the format, the lints and the types of everything. dist/ must be built: the examples import it.
const { join } = require('node:path')
const { main, node, ROOT, run, scriptOf, tsc } = require('./programs')

const TYPED_SCRIPTS = ['scripts', 'examples', 'benchmark']
/** The workspace, and the crates that are kept out of it. */
const RUST_ROOTS = ['.', 'fuzz', 'benchmark/wal-db-peer', '__test__/interop']

/** @param {string} directory */
function lintRust(directory) {
  const options = { cwd: join(ROOT, directory) }
  // nodedb-wal, which the tests drive, asks for a newer compiler than it needs.
  const leniency = directory === '__test__/interop' ? ['--ignore-rust-version'] : []
  run('cargo', ['fmt', '--all', '--check'], options)
  run(
    'cargo',
    ['clippy', '--workspace', '--all-targets', '--locked', ...leniency, '--', '-D', 'warnings'],
    options,
  )
}

main(() => {
  node([scriptOf('@biomejs/biome', 'biome'), 'ci', '--error-on-warnings', '.'])
  for (const directory of TYPED_SCRIPTS) tsc(['--project', directory])
  for (const directory of RUST_ROOTS) lintRust(directory)
})
