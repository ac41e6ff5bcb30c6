const { forelog, js, native } = require('../subjects')
const { replayCase, replayCount } = require('../workloads/replay')
const { writeCase } = require('../workloads/write')

/** @import { Case, Scenario } from '../types' */

const [LATENCY, THROUGHPUT, RECOVERY] = [
  'A write without the sync',
  'Durable batches of 100',
  'Recovery, open included',
]
const backends = /** @type {const} */ (['native', 'js'])
const unsynced = backends.map((backend) => forelog(`${backend}-unsynced`, { backend, sync: 'manual' }))

/**
 * @param {number} count
 * @returns {Case}
 */
function recoveryCase(count) {
  const replay = replayCase(RECOVERY, [native, js], count, 'entries')
  return {
    ...replay,
    async measure(subject, context) {
      const { recoveryMs = Number.NaN } = await replay.measure(subject, context)
      return { perSecond: (count * 1000) / recoveryMs, recoveryMs }
    },
  }
}

/** @type {Scenario} */
module.exports = {
  title: "The three figures of the kv format's RFC",
  cases: (seconds) => [
    writeCase(LATENCY, unsynced, {}),
    writeCase(THROUGHPUT, [native, js], { batch: 100 }),
    recoveryCase(replayCount(seconds)),
  ],
  targets: backends.flatMap((subject) => [
    { case: LATENCY, subject: `${subject}-unsynced`, metric: 'p99Ms', atMost: 1 },
    { case: THROUGHPUT, subject, atLeast: 10_000 },
    { case: RECOVERY, subject, atLeast: 50_000 },
  ]),
}
