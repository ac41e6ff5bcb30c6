const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')
const { parseArgs } = require('node:util')
const { scenarioNames } = require('./scenarios')

const HELP = `Usage: node benchmark/run.js [options]

Measures forelog beside its peers and the bare disk, and prints Markdown tables.
It installs the npm and Cargo peers itself. db_bench (rocksdb-tools), PostgreSQL
and wrk come from the system; what is missing is reported as skipped.

  --quick             native, js and the floor on the main cases; needs no peers
  --only NAME,...     scenarios: ${scenarioNames().join(', ')}
  --subjects NAME,... subjects, as the tables name them
  --rounds N          measurements behind each median (3, or 2 with --quick)
  --seconds S         length of one measurement (0.3, or 0.15 with --quick); the logs
                      that are replayed grow with it, and wrk and pgbench take 1 at least
  --warm-up S         how long a writer in Node works before it is measured (a quarter of
                      --seconds); V8 takes about 5 s to optimize the path of a commit
  --dir PATH          a directory on the disk to measure (/var/tmp); needs 3 GB free,
                      and more for longer measurements
  --out PATH          where results.json and chart.svg go (benchmark/results)
  --help              this text

Exit status: 0 measured, whether or not targets were met; 1 a measurement failed; 2 wrong call.

Example: node benchmark/run.js --only writers,batches --subjects native,floor,lmdb`

class UsageError extends Error {}

/** @param {string[]} args */
function readFlags(args) {
  const text = /** @type {const} */ ({ type: 'string' })
  const flag = /** @type {const} */ ({ type: 'boolean' })
  const options = {
    quick: flag,
    help: flag,
    only: text,
    subjects: text,
    rounds: text,
    seconds: text,
    'warm-up': text,
    dir: text,
    out: text,
  }
  try {
    return parseArgs({ args, options }).values
  } catch (error) {
    throw new UsageError(/** @type {Error} */ (error).message)
  }
}

/**
 * @param {string} flag
 * @param {string | number} given
 */
function duration(flag, given) {
  const seconds = Number(given)
  if (seconds > 0 && seconds <= 60) return seconds
  throw new UsageError(`${flag} takes a number above 0, up to 60.`)
}

/** @param {string[]} args */
function parseOptions(args) {
  const flags = readFlags(args)
  const rounds = Number(flags.rounds ?? (flags.quick ? 2 : 3))
  const seconds = duration('--seconds', flags.seconds ?? (flags.quick ? 0.15 : 0.3))
  const warmUpSeconds = duration('--warm-up', flags['warm-up'] ?? seconds / 4)
  if (!Number.isInteger(rounds) || rounds < 1) throw new UsageError('--rounds takes a whole number from 1.')
  // /tmp is often in memory, where a sync costs nothing.
  const dir = path.resolve(flags.dir ?? (fs.existsSync('/var/tmp') ? '/var/tmp' : os.tmpdir()))
  if (!fs.existsSync(dir) || !fs.statSync(dir).isDirectory()) {
    throw new UsageError(`--dir takes an existing directory, and ${dir} is not one.`)
  }
  return {
    help: flags.help ?? false,
    quick: flags.quick ?? false,
    only: flags.only?.split(','),
    subjects: flags.subjects?.split(','),
    rounds,
    seconds,
    warmUpSeconds,
    dir,
    out: path.resolve(flags.out ?? path.join(__dirname, '..', 'results')),
  }
}

module.exports = { HELP, parseOptions, UsageError }
