const { spawnSync } = require('node:child_process')
const fs = require('node:fs')
const path = require('node:path')
const { Unavailable } = require('./set-up')

const HOME = path.join(__dirname, '..')
let installTried = false

/**
 * The peers are optional dependencies, so one that fails to build leaves the others installed.
 * @param {string} name
 * @param {string} probe Code that throws unless the package's addon loads.
 * @returns {string} The version.
 */
function installPeer(name, probe) {
  const manifest = path.join(HOME, 'node_modules', name, 'package.json')
  const works = () =>
    fs.existsSync(manifest) && spawnSync(process.execPath, ['-e', probe], { cwd: HOME }).status === 0
  if (!works()) {
    if (!installTried) {
      installTried = true
      console.error('Installing the Node peers. Compiling SQLite can take a few minutes.')
      spawnSync('npm', ['ci'], { cwd: HOME, stdio: ['ignore', 2, 2] })
    }
    if (!works()) throw new Unavailable(`npm could not install ${name}`)
  }
  return JSON.parse(fs.readFileSync(manifest, 'utf8')).version
}

/**
 * Each subject declares the part of its package that it uses, so types check with no peer installed.
 * @param {string} name
 * @returns {unknown}
 */
function loadPeer(name) {
  return require(name)
}

module.exports = { installPeer, loadPeer }
