const { bestNodePeer, subjectNamed } = require('../report/rivals')
const { everyReader, native } = require('../subjects')
const { replayCase, replayCount } = require('../workloads/replay')
const { writeCase } = require('../workloads/write')

const [BATCHES, ENTRIES, WRITING] = [
  'Replay in batches',
  'Replay one at a time',
  'Writing in batches of 1,000',
]
const inProcess = everyReader.filter((subject) => subject.open)
const bestScan = { ...bestNodePeer, label: "the best Node peer's best scan", cases: [BATCHES, ENTRIES] }
const ownWriting = { ...subjectNamed('native'), label: 'its own writing', cases: [WRITING] }

/** @type {import('../types').Scenario} */
module.exports = {
  title: 'Replay, with every key and value touched',
  cases: (seconds) => [
    { ...replayCase(BATCHES, everyReader, replayCount(seconds), 'batches'), quick: true, charted: true },
    replayCase(ENTRIES, inProcess, replayCount(seconds), 'entries'),
    { ...writeCase(WRITING, [native], { batch: 1000 }), quick: true },
  ],
  targets: [
    { case: BATCHES, subject: 'native', against: ownWriting, atLeast: 1 },
    { case: BATCHES, subject: 'native', against: bestScan, atLeast: 4 },
    { case: ENTRIES, subject: 'native', against: bestScan, atLeast: 2.5 },
    { case: BATCHES, subject: 'js', against: bestScan, atLeast: 1 },
    // Timers are served if none waits as long as a slow callback of the service's own would take.
    { case: ENTRIES, subject: 'native', metric: 'loopDelayMaxMs', atMost: 20 },
  ],
}
