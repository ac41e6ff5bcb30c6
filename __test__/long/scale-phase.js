// One phase of `scale.js`. Prints its figures as JSON.
const assert = require('node:assert/strict')
const { setTimeout: sleep } = require('node:timers/promises')
const { openWal } = require('../../dist')
const { KINDS } = require('../support/logs.js')

const VALUE_BYTES = 1000
const ENTRIES_PER_FLUSH = 4000
const OPENS = 9

const { phase, kind, backend, sizeBytes, log } = JSON.parse(process.argv[2])
const count = Math.ceil(sizeBytes / VALUE_BYTES)
const options = { ...KINDS[kind], backend, segmentSize: KINDS[kind].segmentSize && 2 ** 26 }

async function write() {
  const wal = await openWal(log, options)
  const value = Buffer.alloc(VALUE_BYTES, 'value')
  for (let index = 0; index < count; index++) {
    value.writeUInt32LE(index)
    wal.enqueue(value)
    if (index % ENTRIES_PER_FLUSH === 0) await wal.flush()
  }
  await wal.close()
}

async function open() {
  const timesMs = []
  for (let round = 0; round < OPENS; round++) {
    const startedMs = performance.now()
    const wal = await openWal(log, options)
    timesMs.push(performance.now() - startedMs)
    await wal.close()
  }
  return { openMs: timesMs.sort((a, b) => a - b)[OPENS >> 1] }
}

/** With `pauseEvery`, the consumer is slower than the disk. */
async function replay(pauseEvery = Infinity) {
  const wal = await openWal(log, options)
  let index = 0
  for await (const { value } of wal.recover()) {
    assert.equal(value.readUInt32LE(), index++)
    if (index % pauseEvery === 0) await sleep(1)
  }
  assert.equal(index, count)
  await wal.close()
}

const PHASES = { write, open, replay, 'replay slowly': () => replay(200) }
PHASES[phase]().then((figures) => {
  console.log(JSON.stringify({ ...figures, peakBytes: process.resourceUsage().maxRSS * 1024 }))
})
