// Writes, checkpoints and consumes until it is stopped. It notes, in a file on another disk, what it is
// about to ask for and what it has been promised, each as a count of entries.
const fs = require('node:fs')
const { setTimeout: sleep } = require('node:timers/promises')
const { openWal } = require('../../dist')
const { ALL_KINDS } = require('../support/logs.js')
const { createRandom } = require('../support/random.js')
const { BATCH_ENTRIES, countThrough, valueAt } = require('./values.js')

const { log, notes, kind, options, seed, count, stopAt, skipsFlush, consumer } = JSON.parse(process.argv[2])
const random = createRandom(seed)
const noteFile = fs.openSync(notes, 'a')
const reuses = ALL_KINDS[kind].reuseFiles > 0
/** Most new files find a spare only if files are freed about as often as they fill. */
const checkpointShare = reuses ? 0.3 : 0.03
/** A consumer holds the files that it has not read, so writers that reuse files slow down for it. */
const mostUnacked = reuses && consumer ? 20 : Number.POSITIVE_INFINITY
let accepted = count
let acked = count

function note(what, number) {
  fs.writeSync(noteFile, `${what} ${number}\n`)
}

/** Resolves with the sequence of the last entry. */
async function writeOne(wal) {
  const next = () => ({ type: 'put', key: 'key', value: valueAt(accepted++) })
  if (wal.format !== 'kv' && wal.format !== 'sepia') return wal.append(next().value)
  return (await wal.writeBatch(Array.from({ length: BATCH_ENTRIES }, next))).at(-1)
}

async function keepWriting(wal) {
  for (;;) {
    const written = Array.from({ length: random.int(1, 4) }, () => writeOne(wal))
    const through = accepted
    const seq = (await Promise.all(written)).at(-1)
    const flushes = options.sync !== 'always' && !skipsFlush && random.chance(0.3)
    if (flushes) await wal.flush()
    if (flushes || skipsFlush || options.sync === 'always') note('durable', through)
    if (!skipsFlush && random.chance(checkpointShare)) {
      note('applied', through)
      await wal.checkpoint(seq)
      note('checkpointed', through)
    }
    if (through - acked > mostUnacked) await sleep(20)
    if (through >= stopAt) process.stdout.write('.')
    // Far beyond where it should have been stopped, it waits rather than fill the volume.
    if (through >= stopAt + 2000) await new Promise(() => setInterval(() => {}, 1000))
  }
}

async function keepConsuming(wal, queue) {
  for await (const entries of queue.read({ follow: true }).batches()) {
    const { seq } = random.pick(entries)
    const through = countThrough(wal, seq)
    note('handled', through)
    await queue.ack(seq)
    note('acked', through)
    acked = through
  }
}

async function main() {
  const wal = await openWal(log, { ...ALL_KINDS[kind], ...options, backend: 'native' })
  const queue = consumer && (await wal.consumer('queue', consumer))
  await Promise.all([keepWriting(wal), keepWriting(wal), queue && keepConsuming(wal, queue)])
}

// Its parent is gone.
process.stdin.on('end', () => process.exit(1)).resume()
main()
