const { readSepia } = require('../interop/sepia-reader')
const { readLog, readValues, withLog, writeLog } = require('../support/with-log')
const { directoryOf, filesOf, sepia } = require('../interop/tables')
const { BACKENDS, KEY, OTHER_KEY, collect, scratchPaths } = require('../support/logs')
const { createRandom } = require('../support/random')

const scratch = scratchPaths()
const logOf = (header, blocks) => directoryOf(scratch(), { 'wal-001.log': sepia.file(KEY, header, blocks) })
const decode = (log) => Object.values(filesOf(log)).map((file) => readSepia(file, KEY))
const seqsByBlock = ({ blocks }) => blocks.map((records) => records.map(({ seq }) => seq))
/** A put whose record takes `recordBytes`. */
const putOf = (recordBytes) => ({ type: 'put', key: '', value: Buffer.alloc(recordBytes - 21, 1) })

const BLOCKS = [
  [{ seq: 1, key: 'clé', value: 'Ada' }],
  [
    { seq: 2, type: 2, key: 'clé' },
    { seq: 3, key: 'b', value: 'x'.repeat(100) },
  ],
  [{ seq: 4, value: 'bare' }],
]

describe.each(BACKENDS)('sepia on %s', (backend) => {
  const options = { backend, key: KEY }

  test('writes the bytes of the table, given the time and the IV that it chose', async () => {
    const log = scratch()
    const beforeMs = Date.now()
    await withLog(log, options, async (wal) => {
      await wal.put('clé', 'Ada')
      await wal.writeBatch([
        { type: 'delete', key: 'clé' },
        { type: 'put', key: 'b', value: 'x'.repeat(100) },
      ])
      await wal.append('bare')
    })
    const [{ createdNs, iv }] = decode(log)
    expect(Number(createdNs / 1_000_000n)).toBeGreaterThanOrEqual(beforeMs)
    expect(Number(createdNs / 1_000_000n)).toBeLessThanOrEqual(Date.now())
    expect(filesOf(log)).toEqual({
      'wal-001.log': sepia.file(KEY, sepia.header(KEY, { createdNs, iv }), BLOCKS),
    })
  })

  test.each([
    ['does not carry', '000102030405060708090a0b0c0d0e0f'],
    ['carries past 32 bits', '000000000000000000000000ffffff60'],
    ['carries past 64 bits', '0000000000000000ffffffffffffff57'],
    ['wraps inside a block', 'ffffffffffffffffffffffffffffff54'],
    ['wraps before the first block', 'ffffffffffffffffffffffffffffffff'],
  ])('reads the bytes of the table, with a counter that %s', async (_, iv) => {
    const entries = await readLog(logOf(sepia.header(KEY, { iv: Buffer.from(iv, 'hex') }), BLOCKS), options)
    expect(entries.map(({ seq, type, key, value }) => [seq, type, `${key}`, `${value}`])).toEqual([
      [1, 'put', 'clé', 'Ada'],
      [2, 'delete', 'clé', ''],
      [3, 'put', 'b', 'x'.repeat(100)],
      [4, 'put', '', 'bare'],
    ])
  })

  test.each(['none', 'lz4'])(
    'an independent reader decodes a log that was rotated, cut and reopened, with compression %s',
    async (compression) => {
      const log = scratch()
      const random = createRandom(4)
      const operation = () => {
        const key = random.bytes(random.int(20))
        const value = random.chance(0.5)
          ? random.bytes(random.int(400))
          : Buffer.alloc(random.int(2000), 'words ')
        return random.chance(0.2) ? { type: 'delete', key } : { type: 'put', key, value }
      }
      const expected = []
      for (let run = 0; run < 3; run++) {
        await withLog(log, { ...options, compression, maxFileSize: 3000 }, async (wal) => {
          const batches = Array.from({ length: 10 }, () =>
            Array.from({ length: random.int(3, 6) }, operation),
          )
          await Promise.all(batches.map((batch) => wal.writeBatch(batch)))
          await wal.truncateAfter(wal.lastSeq - 1)
          for (const op of batches.flat().slice(0, -1))
            expected.push({ seq: expected.length + 1, value: Buffer.alloc(0), ...op })
        })
      }
      const files = decode(log)
      expect(files.length).toBeGreaterThan(3)
      expect(files.flatMap(({ blocks }) => blocks.flat())).toEqual(expected)
      expect(files.map(({ id }) => `wal-${String(id).padStart(3, '0')}.log`)).toEqual(
        Object.keys(filesOf(log)),
      )
      expect(new Set(files.map(({ iv }) => iv.toString('hex'))).size).toBe(files.length)
    },
  )

  test.each([
    ['goes on at exactly 64 KiB', [[65_515], [21], [21], [21]], [[1, 2, 3], [4]]],
    [
      'ends once it passes 64 KiB',
      [[65_515], [22], [21], [21]],
      [
        [1, 2],
        [3, 4],
      ],
    ],
    ['never ends inside a batch', [[21], [60_000, 60_000, 60_000], [21]], [[1, 2, 3, 4], [5]]],
  ])('a block %s', async (_, batches, blocks) => {
    const log = scratch()
    await withLog(log, { ...options, batchTimeoutMs: 60_000 }, async (wal) => {
      await Promise.all([...batches.map((sizes) => wal.writeBatch(sizes.map(putOf))), wal.flush()])
      expect(await collect(wal.read())).toHaveLength(batches.flat().length)
    })
    expect(decode(log).map(seqsByBlock)).toEqual([blocks])
  })

  test('a writer starts a file of its own, and only once it writes', async () => {
    const log = scratch()
    await writeLog(log, options, ['one'])
    const first = filesOf(log)
    await writeLog(log, options, [])
    expect(filesOf(log)).toEqual(first)
    await writeLog(log, options, ['two'])
    expect(filesOf(log)).toMatchObject(first)
    expect(decode(log).map(seqsByBlock)).toEqual([[[1]], [[2]]])
  })

  test('a cut inside a block writes what is left under a new IV', async () => {
    const log = scratch()
    await withLog(log, options, (wal) => wal.writeBatch([30, 40, 50].map(putOf)))
    const [before] = decode(log)
    await withLog(log, options, (wal) => wal.truncateAfter(2))
    const [after] = decode(log)
    expect(seqsByBlock(after)).toEqual([[1, 2]])
    expect(after.iv).not.toEqual(before.iv)
  })

  test('after a change of key, each file is under the key that wrote it', async () => {
    const log = scratch()
    const rotated = { backend, key: OTHER_KEY, previousKeys: [KEY] }
    await writeLog(log, options, ['old'])
    await writeLog(log, rotated, ['new'])
    const [older, newer] = Object.values(filesOf(log))
    expect([readSepia(older, KEY), readSepia(newer, OTHER_KEY)].map(seqsByBlock)).toEqual([[[1]], [[2]]])
    expect(() => readSepia(newer, KEY)).toThrow('key check')
    expect(await readValues(log, rotated)).toEqual(['old', 'new'])
  })

  test.each(['version', 'cipher', 'hash'])('a %s that it does not know is WAL_003', async (field) => {
    const log = logOf(sepia.header(KEY, { [field]: 4 }), BLOCKS)
    await expect(readLog(log, options)).rejects.toMatchObject({ code: 'WAL_003', found: 4 })
  })

  test('a record type that it does not know, under a good MAC, is WAL_003', async () => {
    const log = logOf(sepia.header(KEY), [[{ seq: 1 }], [{ seq: 2, type: 3 }]])
    await expect(readLog(log, options)).rejects.toMatchObject({ code: 'WAL_003', found: 3 })
  })

  test("the header's two checks tell a wrong key from damage", async () => {
    const damaged = sepia.header(KEY)
    damaged[51] ^= 1
    await expect(readLog(logOf(damaged, BLOCKS), options)).rejects.toMatchObject({ code: 'WAL_002' })
    await expect(readLog(logOf(sepia.header(OTHER_KEY), BLOCKS), options)).rejects.toMatchObject({
      code: 'WAL_009',
    })
  })
})
