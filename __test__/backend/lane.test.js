const fs = require('node:fs')
const { tmpdir } = require('node:os')
const { join } = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')
const { createJsBackend } = require('../../dist/backend/js/index.js')
const { loadNativeBackend } = require('../../dist/backend/native/index.js')
const { SimDisk, simBackend } = require('../sim/disk.js')
const { createRandom } = require('../support/random.js')

const backends = {
  js: createJsBackend,
  native: loadNativeBackend,
  simulated(directory) {
    const disk = new SimDisk()
    disk.makeDirectory(directory)
    disk.maxIoBytes = 100_000
    return simBackend(disk, createJsBackend())
  },
}

const failsWith = (code) => expect.objectContaining({ code })
const BARRIER = { file: -1, markFile: -1, markPosition: 0, mark: Buffer.alloc(0), why: 'test' }

const kinds = Object.keys(backends).flatMap((name) => [`${name}`, `${name} inline`])

describe.each(kinds)('a %s lane', (kind) => {
  const [name, inline] = kind.split(' ')
  let directory
  let backend
  let lane
  let path

  beforeEach(async () => {
    directory = fs.mkdtempSync(join(tmpdir(), 'forelog-lane-'))
    path = join(directory, 'file')
    backend = backends[name](directory)
    await backend.warmUp(true)
    lane = backend.openLane()
    lane.setInline(inline !== undefined)
  })

  afterEach(() => {
    lane.close()
    fs.rmSync(directory, { recursive: true, maxRetries: 5 })
  })

  function run(op, fields) {
    lane.submit({ op, ...fields })
    lane.block()
    return lane.take()
  }
  const create = (at = path) => run('open', { path: at, create: true })
  const read = (at = path) => run('read', { path: at, position: 0, length: 1 << 26 })

  test('writes, resizes and reads, and never empties a file on open', () => {
    const file = create()
    run('write', { file, position: 2, bytes: Buffer.from('..abcdef').subarray(2) })
    run('resize', { file, size: 6 })
    expect(run('sync', { file, why: 'test' })).toBeUndefined()
    run('close', { file })
    create()
    expect(read().toString()).toBe('\0\0abcd')
    expect(run('read', { path, position: 3, length: 2 }).toString()).toBe('bc')
    expect(run('read', { path, position: 2 ** 33, length: 2 }).length).toBe(0)
  })

  test('compresses ranges of bytes that it does not keep', () => {
    const original = Buffer.concat([Buffer.alloc(70_000, 'abc'), createRandom(1).bytes(500)])
    const bytes = Buffer.from(original)
    const ranges = [
      [5, 70_000],
      [70_000, 70_500],
      [9, 9],
    ]
    // The second time, a worker has started and loaded its libraries.
    for (const _ of [1, 2]) {
      lane.submit({ op: 'compress', bytes: bytes.fill(original), bounds: new Uint32Array(ranges.flat()) })
      bytes.fill(0)
      lane.block()
      let rest = lane.take()
      expect(rest.length).toBeLessThan(1000)
      for (const [from, to] of ranges) {
        const end = 4 + rest.readUInt32LE()
        expect(backend.decompress(rest.subarray(4, end), to - from).equals(original.subarray(from, to))).toBe(
          true,
        )
        rest = rest.subarray(end)
      }
      expect(rest.length).toBe(0)
    }
  })

  test('makes, lists, renames and removes names', () => {
    const inner = join(directory, 'inner')
    run('mkdir', { path: inner })
    run('close', { file: create() })
    run('rename', { path, to: join(inner, 'größe') })
    run('syncPath', { path: inner, why: 'test' })
    expect(run('list', { path: inner })).toEqual(['größe'])
    expect(run('stat', { path: inner }).kind).toBe('directory')
    expect(run('stat', { path: join(inner, 'größe') })).toMatchObject({ kind: 'file', size: 0, links: 1 })
    expect(() => run('rmdir', { path: inner })).toThrow(failsWith('ENOTEMPTY'))
    run('unlink', { path: join(inner, 'größe') })
    run('rmdir', { path: inner })
    expect(run('list', { path: directory })).toEqual([])
  })

  test("fails with the system's code, and goes on", () => {
    expect(() => run('open', { path, create: false })).toThrow(failsWith('ENOENT'))
    expect(() => read()).toThrow(failsWith('ENOENT'))
    expect(() => run('mkdir', { path: directory })).toThrow(failsWith('EEXIST'))
    expect(() => run('sync', { file: 12345, why: 'test' })).toThrow(failsWith('EBADF'))
    expect(run('sleep', { durationMs: 1 })).toBeUndefined()
  })

  test('writes and syncs in one request, whose failure leaves appends and commits alone', () => {
    const file = create()
    const fields = { position: 1, bytes: Buffer.from('.slot').subarray(1), why: 'test' }
    expect(run('writeAndSync', { ...fields, file })).toBeUndefined()
    expect(() => run('writeAndSync', { ...fields, file: 12345 })).toThrow(failsWith('EBADF'))
    lane.append(null, file, 0, Buffer.from('a'))
    run('commit', BARRIER)
    expect(read().toString()).toBe('aslot')
  })

  test('gives a file and a directory an id that follows them through renames', () => {
    const idOf = (at) => run('stat', { path: at }).id
    const inner = join(directory, 'inner')
    run('mkdir', { path: inner })
    const file = create(join(inner, 'a'))
    const ids = [idOf(inner), idOf(join(inner, 'a'))]
    run('rename', { path: join(inner, 'a'), to: join(inner, 'b') })
    run('rename', { path: inner, to: path })
    run('mkdir', { path: inner })
    expect([idOf(path), idOf(join(path, 'b'))]).toEqual(ids)
    expect(new Set([...ids, idOf(inner)]).size).toBe(3)
    expect(run('statFile', { file })).toEqual(run('stat', { path: join(path, 'b') }))
    run('unlink', { path: join(path, 'b') })
    // Windows may keep the name of a deleted file until the file is closed.
    const links = process.platform === 'win32' ? expect.any(Number) : 0
    expect(run('statFile', { file })).toMatchObject({ id: ids[1], links })
  })

  test('works inline only when that overtakes nothing, and keeps a failure across the switch', () => {
    const file = create()
    lane.setInline(false)
    lane.submit({ op: 'sleep', durationMs: 20 })
    lane.append(null, file, 0, Buffer.from('first'))
    lane.setInline(true)
    lane.append(null, file, 0, Buffer.from('2nd'))
    lane.block()
    lane.take()
    run('commit', BARRIER)
    lane.submit({ op: 'read', path, position: 0, length: 9 })
    expect([lane.ready(0), lane.take().toString()]).toEqual([true, '2ndst'])

    lane.setInline(inline !== undefined)
    lane.append(null, 12345, 0, Buffer.from('x'))
    run('sleep', { durationMs: 0 })
    for (const on of [true, false, true]) {
      lane.setInline(on)
      expect(() => run('commit', BARRIER)).toThrow(failsWith('EBADF'))
    }
  })

  test('fails every commit after one has failed', () => {
    const file = create()
    expect(() => run('commit', { ...BARRIER, file: 12345, markFile: file })).toThrow(failsWith('EBADF'))
    expect(() => run('commit', { ...BARRIER, file, markFile: file })).toThrow(failsWith('EBADF'))
  })

  test('commits appends over prepared space, and then the mark', () => {
    const [file, markFile] = [create(), create(`${path}.mark`)]
    lane.prepare(file, 0, 300_000, 4096)
    lane.prepare(12345, 0, 10, 4096)
    lane.append(null, file, 1, Buffer.from('entry'))
    run('commit', { file, markFile, markPosition: 2, mark: Buffer.from('mark'), why: 'test' })
    expect(read().equals(Buffer.concat([Buffer.from('\0entry')], 300_000))).toBe(true)
    expect(read(`${path}.mark`).toString()).toBe('\0\0mark')
  })

  test('keeps the order and the bytes of a backlog of any sizes', () => {
    const random = createRandom(1)
    const file = create()
    const expected = Buffer.alloc(4 << 20)
    lane.submit({ op: 'sleep', durationMs: 30 })
    for (let count = 0; count < 300; count++) {
      const bytes = Buffer.alloc(count % 100 === 50 ? 3 << 20 : random.pick([1, 100, 70_000]), count)
      const position = random.int(100_000)
      expected.set(bytes, position)
      lane.append(null, file, position, bytes)
      bytes.fill(0xee)
    }
    lane.block()
    lane.take()
    run('commit', BARRIER)
    expect(Buffer.concat([read()], expected.length).equals(expected)).toBe(true)
  })

  test.each([
    ['written', 'EBADF', () => lane.append(null, 12345, 0, Buffer.from('x'))],
    [
      'sealed',
      expect.any(String),
      (file) => lane.append(backend.createCodec({ format: 'kv' }), file, 0, Buffer.alloc(5)),
    ],
  ])('after an append that cannot be %s, drops appends and fails commits', (_step, code, failOne) => {
    const file = create()
    failOne(file)
    lane.append(null, file, 0, Buffer.from('late'))
    const commit = { file, markFile: file, markPosition: 0, mark: Buffer.from('mark'), why: 'test' }
    expect(() => run('commit', commit)).toThrow(failsWith(code))
    expect(() => run('commit', BARRIER)).toThrow(failsWith(code))
    expect(read().length).toBe(0)

    lane.close()
    lane = backend.openLane()
    expect(run('commit', BARRIER)).toBeUndefined()
  })

  const KEY = Buffer.alloc(32, 7)
  test.each([
    [{ format: 'wal-db' }, '00000000 01000000 78', [0], 109],
    [
      { format: 'sepia', cipherKey: KEY, macKey: KEY, iv: KEY.subarray(16) },
      `16000000 16000000 01 0500000000000000 00000000 01000000 78 ${'00'.repeat(32)}`,
      [4],
      6,
    ],
  ])('seals and scans in $format, with codecs disposed in flight', (spec, frame, offsets, nextSeq) => {
    const bytes = Buffer.from(frame.replaceAll(' ', ''), 'hex')
    const [writer, codec] = [backend.createCodec(spec), backend.createCodec(spec)]
    lane.append(writer, create(), 100, bytes)
    writer.dispose()
    lane.submit({ op: 'scan', path, position: 100, length: 999, codec, logPosition: 100, nextSeq: 5 })
    codec.dispose()
    lane.block()
    const scanned = lane.take()
    expect(scanned).toMatchObject({ length: bytes.length, nextSeq, stop: 'short', stopAt: bytes.length })
    expect([...scanned.offsets]).toEqual(offsets)
    expect([Buffer.isBuffer(scanned.bytes), scanned.bytes.byteOffset]).toEqual([true, 0])
    expect(scanned.bytes.toString('latin1', offsets[0] ? 25 : 8)[0]).toBe('x')
  })

  test('calls back once from the event loop, whether or not it has finished', async () => {
    for (let round = 0; round < 200; round++) {
      lane.submit({ op: 'sleep', durationMs: round % 50 === 0 ? 2 : 0 })
      if (round % 3 === 0) lane.block()
      let returned = false
      const seen = await new Promise((resolve) => {
        lane.whenReady(() => resolve([returned, lane.ready(0)]))
        returned = true
      })
      expect(seen).toEqual([true, true])
      lane.take()
    }
  })

  test('cancels the callback on take, and does not call back early for the next request', async () => {
    const cancelled = jest.fn()
    lane.submit({ op: 'sleep', durationMs: 2 })
    lane.whenReady(cancelled)
    lane.block()
    lane.take()
    lane.submit({ op: 'sleep', durationMs: 20 })
    expect(await new Promise((resolve) => lane.whenReady(() => resolve(lane.ready(0))))).toBe(true)
    lane.take()
    await sleep(5)
    expect(cancelled).not.toHaveBeenCalled()
  })

  if (process.platform !== 'win32') {
    test('gives a mode and an owner to what it creates, and to nothing else', () => {
      const own = { uid: process.getuid(), gid: process.getgid() }
      const owner = { uid: 4321, gid: 8765 }
      const given = own.uid === 0 || name === 'simulated' ? owner : own
      run('open', { path, create: true, mode: 0o666, owner })
      run('open', { path, create: true, mode: 0o600, owner: own })
      run('mkdir', { path: `${path}.d`, mode: 0o777, owner })
      expect(() => run('mkdir', { path: `${path}.d`, mode: 0o700 })).toThrow(failsWith('EEXIST'))
      expect(run('stat', { path })).toMatchObject({ mode: 0o666, ...given })
      expect(run('stat', { path: `${path}.d` })).toMatchObject({ mode: 0o777, ...given })
    })
  }

  if (name !== 'simulated' && process.platform !== 'win32') {
    if (process.platform === 'linux') {
      test('leaves a new directory the set-group-id bit of its parent', () => {
        fs.chmodSync(directory, 0o2770)
        run('mkdir', { path, mode: 0o750 })
        expect(run('stat', { path }).mode).toBe(0o2750)
      })
    }

    test('resolves symbolic links', () => {
      fs.symlinkSync('target', path)
      expect(run('readLink', { path })).toBe('target')
      expect(() => run('realPath', { path })).toThrow(failsWith('ENOENT'))
      create(join(directory, 'target'))
      expect(run('realPath', { path })).toBe(join(fs.realpathSync(directory), 'target'))
      expect(() => run('readLink', { path: directory })).toThrow(failsWith('EINVAL'))
    })

    test("describes a file as Node's own stat does", () => {
      fs.writeFileSync(path, 'abc', { mode: 0o640 })
      fs.linkSync(path, `${path}.link`)
      const { dev, ino } = fs.statSync(path, { bigint: true })
      const { mode, uid, gid } = fs.statSync(path)
      expect(run('stat', { path })).toEqual({
        kind: 'file',
        size: 3,
        id: `${dev}:${ino}`,
        mode: mode & 0o7777,
        uid,
        gid,
        links: 2,
      })
    })

    test('keeps what it creates private', () => {
      create()
      run('mkdir', { path: `${path}.d` })
      expect([path, `${path}.d`].map((at) => fs.statSync(at).mode & 0o777)).toEqual([0o600, 0o700])
    })
  }
})
