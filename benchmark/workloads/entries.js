const { randomBytes } = require('node:crypto')

/** @import { Put, Shape } from '../types' */

const STANDARD = { keyBytes: 16, valueBytes: 100 }

/** A warm-up or a measurement ends early once it has written this much, which bounds the disk used. */
const MAX_WRITTEN_BYTES = 768 * 2 ** 20

let lastKey = 0

/**
 * Entries are made beforehand and reused, so that no subject is charged for making them.
 * @param {number} count
 * @param {Shape} shape
 * @returns {Put[]}
 */
function createEntries(count, { keyBytes, valueBytes }) {
  const values = randomBytes(count * valueBytes)
  return Array.from({ length: count }, (_, index) => ({
    type: 'put',
    key: Buffer.allocUnsafe(keyBytes).fill('k'),
    value: values.subarray(index * valueBytes, (index + 1) * valueBytes),
  }))
}

/**
 * Gives the entry a key above all before it: the best case for the peers that keep a tree.
 * @param {Put} entry
 */
function renewKey(entry) {
  const { key } = entry
  const end = key.length
  if (end === 0) return entry
  // By hand, since this is timed with the subject, and `writeUInt32BE` takes several times as long.
  const number = ++lastKey
  key[end - 4] = number >>> 24
  key[end - 3] = number >>> 16
  key[end - 2] = number >>> 8
  key[end - 1] = number
  return entry
}

/**
 * The key and value alone, so that no subject is credited for its framing.
 * @param {number} perSecond
 * @param {Shape} shape
 */
function megabytesPerSecond(perSecond, { keyBytes, valueBytes }) {
  return (perSecond * (keyBytes + valueBytes)) / 1e6
}

module.exports = { createEntries, MAX_WRITTEN_BYTES, megabytesPerSecond, renewKey, STANDARD }
