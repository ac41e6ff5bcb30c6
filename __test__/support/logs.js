const { createHash } = require('node:crypto')
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')

/** Set by `npm test -- --full`. */
const FULL = process.env.FORELOG_TESTS === 'full'
const BACKENDS = ['native', 'js']
const KEY = Buffer.alloc(32, 0x42)
const OTHER_KEY = Buffer.alloc(32, 0x17)

/** The options of every kind of log. */
const KINDS = {
  kv: { format: 'kv' },
  sepia: { format: 'sepia', key: KEY },
  nodedb: { format: 'nodedb' },
  'nodedb 54': { format: 'nodedb', headerSize: 54 },
  'nodedb encrypted': { format: 'nodedb', key: KEY },
  'wal-db': { format: 'wal-db' },
  'wal-db segments': { format: 'wal-db', segmentSize: 512 },
}

/** The options that give files of tagged blocks. `everyKind` takes these by name only. */
const TAGGED_KINDS = {
  'kv lz4': { ...KINDS.kv, compression: 'lz4' },
  'kv reused': { ...KINDS.kv, reuseFiles: 2 },
  'kv lz4 reused': { ...KINDS.kv, compression: 'lz4', reuseFiles: 2 },
  'sepia lz4': { ...KINDS.sepia, compression: 'lz4' },
  'sepia reused': { ...KINDS.sepia, reuseFiles: 2 },
  'sepia lz4 reused': { ...KINDS.sepia, compression: 'lz4', reuseFiles: 2 },
}
const ALL_KINDS = { ...KINDS, ...TAGGED_KINDS }

let calls = 0

/**
 * Rows of `[title, options]` for `describe.each`: the named kinds, or all of `KINDS`. A full run has each on
 * both backends. Otherwise the backends take turns, and swap places at the next call.
 */
function everyKind(...names) {
  const kinds = names.length > 0 ? names : Object.keys(KINDS)
  const turn = calls++
  return BACKENDS.flatMap((backend, b) =>
    kinds
      .filter((_, k) => FULL || kinds.length === 1 || (k + turn) % 2 === b)
      .map((name) => [`${name} on ${backend}`, { ...ALL_KINDS[name], backend }]),
  )
}

/** Call at the top of a test file. Returns a function that gives a new path, removed after the file's tests. */
function scratchPaths(parent = process.env.FORELOG_TEST_DIR ?? os.tmpdir()) {
  const root = fs.mkdtempSync(path.join(parent, 'forelog-test-'))
  let count = 0
  afterAll(() => fs.rmSync(root, { recursive: true, force: true }))
  return (name = 'log') => path.join(root, `${name}-${count++}`)
}

/** Call at the top of a test file. Returns a function that opens a log, which is closed after the test. */
function logOpener(newPath, defaults = {}) {
  const opened = []
  afterEach(() => Promise.all(opened.splice(0).map((wal) => wal.close())))
  return async (options, at = newPath()) => {
    const wal = await require('../../dist').openWal(at, { ...defaults, ...options })
    opened.push(wal)
    return wal
  }
}

/** Matches a `WalError` with this code. */
function refusal(code, more) {
  return expect.objectContaining({ code, ...more })
}

async function collect(entries) {
  const all = []
  for await (const entry of entries) all.push(entry)
  return all
}

async function valuesOf(entries) {
  return (await collect(entries)).map(({ value }) => value.toString())
}

/** What a loop yields before it ends, and the error that ends it, if any. */
async function collectUntilError(entries) {
  const all = []
  try {
    for await (const entry of entries) all.push(entry)
  } catch (error) {
    return { entries: all, error }
  }
  return { entries: all, error: undefined }
}

function sideDirOf(log) {
  return fs.statSync(log, { throwIfNoEntry: false })?.isDirectory() ? log : `${log}.forelog`
}

/** The paths of a log's data files, in order. */
function dataFilesOf(log) {
  if (!fs.statSync(log).isDirectory()) return [log]
  const names = fs.readdirSync(log).filter((name) => /\.(log|seg|wal)$/.test(name))
  return names.sort((a, b) => a.length - b.length || a.localeCompare(b)).map((name) => path.join(log, name))
}

/** Whether a path is part of a writer's lock: a socket, or on Windows a file that nobody else can open. */
function isLock(file) {
  return path.basename(file) === 'forelog.lock' || fs.lstatSync(file).isSocket()
}

/** A hash of each regular file of a log, by name, to show that nothing changed. */
function digestsOf(log) {
  const sideDir = sideDirOf(log)
  const files = fs.existsSync(sideDir) ? fs.readdirSync(sideDir).map((name) => path.join(sideDir, name)) : []
  return Object.fromEntries(
    [log, ...files]
      .filter((file) => fs.statSync(file, { throwIfNoEntry: false })?.isFile() && !isLock(file))
      .map((file) => [path.basename(file), createHash('sha256').update(fs.readFileSync(file)).digest('hex')]),
  )
}

/** Copies a log's regular files. Of an open log, that is what a killed process would leave. */
function copyLog(log, destination) {
  const filter = (source) => !isLock(source)
  fs.cpSync(log, destination, { recursive: true, filter })
  if (fs.existsSync(`${log}.forelog`))
    fs.cpSync(`${log}.forelog`, `${destination}.forelog`, { recursive: true, filter })
  return destination
}

function flipBit(file, position, bit = 0) {
  const bytes = fs.readFileSync(file)
  bytes[position] ^= 1 << bit
  fs.writeFileSync(file, bytes)
}

module.exports = {
  ALL_KINDS,
  BACKENDS,
  FULL,
  KEY,
  KINDS,
  OTHER_KEY,
  TAGGED_KINDS,
  collect,
  collectUntilError,
  copyLog,
  dataFilesOf,
  digestsOf,
  everyKind,
  flipBit,
  isLock,
  logOpener,
  refusal,
  scratchPaths,
  sideDirOf,
  valuesOf,
}
