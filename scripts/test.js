// Runs the jest tests and then cargo's. With arguments, runs only jest, and passes them to it.
const { availableParallelism } = require('node:os')
const { main, node, run, scriptOf } = require('./programs')

main(() => {
  const args = process.argv.slice(2)
  // Jest would take one worker on two cores, but these tests mostly wait for the disk.
  const workers = `--maxWorkers=${Math.max(2, availableParallelism() - 1)}`
  const setsWorkers = args.some((arg) => /^(-i$|-w|--runInBand|--maxWorkers)/.test(arg))
  node([scriptOf('jest', 'jest'), ...(setsWorkers ? [] : [workers]), ...args])
  if (args.length === 0) run('cargo', ['test', '--workspace', '--locked'])
})
