// Runs in a process of its own, under a cap on memory, and prints what came of each case as JSON.
const fs = require('node:fs')
const path = require('node:path')
const { openWal } = require('../../dist')
const { loadBackend } = require('../../dist/backend/load.js')
const { KINDS, collect, copyLog, dataFilesOf, sideDirOf } = require('../support/logs.js')

const MIB = 2 ** 20
/** More than the cap, and less than an entry may have. */
const FORGED_BYTES = 520 * MIB
/** Where in a frame its length is. */
const LENGTH_AT = { kv: 20, sepia: 0, nodedb: 30, 'wal-db': 4 }

async function outcomeOf(call) {
  try {
    return (await call()) ?? 'accepted'
  } catch (error) {
    return error.limit === undefined ? (error.code ?? String(error)) : `${error.code}, limit ${error.limit}`
  }
}

async function using(log, options, use) {
  const wal = await openWal(log, options)
  try {
    return await use(wal)
  } finally {
    await wal.close()
  }
}

function readBack(log, options) {
  return outcomeOf(() => using(log, options, async (wal) => `${(await collect(wal.read())).length} read`))
}

function overwrite(file, position, bytes) {
  const descriptor = fs.openSync(file, 'r+')
  fs.writeSync(descriptor, bytes, 0, bytes.length, position)
  fs.closeSync(descriptor)
}

function u32(number) {
  return Buffer.from(Uint32Array.of(number).buffer)
}

/** A log that was never closed, whose second entry, below the mark or beyond it, claims `length` bytes. */
async function forge(log, options, { length, marked }) {
  const live = `${log}-live`
  await using(live, { ...options, sync: 'manual' }, async (wal) => {
    await wal.append('first')
    await wal.flush()
    const position = wal.stats().diskBytes + LENGTH_AT[wal.format]
    await wal.append('second')
    if (marked) await wal.flush()
    overwrite(dataFilesOf(copyLog(live, log))[0], position, u32(length))
  })
}

const CASES = {
  entry: (log, options) =>
    using(log, options, async (wal) => {
      const over = Buffer.alloc(64 * MIB + 1)
      const calls = [() => wal.append(over), () => wal.enqueue(over), () => wal.append('é'.repeat(33 * MIB))]
      const outcomes = []
      for (const call of calls) outcomes.push(await outcomeOf(call))
      await wal.append('fits')
      return [...outcomes, (await collect(wal.read())).length]
    }),

  batch: (log, options) =>
    using(log, options, (wal) =>
      wal.writeBatch(Array(2000).fill({ type: 'put', key: '', value: Buffer.alloc(MIB) })),
    ),

  option: (log, options) => using(log, { ...options, maxEntrySize: 2 ** 30 + 1 }, () => {}),

  queue: (log, options) =>
    using(log, options, async (wal) => {
      const value = Buffer.alloc(MIB, 1)
      const outcomes = await Promise.all(
        Array.from({ length: 1000 }, () => outcomeOf(() => wal.append(value))),
      )
      return [outcomes.filter((outcome) => typeof outcome === 'number').length, outcomes.at(-1)]
    }),

  files: (log, options) =>
    using(
      log,
      { ...options, maxFileSize: 1000, maxActiveFiles: 2, segmentSize: options.segmentSize && 1000 },
      async (wal) => {
        for (let count = 0; count < 10; count++) await wal.append(Buffer.alloc(800))
      },
    ),

  async forgedBelowMark(log, options) {
    await forge(log, options, { length: 0xffffffff, marked: true })
    return [await readBack(log, { ...options, readOnly: true }), await readBack(log, options)]
  },

  async forgedBeyondMark(log, options) {
    await forge(log, options, { length: 0xffffffff, marked: false })
    return [await readBack(log, { ...options, readOnly: true }), await readBack(log, options)]
  },

  async forgedInSparseFile(log, options) {
    await forge(log, options, { length: FORGED_BYTES, marked: false })
    fs.truncateSync(dataFilesOf(log)[0], FORGED_BYTES + MIB)
    return readBack(log, options)
  },

  /** In `kv`, where the checksum can be made to fit without a key. */
  async forgedCompression(log, options) {
    const outcomes = []
    for (const length of [0xffffffff, FORGED_BYTES]) {
      const forged = `${log}-${length}`
      await using(forged, options, (wal) =>
        wal.append(Buffer.concat([u32(length), Buffer.alloc(3 * MIB, 1)])),
      )
      const [file] = dataFilesOf(forged)
      overwrite(file, 16 + 15, Buffer.of(2))
      overwrite(
        file,
        16 + 8,
        u32(loadBackend(options.backend).crc32c(fs.readFileSync(file).subarray(16 + 12))),
      )
      outcomes.push(await readBack(forged, options))
    }
    return outcomes
  },

  async hugeMetadata(log, options) {
    await using(log, options, (wal) => wal.append('first'))
    fs.truncateSync(path.join(sideDirOf(log), 'forelog.meta'), 2 ** 31)
    return readBack(log, options)
  },

  allocation: () => Buffer.alloc(FORGED_BYTES, 1).length,
}

async function main({ name, kinds, backend, log }) {
  const outcomes = {}
  for (const kind of kinds) {
    const options = { ...KINDS[kind], backend, segmentSize: KINDS[kind].segmentSize && 2 ** 30 }
    outcomes[kind] = await outcomeOf(() => CASES[name](path.join(log, kind), options))
    fs.rmSync(log, { recursive: true, force: true })
  }
  console.log(JSON.stringify({ outcomes, peakBytes: process.resourceUsage().maxRSS * 1024 }))
}

main(JSON.parse(process.argv[2]))
