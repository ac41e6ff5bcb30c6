const { everyReader, native } = require('../subjects')
const { replayCase, replayCount } = require('../workloads/replay')

/** @import { Scenario, Subject } from '../types' */

/**
 * @param {number} count
 * @param {Subject[]} subjects
 */
const sized = (count, subjects) =>
  replayCase(`A log of ${count.toLocaleString('en-US')} entries`, subjects, count, 'batches')

/** @type {Scenario} */
module.exports = {
  title: 'Recovery after the writer was killed, by size of log',
  cases(seconds) {
    const largest = 10 * replayCount(Math.min(seconds, 0.4))
    const smaller = [largest / 400, largest / 40, largest / 4].map((count) => Math.ceil(count / 1000) * 1000)
    // The peers take too long to fill the largest.
    return [...[...new Set(smaller)].map((count) => sized(count, everyReader)), sized(largest, [native])]
  },
}
