const path = require('node:path')
const { installPeer, loadPeer } = require('../harness/npm-peers')
const { groupCommit } = require('./group-commit')

/** @import { Put, Subject } from '../types' */

/**
 * @typedef {[key: Buffer, value: Buffer]} Columns
 * @typedef {object} Statement
 * @property {(...parameters: (Buffer | Buffer[])[]) => unknown} run
 * @property {() => Statement} raw
 * @property {(after: number) => Columns[]} all
 * @property {() => Iterable<Columns>} iterate
 * @typedef {object} Database
 * @property {(sql: string) => unknown} exec
 * @property {(sql: string) => Statement} prepare
 * @property {(body: (entries: Put[]) => void) => (entries: Put[]) => void} transaction
 * @property {() => unknown} close
 */

const ROWS_PER_INSERT = 32
const ROWS_PER_PAGE = 1000

/** @type {Subject} */
const sqlite = {
  name: 'better-sqlite3',
  role: 'node-peer',
  tuning:
    'WAL, synchronous=FULL, exclusive locking, a rowid table with no index, prepared multi-row inserts, one transaction per turn of the event loop',
  setUp: () => installPeer('better-sqlite3', "new (require('better-sqlite3'))(':memory:')"),
  async open(dir) {
    const Sqlite = /** @type {new (file: string) => Database} */ (loadPeer('better-sqlite3'))
    const db = new Sqlite(path.join(dir, 'log.db'))
    db.exec(`PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
      CREATE TABLE IF NOT EXISTS log (seq INTEGER PRIMARY KEY, key BLOB, value BLOB)`)
    /** @param {number} rows */
    const insert = (rows) => db.prepare(`INSERT INTO log (key, value) VALUES ${Array(rows).fill('(?, ?)')}`)
    const [insertOne, insertMany] = [insert(1), insert(ROWS_PER_INSERT)]
    const inTransaction = db.transaction((entries) => {
      const inFullInserts = entries.length - (entries.length % ROWS_PER_INSERT)
      /** @type {Buffer[]} */
      let parameters = []
      entries.forEach(({ key, value }, index) => {
        if (index >= inFullInserts) {
          insertOne.run(key, value)
        } else if (parameters.push(key, value) === 2 * ROWS_PER_INSERT) {
          insertMany.run(parameters)
          parameters = []
        }
      })
    })
    /** @param {Put[]} entries */
    function commit(entries) {
      // A lone statement is its own transaction, which spares it the BEGIN and COMMIT.
      if (entries.length === 1 && entries[0]) insertOne.run(entries[0].key, entries[0].value)
      else inTransaction(entries)
    }
    return {
      put: groupCommit(commit),
      batch: async (entries) => commit(entries),
      async scan(mode, visit) {
        if (mode === 'entries') {
          for (const row of db.prepare('SELECT key, value FROM log').raw().iterate()) visit(row[0], row[1])
          return
        }
        const page = db.prepare(`SELECT key, value FROM log WHERE seq > ? LIMIT ${ROWS_PER_PAGE}`).raw()
        for (let after = 0; ; after += ROWS_PER_PAGE) {
          const rows = page.all(after)
          if (rows.length === 0) return
          for (const row of rows) visit(row[0], row[1])
        }
      },
      close: async () => db.close(),
    }
  },
}

module.exports = { sqlite }
