const { subjectNamed } = require('../report/rivals')
const { forelog, native } = require('../subjects')
const { STANDARD } = require('../workloads/entries')
const { replayCase, replayCount } = require('../workloads/replay')
const { writeCase } = require('../workloads/write')

/** @import { Scenario } from '../types' */

const [ATOMIC, ENQUEUED, REPLAY] = ['writeBatch of 1,000', '1,000 enqueues and a flush', 'Replay by format']

// Not random, since one process writes the log and another reads it. It protects nothing.
const key = Buffer.alloc(32, 'benchmark')
const backend = 'native'

const sepia = forelog('sepia', { backend, format: 'sepia', key })
const kvEnqueued = forelog('kv-enqueue', { backend, format: 'kv' }, { enqueueBatches: true })
const opaque = [
  forelog('nodedb', { backend, format: 'nodedb' }),
  forelog('nodedb-encrypted', { backend, format: 'nodedb', key }),
  forelog('wal-db', { backend, format: 'wal-db' }),
]

const enqueuedKv = writeCase(ENQUEUED, [kvEnqueued, ...opaque], { batch: 1000 })
// An opaque record has no key, so it carries the key's bytes in its value.
const sameBytes = { batch: 1000, keyBytes: 0, valueBytes: STANDARD.keyBytes + STANDARD.valueBytes }
const enqueuedOpaque = writeCase(ENQUEUED, opaque, sameBytes)

/** @type {Scenario} */
module.exports = {
  title: 'The four formats, on the native backend',
  cases: (seconds) => [
    writeCase(ATOMIC, [native, sepia], { batch: 1000 }),
    {
      ...enqueuedKv,
      measure: (subject, context) =>
        (subject === kvEnqueued ? enqueuedKv : enqueuedOpaque).measure(subject, context),
    },
    replayCase(REPLAY, [native, sepia, ...opaque], replayCount(seconds), 'batches'),
  ],
  targets: [
    { case: ATOMIC, subject: 'sepia', against: { ...subjectNamed('native'), label: 'kv' }, atLeast: 0.85 },
    { case: REPLAY, subject: 'sepia', against: { ...subjectNamed('native'), label: 'kv' }, atLeast: 0.85 },
    { case: ENQUEUED, subject: 'nodedb-encrypted', against: subjectNamed('kv-enqueue'), atLeast: 0.6 },
    { case: ENQUEUED, subject: 'wal-db', against: subjectNamed('kv-enqueue'), atLeast: 0.95 },
  ],
}
