// Runs the jest tests and then cargo's. `--full` tests every format on both backends, on a real
// disk. With other arguments it runs only jest, and passes them on.
const fs = require('node:fs')
const { availableParallelism } = require('node:os')
const { main, node, run, scriptOf } = require('./programs')

const MEMORY_DISK = '/dev/shm'
const NEEDED_BYTES = 2 * 2 ** 30

function hasMemoryDisk() {
  if (!fs.existsSync(MEMORY_DISK)) return false
  const { bavail, bsize } = fs.statfsSync(MEMORY_DISK)
  return bavail * bsize >= NEEDED_BYTES
}

main(() => {
  const args = process.argv.slice(2).filter((arg) => arg !== '--full')
  if (args.length === 0) node(['__test__/interop/build.js'])
  if (process.argv.includes('--full')) process.env.FORELOG_TESTS = 'full'
  // Syncs are half the time on a disk, and the tests that prove them bring a disk of their own.
  else if (hasMemoryDisk()) process.env.FORELOG_TEST_DIR ??= MEMORY_DISK
  // Jest would take one worker on two cores, but these tests often wait for other processes.
  const workers = `--maxWorkers=${Math.max(2, availableParallelism() - 1)}`
  const setsWorkers = args.some((arg) => /^(-i$|-w|--runInBand|--maxWorkers)/.test(arg))
  node([scriptOf('jest', 'jest'), ...(setsWorkers ? [] : [workers]), ...args])
  if (args.length === 0) run('cargo', ['test', '--workspace', '--locked'])
})
