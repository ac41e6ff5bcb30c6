const fs = require('node:fs')
const path = require('node:path')
const { openStore } = require('../../../dist/store')
const { LOG, Scene, valuesFrom } = require('../../sim/scene')
const {
  KEY,
  OTHER_KEY,
  TAGGED_KINDS,
  copyLog,
  dataFilesOf,
  everyKind,
  logOpener,
  refusal,
  scratchPaths,
  valuesOf,
} = require('../../support/logs')
const { ENTRIES_PER_FILE, fileSizeFor, writeValues } = require('../../support/reuse')

const newPath = scratchPaths()
const isSpare = (name) => name.startsWith('forelog.spare-')
const sparesOf = (log) => fs.readdirSync(log).flatMap((name) => (isSpare(name) ? path.join(log, name) : []))
const bytesOf = (files) => files.reduce((sum, file) => sum + fs.statSync(file).size, 0)
const inodeOf = (file) => fs.statSync(file, { bigint: true }).ino

describe.each(everyKind('kv reused', 'sepia reused'))('%s', (_, kind) => {
  const maxFileSize = fileSizeFor(kind)
  const options = { ...kind, maxFileSize }
  const open = logOpener(newPath, options)

  /** Four files are freed, of which two are kept, and the fifth has one entry. */
  async function withSpares(wal) {
    await writeValues(wal, 1, 4 * ENTRIES_PER_FILE + 1)
    await wal.checkpoint(4 * ENTRIES_PER_FILE)
    return wal
  }

  test('keeps as many freed files as it may, counts them, and writes over the oldest', async () => {
    const wal = await withSpares(await open())
    const spares = sparesOf(wal.path)
    const oldest = inodeOf(spares[0])
    const diskBytes = bytesOf([...spares, ...dataFilesOf(wal.path)])
    expect(spares).toHaveLength(2)
    expect(wal.stats()).toMatchObject({ files: 1, spareFiles: 2, spareBytes: 2 * maxFileSize })
    expect(wal.stats().diskBytes).toBeGreaterThan(2 * maxFileSize)
    expect(wal.stats().diskBytes).toBeLessThanOrEqual(diskBytes)

    await writeValues(wal, 26, ENTRIES_PER_FILE)
    expect(inodeOf(dataFilesOf(wal.path)[1])).toBe(oldest)
    expect(wal.stats()).toMatchObject({ files: 2, spareFiles: 1, diskBytes: 3 * maxFileSize })
    expect(await valuesOf(wal.read())).toEqual(valuesFrom(25, 7))
  })

  test('neither a close nor the open after a kill leaves freed data', async () => {
    const wal = await withSpares(await open())
    await writeValues(wal, 26, ENTRIES_PER_FILE)
    const killed = copyLog(wal.path, newPath())
    await wal.close()
    const next = await open({ reuseFiles: 0 }, killed)
    expect(next.recovery).toEqual({ truncatedBytes: 0 })
    for (const log of [wal.path, killed])
      expect([sparesOf(log), bytesOf(dataFilesOf(log))]).toEqual([[], next.stats().diskBytes])
  })

  test('a file that has a second name is not written over', async () => {
    const wal = await open()
    await writeValues(wal, 1, ENTRIES_PER_FILE + 1)
    const link = newPath()
    fs.linkSync(dataFilesOf(wal.path)[0], link)
    const before = fs.readFileSync(link)
    await wal.checkpoint(ENTRIES_PER_FILE)
    await writeValues(wal, 8, ENTRIES_PER_FILE)
    expect([fs.readFileSync(link), sparesOf(wal.path)]).toEqual([before, []])
    expect(await valuesOf(wal.read())).toEqual(valuesFrom(7, 7))
  })

  test('spares that somebody has deleted are done without', async () => {
    const wal = await withSpares(await open())
    for (const spare of sparesOf(wal.path)) fs.rmSync(spare)
    await writeValues(wal, 26, ENTRIES_PER_FILE)
    expect([wal.stats().spareFiles, await valuesOf(wal.read())]).toEqual([0, valuesFrom(25, 7)])
  })

  test('`retention.maxBytes` covers the spares, and leaves room for one', async () => {
    const maxBytes = 8 * maxFileSize
    const wal = await open({ maxFileSize: 2 ** 20, reuseFiles: 5, retention: { maxBytes } })
    let reused = 0
    for (let seq = 1; seq <= 120; seq++) {
      await writeValues(wal, seq, 1)
      if (seq === 100) await wal.checkpoint(97)
      // This entry is too large for one file, so the spares have to make way for it.
      if (seq === 101) await wal.append(Buffer.alloc(6 * maxFileSize))
      const files = dataFilesOf(wal.path)
      expect(bytesOf([...files, ...sparesOf(wal.path)])).toBeLessThanOrEqual(maxBytes)
      if (seq > 60 && seq < 100) reused += Number(fs.statSync(files.at(-1)).size === maxFileSize)
      if (seq === 99) expect(bytesOf(files)).toBeGreaterThanOrEqual(maxBytes / 2)
    }
    expect(reused).toBe(39)
  })

  test('a consumer that catches up leaves no more spares than `retention.maxBytes` allows', async () => {
    const maxBytes = 8 * maxFileSize
    const wal = await open({ reuseFiles: 20, retention: { maxBytes } })
    const consumer = await wal.consumer('slow')
    await writeValues(wal, 1, 12 * ENTRIES_PER_FILE + 1)
    await consumer.ack(12 * ENTRIES_PER_FILE)
    expect(bytesOf(sparesOf(wal.path))).toBe(maxBytes - maxFileSize)
  })

  describe('on a full disk', () => {
    async function fullDisk() {
      const scene = new Scene(options)
      const wal = await withSpares(await scene.open())
      scene.disk.capacityBytes = scene.disk.usedBytes
      return { scene, wal, spares: () => scene.disk.list(LOG).filter(isSpare) }
    }

    test('a write gets the space of the spares, and no more are kept', async () => {
      const { scene, wal, spares } = await fullDisk()
      await wal.append(Buffer.alloc(1.5 * maxFileSize))
      expect([spares(), wal.stats().spareBytes]).toEqual([[], 0])
      scene.disk.capacityBytes = Infinity
      await wal.checkpoint(25)
      expect([spares(), wal.stats().files]).toEqual([[], 1])
      await wal.close()
    })

    test('so does a new consumer', async () => {
      const { scene, wal, spares } = await fullDisk()
      scene.disk.capacityBytes += 8192 - maxFileSize
      expect((await wal.consumer('new')).position).toBe(24)
      expect(spares()).toEqual([])
      await wal.close()
    })

    test('a sync that fails is not tried again, but the spares go', async () => {
      const { scene, wal, spares } = await fullDisk()
      scene.disk.capacityBytes = Infinity
      scene.disk.fail(({ why }) => why === 'a commit', { code: 'ENOSPC' })
      await expect(wal.append('lost')).rejects.toEqual(refusal('WAL_001'))
      await wal.close()
      expect(spares()).toEqual([])
    })
  })
})

test('no file under an earlier key is kept', async () => {
  const scene = new Scene({ ...TAGGED_KINDS['sepia reused'], maxFileSize: fileSizeFor({ key: KEY }) })
  const { wal: first } = await scene.openWith(valuesFrom(1, 25))
  await first.checkpoint(12)
  expect(first.stats().spareFiles).toBe(2)
  const killed = scene.killed()
  const { wal } = await killed.openWith(['new'], { key: OTHER_KEY, previousKeys: [KEY] })
  await wal.checkpoint(25)
  expect(killed.disk.list(LOG).filter((name) => isSpare(name) || name.startsWith('wal-'))).toEqual([
    'wal-006.log',
  ])
})

test("a store's snapshots leave spares", async () => {
  const store = await openStore(newPath(), { reuseFiles: 1, compression: 'lz4' })
  for (const value of ['one', 'two', 'three']) {
    await store.put('key', value)
    await store.snapshot()
  }
  expect([store.stats().spareFiles, `${store.get('key')}`]).toEqual([1, 'three'])
  await store.close()
})
