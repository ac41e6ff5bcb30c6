// A reader of sepia files, written from the table in docs/formats.md with none of forelog's code.
const assert = require('node:assert')
const { createDecipheriv } = require('node:crypto')
const { blake3 } = require('@noble/hashes/blake3')

const assertSame = (a, b, what) => assert.ok(Buffer.compare(a, b) === 0, `the ${what} is wrong`)

/** The header's fields, and the records of each block. */
function readSepia(file, masterKey) {
  const material = Buffer.concat([masterKey, file.subarray(0, 51)])
  const derive = (purpose) => blake3(material, { context: `forelog sepia v2 ${purpose}` })
  const version = file[16]
  const isTagged = version === 3
  const textAt = isTagged ? 12 : 4
  const zerosAt = isTagged ? 84 : 83
  assert.ok(isTagged || version === 2)
  assert.equal(file.toString('latin1', 0, 16), `SEPIAWALMAGICV0${version}`)
  assert.equal(file.toString('hex', 33, 35), '0101')
  assertSame(
    file.subarray(67, 83),
    blake3(Buffer.concat([file.subarray(0, 67), file.subarray(83, zerosAt)])).subarray(0, 16),
    'header check',
  )
  assertSame(file.subarray(zerosAt, 104), Buffer.alloc(104 - zerosAt), 'end of the header')
  assertSame(file.subarray(51, 67), derive('key check').subarray(0, 16), 'key check')

  const blocks = []
  for (let at = 104; at < file.length; ) {
    if (isTagged) assertSame(file.subarray(at, at + 8), file.subarray(35, 43), 'tag')
    const macAt = at + textAt + file.readUInt32LE(at + textAt - 4)
    assertSame(
      file.subarray(macAt, macAt + 32),
      blake3(file.subarray(at, macAt), { key: derive('mac key') }),
      'MAC',
    )
    const counter = (BigInt(`0x${file.toString('hex', 35, 51)}`) + BigInt(at)) % 2n ** 128n
    const start = Buffer.from(counter.toString(16).padStart(32, '0'), 'hex')
    blocks.push(
      (isTagged ? recordsOfBody : recordsOf)(
        createDecipheriv('aes-256-ctr', derive('cipher key'), start).update(
          file.subarray(at + textAt, macAt),
        ),
      ),
    )
    at = macAt + 32
  }
  return {
    id: Number(file.readBigUInt64LE(17)),
    createdNs: file.readBigUInt64LE(25),
    iv: file.subarray(35, 51),
    blocks,
  }
}

function recordsOf(block) {
  const records = []
  for (let at = 0; at < block.length; at += block.readUInt32LE(at)) {
    const valueAt = at + 21 + block.readUInt32LE(at + 13)
    const end = valueAt + block.readUInt32LE(at + 17)
    assert.equal(end, at + block.readUInt32LE(at))
    const stored = block.subarray(valueAt, end)
    records.push({
      seq: Number(block.readBigUInt64LE(at + 5)),
      type: { 1: 'put', 2: 'delete' }[block[at + 4] & 0x7f],
      key: block.subarray(at + 21, valueAt),
      value: block[at + 4] & 0x80 ? expand(stored) : stored,
    })
  }
  return records
}

/** The body of a tagged block, in `kv` too. */
function recordsOfBody(body) {
  const bytes = body.readUInt32LE(12) === 0 ? body.subarray(16) : expand(body.subarray(12))
  const records = []
  for (let at = 0; at < bytes.length; ) {
    const valueAt = at + 9 + bytes.readUInt32LE(at + 1)
    const end = valueAt + bytes.readUInt32LE(at + 5)
    records.push({
      seq: Number(body.readBigUInt64LE(0)) + records.length,
      type: { 1: 'put', 2: 'delete' }[bytes[at]],
      key: bytes.subarray(at + 9, valueAt),
      value: bytes.subarray(valueAt, end),
    })
    at = end
  }
  assert.equal(records.length, body.readUInt32LE(8))
  return records
}

/** Compressed bytes: their length, then one LZ4 block. */
function expand(stored) {
  const value = []
  let at = 4
  function lengthFrom(nibble) {
    let length = nibble
    for (let more = nibble === 15; more; more = stored[at++] === 255) length += stored[at]
    return length
  }
  while (at < stored.length) {
    const token = stored[at++]
    for (let count = lengthFrom(token >> 4); count > 0; count--) value.push(stored[at++])
    if (at === stored.length) break
    const distance = stored.readUInt16LE(at)
    at += 2
    for (let count = lengthFrom(token & 15) + 4; count > 0; count--) value.push(value.at(-distance))
  }
  assert.equal(value.length, stored.readUInt32LE(0))
  return Buffer.from(value)
}

module.exports = { readSepia, recordsOfBody }
