const { createCipheriv } = require('node:crypto')
const { blake3 } = require('@noble/hashes/blake3')
const { buf: signedCrc } = require('crc-32/crc32c.js')
const { createJsBackend } = require('../../dist/backend/js/index.js')
const { loadNativeBackend } = require('../../dist/backend/native/index.js')
const { kv } = require('../interop/tables.js')
const { createRandom } = require('../support/random.js')

const backends = { js: createJsBackend, native: loadNativeBackend }

// Frames built from the format tables, each as `{ open, sealed }`: before and after `seal`.

const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))
const uint = (size) => (value) => Buffer.from(BigUint64Array.of(BigInt(value)).buffer, 0, size)
const [u8, u16, u32, u64] = [1, 2, 4, 8].map(uint)
const crc = (...parts) => u32(signedCrc(join(...parts)) >>> 0)
const junk = (length) => Buffer.alloc(length, 0xa5)
const opened = (...frames) => join(...frames.map((frame) => frame.open))
const sealed = (...frames) => join(...frames.map((frame) => frame.sealed))

const KEY = Buffer.alloc(32, 1)
const OTHER_KEY = Buffer.alloc(32, 2)
const PREAMBLE = join('WALP', u16(1), u16(0), 'epoc', u32(0))
/** Close enough to 2^128 that the counter wraps. */
const IV = join(Buffer.alloc(15, 0xff), [0x80])
const TAG = Buffer.from('some tag')
const KV = { format: 'kv' }
const WAL_DB = { format: 'wal-db' }
const SEPIA = { format: 'sepia', cipherKey: KEY, macKey: OTHER_KEY, iv: IV }
const plainNodedb = (headerSize) => ({ format: 'nodedb', headerSize, keys: [] })
const secretNodedb = (headerSize, keys = [KEY]) => ({
  format: 'nodedb',
  headerSize,
  preamble: PREAMBLE,
  keys,
})

function kvEntry(seq, { version = 1, operation = 1, flags = 0, key = 'k', value = 'value' } = {}) {
  const rest = join(u16(version), u8(operation), u8(flags), u32(key.length), u32(value.length), key, value)
  return { open: join(u64(seq), junk(4), rest), sealed: join(u64(seq), crc(rest), rest) }
}

function walDbRecord(value) {
  const rest = join(u32(value.length), value)
  return { open: join(junk(4), rest), sealed: join(crc(rest), rest) }
}

function sepiaRecord(seq, { type = 1, key = 'k', value = 'value', excess = 0 } = {}) {
  const size = 21 + key.length + value.length + excess
  return join(u32(size), u8(type), u64(seq), u32(key.length), u32(value.length), key, value)
}

function sepiaBlock(position, ...records) {
  const plain = join(...records)
  const counter = BigInt.asUintN(128, BigInt(`0x${IV.toString('hex')}`) + BigInt(position))
  const cipher = createCipheriv(
    'aes-256-ctr',
    KEY,
    Buffer.from(counter.toString(16).padStart(32, '0'), 'hex'),
  )
  const body = join(u32(plain.length), cipher.update(plain))
  return {
    open: join(u32(plain.length), plain, junk(32)),
    sealed: join(body, blake3(body, { key: OTHER_KEY })),
  }
}

function nodedbRecord(headerSize, seq, { type = 0x8001, version = 1, value = 'value', key } = {}) {
  const header = (type, length) =>
    join(u32(0x53594e57), u16(version), u32(type), u64(seq), junk(12), u32(length), junk(headerSize - 38))
  if (!key) {
    const head = header(type, value.length)
    return { open: join(head, junk(4), value), sealed: join(head, crc(head, value), value) }
  }
  const cipher = createCipheriv('aes-256-gcm', key, join('epoc', u64(seq)))
  cipher.setAAD(join(PREAMBLE, header(type, 0), u32(0)))
  const payload = join(cipher.update(Buffer.from(value)), cipher.final(), cipher.getAuthTag())
  const head = header(type | 0x4000, payload.length)
  return { open: join(head, junk(4), value, junk(16)), sealed: join(head, crc(head, payload), payload) }
}

const nodedbPadding = (headerSize, size) =>
  nodedbRecord(headerSize, 0, { type: 0, value: Buffer.alloc(size) })

function flipped(bytes, at) {
  const copy = Buffer.from(bytes)
  copy[at < 0 ? copy.length + at : at] ^= 1
  return copy
}

function verifyWith(backend, spec, bytes, position, nextSeq) {
  const codec = backend.createCodec(spec)
  const { length, offsets, nextSeq: next, stop, stopAt, detail } = codec.verify(bytes, position, nextSeq)
  codec.dispose()
  return { length, offsets: [...offsets], nextSeq: next, stop, stopAt, detail }
}

function sealWith(backend, spec, bytes, position) {
  // A view at an odd offset, as the engine's packed buffers give.
  const view = join([0], bytes, [0]).subarray(1, -1)
  const codec = backend.createCodec(spec)
  codec.seal(view, position)
  codec.dispose()
  return view
}

describe.each(Object.keys(backends))('the %s backend', (name) => {
  let backend
  beforeAll(() => {
    backend = backends[name]()
    return backend.warmUp(true)
  })
  const verify = (spec, bytes, { position = 0, nextSeq = 1 } = {}) =>
    verifyWith(backend, spec, bytes, position, nextSeq)
  const stopOf = (...args) => {
    const { stop, stopAt, detail } = verify(...args)
    return [stop, stopAt, detail]
  }

  describe.each([
    ['kv', KV, [kvEntry(1, { flags: 1 }), kvEntry(2, { operation: 2, value: '' })]],
    ['wal-db', WAL_DB, [walDbRecord('one'), walDbRecord('')]],
    ['sepia', SEPIA, [sepiaBlock(104, sepiaRecord(1)), sepiaBlock(167, sepiaRecord(2), sepiaRecord(3))]],
    ['plain nodedb', plainNodedb(54), [nodedbRecord(54, 1), nodedbRecord(54, 2, { value: '' })]],
    ['encrypted nodedb', secretNodedb(63), [nodedbRecord(63, 1, { key: KEY }), nodedbPadding(63, 9)]],
  ])('in %s', (_format, spec, frames) => {
    test('seals to the bytes of the format table', () => {
      expect(sealWith(backend, spec, opened(...frames), 104)).toEqual(sealed(...frames))
    })

    test('refuses to seal lengths that do not add up', () => {
      expect(() => sealWith(backend, spec, opened(...frames).subarray(0, -1), 104)).toThrow()
      expect(() => sealWith(backend, spec, join(opened(...frames), [0]), 104)).toThrow()
    })

    test('stops short at every cut, and asks for more than it has', () => {
      const bytes = sealed(...frames)
      for (let cut = 0; cut <= bytes.length; cut++) {
        const { stop, stopAt, detail } = verify(spec, Buffer.from(bytes.subarray(0, cut)), { position: 104 })
        expect([stop, stopAt + detail > cut]).toEqual(['short', true])
      }
    })

    test('accepts no frame with a flipped bit', () => {
      const bytes = sealed(...frames)
      expect(verify(spec, Buffer.from(bytes), { position: 104 }).length).toBe(bytes.length)
      for (let at = 0; at < bytes.length; at++) {
        expect(verify(spec, flipped(bytes, at), { position: 104 }).length).toBeLessThanOrEqual(at)
      }
    })

    test('takes zeros for damage', () => {
      expect(stopOf(spec, Buffer.alloc(200))).toEqual(['damaged', 0, 0])
    })
  })

  describe('kv', () => {
    test('tells how many entries it has checked of a batch that does not end', () => {
      const bytes = sealed(kvEntry(7, {}), kvEntry(8, { flags: 1 }), kvEntry(9, { flags: 1 }))
      const codec = backend.createCodec(KV)
      const counts = [30, 60, 89, 90].map((cut) => codec.verify(bytes.subarray(0, cut), 0, 7).unfinished)
      expect(counts).toEqual([0, 1, 1, 2])
    })

    test('counts whole batches only', () => {
      const bytes = sealed(kvEntry(7, { flags: 1 }), kvEntry(8, { flags: 2 }), kvEntry(9, { flags: 1 }))
      const found = { length: 60, offsets: [0, 30], nextSeq: 9, stop: 'short', stopAt: 90, detail: 24 }
      expect(verify(KV, bytes, { nextSeq: -1 })).toEqual(found)
      expect(verify(KV, bytes.subarray(60), { nextSeq: -1 })).toMatchObject({ offsets: [], nextSeq: -1 })
    })

    test.each([
      ['a sequence before a length', kvEntry(2).sealed.subarray(0, 24), 'damaged', 0],
      ['huge lengths', join(u64(1), junk(8), u32(0xffffffff), u32(0xffffffff)), 'short', 2 ** 33 + 22],
      ['a CRC before a version', flipped(kvEntry(1, { version: 2 }).sealed, -1), 'damaged', 0],
      ['a version before an operation', kvEntry(1, { version: 2, operation: 9 }).sealed, 'version', 2],
      ['an operation before flags', kvEntry(1, { operation: 9, flags: 5 }).sealed, 'version', 9],
      ['flags before a deleted value', kvEntry(1, { operation: 2, flags: 5 }).sealed, 'version', 5],
      ['a delete with a value', kvEntry(1, { operation: 2 }).sealed, 'damaged', 0],
    ])('checks %s', (_check, bytes, stop, detail) => {
      expect(stopOf(KV, bytes)).toEqual([stop, 0, detail])
    })

    test('takes sequences from 1 to 2^53 - 1 only', () => {
      const count = (...seqs) =>
        verify(KV, sealed(...seqs.map((seq) => kvEntry(seq))), { nextSeq: -1 }).offsets.length
      expect([count(0), count(2 ** 53), count(2 ** 53 - 1, 2 ** 53), count(2 ** 32 - 1, 2 ** 32)]).toEqual([
        0, 0, 1, 2,
      ])
    })
  })

  test('wal-db numbers records by offset', () => {
    const bytes = join(walDbRecord('one').sealed, Buffer.from('c74b674800000000', 'hex'))
    const found = { length: 19, offsets: [0, 11], nextSeq: 1019, stop: 'short', stopAt: 19, detail: 8 }
    expect(verify(WAL_DB, bytes, { position: 1000, nextSeq: 5 })).toEqual(found)
  })

  describe('sepia', () => {
    test('decrypts in place and finds each record', () => {
      const records = [sepiaRecord(1, { type: 0x81 }), sepiaRecord(2, { value: junk(3 << 20) })]
      const bytes = sepiaBlock(2 ** 40, ...records).sealed
      expect(verify(SEPIA, bytes, { position: 2 ** 40 })).toMatchObject({ offsets: [4, 31], nextSeq: 3 })
      expect(bytes.subarray(4, -32).equals(join(...records))).toBe(true)
    })

    test.each([
      ['a length under 21', [junk(20)], 'damaged', 0],
      ['a gap in the sequences', [sepiaRecord(1), sepiaRecord(3)], 'misplaced', 0],
      ['a record length', [sepiaRecord(1, { excess: 1 }), [0]], 'misplaced', 0],
      ['bytes after the last record', [sepiaRecord(1), [0]], 'misplaced', 0],
      ['every sequence before any type', [sepiaRecord(1, { type: 3 }), sepiaRecord(3)], 'misplaced', 0],
      ['a type', [sepiaRecord(1), sepiaRecord(2, { type: 0x83 })], 'version', 0x83],
    ])('checks %s', (_check, records, stop, detail) => {
      const found = { length: 0, offsets: [], nextSeq: 1, stop, stopAt: 0, detail }
      expect(verify(SEPIA, sepiaBlock(0, ...records).sealed)).toEqual(found)
    })

    test('finds a moved block misplaced', () => {
      expect(stopOf(SEPIA, sepiaBlock(104, sepiaRecord(1)).sealed, { position: 105 })[0]).toBe('misplaced')
    })

    test('keeps its own copy of the keys', () => {
      const spec = { format: 'sepia', cipherKey: join(KEY), macKey: join(OTHER_KEY), iv: join(IV) }
      const codec = backend.createCodec(spec)
      for (const bytes of [spec.cipherKey, spec.macKey, spec.iv]) bytes.fill(0)
      const block = sepiaBlock(0, sepiaRecord(1))
      codec.seal(block.open, 0)
      expect(block.open).toEqual(block.sealed)
    })
  })

  describe('nodedb', () => {
    test('passes over padding', () => {
      const bytes = sealed(
        nodedbRecord(63, 1),
        nodedbPadding(63, 7),
        nodedbRecord(63, 2),
        nodedbPadding(63, 0),
      )
      expect(verify(plainNodedb(63), bytes)).toMatchObject({ length: 269, offsets: [0, 138], nextSeq: 3 })
    })

    test('tries every key', () => {
      const bytes = sealed(nodedbRecord(54, 1, { key: OTHER_KEY }), nodedbRecord(54, 2, { key: KEY }))
      expect(verify(secretNodedb(54, [KEY, OTHER_KEY]), bytes).offsets).toEqual([0, 75])
      expect([bytes.toString('latin1', 54, 59), bytes.toString('latin1', 129, 134)]).toEqual([
        'value',
        'value',
      ])
    })

    test.each([
      ['a version', plainNodedb(63), { version: 2, key: KEY }, 'version', 2],
      ['an encrypted record in a plain file', plainNodedb(63), { key: KEY }, 'misplaced', 0],
      ['a plain record in an encrypted file', secretNodedb(63), {}, 'misplaced', 0],
      ['room for a tag', secretNodedb(63), { type: 0x4001, value: junk(15) }, 'misplaced', 0],
      ['the key', secretNodedb(63), { key: OTHER_KEY }, 'key', 0],
    ])('checks %s', (_check, spec, fields, stop, detail) => {
      expect(stopOf(spec, nodedbRecord(63, 1, fields).sealed)).toEqual([stop, 0, detail])
    })

    const gapped = (size, seq) =>
      join(nodedbRecord(size, 1).sealed, junk(4091 - size), nodedbRecord(size, seq).sealed)

    test('looks past a stale gap under a 54-byte header', () => {
      expect(verify(plainNodedb(54), gapped(54, 2))).toMatchObject({ length: 4155, offsets: [0, 4096] })
      expect(stopOf(plainNodedb(54), gapped(54, 2).subarray(0, 4149))).toEqual(['short', 59, 4091])
    })

    test('looks no further otherwise', () => {
      expect(stopOf(plainNodedb(54), gapped(54, 3))).toEqual(['damaged', 59, 0])
      expect(stopOf(plainNodedb(63), gapped(63, 2))).toEqual(['damaged', 68, 0])
      const fromTheGap = gapped(54, 2).subarray(59)
      expect(stopOf(plainNodedb(54), fromTheGap, { position: 59, nextSeq: -1 })).toEqual(['damaged', 0, 0])
    })
  })
})

// Random runs of frames. Now and then a field is wrong under a good checksum, to reach the later checks.

function randomFields(random, oddities) {
  const value = random.bytes(random.pick([0, 5, 100, random.int(1500)]))
  return { value, ...(random.chance(0.06) ? random.pick(oddities) : {}) }
}

const skip = (random) => (random.chance(0.02) ? 1 : 0)

function randomNodedb(random, headerSize, key, { seq, position }) {
  const toBlock = 4096 - (position % 4096)
  if (random.chance(0.1)) return { ...nodedbPadding(headerSize, random.int(99)), count: 0 }
  if (headerSize === 54 && random.chance(0.15)) return { sealed: random.bytes(toBlock), count: 0 }
  const oddities = [
    { version: 2 },
    { type: 0 },
    { key: undefined },
    { key: OTHER_KEY },
    { key: undefined, type: 0x4001 },
  ]
  const fields = { key, ...randomFields(random, oddities) }
  const { open, ...record } = nodedbRecord(headerSize, seq + skip(random), fields)
  return fields.key === key && fields.type !== 0x4001 ? { open, ...record } : record
}

function randomSepia(random, { seq, position }) {
  const oddities = [{ type: 0 }, { type: 2 }, { type: 0x82 }, { type: 0xff }, { excess: 1 }, { excess: -1 }]
  const records = Array.from({ length: random.int(1, 3) }, (_, index) =>
    sepiaRecord(seq + index + skip(random), randomFields(random, oddities)),
  )
  return { ...sepiaBlock(position, ...records), count: records.length }
}

function randomTagged(random, { seq, position }, isEncrypted) {
  const stored = random.bytes(random.int(1, 300))
  const expanded = random.pick([0, 0, 9, 500, 255 * stored.length, 255 * stored.length + 1])
  const count = random.pick([1, 1, 1, 2, 3, 0, 2 ** 20 + 1])
  const body = join(u64(seq + skip(random)), u32(count), u32(expanded), stored)
  const open = join(junk(8), u32(body.length), body, junk(isEncrypted ? 32 : 4))
  if (!isEncrypted)
    return { open, count, sealed: kv.block(TAG, { seq: body.readBigUInt64LE(), count, expanded, stored }) }
  const signed = join(TAG, sepiaBlock(position, body).sealed.subarray(0, -32))
  return { open, count, sealed: join(signed, blake3(signed, { key: OTHER_KEY })) }
}

function randomKv(random, { seq }) {
  const oddities = [{ version: 0 }, { operation: 2 }, { operation: 3 }, { flags: 0x41 }]
  return kvEntry(seq + skip(random), { flags: random.int(4), ...randomFields(random, oddities) })
}

function randomRun(random, makeFrame) {
  const first = {
    seq: random.pick([1, 77, 2 ** 32 - 2, 2 ** 53 - 4]),
    position: random.pick([0, 16, 4000, 2 ** 33]),
  }
  const next = { ...first }
  const frames = Array.from({ length: random.int(1, 7) }, () => {
    const frame = makeFrame(random, next)
    next.seq += frame.count ?? 1
    next.position += frame.sealed.length
    return frame
  })
  return { ...first, frames }
}

function damage(random, bytes) {
  const at = random.int(bytes.length)
  const end = Math.min(bytes.length, at + random.int(1, 600))
  return random.pick([
    () => bytes,
    () => flipped(bytes, at),
    () => flipped(bytes, at % 64),
    () => bytes.subarray(0, at),
    () => bytes.fill(random.pick([0, 0xff]), at, end),
    () => join(bytes, Buffer.alloc(random.int(5000))),
    () => join(bytes.subarray(0, at), bytes.subarray(end)),
  ])()
}

describe.each([
  ['kv', KV, randomKv],
  ['wal-db', WAL_DB, (random) => walDbRecord(random.bytes(random.int(200)))],
  ['sepia', SEPIA, randomSepia],
  ['kv 2', { ...KV, tag: TAG }, (random, next) => randomTagged(random, next, false)],
  ['sepia 3', { ...SEPIA, tag: TAG }, (random, next) => randomTagged(random, next, true)],
  ...[54, 63].flatMap((size) => [
    [
      `plain nodedb ${size}`,
      plainNodedb(size),
      (random, next) => randomNodedb(random, size, undefined, next),
    ],
    [`encrypted nodedb ${size}`, secretNodedb(size), (random, next) => randomNodedb(random, size, KEY, next)],
  ]),
])('both backends, in %s,', (_format, spec, makeFrame) => {
  let js
  let native
  beforeAll(() => {
    js = backends.js()
    native = backends.native()
    return Promise.all([js.warmUp(true), native.warmUp(true)])
  })

  test('seal to the same bytes', () => {
    for (let seed = 0; seed < 40; seed++) {
      const { frames, position } = randomRun(createRandom(seed), makeFrame)
      const sealable = frames.filter((frame) => frame.open)
      for (const backend of [js, native]) {
        const bytes = sealWith(backend, spec, opened(...sealable), position)
        expect([seed, bytes.toString('hex')]).toEqual([seed, sealed(...sealable).toString('hex')])
      }
    }
  })

  test('find the same in the same damaged bytes', () => {
    for (let seed = 0; seed < 500; seed++) {
      const random = createRandom(seed)
      const { frames, position, seq } = randomRun(random, makeFrame)
      const bytes = damage(random, sealed(...frames))
      const nextSeq = random.pick([seq, seq, seq, -1, -1, seq + 1])
      const [fromJs, fromNative] = [js, native].map((backend) => {
        const copy = Buffer.from(bytes)
        const found = verifyWith(backend, spec, copy, position, nextSeq)
        return { seed, ...found, plain: copy.toString('base64', 0, found.length) }
      })
      expect(fromJs).toEqual(fromNative)
    }
  })
})
