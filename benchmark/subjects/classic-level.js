const path = require('node:path')
const { installPeer, loadPeer } = require('../harness/npm-peers')
const { groupCommit } = require('./group-commit')

/** @import { Put, Subject } from '../types' */

/**
 * @typedef {[key: Buffer, value: Buffer]} Pair
 * @typedef {AsyncIterable<Pair> & { nextv(size: number): Promise<Pair[]>, close(): Promise<void> }} Cursor
 * @typedef {object} Database
 * @property {() => Promise<void>} open
 * @property {() => { put(key: Buffer, value: Buffer): unknown, write(options: object): Promise<void> }} batch
 * @property {(options: object) => Cursor} iterator
 * @property {() => Promise<void>} close
 */

/** @type {Subject} */
const classicLevel = {
  name: 'classic-level',
  role: 'node-peer',
  tuning:
    'sync: true, one chained batch per group, buffers, no compression, 64 MiB write buffer, 1 MiB read-ahead',
  setUp: () => installPeer('classic-level', "require('classic-level')"),
  async open(dir) {
    const { ClassicLevel } =
      /** @type {{ ClassicLevel: new (path: string, options: object) => Database }} */ (
        loadPeer('classic-level')
      )
    const db = new ClassicLevel(path.join(dir, 'level'), {
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
      compression: false,
      writeBufferSize: 64 * 2 ** 20,
    })
    await db.open()
    /** @param {Put[]} entries */
    function batch(entries) {
      const chained = db.batch()
      for (const { key, value } of entries) chained.put(key, value)
      return chained.write({ sync: true })
    }
    return {
      // LevelDB groups only the writes in libuv's four threads, so grouping ahead of it is faster.
      put: groupCommit(batch),
      batch,
      async scan(mode, visit) {
        const cursor = db.iterator({ highWaterMarkBytes: 2 ** 20 })
        if (mode === 'entries') {
          for await (const pair of cursor) visit(pair[0], pair[1])
          return
        }
        for (let pairs = await cursor.nextv(1000); pairs.length > 0; pairs = await cursor.nextv(1000)) {
          for (const pair of pairs) visit(pair[0], pair[1])
        }
        await cursor.close()
      },
      close: () => db.close(),
    }
  },
}

module.exports = { classicLevel }
