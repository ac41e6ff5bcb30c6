// The bytes of each format, worked out from the tables of docs/formats.md with none of forelog's code.
const { createCipheriv } = require('node:crypto')
const fs = require('node:fs')
const path = require('node:path')
const { blake3 } = require('@noble/hashes/blake3')

/** Strings are UTF-8, and an array is a list of bytes. */
const join = (...pieces) => Buffer.concat(pieces.map((piece) => Buffer.from(piece)))
const zeros = (count) => Buffer.alloc(count)
const sizeOf = (bytes) => Buffer.byteLength(bytes)

function littleEndian(width) {
  return (value) =>
    Buffer.from(Array.from({ length: width }, (_, i) => Number((BigInt(value) >> BigInt(8 * i)) & 255n)))
}

const [u16, u32, u64] = [2, 4, 8].map(littleEndian)

function crc32c(bytes) {
  let crc = -1
  for (const byte of bytes) {
    crc ^= byte
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0)
  }
  return u32(~crc >>> 0)
}

function maskedCrc(bytes) {
  const crc = BigInt(crc32c(bytes).readUInt32LE())
  return u32(((crc >> 15n) | (crc << 17n)) + 0xa282ead8n)
}

const tagged = {
  record: ({ type = 1, key = '', value = '' }) =>
    join([type], u32(sizeOf(key)), u32(sizeOf(value)), key, value),

  /** `stored` stands in for the records, and `count` and `expanded` for the true numbers. */
  body({
    seq,
    records = [],
    count = records.length,
    expanded = 0,
    stored = join(...records.map(tagged.record)),
  }) {
    return join(u64(seq), u32(count), u32(expanded), stored)
  },
}

const kv = {
  taggedHeader(salt, flags = 0) {
    const summed = join('WALFILE\0', u16(2), u16(flags), salt)
    return join(summed, maskedCrc(summed))
  },

  block(salt, fields) {
    const body = tagged.body(fields)
    const summed = join(salt, u32(body.length), body)
    return join(summed, maskedCrc(summed))
  },

  header: (version = 1) => join('WALFILE\0', u16(version), zeros(6)),

  entry({ seq, version = 1, operation = 1, flags = 0, key = '', value = '' }) {
    const summed = join(u16(version), [operation, flags], u32(sizeOf(key)), u32(sizeOf(value)), key, value)
    return join(u64(seq), crc32c(summed), summed)
  },
}

const sepia = {
  derive: (purpose, key, header) =>
    blake3(join(key, header.subarray(0, 51)), { context: `forelog sepia v2 ${purpose}` }),

  header(key, { id = 1, createdNs = 0, iv = Buffer.alloc(16, 7), version = 2, cipher = 1, hash = 1 } = {}) {
    const start = join('SEPIAWALMAGICV02', [version], u64(id), u64(createdNs), [cipher, hash], iv)
    const checked = join(start, sepia.derive('key check', key, start).subarray(0, 16))
    return join(checked, blake3(checked).subarray(0, 16), zeros(21))
  },

  record({ seq, type = 1, key = '', value = '' }) {
    const length = 21 + sizeOf(key) + sizeOf(value)
    return join(u32(length), [type], u64(seq), u32(sizeOf(key)), u32(sizeOf(value)), key, value)
  },

  /** Each of `blocks` is a list of records. */
  file(key, header, blocks) {
    return blocks.reduce((file, records) => {
      const counter = BigInt.asUintN(128, BigInt(`0x${header.toString('hex', 35, 51)}`) + BigInt(file.length))
      const iv = Buffer.from(counter.toString(16).padStart(32, '0'), 'hex')
      const cipher = createCipheriv('aes-256-ctr', sepia.derive('cipher key', key, header), iv)
      const ciphertext = cipher.update(join(...records.map(sepia.record)))
      const signed = join(u32(ciphertext.length), ciphertext)
      return join(file, signed, blake3(signed, { key: sepia.derive('mac key', key, header) }))
    }, header)
  },
}

function gcm(key, preamble, seq, associated, plaintext) {
  const cipher = createCipheriv('aes-256-gcm', key, join(preamble.subarray(8, 12), u64(seq))).setAAD(
    associated,
  )
  return join(cipher.update(Buffer.from(plaintext)), cipher.final(), cipher.getAuthTag())
}

const nodedb = {
  name: (seq) => `wal-${String(seq).padStart(20, '0')}.seg`,

  preamble: ({ magic = 'WALP', version = 1, cipher = 0, keyId = 0, epoch = [1, 2, 3, 4] } = {}) =>
    join(magic, u16(version), [cipher, keyId], epoch, zeros(4)),

  /** Encrypted if it is given a `key` and a `preamble`. */
  record(
    headerSize,
    { seq, value = '', version = 1, recordType = 0x8001, ...fields },
    { key, preamble } = {},
  ) {
    const {
      tenantId = 0,
      vshardId = 0,
      databaseId = 0,
      applyKey = 0,
      eventSource = 0,
      commitHlc = 0,
    } = fields
    const ids = join(u64(seq), u64(tenantId), u32(vshardId))
    const rest = join(u64(databaseId), u64(applyKey), [eventSource], u64(commitHlc), zeros(8))
    const header = (type, length) =>
      join(u32(0x53594e57), u16(version), u32(type), ids, u32(length), rest).subarray(0, headerSize - 4)
    const stored = key
      ? gcm(key, preamble, seq, join(preamble, header(recordType, 0), zeros(4)), value)
      : value
    const summed = header(key ? recordType + 0x4000 : recordType, sizeOf(stored))
    return join(summed, crc32c(join(summed, stored)), stored)
  },

  /** `file` with the record that takes it to a multiple of 4,096 bytes. */
  padded(file) {
    if (file.length % 4096 === 0) return file
    const end = Math.ceil((file.length + 63) / 4096) * 4096
    return join(file, nodedb.record(63, { seq: 0, recordType: 0, value: zeros(end - file.length - 63) }))
  },

  segment(key, preamble, { data, minSeq, maxSeq, createdBy, version = 2 }) {
    const creator = join(createdBy, zeros(32)).subarray(0, 32)
    const footer = join('SYNS', u16(version), creator, crc32c(Buffer.from(data)), u64(minSeq), u64(maxSeq))
    return join(preamble, gcm(key, preamble, minSeq, preamble, data), footer)
  },
}

const walDb = {
  name: (index) => `${String(index).padStart(20, '0')}.wal`,
  record: (value) => join(crc32c(join(u32(sizeOf(value)), value)), u32(sizeOf(value)), value),
  head: (offset) => join(u64(offset), crc32c(u64(offset))),
  meta: (size) => join('WALSEGSZ', u64(size), crc32c(join('WALSEGSZ', u64(size)))),

  /** The files that `bytes` are striped over, by name. */
  segments(bytes, size) {
    const indexes = Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) => index)
    return Object.fromEntries(indexes.map((i) => [walDb.name(i), bytes.subarray(i * size, (i + 1) * size)]))
  },
}

/** Makes a directory that holds `files`, given by name, and returns its path. */
function directoryOf(directory, files) {
  fs.mkdirSync(directory)
  for (const [name, bytes] of Object.entries(files)) fs.writeFileSync(path.join(directory, name), bytes)
  return directory
}

/** The files of a directory by name, without forelog's side files. */
function filesOf(directory) {
  const names = fs.readdirSync(directory).filter((name) => !name.startsWith('forelog.'))
  return Object.fromEntries(names.map((name) => [name, fs.readFileSync(path.join(directory, name))]))
}

module.exports = {
  crc32c,
  directoryOf,
  filesOf,
  join,
  kv,
  nodedb,
  sepia,
  tagged,
  u16,
  u32,
  u64,
  walDb,
  zeros,
}
