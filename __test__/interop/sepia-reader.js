// A reader of sepia files, written from the table in docs/formats.md with none of forelog's code.
const assert = require('node:assert')
const { createDecipheriv } = require('node:crypto')
const { blake3 } = require('@noble/hashes/blake3')

const assertSame = (a, b, what) => assert.ok(Buffer.compare(a, b) === 0, `the ${what} is wrong`)

/** The header's fields, and the records of each block. */
function readSepia(file, masterKey) {
  const material = Buffer.concat([masterKey, file.subarray(0, 51)])
  const derive = (purpose) => blake3(material, { context: `forelog sepia v2 ${purpose}` })
  assert.equal(file.toString('latin1', 0, 17), 'SEPIAWALMAGICV02\x02')
  assert.equal(file.toString('hex', 33, 35), '0101')
  assertSame(file.subarray(67, 83), blake3(file.subarray(0, 67)).subarray(0, 16), 'header check')
  assertSame(file.subarray(83, 104), Buffer.alloc(21), 'end of the header')
  assertSame(file.subarray(51, 67), derive('key check').subarray(0, 16), 'key check')

  const blocks = []
  for (let at = 104; at < file.length; ) {
    const macAt = at + 4 + file.readUInt32LE(at)
    assertSame(
      file.subarray(macAt, macAt + 32),
      blake3(file.subarray(at, macAt), { key: derive('mac key') }),
      'MAC',
    )
    const counter = (BigInt(`0x${file.toString('hex', 35, 51)}`) + BigInt(at)) % 2n ** 128n
    const start = Buffer.from(counter.toString(16).padStart(32, '0'), 'hex')
    blocks.push(
      recordsOf(
        createDecipheriv('aes-256-ctr', derive('cipher key'), start).update(file.subarray(at + 4, macAt)),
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

/** A compressed value: its length, then one LZ4 block. */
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

module.exports = { expand, readSepia }
