// Builds the driver of the real crates. Run it directly, or let the first test file that needs it do so.
const { spawnSync } = require('node:child_process')
const fs = require('node:fs')
const path = require('node:path')

const TARGET = path.join(__dirname, 'target')
const BINARY = path.join(
  TARGET,
  'debug',
  process.platform === 'win32' ? 'interop-driver.exe' : 'interop-driver',
)

function isFresh() {
  const sources = fs.readdirSync(path.join(__dirname, 'src')).map((name) => path.join('src', name))
  const builtMs = fs.statSync(BINARY, { throwIfNoEntry: false })?.mtimeMs ?? 0
  return ['Cargo.lock', ...sources].every(
    (file) => fs.statSync(path.join(__dirname, file)).mtimeMs <= builtMs,
  )
}

/** @returns {string} The driver's path. Cargo's own lock makes it safe to call from several processes. */
function buildDriver() {
  if (isFresh()) return BINARY
  // nodedb-wal 0.6.2 asks for a newer compiler than it needs.
  const args = ['build', '--locked', '--ignore-rust-version', '--target-dir', TARGET]
  const { status, error } = spawnSync('cargo', args, { cwd: __dirname, stdio: 'inherit' })
  if (status !== 0) throw new Error(`cargo could not build ${__dirname}: ${error?.message ?? 'see above'}`)
  return BINARY
}

if (require.main === module) buildDriver()

module.exports = { buildDriver }
