// Packs the main package, and the package of each platform whose addon is in the project's root.
// Usage: node scripts/pack.js [--out DIRECTORY] [--all]     --all fails unless every addon is there.
const fs = require('node:fs')
const { tmpdir } = require('node:os')
const { join, resolve } = require('node:path')
const { parseArgs } = require('node:util')
const { main, npm, ROOT, readJson, tsc } = require('./programs')

const project = readJson(join(ROOT, 'package.json'))

/**
 * @param {string} directory
 * @param {object} manifest
 * @param {string[]} files Of the project's root.
 */
function stage(directory, manifest, files) {
  fs.mkdirSync(directory)
  fs.writeFileSync(join(directory, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`)
  for (const file of files) fs.copyFileSync(join(ROOT, file), join(directory, file))
  return directory
}

/**
 * Has no scripts, so installing it runs nothing. The platforms' packages are named only here: in the
 * project's own manifest they would break `npm ci` for any version that is not published.
 * @param {string} scratch
 * @param {{ name: string }[]} platforms
 */
function stageMain(scratch, platforms) {
  const { scripts: _scripts, devDependencies: _tools, jest: _jest, ...manifest } = project
  const optionalDependencies = Object.fromEntries(platforms.map(({ name }) => [name, project.version]))
  const packed = { ...manifest, files: ['dist'], optionalDependencies }
  const directory = stage(join(scratch, project.name), packed, ['LICENSE', 'README.md'])
  // Built afresh, since dist/ may hold the output of sources that are gone.
  tsc(['--outDir', join(directory, 'dist'), '--tsBuildInfoFile', join(scratch, 'build.tsbuildinfo')])
  return directory
}

/** @param {boolean} all */
function builtPlatforms(all) {
  /** @type {{ name: string, main: string }[]} */
  const platforms = fs
    .readdirSync(join(ROOT, 'npm'), { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => readJson(join(ROOT, 'npm', name, 'package.json')))
  const missing = platforms.filter((platform) => !fs.existsSync(join(ROOT, platform.main)))
  if (missing.length === platforms.length) throw new Error('No addon is built. Run `npm run build`.')
  if (all && missing.length > 0) throw new Error(`Not built: ${missing.map((each) => each.main).join(', ')}`)
  return platforms.filter((platform) => !missing.includes(platform))
}

main(() => {
  const { values } = parseArgs({ options: { out: { type: 'string' }, all: { type: 'boolean' } } })
  const out = resolve(values.out ?? join(ROOT, 'release'))
  const platforms = builtPlatforms(values.all ?? false)
  const scratch = fs.mkdtempSync(join(tmpdir(), 'forelog-pack-'))
  try {
    const { version, license, engines, repository } = project
    const directories = platforms.map((platform) =>
      stage(join(scratch, platform.name), { ...platform, version, license, engines, repository }, [
        'LICENSE',
        platform.main,
      ]),
    )
    directories.push(stageMain(scratch, platforms))
    fs.mkdirSync(out, { recursive: true })
    npm(['pack', '--loglevel=warn', '--pack-destination', out, ...directories])
    console.error(`Packed into ${out}`)
  } finally {
    fs.rmSync(scratch, { recursive: true, force: true })
  }
})
