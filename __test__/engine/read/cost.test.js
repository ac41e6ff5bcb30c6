// What reads cost, in requests to a lane and in bytes, and that ten times the log does not cost more.
const fs = require('node:fs')
const { setImmediate: turn } = require('node:timers/promises')
const { openOn } = require('../../../dist/api/open')
const { SeekIndex } = require('../../../dist/engine/read/seek-index')
const timers = require('../../../dist/timers')
const { SimDisk } = require('../../sim/disk')
const { simHost } = require('../../sim/host')
const { World } = require('../../sim/world')
const { collect, everyKind, refusal } = require('../../support/logs')
const { PausableHost } = require('../../support/pause')
const { createRandom } = require('../../support/random')

const LOG = '/srv/log'
const valueAt = (index) => `${index}`.padEnd(200, '.')

/** Opens the log on `disk` through a host of its own, which counts what that handle does. */
async function openCounted(disk, options) {
  const host = new PausableHost(simHost(disk, options.backend))
  return { host, wal: await openOn(host, LOG, { spinWaitMs: 0, ...options }) }
}

/** A log of `count` entries, 20 to a commit, that has been opened again and replayed. */
async function replayed(count, options, more) {
  const disk = new SimDisk()
  const { wal } = await openCounted(disk, options)
  const seqs = []
  while (seqs.length < count) {
    for (let i = 0; i < 20; i++) seqs.push(wal.enqueue(valueAt(seqs.length)))
    await wal.flush()
  }
  await wal.close()
  // A writer tidies up a second after it opens, and on a busy machine that would be counted too.
  const setTimeout = jest.spyOn(timers, 'setTimeout').mockReturnValue({ unref() {} })
  const opened = await openCounted(disk, { ...options, ...more }).finally(() => setTimeout.mockRestore())
  await collect(opened.wal.read().batches())
  return { ...opened, disk, seqs }
}

async function randomGets({ wal, seqs }, count) {
  const random = createRandom(1)
  const indexes = Array.from({ length: count }, () => random.int(seqs.length))
  const entries = []
  for (const index of indexes) entries.push(await wal.get(seqs[index]))
  expect(entries.map(({ seq, value }) => `${seq}:${value}`)).toEqual(
    indexes.map((i) => `${seqs[i]}:${valueAt(i)}`),
  )
}

describe.each(everyKind('kv', 'sepia', 'nodedb encrypted', 'wal-db'))('get in %s', (_, kind) => {
  const options = { ...kind, maxFileSize: 16 * 1024 }
  /** A block of `sepia` is verified whole, and here holds a commit. */
  const mostBytes = kind.format === 'sepia' ? 5000 : 2500

  test.each([5, 50])(
    'reads little more than its entry among %d files, with a lane or without',
    async (files) => {
      const log = await replayed(60 * files, options)
      const cached = await log.host.costOf(() => randomGets(log, 100))
      expect(cached.requests).toBe(0)
      expect(cached.bytes / 100).toBeLessThan(mostBytes)
      log.disk.isCached = () => false
      const uncached = await log.host.costOf(() => randomGets(log, 100))
      expect(log.host.requests.filter(({ op }) => op !== 'stat').length).toBe(100)
      expect(uncached.bytes / 100).toBeLessThan(mostBytes)
      await log.wal.close()
    },
  )

  test('from the cache, keeps the order of calls that are not awaited', async () => {
    const { wal, seqs } = await replayed(200, options)
    const [, freed] = await Promise.allSettled([wal.checkpoint(seqs[150]), wal.get(seqs[0])])
    // A one-file log frees nothing.
    expect(freed.reason).toEqual(kind.format === 'wal-db' ? undefined : refusal('WAL_014'))
    await wal.get(seqs[190])
    const calls = [wal.truncateAfter(seqs[189]), wal.get(seqs[190]), wal.append('new'), wal.get(seqs[190])]
    const [, cut, , written] = await Promise.all(calls)
    expect([cut, String(written.value)]).toEqual([undefined, 'new'])
    const later = await Promise.all(Array.from({ length: 60 }, (_, i) => wal.append(`short ${i}`)))
    expect(String((await wal.get(later[59])).value)).toBe('short 59')
    await wal.close()
  })

  test('from the cache of a read-only open, notices a checkpoint and a truncation', () =>
    World.run(1, async (world) => {
      const log = await replayed(200, options, { readOnly: true })
      const { wal: reader, seqs, host, disk } = log
      const { wal } = await openCounted(disk, options)
      await reader.get(seqs[0])
      expect((await host.costOf(() => randomGets(log, 20))).requests).toBe(0)
      // Other tools leave the mark alone, so the files are looked at now and then all the same.
      world.advance(1000)
      expect((await host.costOf(() => randomGets(log, 1))).requests).toBeGreaterThan(0)
      const { truncated } = await stoppedBeforeCutting(disk, () => wal.truncateAfter(seqs[189]))
      expect(await reader.get(seqs[190])).toBeUndefined()
      await truncated()
      await reader.get(seqs[189])
      await wal.checkpoint(seqs[189])
      if (wal.firstSeq !== seqs[0]) await expect(reader.get(seqs[189])).rejects.toEqual(refusal('WAL_014'))
      await Promise.all([reader.close(), wal.close()])
    }))
})

/** Holds a truncation once the mark tells of it, while the files still have what it cuts. */
async function stoppedBeforeCutting(disk, truncate) {
  let marks = 0
  const hold = disk.holdSync((why) => why === 'the mark' && ++marks === 2)
  const truncating = truncate()
  await hold.reached
  const truncated = () => {
    hold.release()
    return truncating
  }
  return { truncated }
}

test('gets that are not awaited share the read that opens their part', async () => {
  const { host, wal } = await openCounted(new SimDisk(), {})
  const { requests } = await host.costOf(async () => {
    const gets = Array.from({ length: 500 }, (_, index) => wal.get(wal.enqueue(valueAt(index))))
    const values = (await Promise.all(gets)).map(({ value }) => `${value}`)
    expect(values).toEqual(gets.map((_, index) => valueAt(index)))
  })
  expect(requests).toBeLessThan(50)
  await wal.close()
})

test('get reads little of a long batch, and a short entry without the long one after it', async () => {
  const { wal, host } = await openCounted(new SimDisk(), {})
  const values = Array.from({ length: 3000 }, (_, i) => (i === 2001 ? 'x'.repeat(500_000) : valueAt(i)))
  await wal.writeBatch(values.map((value) => ({ type: 'put', key: 'k', value })))
  expect(String((await wal.get(3000)).value)).toBe(valueAt(2999))
  for (const seq of [1, 1000, 2001, 2003]) {
    const { bytes } = await host.costOf(async () =>
      expect(String((await wal.get(seq)).value)).toBe(values[seq - 1]),
    )
    expect(bytes).toBeLessThan(2500)
  }
  await wal.truncateAfter(2500)
  expect((await collect(wal.read())).map(({ value }) => String(value))).toEqual(values.slice(0, 2500))
  await wal.close()
})

test('cached gets hold few descriptors, none once idle, and give the event loop its turns', async () => {
  const log = await replayed(1200, { maxFileSize: 4096 })
  const { disk, wal, seqs, host } = log
  await turn()
  const idle = disk.openHandles
  await randomGets(log, 100)
  expect(disk.openHandles - idle).toBe(8)
  await turn()
  expect(disk.openHandles).toBe(idle)

  let turns = 0
  let ticker = setImmediate(function tick() {
    turns++
    ticker = setImmediate(tick)
  })
  const cost = await host.costOf(async () => {
    await randomGets(log, 1000)
    expect((await Promise.all(seqs.map((seq) => wal.get(seq)))).map(({ seq }) => seq)).toEqual(seqs)
  })
  clearImmediate(ticker)
  expect([cost.requests, turns >= 8]).toEqual([0, true])
  await wal.get(1)
  await wal.close()
  expect(disk.openHandles).toBe(0)
})

test('a cached get does not read another log that has taken the path', async () => {
  const [{ wal, disk }, other] = [await replayed(20, {}), await replayed(20, {})]
  await wal.get(1)
  await turn()
  for (const name of ['wal-001.log', 'forelog.mark']) {
    disk.remove(`${LOG}/${name}`)
    disk.writeFile(`${LOG}/${name}`, other.disk.readFile(`${LOG}/${name}`))
  }
  await expect(wal.get(1)).rejects.toEqual(refusal('WAL_010'))
  await Promise.allSettled([wal.close(), other.wal.close()])
})

test('a file system without cached reads is not asked twice', async () => {
  const { wal, host } = await replayed(20, {})
  const openCached = jest.spyOn(host.backend, 'openCached')
  openCached.mockReturnValue({ scan: () => 'unsupported', close() {} })
  await randomGets({ wal, seqs: [1, 2, 3] }, 5)
  expect(openCached).toHaveBeenCalledTimes(1)
  await wal.close()
})

test('the index stays within its bound, and still leads to every entry', () => {
  const index = new SeekIndex()
  const format = { numbering: { advance: (seq, entries) => seq + entries } }
  const offsets = Uint32Array.from({ length: 1024 }, (_, i) => 1024 * i)
  const parts = Array.from({ length: 1200 }, (_, i) => ({
    id: i + 1,
    start: { lastSeq: 1024 * i, nextSeq: 1024 * i + 1, position: 0 },
    anchors: [],
  }))
  for (const part of parts) {
    const { lastSeq, nextSeq: firstSeq } = part.start
    index.noteFrames(format, part, { framing: {}, offsets, position: 0, firstSeq }, lastSeq, 2 ** 20)
  }
  const { from, to } = index.around(parts[0], 501, 'frame')
  expect(index.frames.count).toBeLessThanOrEqual(2 ** 18 + parts.length)
  expect([from, to - from.position]).toEqual([{ lastSeq: 498, nextSeq: 499, position: 498 * 1024 }, 8192])
  index.retain(parts.slice(-1))
  expect(index.frames.count).toBeLessThanOrEqual(1024)
})

describe.each(everyKind('kv', 'nodedb', 'wal-db'))('a read-only open of %s', (_, options) => {
  test.each([200, 2000])('scans %d unsynced entries once', (count) =>
    World.run(1, async (world) => {
      const disk = new SimDisk()
      const { wal } = await openCounted(disk, { ...options, sync: 'manual' })
      const seqs = await Promise.all(Array.from({ length: count }, (_, i) => wal.append(valueAt(i))))
      const left = disk.processCrash()
      await wal.close()
      left.isCached = () => false
      const { wal: reader, host } = await openCounted(left, { ...options, readOnly: true })
      await reader.get(seqs.at(-1))
      const { bytes } = await host.costOf(async () => {
        world.advance(1000)
        await randomGets({ wal: reader, seqs }, 1)
        expect(await reader.get(seqs.at(-1) + 1000)).toBeUndefined()
      })
      expect(bytes).toBeLessThan(40_000)

      const { wal: next } = await openCounted(left, { ...options, sync: 'manual' })
      await next.checkpoint(seqs[9])
      await next.close()
      await reader.get(seqs.at(-1) + 1000)
      expect(reader.lastCheckpoint).toBe(seqs[9])
      await reader.close()
    }),
  )

  test('sees what another tool writes over zeros beyond the mark', async () => {
    const disk = new SimDisk()
    const { wal } = await openCounted(disk, { ...options, sync: 'manual' })
    await wal.append('first')
    const left = disk.processCrash()
    const seq = await wal.append('second')
    const path = options.format === 'wal-db' ? LOG : `${LOG}/${disk.list(LOG).at(-1)}`
    const bytes = disk.readFile(path)
    left.writeFile(path, Buffer.concat([left.readFile(path)], bytes.length))
    const { wal: reader } = await openCounted(left, { ...options, readOnly: true })
    expect(await reader.get(seq)).toBeUndefined()
    left.writeFile(path, bytes)
    expect(String((await reader.get(seq)).value)).toBe('second')
    await Promise.all([reader.close(), wal.close()])
  })

  test('has one poll for all of its followers', () =>
    World.run(1, async () => {
      const disk = new SimDisk()
      const { wal } = await openCounted(disk, options)
      const costs = []
      for (const count of [10, 100]) {
        const after = await wal.append('before')
        const { wal: reader, host } = await openCounted(disk, { ...options, readOnly: true })
        await collect(reader.read())
        const { requests } = await host.costOf(async () => {
          const follow = () => reader.read({ after, follow: true }).batches().next()
          const arriving = Promise.all(Array.from({ length: count }, follow))
          await timers.sleep(300)
          const seq = await wal.append('awaited')
          expect(new Set((await arriving).map(({ value }) => value[0].seq))).toEqual(new Set([seq]))
        })
        // Each follower gets bytes of its own.
        costs.push(requests - count)
        expect((await host.costOf(() => timers.sleep(300))).requests).toBe(0)
        await reader.close()
      }
      expect(costs[1]).toBeLessThanOrEqual(costs[0] + 4)
      await wal.close()
    }))
})

describe.each(everyKind('kv', 'sepia'))('a follower in the process that writes %s', (_, options) => {
  test('asks no lane for an entry that was committed before it asked', async () => {
    const { wal, host } = await openCounted(new SimDisk(), options)
    const jobs = (await wal.consumer('c')).read({ follow: true })[Symbol.asyncIterator]()
    await wal.append('first')
    await jobs.next()
    for (let i = 0; i < 50; i++) {
      const seq = await wal.append('job')
      host.requests = []
      const step = await Promise.race([jobs.next(), Promise.resolve('still waiting')])
      expect([step.value?.seq, host.requests]).toEqual([seq, []])
    }
    await wal.close()
  })
})

describe('the native page cache', () => {
  const backend = require('../../../dist/backend/load').loadBackend('native')
  const path = require('../../support/logs').scratchPaths(require('node:os').tmpdir())()

  test('gives exactly the verified bytes, or misses', () => {
    const codec = backend.createCodec({ format: 'wal-db' })
    const bytes = Buffer.alloc(8 * 2 ** 14)
    codec.seal(bytes, 0)
    fs.writeFileSync(path, Buffer.concat([bytes, Buffer.alloc(8)]))
    const file = backend.openCached(path)
    const head = file.read(0, 16)
    // Only Linux has such reads, and not on every file system.
    if (head === 'unsupported') return expect(file.scan(0, 16, codec, 0, 0)).toBe('unsupported')
    expect(head).toEqual(bytes.subarray(0, 16))
    const { offsets, length, stopAt } = file.scan(0, bytes.length, codec, 0, 0)
    expect([offsets.length, offsets.at(-1), length, stopAt]).toEqual([
      2 ** 14,
      length - 8,
      bytes.length,
      length,
    ])
    const misses = [file.scan(bytes.length, 8, codec, 0, 0), file.read(bytes.length, 9)]
    file.close()
    misses.push(file.read(0, 1), backend.openCached(`${path}-missing`).read(0, 1))
    expect(misses).toEqual(Array(4).fill('not cached'))
  })
})

test.each(everyKind('kv', 'sepia'))(
  'a loop over long batches in %s reads few bytes twice',
  async (_, kind) => {
    const { wal, host } = await openCounted(new SimDisk(), kind)
    // Each batch takes just over half a chunk.
    const batch = Array.from({ length: 14 }, () => ({ type: 'put', key: 'k', value: Buffer.alloc(10_000) }))
    for (let i = 0; i < 20; i++) await wal.writeBatch(batch)
    const cost = await host.costOf(async () => expect(await collect(wal.read())).toHaveLength(280))
    expect(cost.bytes / (280 * 10_000)).toBeLessThan(1.45)
    await wal.close()
  },
)
