const path = require('node:path')
const { version } = require('../../package.json')

/** @import { Wal, WalOptions } from '../../dist' */
/** @import { EverydayCalls, Put, Store, Subject } from '../types' */

/**
 * @param {Wal} wal
 * @returns {EverydayCalls}
 */
function everydayCalls(wal) {
  async function startReceiving() {
    const consumer = await wal.consumer('receiver')
    return { consumer, entries: consumer.read({ follow: true })[Symbol.asyncIterator]() }
  }
  /** @type {Awaited<ReturnType<typeof startReceiving>> | undefined} */
  let receiver
  return {
    appendSync(entry) {
      wal.enqueue(entry)
      wal.flushSync()
    },
    appendAndCheckpoint: async ({ key, value }) => wal.checkpoint(await wal.put(key, value)),
    async appendReceiveAck({ key, value }) {
      receiver ??= await startReceiving()
      await wal.put(key, value)
      const received = (await receiver.entries.next()).value
      await receiver.consumer.ack(received.seq)
      return received.value
    },
    get: (seq) => wal.get(seq),
    async process(handler, concurrency) {
      const consumer = await wal.consumer('workers')
      await consumer.process(handler, { concurrency, follow: false })
    },
  }
}

/**
 * @typedef {object} Use
 * @property {boolean} [enqueueBatches] A batch is `enqueue` calls and a `flush`.
 * @property {number} [checkpointEvery] After each run of this many entries, all that is durable is checkpointed.
 */

/**
 * @param {Wal} wal
 * @param {number} every
 * @returns {Pick<Store, 'put' | 'batch'>}
 */
function checkpointingWrites(wal, every) {
  let dueIn = every
  /** @param {number} entries */
  function count(entries) {
    // Nobody waits for it, but later writes do, and a failure ends the process.
    if (dueIn <= 0) void wal.checkpoint(wal.durableSeq)
    dueIn = (dueIn <= 0 ? every : dueIn) - entries
  }
  return {
    put({ key, value }) {
      count(1)
      return wal.put(key, value)
    },
    batch(entries) {
      count(entries.length)
      return wal.writeBatch(entries)
    },
  }
}

/**
 * @param {string} dir
 * @param {WalOptions} options
 * @param {Use} use
 * @returns {Promise<Store>}
 */
async function open(dir, options, { enqueueBatches, checkpointEvery }) {
  // The package is loaded here, so that the processes of other subjects do without it.
  const { openWal } = require('../../dist')
  const wal = /** @type {Wal} */ (await openWal(path.join(dir, 'wal'), options))
  const keyless = options.format === 'nodedb' || options.format === 'wal-db'
  /** @param {Put[]} entries */
  function enqueueAndFlush(entries) {
    for (const entry of entries) wal.enqueue(keyless ? entry.value : entry)
    return wal.flush()
  }
  return {
    put: keyless ? (entry) => wal.append(entry.value) : (entry) => wal.put(entry.key, entry.value),
    batch: enqueueBatches ? enqueueAndFlush : (entries) => wal.writeBatch(entries),
    ...(checkpointEvery !== undefined && checkpointingWrites(wal, checkpointEvery)),
    async scan(mode, visit) {
      if (mode === 'entries') {
        for await (const entry of wal.recover()) visit(entry.key, entry.value)
        return
      }
      for await (const entries of wal.recover().batches()) {
        for (const entry of entries) visit(entry.key, entry.value)
      }
    },
    everyday: everydayCalls(wal),
    close: () => wal.close(),
  }
}

/**
 * @param {string} name
 * @param {WalOptions} options For `openWal`.
 * @param {Use} [use]
 * @returns {Subject}
 */
function forelog(name, options, use = {}) {
  const settings = Object.entries(options).map(([key, value]) =>
    key === 'key' ? 'a key' : `${key}: ${value}`,
  )
  if (use.enqueueBatches) settings.push('batches by enqueue and flush')
  if (use.checkpointEvery) settings.push(`a checkpoint every ${use.checkpointEvery} entries`)
  return {
    name,
    role: 'forelog',
    tuning: settings.join(', '),
    setUp: () => version,
    open: (dir) => open(dir, options, use),
  }
}

const native = forelog('native', { backend: 'native' })
const blocking = forelog('blocking', { backend: 'native', blocking: true })
const js = forelog('js', { backend: 'js' })

module.exports = { blocking, forelog, js, native }
