const { bestNodePeer, bestPeer, theFloor } = require('../report/rivals')
const { everyWriter } = require('../subjects')
const { writeCase } = require('../workloads/write')

/** @param {number} batch */
const nameOf = (batch) => `Batches of ${batch.toLocaleString('en-US')}`
const MAIN = 1000

/** @type {import('../types').Scenario} */
module.exports = {
  title: 'Batches, each awaited',
  cases: () =>
    [10, 100, MAIN, 10_000].map((batch) => ({
      ...writeCase(nameOf(batch), everyWriter, { batch }),
      quick: batch === MAIN,
      charted: batch === MAIN,
    })),
  targets: [
    { case: nameOf(MAIN), subject: 'native', against: theFloor, atLeast: 0.4 },
    { case: nameOf(MAIN), subject: 'native', against: bestNodePeer, atLeast: 3 },
    { case: nameOf(MAIN), subject: 'native', against: bestPeer, atLeast: 1.5 },
    { case: nameOf(MAIN), subject: 'js', against: bestNodePeer, atLeast: 1 },
  ],
}
