const path = require('node:path')
const { programVersion, readFigure, runProgram } = require('../harness/program')
const { allocatedBytes, removeDir } = require('../harness/scratch')
const { MAX_WRITTEN_BYTES, STANDARD } = require('../workloads/entries')
const { WARM_UP_SHARE } = require('../workloads/write')

/** @import { Shape, Subject, Work } from '../types' */

/**
 * @param {string} db
 * @param {Shape} shape
 * @param {Record<string, string | number>} flags
 */
function dbBench(db, { keyBytes, valueBytes }, flags) {
  const all = {
    db,
    key_size: keyBytes,
    value_size: valueBytes,
    compression_type: 'none',
    progress_reports: 0,
    // With a sync in every commit, pipelining only makes the groups smaller.
    enable_pipelined_write: 0,
    ...flags,
  }
  const args = Object.entries(all).map(([name, value]) => `--${name}=${value}`)
  return runProgram('db_bench', args)
}

/**
 * @param {string} db
 * @param {Work} work
 * @param {number} commits For each writer.
 */
async function fillSequentially(db, work, commits) {
  const { stdout, cpuUs, peakMemoryMiB } = await dbBench(db, work, {
    benchmarks: 'fillseq',
    sync: 1,
    histogram: 1,
    threads: work.writers,
    batch_size: work.batch,
    num: commits * work.batch,
  })
  const entries = commits * work.batch * work.writers
  return {
    perSecond: readFigure(stdout, /micros\/op (\d+) ops\/sec/),
    p50Ms: readFigure(stdout, /P50: ([\d.]+)/) / 1000,
    p99Ms: readFigure(stdout, /P99: ([\d.]+)/) / 1000,
    cpuPerEntryUs: cpuUs / entries,
    diskBytesPerEntry: allocatedBytes(db) / entries,
    peakMemoryMiB,
  }
}

/** @type {Subject} */
const rocksdb = {
  name: 'rocksdb',
  role: 'peer',
  tuning:
    'db_bench fillseq --sync=1, a thread per writer, no compression, no pipelining; CPU includes its start; Debian builds it with assertions on, which slows it',
  setUp: () => programVersion('db_bench', '--version'),
  async write(work, { dir, seconds }) {
    const db = path.join(dir, 'rocksdb')
    const perCommit = work.writers * work.batch
    const maxCommits = MAX_WRITTEN_BYTES / (perCommit * (work.keyBytes + work.valueBytes))
    // fillseq ignores --duration, so a short trial finds the count that lasts long enough.
    const trialCommits = Math.ceil(Math.min(200, 4000 / perCommit, maxCommits * WARM_UP_SHARE ** 2))
    const trial = await fillSequentially(db, work, trialCommits)
    removeDir(db)
    return fillSequentially(
      db,
      work,
      Math.ceil(Math.min(maxCommits, (trial.perSecond * seconds) / perCommit)),
    )
  },
  async fill(count, { dir }) {
    await fillSequentially(path.join(dir, 'rocksdb'), { ...STANDARD, writers: 1, batch: 1000 }, count / 1000)
  },
  async replay(count, _mode, { dir }) {
    const flags = { benchmarks: 'readseq', use_existing_db: 1, num: count, report_open_timing: 1 }
    const { stdout, cpuUs, peakMemoryMiB } = await dbBench(path.join(dir, 'rocksdb'), STANDARD, flags)
    const read = readFigure(stdout, /(\d+) operations/)
    if (read !== count) throw new Error(`rocksdb gave back ${read} of ${count} entries`)
    const perSecond = readFigure(stdout, /micros\/op (\d+) ops\/sec/)
    const openMs = readFigure(stdout, /OpenDb:\s+([\d.]+) milliseconds/)
    const recoveryMs = openMs + (count * 1000) / perSecond
    return { perSecond, openMs, recoveryMs, cpuPerEntryUs: cpuUs / count, peakMemoryMiB }
  },
}

module.exports = { rocksdb }
