const { execFileSync, spawn, spawnSync } = require('node:child_process')
const { randomBytes } = require('node:crypto')
const { once } = require('node:events')
const fs = require('node:fs')
const path = require('node:path')
const { childrenCpuUs, programVersion, readFigure, runProgram } = require('../harness/program')
const { percentiles } = require('../harness/statistics')

/** @import { Context, Sample, Subject, Work } from '../types' */

const PORT = '5432'
const PRIMED_SEGMENTS = 32
const SETTINGS = {
  // No TCP: the port only names the socket in the cluster's own directory.
  listen_addresses: '',
  port: PORT,
  fsync: 'on',
  synchronous_commit: 'on',
  wal_level: 'minimal',
  max_wal_senders: 0,
  wal_buffers: '64MB',
  min_wal_size: '512MB',
  max_wal_size: '1GB',
  autovacuum: 'off',
  jit: 'off',
  lc_messages: 'C',
}

/**
 * Debian keeps the server's programs off the PATH.
 * @param {string} name
 */
function program(name) {
  const home = '/usr/lib/postgresql'
  const versions = fs.existsSync(home) ? fs.readdirSync(home).sort((a, b) => Number(b) - Number(a)) : []
  return versions.map((version) => path.join(home, version, 'bin', name)).find(fs.existsSync) ?? name
}

/** The server refuses to run as root. */
function serverUser() {
  if (process.getuid?.() !== 0) return undefined
  const user = spawnSync('id', ['postgres']).status === 0 ? 'postgres' : 'nobody'
  /** @param {string} flag */
  const id = (flag) => Number(execFileSync('id', [flag, user], { encoding: 'utf8' }))
  return { uid: id('-u'), gid: id('-g') }
}

/** @param {string} runDir */
const clusterIn = (runDir) => path.join(runDir, 'pg')

/** @param {string} cluster */
const connection = (cluster) => ['-h', cluster, '-p', PORT, '-U', 'bench']

/**
 * @param {string} cluster
 * @param {string[]} statements
 */
function query(cluster, ...statements) {
  const args = [...connection(cluster), '-XAt', ...statements.flatMap((sql) => ['-c', sql]), 'postgres']
  return execFileSync(program('psql'), args, { encoding: 'utf8' })
}

/**
 * The server runs only while it is needed, so that it takes nothing from other subjects.
 * @template T
 * @param {string} cluster
 * @param {(pid: number) => Promise<T>} body
 */
async function withServer(cluster, body) {
  const settings = Object.entries(SETTINGS).flatMap(([name, value]) => ['-c', `${name}=${value}`])
  const server = spawn(program('postgres'), ['-D', cluster, '-k', cluster, ...settings], {
    ...serverUser(),
    cwd: cluster,
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  const stop = () => server.kill('SIGINT')
  process.prependListener('exit', stop)
  const ended = once(server, 'exit')
  try {
    await new Promise((resolve, reject) => {
      let log = ''
      server.stderr.on('data', (text) => {
        log += text
        if (log.includes('ready to accept connections')) resolve(undefined)
      })
      ended.then(() => reject(new Error(`PostgreSQL did not start:\n${log}`)), reject)
    })
    return await body(server.pid ?? 0)
  } finally {
    process.off('exit', stop)
    stop()
    await ended
  }
}

/** @param {string} runDir */
async function setUp(runDir) {
  const version = programVersion(program('postgres'), '--version')
  programVersion(program('pgbench'), '--version')
  const cluster = clusterIn(runDir)
  const user = serverUser()
  fs.mkdirSync(cluster, { mode: 0o700 })
  if (user) fs.chownSync(cluster, user.uid, user.gid)
  const args = ['-D', cluster, '-U', 'bench', '--auth=trust', '--no-locale']
  execFileSync(program('initdb'), args, { ...user, cwd: cluster, stdio: 'pipe' })
  // A server in service overwrites recycled WAL segments. A new one would be timed zeroing them.
  const nextSegment = "SELECT pg_logical_emit_message(true, '', ''), pg_switch_wal()"
  await withServer(cluster, async () =>
    query(cluster, ...Array(PRIMED_SEGMENTS).fill(nextSegment), 'CHECKPOINT'),
  )
  return version
}

/**
 * A transactional message is flushed by its commit, and touches no table.
 * @param {Work} work
 */
function script({ keyBytes, valueBytes, batch }) {
  const value = randomBytes(valueBytes).toString('hex').slice(0, valueBytes)
  const emit = `pg_logical_emit_message(true, '${'k'.repeat(keyBytes)}', '${value}'::text)`
  return batch === 1 ? `SELECT ${emit};` : `SELECT count(${emit}) FROM generate_series(1, ${batch});`
}

/**
 * @param {Work} work
 * @param {Context} context
 * @returns {Promise<Sample>}
 */
function write(work, { dir, runDir, seconds }) {
  const cluster = clusterIn(runDir)
  const scriptFile = path.join(dir, 'emit.sql')
  fs.writeFileSync(scriptFile, script(work))
  const walPosition = () => Number(query(cluster, "SELECT pg_current_wal_lsn() - '0/0'"))
  return withServer(cluster, async (pid) => {
    const walBefore = walPosition()
    const serverCpuBeforeUs = childrenCpuUs(pid)
    const { stdout, cpuUs } = await runProgram(program('pgbench'), [
      ...connection(cluster),
      ...['--no-vacuum', '--protocol=prepared', `--file=${scriptFile}`, `--client=${work.writers}`],
      ...[`--time=${Math.ceil(seconds)}`, '--log', `--log-prefix=${path.join(dir, 'latency')}`, 'postgres'],
    ])
    const walBytes = walPosition() - walBefore
    const entries = readFigure(stdout, /actually processed: (\d+)/) * work.batch
    const latenciesMs = fs
      .readdirSync(dir)
      .filter((file) => file.startsWith('latency'))
      .flatMap((file) => fs.readFileSync(path.join(dir, file), 'utf8').trim().split('\n'))
      .map((line) => Number(line.split(' ')[2]) / 1000)
    return {
      perSecond: readFigure(stdout, /tps = ([\d.]+)/) * work.batch,
      ...percentiles(latenciesMs),
      cpuPerEntryUs: (cpuUs + childrenCpuUs(pid) - serverCpuBeforeUs) / entries,
      diskBytesPerEntry: walBytes / entries,
    }
  })
}

/** @type {Subject} */
const postgresql = {
  name: 'postgresql',
  role: 'peer',
  tuning:
    'pgbench with a prepared pg_logical_emit_message on a Unix socket, synchronous_commit on, wal_level minimal, recycled segments; the bytes are constants of the statement, which spares it sending them',
  setUp,
  write,
}

module.exports = { postgresql }
