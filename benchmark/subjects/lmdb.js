const path = require('node:path')
const { installPeer, loadPeer } = require('../harness/npm-peers')
const { groupCommit } = require('./group-commit')

/** @import { Put, Store, Subject } from '../types' */

/**
 * @typedef {object} Database
 * @property {(key: Buffer, value: Buffer, options: object) => Promise<boolean>} put
 * @property {(key: Buffer, value: Buffer, options: object) => unknown} putSync
 * @property {(body: () => void) => unknown} transactionSync
 * @property {() => Iterable<{ key: Buffer, value: Buffer }>} getRange
 * @property {() => Promise<void>} close
 */

const APPEND = { append: true }

/**
 * @param {string} name
 * @param {string} how
 * @param {(db: Database) => Pick<Store, 'put' | 'batch'>} writes
 * @returns {Subject}
 */
function variant(name, how, writes) {
  return {
    name,
    role: 'node-peer',
    tuning: `${how}; binary keys and values, append, noMemInit, overlappingSync off`,
    setUp: () => installPeer('lmdb', "require('lmdb')"),
    async open(dir) {
      const { open } = /** @type {{ open(path: string, options: object): Database }} */ (loadPeer('lmdb'))
      // With overlappingSync, its default, a write may resolve before it is on the disk.
      const options = { encoding: 'binary', keyEncoding: 'binary', noMemInit: true, overlappingSync: false }
      const db = open(path.join(dir, 'lmdb'), options)
      return {
        ...writes(db),
        async scan(_mode, visit) {
          for (const { key, value } of db.getRange()) visit(key, value)
        },
        close: () => db.close(),
      }
    },
  }
}

const lmdb = variant('lmdb', 'asynchronous puts, which it batches by turn', (db) => ({
  put: ({ key, value }) => db.put(key, value, APPEND),
  async batch(entries) {
    let committed
    for (const { key, value } of entries) committed = db.put(key, value, APPEND)
    if (!(await committed)) throw new Error('lmdb refused a put')
  },
}))

const lmdbSync = variant('lmdb-sync', 'one blocking transaction per turn', (db) => {
  /** @param {Put[]} entries */
  const batch = async (entries) =>
    db.transactionSync(() => {
      for (const { key, value } of entries) db.putSync(key, value, APPEND)
    })
  return { put: groupCommit(batch), batch }
})

module.exports = { lmdb, lmdbSync }
