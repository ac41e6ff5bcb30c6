const { setTimeout: sleep } = require('node:timers/promises')
const { js, native } = require('../subjects')
const { createEntries, STANDARD } = require('../workloads/entries')

/** @import { Context, Scenario, Subject } from '../types' */

const NAME = 'An idle log'

/** The durable mark is synced within about a second of the last write. */
const SETTLE_MS = 1300

/**
 * @param {Subject} subject
 * @param {Context} context
 */
async function measure(subject, { dir, seconds }) {
  const store = await subject.open?.(dir)
  if (!store) throw new Error(`${subject.name} can't be left open`)
  await store.batch(createEntries(100, STANDARD))
  await sleep(SETTLE_MS)
  const idleSeconds = Math.max(1, seconds)
  const before = process.cpuUsage()
  await sleep(idleSeconds * 1000)
  const { user, system } = process.cpuUsage(before)
  await store.close()
  return { idleCpuMsPerSecond: (user + system) / 1000 / idleSeconds }
}

/** @type {Scenario} */
module.exports = {
  title: 'CPU of the whole process while the log is idle',
  cases: () => [{ name: NAME, subjects: [native, js], measure }],
  // Not zero, because waking from the sleep is counted too.
  targets: ['native', 'js'].map((subject) => ({
    case: NAME,
    subject,
    metric: 'idleCpuMsPerSecond',
    atMost: 1,
  })),
}
