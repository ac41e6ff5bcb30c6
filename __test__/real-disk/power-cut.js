const assert = require('node:assert/strict')
const { spawn } = require('node:child_process')
const { once } = require('node:events')
const fs = require('node:fs')
const path = require('node:path')
const { openWal } = require('../../dist')
const { ALL_KINDS, collect, dataFilesOf } = require('../support/logs.js')
const { createRandom } = require('../support/random.js')
const { BATCH_ENTRIES, countThrough, valueAt } = require('./values.js')
const { Volume } = require('./volume.js')

const VOLUME_BYTES = 16 * 2 ** 20
/** So that a log in segments does not use up the volume's blocks and files. */
const SEGMENT_BYTES = 20_000

/** The highest number that the writer has noted under each word. */
function readNotes(notes) {
  const highest = { durable: 0, applied: 0, checkpointed: 0, handled: 0, acked: 0 }
  for (const [, what, number] of fs.readFileSync(notes, 'latin1').matchAll(/(\w+) (\d+)\n/g))
    highest[what] = Math.max(highest[what], Number(number))
  return highest
}

/** Stops a writer in mid-stream, and restarts the volume from what its device held at that moment. */
async function cutPower(volume, job) {
  const args = [path.join(__dirname, 'writer.js'), JSON.stringify(job)]
  const writer = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 'inherit'] })
  const exited = once(writer, 'exit')
  let snapshot
  let promised
  try {
    await Promise.race([once(writer.stdout, 'data'), exited])
    assert.ok(writer.kill('SIGSTOP'), 'the writer failed')
    promised = readNotes(job.notes)
    snapshot = volume.snapshot()
  } finally {
    writer.kill('SIGKILL')
    await exited
  }
  volume.restart(snapshot)
  // A promise counts only if it came before the cut, and a request even if it came just after.
  const { applied, handled } = readNotes(job.notes)
  return { ...promised, applied, handled }
}

/** Returns how many entries were ever written to the log, and whether its end was torn. */
async function check({ log, kind, options, consumer }, notes, readOnly) {
  const { durable, checkpointed } = notes
  const applied = Math.max(notes.applied, consumer?.checkpoint ? notes.handled : 0)
  const wal = await openWal(log, { ...ALL_KINDS[kind], ...options, backend: 'native', readOnly })
  try {
    const entries = await collect(wal.recover())
    const end = countThrough(wal, wal.lastSeq)
    const start = end - entries.length
    assert.ok(end >= durable, `lost entries: ${durable} were acknowledged, and the log ends at ${end}`)
    assert.ok(start <= applied, `lost entries: recovery starts at ${start}, and only ${applied} were applied`)
    assert.ok(start >= checkpointed, `lost checkpoint: recovery starts at ${start}, not ${checkpointed}`)
    checkValues(entries, start)
    if (consumer && !readOnly) await checkConsumer(wal, await wal.consumer('queue', consumer), notes)
    if (wal.format === 'kv' || wal.format === 'sepia') assert.equal(end % BATCH_ENTRIES, 0, 'half a batch')
    return { end, torn: wal.recovery.truncatedBytes > 0 }
  } finally {
    await wal.close()
  }
}

/** Whether the header of the log's last file says that it was written over another. */
function endsInReusedFile(log) {
  const file = dataFilesOf(log).at(-1)
  const head = file?.endsWith('.log') ? fs.readFileSync(file) : Buffer.alloc(0)
  return head.toString('latin1', 0, 7) === 'WALFILE' ? head[10] === 1 : head[83] === 1
}

function checkValues(entries, start) {
  for (const [at, { value }] of entries.entries()) assert.ok(value.equals(valueAt(start + at)), 'wrong entry')
}

async function checkConsumer(wal, queue, { acked, handled }) {
  const position = countThrough(wal, queue.position)
  assert.ok(position >= acked, `lost acknowledgement: the consumer is at ${position}, not ${acked}`)
  assert.ok(position <= handled, `skipped entries: the consumer is at ${position}, and had only ${handled}`)
  const unread = await collect(queue.read())
  assert.equal(
    position + unread.length,
    countThrough(wal, wal.lastSeq),
    'the consumer does not get every entry',
  )
  checkValues(unread, position)
}

/**
 * Cuts the power `cuts` times under one log, which goes on after each. With `skipsFlush` the writer
 * takes unsynced writes for durable, so the check must fail.
 */
function survivePowerCuts(kind, { cuts, seed, fileSystem = 'ext4', skipsFlush = false }) {
  const random = createRandom(seed)
  const consumer = skipsFlush
    ? undefined
    : random.pick([undefined, { checkpoint: true }, { checkpoint: false }])
  const reuses = ALL_KINDS[kind].reuseFiles > 0
  const live = async (volume) => {
    const totals = { acknowledged: 0, consumed: 0, torn: 0, reused: 0 }
    const place = { log: path.join(volume.root, 'data', 'log'), notes: path.join(volume.scratch, 'notes') }
    for (let cut = 0, count = 0; cut < cuts; cut++) {
      const options = {
        sync: skipsFlush ? 'manual' : random.pick(['always', 'always', 'interval', 'manual']),
        maxFileSize: skipsFlush
          ? 2 ** 26
          : random.pick(reuses ? [3000, 8000, 20_000] : [8000, 50_000, 2 ** 20]),
        ...(reuses && { reuseFiles: 20 }),
        segmentSize: ALL_KINDS[kind].segmentSize && SEGMENT_BYTES,
      }
      // A writer reuses only files that it has filled and freed itself, which takes a while.
      const stopAt = count + random.int(1, reuses ? 1500 : 400)
      const job = { ...place, kind, options, consumer, seed: random.int(2 ** 32), count, stopAt, skipsFlush }
      const notes = await cutPower(volume, job)
      totals.reused += Number(endsInReusedFile(job.log))
      const seen = await check(job, notes, true)
      assert.deepEqual(await check(job, notes, false), seen, 'a reader and a writer differ')
      count = seen.end
      totals.acknowledged = notes.durable
      totals.consumed = notes.acked
      totals.torn += Number(seen.torn)
    }
    return totals
  }
  return Volume.with(VOLUME_BYTES, live, fileSystem)
}

module.exports = { survivePowerCuts }
