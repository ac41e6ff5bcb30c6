const diagnostics = require('node:diagnostics_channel')
const path = require('node:path')
const { percentiles } = require('../harness/statistics')
const { js, native } = require('../subjects')
const { createEntries, renewKey, STANDARD } = require('../workloads/entries')

/** @import { Context, Scenario, Subject } from '../types' */

const DIST = path.join(__dirname, '..', '..', 'dist')
const FOLLOWER = "A follower in the writer's process, from the commit"
const STORE = 'Opening a store of 1,000,000 keys'
const KEYS = 1_000_000
const FILL_BATCH = 1000
/** So that the 99th percentile rests on more than a few. */
const FEWEST_COMMITS = 2000
const WARM_UP_SHARE = 0.25

/**
 * @param {Subject} subject
 * @param {Context} context
 */
async function follow({ name }, { dir, seconds }) {
  const wal = await require(DIST).openWal(path.join(dir, 'wal'), { backend: name })
  const follower = wal.read({ follow: true })[Symbol.asyncIterator]()
  const [entry] = createEntries(1, STANDARD)
  let committedMs = 0
  diagnostics.subscribe('forelog:commit', () => {
    committedMs = performance.now()
  })
  /** @type {number[]} */
  const latenciesMs = []
  const deadlineMs = performance.now() + seconds * 1000
  while (latenciesMs.length < FEWEST_COMMITS || performance.now() < deadlineMs) {
    const seq = wal.enqueue(entry)
    const { value } = await follower.next()
    latenciesMs.push(performance.now() - committedMs)
    if (value.seq !== seq) throw new Error(`The follower got ${value.seq} for ${seq}`)
  }
  await wal.close()
  return percentiles(latenciesMs.slice(Math.floor(latenciesMs.length * WARM_UP_SHARE)))
}

/**
 * @param {Subject} subject
 * @param {Context} context
 */
function openStore({ name }, { dir }) {
  return require(path.join(DIST, 'store')).openStore(path.join(dir, 'store'), { backend: name })
}

/**
 * @param {Subject} subject
 * @param {Context} context
 */
async function fillStore(subject, context) {
  const store = await openStore(subject, context)
  const entries = createEntries(FILL_BATCH, STANDARD)
  for (let count = 0; count < KEYS; count += FILL_BATCH) await store.batch(entries.map(renewKey))
  await store.close()
}

/**
 * @param {Subject} subject
 * @param {Context} context
 */
async function startStore(subject, context) {
  const startedMs = performance.now()
  const store = await openStore(subject, context)
  const recoveryMs = performance.now() - startedMs
  if (store.size !== KEYS) throw new Error(`The store has ${store.size} of ${KEYS} keys`)
  await store.close()
  return { recoveryMs, peakMemoryMiB: process.resourceUsage().maxRSS / 1024 }
}

/** @type {Scenario} */
module.exports = {
  title: 'Following, and starting a store',
  cases: () => [
    { name: FOLLOWER, subjects: [native, js], measure: follow },
    { name: STORE, subjects: [native, js], prepare: fillStore, measure: startStore },
  ],
  targets: [
    { case: FOLLOWER, subject: 'native', metric: 'p99Ms', atMost: 1 },
    { case: STORE, subject: 'native', metric: 'recoveryMs', atMost: 2000 },
  ],
}
