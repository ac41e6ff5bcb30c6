const { forelog } = require('../subjects')
const { writeCase } = require('../workloads/write')

// The key protects nothing.
const key = Buffer.alloc(32, 'benchmark')
/** These entries take about 3 MB. */
const checkpointEvery = 20_000

/**
 * @param {string} name
 * @param {import('../../dist').WalOptions} options
 * @param {number} warmUpSeconds
 */
function casesOf(name, options, warmUpSeconds) {
  const subjects = [
    forelog(`${name} reusing`, { ...options, reuseFiles: 2 }, { checkpointEvery }),
    forelog(`${name} deleting`, options, { checkpointEvery }),
  ]
  const when = warmUpSeconds > 0 ? `after ${warmUpSeconds} s` : 'from the start'
  return [
    writeCase(`${name}, batches of 1,000, ${when}`, subjects, { batch: 1000 }, warmUpSeconds),
    writeCase(`${name}, 1,024 writers, ${when}`, subjects, { writers: 1024 }, warmUpSeconds),
  ]
}

/** @type {import('../types').Scenario} */
module.exports = {
  title: 'Reused files, in a log that is checkpointed as it goes',
  rounds: 7,
  cases: () => [
    // A new log has no file to reuse until it has filled and freed one.
    ...casesOf('kv', { backend: 'native' }, 0),
    ...casesOf('kv', { backend: 'native' }, 1),
    ...casesOf('sepia', { backend: 'native', key }, 1),
    ...casesOf('kv on js', { backend: 'js' }, 1),
  ],
}
