// The lane compresses entries after they are accepted, and yet every limit is judged by their real size.
const { openOn } = require('../../../dist/api/open')
const { openStore } = require('../../../dist/store')
const { SimDisk } = require('../../sim/disk')
const { simHost } = require('../../sim/host')
const { everyKind, refusal, scratchPaths, valuesOf } = require('../../support/logs')
const { PausableHost } = require('../../support/pause')
const { createRandom } = require('../../support/random')
const { appendEach, readValues, withLog, writeLog } = require('../../support/with-log')

const scratch = scratchPaths()
const valuesOfLength = (count, length) => Array.from({ length: count }, (_, i) => `${i}`.padEnd(length, '.'))

describe.each(everyKind('kv lz4', 'sepia lz4'))('%s', (_, options) => {
  test('entries that are each larger than a file share one, if they compress well', async () => {
    const values = valuesOfLength(20, 110_000)
    await withLog(scratch(), { ...options, maxFileSize: 100_000, maxActiveFiles: 1 }, async (wal) => {
      for (const value of values) await wal.append(value)
      expect(await valuesOf(wal.read())).toEqual(values)
    })
  })

  test('a burst fills each file before the next, and needs no sync for that', async () => {
    const limits = { maxFileSize: 20_000, maxActiveFiles: 50, maxPendingBytes: 200_000, sync: 'manual' }
    await withLog(scratch(), { ...options, ...limits }, async (wal) => {
      const values = valuesOfLength(1500, 4000)
      for (const value of values.slice(0, 100)) wal.enqueue(value)
      expect(wal.durableSeq).toBe(0)
      const written = appendEach(wal, values.slice(100))
      expect(wal.lastSeq).toBe(1500)
      await written
      const { files, diskBytes, pendingBytes } = wal.stats()
      expect([files, pendingBytes]).toEqual([Math.ceil(diskBytes / 20_000), 0])
      expect(await valuesOf(wal.read())).toEqual(values)
    })
  })

  test('writes that are each as large as `maxPendingBytes` may overlap, also behind a truncation', async () => {
    const values = valuesOfLength(4, 100_000)
    await withLog(scratch(), { ...options, maxPendingBytes: 100_000 }, async (wal) => {
      await appendEach(wal, values)
      await Promise.all([wal.truncateAfter(1), appendEach(wal, values)])
      expect(await valuesOf(wal.read())).toEqual([values[0], ...values])
      const noise = [1, 2].map((seed) => createRandom(seed).bytes(60_000))
      await expect(appendEach(wal, noise)).rejects.toEqual(refusal('WAL_013'))
    })
  })

  test("a store's `maxPendingBytes` counts in the same way", async () => {
    const store = await openStore(scratch(), { ...options, maxPendingBytes: 100_000 })
    const putEach = (values) => Promise.all(values.map((value, i) => store.put(`${i}`, value)))
    await putEach(valuesOfLength(4, 100_000))
    expect(`${store.get('3')}`).toBe(valuesOfLength(4, 100_000)[3])
    await expect(putEach([1, 2].map((seed) => createRandom(seed).bytes(60_000)))).rejects.toEqual(
      refusal('WAL_013'),
    )
    await store.close()
  })

  test('the caller may compress a piece that the lane is working on', async () => {
    const host = new PausableHost(simHost(new SimDisk(), options.backend))
    const wal = await openOn(host, '/log', { ...options, maxPendingBytes: 50_000 })
    const values = valuesOfLength(2, 40_000)
    const first = await host.pauseAt(
      ({ op }) => op === 'compress',
      () => wal.append(values[0]),
    )
    const second = wal.append(values[1])
    expect(first.paused).toBe(true)
    await Promise.all([first.finish(), second])
    expect([await valuesOf(wal.read()), wal.stats().pendingBytes]).toEqual([values, 0])
    await wal.close()
  })

  test('a file is filled by what the lane has made of its entries', async () => {
    await withLog(scratch(), { ...options, maxFileSize: 50_000 }, async (wal) => {
      for (let round = 0; round < 20; round++) await appendEach(wal, Array(10).fill('x'.repeat(1000)))
      expect(wal.stats()).toMatchObject({ files: 1, entriesWritten: 200 })
    })
  })

  test('files fill up by their compressed size, also in a burst under `maxActiveFiles`', async () => {
    const values = Array.from({ length: 300 }, (_, i) => `${i}`.padEnd(1000, '.'))
    await withLog(scratch(), { ...options, maxFileSize: 20_000, maxActiveFiles: 1 }, async (wal) => {
      await appendEach(wal, values.slice(0, 150))
      for (const value of values.slice(150)) wal.enqueue(value)
      await wal.flush()
      expect(wal.stats()).toMatchObject({ files: 1, entriesWritten: 300 })
      await expect(wal.append(createRandom(1).bytes(20_000))).rejects.toEqual(refusal('WAL_004'))
    })
  })

  test('a burst may be far larger than `maxPendingBytes`, if it compresses well', async () => {
    const values = Array.from({ length: 2000 }, (_, i) => `${i}`.padEnd(1000, '.'))
    const log = scratch()
    await writeLog(log, { ...options, maxPendingBytes: 200_000 }, values)
    expect(await readValues(log, options)).toEqual(values)
  })

  test('the lane compresses a commit, unless it is small', async () => {
    const host = new PausableHost(simHost(new SimDisk(), options.backend))
    const wal = await openOn(host, '/log', options)
    const requestsFor = async (count) => {
      await host.costOf(() => appendEach(wal, Array(count).fill('x'.repeat(200))))
      return host.requests.filter(({ op }) => op === 'compress').length
    }
    expect([await requestsFor(64), await requestsFor(2)]).toEqual([1, 0])
    expect(wal.stats().bytesWritten).toBeLessThan(500)
    await wal.close()
  })

  test('`retention` counts a large batch by its compressed size', async () => {
    await withLog(scratch(), { ...options, retention: { maxBytes: 80_000 } }, async (wal) => {
      await wal.append(createRandom(1).bytes(9500))
      await wal.append(Buffer.alloc(200_000))
      expect([wal.firstSeq, wal.stats().files]).toEqual([1, 2])
    })
  })
})
