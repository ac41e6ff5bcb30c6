const { forelog } = require('../subjects')
const { writeCase } = require('../workloads/write')

// The key protects nothing.
const key = Buffer.alloc(32, 'benchmark')
/** These entries take about 3 MB. */
const checkpointEvery = 20_000

/**
 * @param {string} name
 * @param {import('../../dist').WalOptions} options
 */
function casesOf(name, options) {
  const subjects = [
    forelog(`${name} reusing`, { ...options, reuseFiles: 2 }, { checkpointEvery }),
    forelog(`${name} deleting`, options, { checkpointEvery }),
  ]
  return [
    writeCase(`${name}, batches of 1,000`, subjects, { batch: 1000 }),
    writeCase(`${name}, 1,024 writers`, subjects, { writers: 1024 }),
  ]
}

/** @type {import('../types').Scenario} */
module.exports = {
  title: 'Reused files, in a log that is checkpointed as it goes',
  rounds: 9,
  cases: () => [
    ...casesOf('kv', { backend: 'native' }),
    ...casesOf('sepia', { backend: 'native', key }),
    ...casesOf('kv on js', { backend: 'js' }),
  ],
}
