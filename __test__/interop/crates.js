// The real crates, through the driver. Requiring this file builds it, outside any test's timeout.
const { spawnSync } = require('node:child_process')
const { KEY } = require('../support/logs')
const { buildDriver } = require('./build')

const DRIVER = buildDriver()
const PUT = 0x8001

/** `segmentSize` is where a `nodedb` log rotates. `buffered` turns off the crate's direct I/O. */
function crateOf(version, { segmentSize, buffered, keys = [] } = {}) {
  function run(path, action) {
    const job = { version, path, segmentSize, buffered, keys: keys.map((key) => key.toString('hex')), action }
    const { status, stdout, stderr, error } = spawnSync(DRIVER, {
      input: JSON.stringify(job),
      encoding: 'utf8',
      maxBuffer: 2 ** 26,
    })
    if (status !== 0) throw new Error(`${version} failed: ${error?.message ?? stderr}`)
    return JSON.parse(stdout).map((record) => ({ ...record, value: Buffer.from(record.value, 'hex') }))
  }
  const recordOf = (value, fields) => ({
    recordType: PUT,
    ...fields,
    value: Buffer.from(value).toString('hex'),
  })

  return {
    read: (log) => run(log, 'read'),
    /** Each of `commits` is a list of values. Returns their sequences. */
    write: (log, commits, fields) =>
      run(log, { write: commits.map((values) => values.map((value) => recordOf(value, fields))) }).map(
        ({ seq }) => seq,
      ),
    truncateBefore: (log, seq) => run(log, { truncateBefore: seq }),
    truncateAfter: (log, seq) => run(log, { truncateAfter: seq }),
    seal: (data, seq) => run(undefined, { seal: recordOf(data, { seq }) })[0].value,
    unseal: (bytes, seq) => run(undefined, { unseal: recordOf(bytes, { seq }) })[0].value,
  }
}

const WAL_DB = 'wal-db 1.0.0'
const NODEDB_04 = 'nodedb-wal 0.4.0'
const NODEDB_06 = 'nodedb-wal 0.6.2'

function nodedbPair(version, { buffered, key }) {
  return {
    crate: crateOf(version, { segmentSize: buffered ? 500 : 8192, buffered, keys: key ? [key] : [] }),
    options: { format: 'nodedb', headerSize: version === NODEDB_04 ? 54 : 63, maxFileSize: 500, key },
  }
}

function walDbPair(segmentSize) {
  return { crate: crateOf(WAL_DB, { segmentSize }), options: { format: 'wal-db', segmentSize } }
}

/** A crate, and forelog's options for the same log. Files are small, so that a few entries rotate them. */
const PAIRS = {
  'wal-db': walDbPair(undefined),
  'wal-db segments': walDbPair(256),
  '0.4.0 buffered': nodedbPair(NODEDB_04, { buffered: true }),
  '0.4.0 buffered encrypted': nodedbPair(NODEDB_04, { buffered: true, key: KEY }),
  '0.4.0 direct': nodedbPair(NODEDB_04, {}),
  '0.4.0 direct encrypted': nodedbPair(NODEDB_04, { key: KEY }),
  '0.6.2 buffered': nodedbPair(NODEDB_06, { buffered: true }),
  '0.6.2 buffered encrypted': nodedbPair(NODEDB_06, { buffered: true, key: KEY }),
  '0.6.2 direct': nodedbPair(NODEDB_06, {}),
  '0.6.2 direct encrypted': nodedbPair(NODEDB_06, { key: KEY }),
}

module.exports = { NODEDB_04, NODEDB_06, PAIRS, crateOf }
