const { startMeter } = require('../harness/meter')
const { bandwidths, js, native } = require('../subjects')
const { createEntries, MAX_WRITTEN_BYTES, megabytesPerSecond, STANDARD } = require('../workloads/entries')
const { writeCase } = require('../workloads/write')

/** @import { Case, Put, Scenario, Store } from '../types' */

const VALUE_BYTES = { '100 B': 100, '4 KiB': 4096, '1 MiB': 2 ** 20 }
const BURST_BYTES = 2 ** 20
const MAX_BURSTS_IN_FLIGHT = 32

/** @param {string} size */
const nameOf = (size) => `A stream of ${size} values`

/**
 * A producer that gives the event loop a turn after each burst, and waits only when far ahead.
 * @param {NonNullable<Store['stream']>} stream
 * @param {Put[]} burst
 * @param {number} seconds
 */
async function produce({ enqueue, flush }, burst, seconds) {
  const deadlineMs = performance.now() + seconds * 1000
  const inFlight = []
  let bursts = 0
  do {
    for (const entry of burst) enqueue(entry)
    if (inFlight.push(flush()) > MAX_BURSTS_IN_FLIGHT) await inFlight.shift()
    await new Promise((resolve) => setImmediate(resolve))
  } while (++bursts * BURST_BYTES < MAX_WRITTEN_BYTES && performance.now() < deadlineMs)
  await Promise.all(inFlight)
  return bursts * burst.length
}

/**
 * @param {[string, number]} size
 * @returns {Case}
 */
function streamCase([size, valueBytes]) {
  const shape = { ...STANDARD, valueBytes }
  const bare = writeCase(nameOf(size), [native, js, ...bandwidths], shape)
  return {
    ...bare,
    async measure(subject, context) {
      const store = await subject.open?.(context.dir)
      if (!store?.stream) return bare.measure(subject, context)
      const burst = createEntries(Math.ceil(BURST_BYTES / (shape.keyBytes + valueBytes)), shape)
      await produce(store.stream, burst, context.warmUpSeconds)
      const stopMeter = startMeter()
      const sample = stopMeter(await produce(store.stream, burst, context.seconds))
      await store.close()
      return { ...sample, megabytesPerSecond: megabytesPerSecond(sample.perSecond, shape) }
    },
  }
}

/** @type {Scenario} */
module.exports = {
  title: 'A stream of enqueue calls, timed until the last is durable',
  cases: () => Object.entries(VALUE_BYTES).map(streamCase),
  targets: ['100 B', '1 MiB'].map((size) => ({
    case: nameOf(size),
    subject: 'native',
    against: { label: "the disk's synced bandwidth", matches: ({ role }) => role === 'reference' },
    atLeast: 0.85,
  })),
}
