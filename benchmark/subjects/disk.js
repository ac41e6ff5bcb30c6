const { randomBytes } = require('node:crypto')
const fs = require('node:fs')
const path = require('node:path')
const { startMeter } = require('../harness/meter')
const { percentiles } = require('../harness/statistics')
const { MAX_WRITTEN_BYTES } = require('../workloads/entries')

/** @import { Context, Sample, Shape, Subject } from '../types' */

const KV_ENTRY_HEADER_BYTES = 24
const PAGE_BYTES = 4096
const MIB = 2 ** 20
const BANDWIDTH_COMMIT_BYTES = 16 * MIB

/** @param {Shape} shape */
const storedBytes = ({ keyBytes, valueBytes }) => KV_ENTRY_HEADER_BYTES + keyBytes + valueBytes

/**
 * Zeroes in pieces no larger than a commit: large writes leave large folios in the page cache,
 * which a small commit would then have to dirty whole.
 * @param {number} fd
 * @param {number} commitBytes
 * @returns {number} How many bytes are ready.
 */
function zeroSpace(fd, commitBytes) {
  const sizeBytes = Math.max(commitBytes, Math.min(64 * MIB, Math.max(4 * MIB, commitBytes * 1024)))
  const zeros = Buffer.alloc(commitBytes < 16 * PAGE_BYTES ? PAGE_BYTES : 16 * PAGE_BYTES)
  for (let at = 0; at < sizeBytes; at += zeros.length) fs.writeSync(fd, zeros, 0, zeros.length, at)
  fs.fsyncSync(fd)
  return sizeBytes
}

/**
 * @param {{ commitBytes: number, entryBytes: number, zeroed: boolean }} loop
 * @param {Context} context
 * @returns {Sample}
 */
function commitInLoop({ commitBytes, entryBytes, zeroed }, { dir, seconds, warmUpSeconds }) {
  const fd = fs.openSync(path.join(dir, 'floor'), 'w')
  const sizeBytes = zeroed ? zeroSpace(fd, commitBytes) : Number.POSITIVE_INFINITY
  const bytes = randomBytes(commitBytes)
  let position = 0

  /** @param {number} forSeconds */
  function commit(forSeconds) {
    const latenciesMs = []
    let nowMs = performance.now()
    const deadlineMs = nowMs + forSeconds * 1000
    const limit = zeroed ? Number.POSITIVE_INFINITY : position + MAX_WRITTEN_BYTES
    for (; nowMs < deadlineMs && position < limit; position += commitBytes) {
      if (position + commitBytes > sizeBytes) position = 0
      if (fs.writeSync(fd, bytes, 0, commitBytes, position) !== commitBytes) throw new Error('Short write')
      fs.fdatasyncSync(fd)
      const startedMs = nowMs
      nowMs = performance.now()
      latenciesMs.push(nowMs - startedMs)
    }
    return latenciesMs
  }

  commit(warmUpSeconds)
  const stopMeter = startMeter()
  const latenciesMs = commit(seconds)
  const { perSecond, cpuPerEntryUs } = stopMeter((latenciesMs.length * commitBytes) / entryBytes)
  fs.closeSync(fd)
  return { perSecond, cpuPerEntryUs, ...percentiles(latenciesMs) }
}

/** @type {Subject} */
const floor = {
  name: 'floor',
  role: 'reference',
  tuning: "pwrite and fdatasync over zeroed space; a commit holds every writer's entries at their kv size",
  setUp: () => 'built in',
  async write(work, context) {
    const entryBytes = storedBytes(work)
    return commitInLoop(
      { commitBytes: entryBytes * work.writers * work.batch, entryBytes, zeroed: true },
      context,
    )
  },
}

/**
 * @param {string} name
 * @param {boolean} zeroed
 * @returns {Subject}
 */
function bandwidth(name, zeroed) {
  return {
    name,
    role: 'reference',
    tuning: `pwrite of 16 MiB and fdatasync, ${zeroed ? 'over zeroed space' : 'growing a file'}`,
    setUp: () => 'built in',
    write: async (work, context) =>
      commitInLoop({ commitBytes: BANDWIDTH_COMMIT_BYTES, entryBytes: storedBytes(work), zeroed }, context),
  }
}

const bandwidths = [bandwidth('bandwidth', true), bandwidth('bandwidth-growing', false)]

module.exports = { bandwidths, floor }
