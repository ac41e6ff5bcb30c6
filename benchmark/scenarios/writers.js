const { bestNodePeer, bestPeer, theFloor } = require('../report/rivals')
const { everyWriter, nativeNoSpin, postgresql, rocksdb } = require('../subjects')
const { writeCase } = require('../workloads/write')

const [ONE, SOME, MANY] = ['1 writer', '64 writers', '1,024 writers']
const subjects = everyWriter.toSpliced(1, 0, nativeNoSpin)
// A server process for each of 1,024 connections is what PostgreSQL's docs say to avoid,
// and db_bench spends seconds and a gigabyte on starting that many threads.
const forMany = subjects.filter((subject) => subject !== postgresql && subject !== rocksdb)

/** @type {import('../types').Scenario} */
module.exports = {
  title: 'Writers that await each write',
  cases: () =>
    [
      writeCase(ONE, subjects, { writers: 1 }),
      writeCase(SOME, subjects, { writers: 64 }),
      writeCase(MANY, forMany, { writers: 1024 }),
    ].map((each) => ({ ...each, quick: true, charted: true })),
  targets: [
    { case: ONE, subject: 'native', against: theFloor, atLeast: 0.5 },
    { case: ONE, subject: 'native', against: theFloor, atLeast: 0.95 },
    { case: ONE, subject: 'native', against: bestPeer, atLeast: 1.05 },
    { case: SOME, subject: 'native', against: theFloor, atLeast: 0.85 },
    { case: SOME, subject: 'native', against: bestPeer, atLeast: 1.3 },
    { case: MANY, subject: 'native', against: bestNodePeer, atLeast: 3 },
    { case: MANY, subject: 'js', against: bestNodePeer, atLeast: 1 },
    // A timer may be 1 ms late by its own grain, and the wait for the writer may add 1 ms.
    { case: ONE, subject: 'native', metric: 'loopDelayP99Ms', atMost: 2 },
    { case: ONE, subject: 'native-no-spin', metric: 'loopDelayP99Ms', atMost: 1 },
  ],
}
