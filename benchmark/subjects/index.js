const { sqlite } = require('./better-sqlite3')
const { classicLevel } = require('./classic-level')
const { bandwidths, floor } = require('./disk')
const { forelog, js, native, nativeNoSpin } = require('./forelog')
const { fsGroupCommit } = require('./fs-group-commit')
const { lmdb, lmdbSync } = require('./lmdb')
const { postgresql } = require('./postgresql')
const { rocksdb } = require('./rocksdb')
const { walDb } = require('./wal-db')

const nodePeers = [sqlite, lmdb, classicLevel]

/** All that can take durable writes. */
const everyWriter = [native, js, floor, fsGroupCommit, ...nodePeers, lmdbSync, rocksdb, postgresql, walDb]

/** All that can read their log back. */
const everyReader = [native, js, ...nodePeers, rocksdb, walDb]

module.exports = {
  bandwidths,
  everyReader,
  everyWriter,
  floor,
  forelog,
  fsGroupCommit,
  js,
  lmdbSync,
  native,
  nativeNoSpin,
  nodePeers,
  postgresql,
  rocksdb,
}
