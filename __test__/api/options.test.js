const fs = require('node:fs')
const { pathToFileURL } = require('node:url')
const { openWal, WalError } = require('../../dist')
const { runChild } = require('../support/child')
const { KEY, scratchPaths } = require('../support/logs')

const newPath = scratchPaths()

test.each([
  [{ synch: 'always' }, /no option "synch".*sync,/],
  [{ sync: true }, /`sync` takes 'always', 'interval' or 'manual', not true/],
  [{ format: 'sqlite' }, /`format` takes 'kv', 'sepia', 'nodedb' or 'wal-db'/],
  [{ backend: 'wasm' }, /`backend` takes 'auto', 'native' or 'js'/],
  [{ readOnly: 'yes' }, /`readOnly` takes true or false/],
  [{ batchSize: 0 }, /`batchSize` takes a whole number of 1 or more, not 0/],
  [{ batchTimeoutMs: -1 }, /`batchTimeoutMs`/],
  [{ syncIntervalMs: 2 ** 31 }, /`syncIntervalMs`/],
  [{ spinWaitMs: 2 }, /`spinWaitMs` takes a number from 0 to 1/],
  [{ maxFileSize: 1.5 }, /`maxFileSize`/],
  [{ maxFileSize: '64MB' }, /`maxFileSize`.*"64MB"/],
  [{ maxActiveFiles: Number.NaN }, /`maxActiveFiles`/],
  [{ maxEntrySize: 2 ** 30 + 1 }, /`maxEntrySize` takes a whole number from 1 to 1073741824/],
  [{ maxPendingBytes: null }, /`maxPendingBytes`.*not null/],
  [{ compression: 'zstd' }, /`compression`/],
  [{ reuseFiles: true }, /`reuseFiles` takes a whole number/],
  [{ reuseFiles: -1 }, /`reuseFiles`/],
  [{ format: 'wal-db', reuseFiles: 1 }, /`reuseFiles` is for kv and sepia/],
  [{ key: Buffer.alloc(31) }, /`key` takes 32 bytes.*not 31 bytes/],
  [{ key: KEY, previousKeys: [KEY, 'x'] }, /`previousKeys`/],
  [{ previousKeys: [KEY] }, /`previousKeys` needs a `key`/],
  [{ format: 'kv', key: KEY }, /kv log is not encrypted/],
  [{ format: 'wal-db', key: KEY }, /wal-db log is not encrypted/],
  [{ segmentSize: 4096 }, /`segmentSize` is for wal-db logs/],
  [{ headerSize: 54 }, /`headerSize` is for nodedb logs/],
  [{ format: 'nodedb', headerSize: 71 }, /`headerSize` takes 54 or 63/],
  [{ format: 'nodedb', compression: 'lz4' }, /`compression` is for kv and sepia/],
  [{ key: KEY, allowPlaintext: true }, /`allowPlaintext` is for nodedb/],
  ['always', /must be a plain object/],
  [null, /must be a plain object/],
])('%j is refused by name, and nothing is created', async (options, message) => {
  const path = newPath()
  const error = await openWal(path, options).catch((error) => error)
  expect(error).toBeInstanceOf(WalError)
  expect(error).toMatchObject({
    code: 'WAL_007',
    kind: 'ConfigError',
    message: expect.stringMatching(message),
  })
  expect([fs.existsSync(path), fs.existsSync(`${path}.forelog`)]).toEqual([false, false])
})

test('a key given as text is refused without being shown', async () => {
  const error = await openWal(newPath(), { key: 'hunter2' }).catch((error) => error)
  expect(error.code).toBe('WAL_007')
  expect(error.message).not.toContain('hunter2')
})

test('an option that is undefined takes its default', async () => {
  const wal = await openWal(newPath(), { format: undefined, key: undefined, sync: undefined })
  await wal.append('a')
  expect([wal.format, wal.durableSeq]).toEqual(['kv', 1])
  await wal.close()
})

test.each([[undefined], [''], [7], ['a\0b']])('the path %j is refused', async (path) => {
  await expect(openWal(path)).rejects.toMatchObject({ code: 'WAL_007' })
})

test('a file: URL is a path, and missing parents are created', async () => {
  const path = `${newPath()}/a b/é`
  const wal = await openWal(pathToFileURL(path))
  expect(wal.path).toBe(path)
  await wal.close()
})

test('a format that contradicts the log is refused', async () => {
  const path = newPath()
  await (await openWal(path)).close()
  await expect(openWal(path, { format: 'nodedb' })).rejects.toThrow(/'nodedb', but .* is a kv log/)
})

test('a read-only open creates no log', async () => {
  const path = newPath()
  await expect(openWal(path, { readOnly: true })).rejects.toMatchObject({ code: 'WAL_011' })
  expect(fs.existsSync(path)).toBe(false)
})

test('FORELOG_BACKEND sets the default, and the option overrides it', async () => {
  const main = async ({ openWal }, path) => {
    for (const options of [{}, { backend: 'native' }]) {
      const wal = await openWal(path, options).catch((error) => ({ backend: error.message, close() {} }))
      console.log(wal.backend)
      await wal.close()
    }
  }
  expect((await runChild(main, newPath(), { env: { FORELOG_BACKEND: 'js' } })).stdout).toBe('js\nnative\n')
  const { stdout } = await runChild(main, newPath(), { env: { FORELOG_BACKEND: 'fast' } })
  expect(stdout).toBe('FORELOG_BACKEND takes auto, native or js, not "fast".\nnative\n')
})
