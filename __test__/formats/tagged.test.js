// Tagged blocks, as `kv` 2 has them. `sepia` 3 has the same bodies, and sepia.test.js decodes its files.
const { recordsOfBody } = require('../interop/sepia-reader')
const { crc32c, directoryOf, filesOf, join, kv, tagged, zeros } = require('../interop/tables')
const { BACKENDS, collect, collectUntilError, everyKind, refusal, scratchPaths } = require('../support/logs')
const { createRandom } = require('../support/random')
const { appendEach, readLog, readValues, withLog, writeLog } = require('../support/with-log')

const scratch = scratchPaths()
const logOf = (...pieces) => directoryOf(scratch(), { 'wal-001.log': join(...pieces) })
const saltOf = (file) => file.subarray(12, 20)
const SALT = Buffer.from('saltsalt')
const FIRST = kv.block(SALT, { seq: 1, records: [{ value: 'first' }] })
const BLOCKS = [
  { seq: 1, records: [{ key: 'clé', value: 'Ada' }] },
  { seq: 2, records: [{ type: 2, key: 'clé' }, { key: 'a' }, { value: 'bare' }] },
]

/** The bodies of a `kv` 2 file. */
function bodiesOf(file) {
  const bodies = []
  for (let at = 24; at < file.length; at += 16 + file.readUInt32LE(at + 8))
    bodies.push(file.subarray(at + 12, at + 12 + file.readUInt32LE(at + 8)))
  return bodies
}

test('a CRC over whole blocks depends on what they hold', () => {
  const [one, other] = ['one', 'two'].map((value) => kv.block(SALT, { seq: 1, records: [{ value }] }))
  expect(crc32c(one)).not.toEqual(crc32c(other))
})

describe.each(BACKENDS)('kv 2 on %s', (backend) => {
  const lz4 = { backend, compression: 'lz4' }

  test('writes the bytes of the table, given the salt that it chose', async () => {
    const log = scratch()
    await withLog(log, { backend, reuseFiles: 1 }, async (wal) => {
      await wal.put('clé', 'Ada')
      await Promise.all([wal.delete('clé'), wal.put('a', ''), wal.append('bare')])
    })
    const salt = saltOf(filesOf(log)['wal-001.log'])
    expect(filesOf(log)).toEqual({
      'wal-001.log': join(kv.taggedHeader(salt), ...BLOCKS.map((block) => kv.block(salt, block))),
    })
  })

  test.each([0, 5000])('reads the bytes of the table, with %d prepared zeros after them', async (count) => {
    const log = logOf(kv.taggedHeader(SALT), ...BLOCKS.map((block) => kv.block(SALT, block)), zeros(count))
    const entries = await readLog(log, { backend })
    expect(entries.map(({ seq, type, key, value }) => [seq, type, `${key}`, `${value}`])).toEqual([
      [1, 'put', 'clé', 'Ada'],
      [2, 'delete', 'clé', ''],
      [3, 'put', 'a', ''],
      [4, 'put', '', 'bare'],
    ])
  })

  test('a block is compressed as a whole where that makes it smaller, also after a cut inside it', async () => {
    const log = scratch()
    const noise = createRandom(1).bytes(300)
    const values = Array.from({ length: 50 }, (_, i) => `a value that is much like the others: ${i}`)
    await withLog(log, lz4, async (wal) => {
      await wal.append(noise)
      await appendEach(wal, values)
      await wal.truncateAfter(41)
    })
    const [plain, compressed, ...more] = bodiesOf(filesOf(log)['wal-001.log'])
    expect([plain, more]).toEqual([tagged.body({ seq: 1, records: [{ value: noise }] }), []])
    expect(compressed.length).toBeLessThan(values.join('').length / 4)
    expect(recordsOfBody(compressed).map(({ seq, value }) => [seq, `${value}`])).toEqual(
      values.slice(0, 40).map((value, i) => [i + 2, value]),
    )
  })

  test('a writer goes on in a file of its own version, and starts a new one after the other', async () => {
    const log = scratch()
    const runs = [{}, lz4, { reuseFiles: 1 }, {}, {}]
    for (const [run, options] of runs.entries()) await writeLog(log, { ...options, backend }, [`run ${run}`])
    expect(Object.values(filesOf(log)).map((file) => file[8])).toEqual([1, 2, 1])
    expect(filesOf(log)['wal-003.log']).toEqual(
      join(kv.header(), kv.entry({ seq: 4, value: 'run 3' }), kv.entry({ seq: 5, value: 'run 4' })),
    )
    await withLog(log, lz4, async (wal) => {
      await wal.truncateAfter(1)
      await wal.append('after the cut')
    })
    expect(Object.values(filesOf(log)).map((file) => file[8])).toEqual([1, 2])
    expect(await readValues(log, { backend })).toEqual(['run 0', 'after the cut'])
  })

  test('`maxActiveFiles` allows one more file for a change of version, and no second', async () => {
    const log = scratch()
    const limits = { backend, maxActiveFiles: 1, maxFileSize: 1000 }
    await writeLog(log, limits, ['version 1'])
    await writeLog(log, { ...limits, ...lz4 }, ['version 2', 'more'])
    await expect(writeLog(log, { ...limits, ...lz4 }, [createRandom(1).bytes(1000)])).rejects.toEqual(
      refusal('WAL_004'),
    )
    await expect(writeLog(log, limits, ['version 1 again'])).rejects.toEqual(refusal('WAL_004'))
    expect(await readValues(log, { backend })).toEqual(['version 1', 'version 2', 'more'])
  })

  test('a flag that it does not know is WAL_003, and a changed salt is damage', async () => {
    const flagged = logOf(kv.taggedHeader(SALT, 2), FIRST)
    await expect(readLog(flagged, { backend })).rejects.toMatchObject({ code: 'WAL_003', found: 2 })
    const header = kv.taggedHeader(SALT, 1)
    header[12] ^= 1
    await expect(readLog(logOf(header, FIRST), { backend })).rejects.toMatchObject({ code: 'WAL_002' })
  })

  const records = [{ value: 'x' }, { value: 'y' }]
  /** An LZ4 block of one literal run. */
  const literals = (bytes) => join([0xf0, bytes.length - 15], bytes)
  const stored = join(...records.map(tagged.record))

  test.each([
    ['another sequence', { seq: 3, records }],
    ['no entries', { seq: 2, records, count: 0 }],
    ['more entries than it has', { seq: 2, records: [{ value: 'x'.repeat(20) }], count: 2 }],
    ['fewer entries than it has', { seq: 2, records, count: 1 }],
    ['four billion entries', { seq: 2, records, count: 2 ** 32 - 1 }],
    ['a record of no known type', { seq: 2, records: [{ type: 3 }] }],
    ['a delete with a value', { seq: 2, records: [{ type: 2, value: 'x' }] }],
    ['a record that runs past its end', { seq: 2, count: 2, stored: stored.subarray(0, -1) }],
    ['an expanded length that is too long', { seq: 2, count: 2, stored: literals(stored), expanded: 21 }],
    ['an expanded length that is too short', { seq: 2, count: 2, stored: literals(stored), expanded: 19 }],
    ['an expanded length of 4 GiB', { seq: 2, count: 2, stored: literals(stored), expanded: 2 ** 32 - 1 }],
    ['records that are no LZ4', { seq: 2, count: 2, stored, expanded: 20 }],
  ])('a block under a good CRC that claims %s is damage, and gives no entry', async (_, fields) => {
    const log = logOf(kv.taggedHeader(SALT), FIRST, kv.block(SALT, fields))
    const { entries, error } = await withLog(log, { backend, readOnly: true }, (wal) =>
      collectUntilError(wal.read()),
    )
    expect(entries.map(({ value }) => `${value}`)).toEqual(['first'])
    expect(error).toEqual(refusal('WAL_002', { position: 24 + FIRST.length, lastGoodSeq: 1 }))
  })

  test('a loop in reverse gives what follows a block that does not expand, and then fails', async () => {
    const forged = kv.block(SALT, { seq: 2, count: 2, stored, expanded: 20 })
    const last = kv.block(SALT, { seq: 4, count: 2, stored: literals(stored), expanded: 20 })
    await withLog(
      logOf(kv.taggedHeader(SALT), FIRST, forged, last),
      { backend, readOnly: true },
      async (wal) => {
        const { entries, error } = await collectUntilError(wal.read({ reverse: true }))
        expect([entries.map(({ seq }) => seq), error]).toEqual([
          [5, 4],
          refusal('WAL_002', { lastGoodSeq: 1 }),
        ])
        await expect(wal.get(3)).rejects.toEqual(refusal('WAL_002', { lastGoodSeq: 1 }))
      },
    )
  })

  test('a forged length takes no memory', async () => {
    // The length is within both the limit for an entry and the ratio that LZ4 can reach.
    const forged = kv.block(SALT, { seq: 1, count: 1, stored: zeros(4 * 2 ** 20), expanded: 10 ** 9 })
    const honest = kv.block(SALT, { seq: 1, count: 2, stored: literals(stored), expanded: 20 })
    const allocUnsafe = jest.spyOn(Buffer, 'allocUnsafe')
    await expect(readLog(logOf(kv.taggedHeader(SALT), forged), { backend })).rejects.toEqual(
      refusal('WAL_002'),
    )
    await readLog(logOf(kv.taggedHeader(SALT), honest), { backend })
    const sizes = allocUnsafe.mock.calls.flat()
    allocUnsafe.mockRestore()
    expect(sizes).toContain(20)
    expect(Math.max(...sizes)).toBeLessThan(2 * forged.length)
  })
})

describe.each(everyKind('kv lz4', 'sepia lz4'))('%s', (_, options) => {
  test('entries that compress very well are expanded a few MiB at a time', async () => {
    const value = Buffer.alloc(30_000, 'a')
    await withLog(scratch(), options, async (wal) => {
      await appendEach(wal, Array(600).fill(value))
      expect(wal.stats().diskBytes).toBeLessThan(200_000)
      const batches = await collect(wal.read().batches())
      expect(batches.flat().filter((entry) => entry.value.equals(value))).toHaveLength(600)
      expect(Math.max(...batches.map(({ length }) => length)) * value.length).toBeLessThan(3 * 2 ** 20)
      expect((await wal.get(599)).value.equals(value)).toBe(true)
    })
  })

  test('`get` finds an entry among more than a read from the cache has room for', async () => {
    const operations = Array(60_000).fill({ type: 'put', key: 'k', value: '' })
    await withLog(scratch(), options, async (wal) => {
      await wal.writeBatch(operations.with(-2, { type: 'delete', key: 'other' }))
      for (let i = 0; i < 3; i++) expect(await wal.get(59_999)).toMatchObject({ seq: 59_999, type: 'delete' })
    })
  })
})
