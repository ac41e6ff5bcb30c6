const { readLog, readValues, withLog } = require('../support/with-log')
const { crc32c, directoryOf, filesOf, join, kv, u32, zeros } = require('../interop/tables')
const { BACKENDS, scratchPaths } = require('../support/logs')

const scratch = scratchPaths()
const logOf = (...pieces) => directoryOf(scratch(), { 'wal-001.log': join(...pieces) })

const FILE = join(
  kv.header(),
  kv.entry({ seq: 1, key: 'clé', value: 'Ada' }),
  kv.entry({ seq: 2, operation: 2, key: 'clé' }),
  kv.entry({ seq: 3, flags: 1, key: 'a', value: '' }),
  kv.entry({ seq: 4, flags: 1, operation: 2, key: 'b' }),
  kv.entry({ seq: 5, key: 'c', value: Buffer.from([0, 255]) }),
  kv.entry({ seq: 6, value: 'bare' }),
)

test("the tables' CRC has the check value of CRC32C", () => {
  expect(crc32c(Buffer.from('123456789'))).toEqual(u32(0xe3069283))
})

describe.each(BACKENDS)('kv on %s', (backend) => {
  test('writes the bytes of the table', async () => {
    const log = scratch()
    await withLog(log, { backend }, async (wal) => {
      await wal.put('clé', 'Ada')
      await wal.delete('clé')
      await wal.writeBatch([
        { type: 'put', key: 'a', value: '' },
        { type: 'delete', key: 'b' },
        { type: 'put', key: 'c', value: Buffer.from([0, 255]) },
      ])
      await wal.append('bare')
    })
    expect(filesOf(log)).toEqual({ 'wal-001.log': FILE })
  })

  test.each([0, 5000])('reads the bytes of the table, with %d prepared zeros after them', async (count) => {
    const entries = await readLog(logOf(FILE, zeros(count)), { backend })
    expect(
      entries.map(({ seq, type, key, value }) => [seq, type, `${key}`, value.toString('latin1')]),
    ).toEqual([
      [1, 'put', 'clé', 'Ada'],
      [2, 'delete', 'clé', ''],
      [3, 'put', 'a', ''],
      [4, 'delete', 'b', ''],
      [5, 'put', 'c', '\x00\xff'],
      [6, 'put', '', 'bare'],
    ])
  })

  test('a rotated file is a header and its entries, while the log is still open', async () => {
    const log = scratch()
    const value = 'x'.repeat(3000)
    const fileOf = (...seqs) => join(kv.header(), ...seqs.map((seq) => kv.entry({ seq, value })))
    await withLog(log, { backend, maxFileSize: 8000 }, async (wal) => {
      for (let i = 0; i < 5; i++) await wal.append(value)
      expect(filesOf(log)).toMatchObject({ 'wal-001.log': fileOf(1, 2), 'wal-002.log': fileOf(3, 4) })
    })
    expect(filesOf(log)['wal-003.log']).toEqual(fileOf(5))
  })

  test('files are ordered by number, and sequences use all their bytes', async () => {
    const seq = 2 ** 40
    const log = directoryOf(scratch(), {
      'wal-1000.log': join(kv.header(), kv.entry({ seq: seq + 1 })),
      'wal-999.log': join(kv.header(), kv.entry({ seq })),
    })
    expect((await readLog(log, { backend })).map((entry) => entry.seq)).toEqual([seq, seq + 1])
  })

  test('a cut inside a batch clears the flag that says more follows', async () => {
    const log = scratch()
    await withLog(log, { backend }, async (wal) => {
      await wal.writeBatch(['a', 'b', 'c'].map((key) => ({ type: 'put', key, value: '' })))
      await wal.truncateAfter(2)
    })
    const kept = join(kv.header(), kv.entry({ seq: 1, flags: 1, key: 'a' }), kv.entry({ seq: 2, key: 'b' }))
    expect(filesOf(log)).toEqual({ 'wal-001.log': kept })
  })

  test('reads a value that was compressed by hand', async () => {
    // Two literals, a match of 18 from two bytes back, and five literals.
    const value = join(u32(25), [0x2e], 'ab', [2, 0], [0x50], 'vwxyz')
    const log = logOf(kv.header(), kv.entry({ seq: 1, flags: 2, value }))
    expect(await readValues(log, { backend })).toEqual([`${'ab'.repeat(10)}vwxyz`])
  })

  test.each([
    ['a file version', join(kv.header(3), kv.entry({ seq: 1 })), 3],
    ['an entry version', join(kv.header(), kv.entry({ seq: 1 }), kv.entry({ seq: 2, version: 2 })), 2],
    ...[4, 8, 16, 32, 64, 128].map((flags) => [
      `the flag ${flags}`,
      join(kv.header(), kv.entry({ seq: 1, flags })),
      flags,
    ]),
  ])('%s that it does not know is WAL_003', async (_, file, found) => {
    await expect(readLog(logOf(file), { backend })).rejects.toMatchObject({ code: 'WAL_003', found })
  })
})
