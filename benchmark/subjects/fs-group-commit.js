const fs = require('node:fs/promises')
const path = require('node:path')
const { groupCommit } = require('./group-commit')

/** @import { Put, Subject } from '../types' */

const HEADER_BYTES = 8

/** @param {Put[]} entries */
function frame(entries) {
  const sizeBytes = entries.reduce((sum, { key, value }) => sum + HEADER_BYTES + key.length + value.length, 0)
  const bytes = Buffer.allocUnsafe(sizeBytes)
  let at = 0
  for (const { key, value } of entries) {
    at = bytes.writeUInt32LE(value.length, bytes.writeUInt32LE(key.length, at))
    bytes.set(key, at)
    bytes.set(value, at + key.length)
    at += key.length + value.length
  }
  return bytes
}

/** @type {Subject} */
const fsGroupCommit = {
  name: 'fs-group-commit',
  role: 'reference',
  tuning: 'one write and fdatasync per group on a growing file; no checksum and no recovery',
  setUp: () => 'built in',
  async open(dir) {
    const file = await fs.open(path.join(dir, 'log'), 'a')
    /** @param {Put[]} entries */
    async function batch(entries) {
      const bytes = frame(entries)
      for (let at = 0; at < bytes.length; ) at += (await file.write(bytes, at)).bytesWritten
      await file.datasync()
    }
    return { put: groupCommit(batch), batch, close: () => file.close() }
  },
}

module.exports = { fsGroupCommit }
