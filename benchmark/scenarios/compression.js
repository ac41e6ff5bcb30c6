const fs = require('node:fs')
const path = require('node:path')
const { startMeter } = require('../harness/meter')
const { allocatedBytes } = require('../harness/scratch')
const { forelog } = require('../subjects')
const { readPackageRecords } = require('../workloads/package-index')

/** @import { Case, Scenario } from '../types' */

// The key protects nothing.
const key = Buffer.alloc(32, 'benchmark')
const NO_KEY = Buffer.alloc(0)

/**
 * Another process reads the index, so that no subject has to collect the garbage of that.
 * @param {string} runDir
 */
const recordsPath = (runDir) => path.join(runDir, 'packages.jsonl')

/** @param {Buffer} text */
function linesOf(text) {
  const lines = []
  for (let at = 0, end = text.indexOf(10); end >= 0; at = end + 1, end = text.indexOf(10, at))
    lines.push(text.subarray(at, end))
  return lines
}

/**
 * Each subject writes the first `count` records, so that their sizes can be compared.
 * @param {string} name
 * @param {import('../../dist').WalOptions} options
 * @param {number} writers
 * @param {number} count
 * @returns {Case}
 */
function recordsCase(name, options, writers, count) {
  return {
    name: `${name}, ${writers} ${writers === 1 ? 'writer' : 'writers'}`,
    subjects: [
      forelog(`${name} with lz4`, { ...options, compression: 'lz4' }),
      forelog(`${name} without`, options),
    ],
    async prepare(_subject, { runDir }) {
      const file = recordsPath(runDir)
      if (!fs.existsSync(file))
        fs.writeFileSync(file, `${readPackageRecords().join('\n')}\n`, { flush: true })
    },
    async measure(subject, { dir, runDir }) {
      const values = linesOf(fs.readFileSync(recordsPath(runDir))).slice(0, count)
      const store = await subject.open?.(dir)
      if (store === undefined) throw new Error(`${subject.name} is no log`)
      const unwritten = values.values()
      const writeAll = async () => {
        for (const value of unwritten) await store.put({ type: 'put', key: NO_KEY, value })
      }
      const stopMeter = startMeter()
      await Promise.all(Array.from({ length: writers }, writeAll))
      const sample = stopMeter(values.length)
      await store.close()
      return { ...sample, diskBytesPerEntry: allocatedBytes(dir) / values.length }
    },
  }
}

/** @type {Scenario} */
module.exports = {
  title: "Compression, of Debian's package index",
  rounds: 9,
  setUp: readPackageRecords,
  cases: () => [
    recordsCase('kv', { backend: 'native' }, 64, Number.POSITIVE_INFINITY),
    recordsCase('sepia', { backend: 'native', key }, 64, Number.POSITIVE_INFINITY),
    recordsCase('kv on js', { backend: 'js' }, 64, Number.POSITIVE_INFINITY),
    recordsCase('kv', { backend: 'native' }, 1, 2000),
  ],
}
