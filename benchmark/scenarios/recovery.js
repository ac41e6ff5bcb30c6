const { everyReader, native } = require('../subjects')
const { replayCase } = require('../workloads/replay')

/** @import { Scenario, Subject } from '../types' */

/** A run of shorter measurements than this gets smaller logs in proportion. */
const FULL_SIZE_SECONDS = 0.3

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
    const largest = 4000 * Math.ceil(1000 * Math.min(1, seconds / FULL_SIZE_SECONDS))
    const smaller = [largest / 400, largest / 40, largest / 4].map((count) => Math.ceil(count / 1000) * 1000)
    // The peers take too long to fill the largest.
    return [...[...new Set(smaller)].map((count) => sized(count, everyReader)), sized(largest, [native])]
  },
}
