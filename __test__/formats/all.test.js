const fs = require('node:fs')
const path = require('node:path')
const { appendEach, readLog, readValues, withLog, writeLog } = require('../support/with-log')
const {
  ALL_KINDS,
  BACKENDS,
  dataFilesOf,
  digestsOf,
  everyKind,
  scratchPaths,
  sideDirOf,
} = require('../support/logs')
const { createRandom } = require('../support/random')

const scratch = scratchPaths()

test.each(Object.entries(ALL_KINDS))(
  "in %s, each backend reads and continues the other's log",
  async (_, kind) => {
    const log = scratch()
    const random = createRandom(7)
    const written = []
    for (const backend of [...BACKENDS, ...BACKENDS]) {
      const values = [
        random.bytes(random.int(900)),
        Buffer.alloc(0),
        Buffer.alloc(random.int(100, 3000), `by ${backend} `),
      ]
      const seqs = await writeLog(log, { ...kind, backend, maxFileSize: 6000 }, values)
      written.push(...values.map((value, i) => [seqs[i], value.toString('hex')]))
      const found = await readLog(log, {
        key: kind.key,
        backend: BACKENDS.find((other) => other !== backend),
      })
      expect(found.map(({ seq, value }) => [seq, value.toString('hex')])).toEqual(written)
    }
  },
)

describe.each(everyKind())('%s', (_, options) => {
  const { backend, format, key } = options

  test('the format is detected, from the side files and without them', async () => {
    const log = scratch()
    await writeLog(log, options, ['one', 'two'])
    expect(await withLog(log, { backend, key }, (wal) => wal.format)).toBe(format)
    const sideFiles = fs.readdirSync(sideDirOf(log)).filter((name) => name.startsWith('forelog.'))
    for (const name of sideFiles) fs.rmSync(path.join(sideDirOf(log), name))
    expect(await withLog(log, { backend, key, readOnly: true }, (wal) => wal.format)).toBe(format)
    expect(await readValues(log, { backend, key })).toEqual(['one', 'two'])
  })

  test('another format is refused, and nothing changes', async () => {
    const log = scratch()
    await writeLog(log, options, ['one'])
    const before = digestsOf(log)
    for (const other of ['kv', 'sepia', 'nodedb', 'wal-db'].filter((name) => name !== format)) {
      await expect(writeLog(log, { backend, key, format: other }, ['x'])).rejects.toMatchObject({
        code: 'WAL_007',
      })
    }
    expect(digestsOf(log)).toEqual(before)
  })

  test('files have mode 0600, and directories 0700', async () => {
    const parent = scratch()
    const log = path.join(parent, 'log')
    await withLog(log, { ...options, maxFileSize: 300 }, async (wal) => {
      const seqs = await appendEach(wal, ['a'.repeat(400), 'b'.repeat(400), 'c'.repeat(400)])
      await (await wal.consumer('reader')).ack(seqs[0])
      await wal.truncateAfter(seqs[1])
    })
    const names = ['.', ...fs.readdirSync(parent, { recursive: true })]
    expect(names.length).toBeGreaterThan(5)
    for (const name of names) {
      const stats = fs.statSync(path.join(parent, name))
      // Windows has no modes: Node makes them up from the read-only attribute.
      const mode = process.platform === 'win32' ? 0o666 : stats.isDirectory() ? 0o700 : 0o600
      expect([name, stats.mode & (process.platform === 'win32' ? 0o666 : 0o777)]).toEqual([name, mode])
    }
  })

  test('no prepared zeros stay in a rotated or a closed file', async () => {
    const log = scratch()
    const segmentSize = options.segmentSize && 100_000
    const values = Array.from({ length: 30 }, () => 'x'.repeat(5000))
    await withLog(log, { ...options, segmentSize, maxFileSize: 100_000 }, async (wal) => {
      for (let i = 0; i < values.length; i += 5) await appendEach(wal, values.slice(i, i + 5))
    })
    const files = dataFilesOf(log).map((file) => fs.readFileSync(file))
    // The exception is the padding record that ends the last file.
    if (format === 'nodedb' && options.headerSize !== 54) expect(files.pop().length % 4096).toBe(0)
    for (const file of files) expect(file.subarray(-8)).not.toEqual(Buffer.alloc(8))
    expect(await readValues(log, { backend, key })).toEqual(values)
  })
})
