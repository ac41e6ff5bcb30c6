const fs = require('node:fs')
const path = require('node:path')

/**
 * A directory that goes when the process does.
 * @param {string} parent
 */
function createRunDir(parent) {
  const dir = fs.mkdtempSync(path.join(parent, 'forelog-bench-'))
  // PostgreSQL runs as another user under root, and has to reach its own directory inside.
  fs.chmodSync(dir, 0o711)
  process.on('exit', () => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 10 }))
  process.on('SIGINT', () => process.exit(130))
  process.on('SIGTERM', () => process.exit(143))
  process.on('SIGHUP', () => process.exit(129))
  return dir
}

/** @param {string} file */
function syncPath(file) {
  const fd = fs.openSync(file, 'r')
  fs.fsyncSync(fd)
  fs.closeSync(fd)
}

/**
 * Syncs the copy, or the measurement would pay for writing it out. A dead writer's socket stays behind.
 * @param {string} from
 * @param {string} to
 */
function copyDir(from, to) {
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const [source, copy] = [path.join(from, entry.name), path.join(to, entry.name)]
    if (entry.isDirectory()) {
      fs.mkdirSync(copy)
      copyDir(source, copy)
    } else if (entry.isFile()) {
      fs.copyFileSync(source, copy)
      syncPath(copy)
    }
  }
}

/**
 * Syncs the removal, or the next measurement would pay for freeing the blocks.
 * @param {string} dir
 */
function removeDir(dir) {
  fs.rmSync(dir, { recursive: true, force: true, maxRetries: 10 })
  syncPath(path.dirname(dir))
}

/**
 * Fills and frees that much page cache. A hypervisor may take back memory that has been free for a
 * while, and whoever touches it next pays. That would fall on a subject whose files were just copied
 * in, and spare one that gets the pages which the last measurement freed.
 * @param {string} dir
 * @param {number} bytes
 */
function warmPageCache(dir, bytes) {
  const file = path.join(dir, 'warm')
  const zeros = Buffer.alloc(2 ** 20)
  const fd = fs.openSync(file, 'wx')
  for (let written = 0; written < bytes; ) written += fs.writeSync(fd, zeros)
  fs.unlinkSync(file)
  fs.closeSync(fd)
}

/**
 * @param {string} dir
 * @returns {number}
 */
function allocatedBytes(dir) {
  return fs.readdirSync(dir, { withFileTypes: true }).reduce((sum, entry) => {
    const file = path.join(dir, entry.name)
    return sum + (entry.isDirectory() ? allocatedBytes(file) : fs.lstatSync(file).blocks * 512)
  }, 0)
}

module.exports = { allocatedBytes, copyDir, createRunDir, removeDir, warmPageCache }
