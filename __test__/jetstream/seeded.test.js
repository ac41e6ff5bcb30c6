// Purges, deletes, fills and restarts a stream under load. A shipper must never stay satisfied with a
// stream from which its entries cannot be restored. FORELOG_STREAM_SEEDS=FIRST-LAST chooses the seeds.
const { setTimeout: sleep } = require('node:timers/promises')
const { tuning } = require('../../dist/jetstream/ship/tuning.js')
const { ALL_KINDS } = require('../support/logs.js')
const { describeWithNats, eventually, startCluster, startServer } = require('../support/nats.js')
const { createRandom } = require('../support/random.js')
const { streamCases } = require('./stream-case.js')

const [FIRST_SEED, LAST_SEED] = (process.env.FORELOG_STREAM_SEEDS ?? '1-2').split('-').map(Number)
const ROUNDS = 10
const FORMATS = [
  'wal-db segments',
  'kv',
  'sepia',
  'nodedb',
  'nodedb encrypted',
  'wal-db',
  'kv lz4 reused',
  'sepia reused',
]
/** Every so many seeds run on a cluster of three, whose elections take seconds. */
const CLUSTER_EVERY = 7
/** Seeds run side by side, and every wait within one has a limit of its own. */
const TIMEOUT_MS = 600_000
const MAX_LIVE_ENTRIES = 100

Object.assign(tuning, { checkEveryMs: 50, awaitedCheckEveryMs: 0, stepBytes: 20_000 })

class Scenario {
  /** These are the log's entries as `[seq, value]`, the checkpointed ones too. */
  entries = []
  /** This is what has been done so far, for a failure's message. */
  steps = []
  #writing

  constructor(c, seed, servers) {
    this.c = c
    this.servers = servers
    this.random = createRandom(seed)
    const kind = ALL_KINDS[FORMATS[seed % FORMATS.length]]
    this.options = { ...kind, ...(kind.segmentSize && { segmentSize: 4096 }) }
    this.backend = this.random.pick(['native', 'js'])
  }

  async start() {
    this.wal = await this.c.open({ ...this.options, backend: this.backend, maxFileSize: 8192 })
    await this.#write(20)
    await this.#startShipper()
  }

  async round() {
    const { random, wal } = this
    if (random.chance(0.2)) await this.#truncate()
    const isLoaded = random.chance(0.6)
    if (isLoaded) this.#startLoad()
    for (let count = random.int(1, 2); count > 0; count--) {
      const [name, harm] = random.pick(Object.entries(this.#harms()))
      this.steps.push(`${name}${isLoaded ? ' under load' : ''}`)
      await harm()
    }
    await this.#expectNoFalseClaim()
    await this.stopLoad()
    if (random.chance(0.5)) return
    // With room in the stream, one call of `replicated` is a promise that the next restore keeps.
    await this.#onStream(() => this.#setLimit(-1))
    const seq = await this.shipper.replicated(undefined, { signal: AbortSignal.timeout(90_000) })
    expect([seq, await this.#faultInRestore(seq)]).toEqual([wal.lastSeq, undefined])
  }

  async stopLoad() {
    const writing = this.#writing
    this.#writing = undefined
    await writing?.done
  }

  #harms() {
    const { c, random, servers } = this
    const server = random.pick(servers)
    const { streams } = c.manager
    const anyMessage = async () => {
      const { first_seq, last_seq } = await c.streamState()
      return first_seq + Math.floor(share * Math.max(0, last_seq - first_seq + 1))
    }
    const share = random.int(0, 99) / 100
    const restart = async (wipes) => {
      await server.kill()
      // A server of a cluster would need its peers to be told that it starts anew.
      if (wipes && servers.length === 1) server.wipe()
      await server.start()
    }
    return {
      purge: () => this.#onStream(() => streams.purge(c.stream)),
      'purge some': () => this.#onStream(async () => streams.purge(c.stream, { seq: await anyMessage() })),
      'delete a message': () =>
        this.#onStream(async () => streams.deleteMessage(c.stream, await anyMessage())),
      'delete the stream': () => this.#onStream(() => streams.delete(c.stream)),
      fill: () => this.#onStream(() => this.#setLimit(10_000 + Math.floor(share * 150_000))),
      'restart the server': () => restart(false),
      'restart the server with no data': () => restart(true),
      'restart the shipper': () => this.shipper.close().then(() => this.#startShipper()),
    }
  }

  #setLimit(max_bytes) {
    return this.c.manager.streams.update(this.c.stream, { max_bytes })
  }

  /** The request may find the stream or the message gone already. It is repeated if the server is away. */
  #onStream(request) {
    return eventually(() => request().then(Boolean, ({ status }) => status !== undefined))
  }

  async #startShipper() {
    const log = this.random.chance(0.5) ? this.wal : this.wal.path
    this.shipper = await this.c.ship(log, { timeoutMs: 1000, giveUpAfterMs: 90_000 })
    this.shipper.done.catch((error) => {
      this.failure = error
    })
  }

  #startLoad() {
    const writing = {}
    this.#writing = writing
    writing.done = (async () => {
      while (this.#writing === writing) {
        await this.#write(3)
        await sleep(20)
      }
    })()
  }

  async #write(count) {
    const { wal, entries } = this
    for (let i = 0; i < count; i++) {
      const value = `${this.steps.length} ${entries.length} `.padEnd(500, '.')
      entries.push([wal.enqueue(value), value])
    }
    await wal.flush()
    if (this.#live().length > MAX_LIVE_ENTRIES) await wal.checkpoint(entries.at(-MAX_LIVE_ENTRIES / 4)[0])
  }

  async #truncate() {
    this.steps.push('truncate')
    this.entries.length -= Math.min(this.random.int(1, 15), this.#live().length - 1)
    await this.wal.truncateAfter(this.entries.at(-1)[0])
    await this.#write(5)
  }

  #live() {
    return this.entries.filter(([seq]) => seq > this.wal.lastCheckpoint)
  }

  /** Waits until a restore bears `replicatedSeq` out, or the shipper claims nothing and says why. */
  async #expectNoFalseClaim() {
    let fault
    await eventually(async () => {
      if (this.failure) throw this.failure
      const { replicatedSeq, reason } = await this.shipper.lag()
      if (replicatedSeq < this.entries[0][0] && reason?.includes('it is full')) return true
      fault = await this.#faultInRestore(replicatedSeq)
      // A restore costs more than the usual poll.
      if (fault !== undefined) await sleep(100)
      return fault === undefined
    }).catch((cause) => {
      throw this.failure ?? new Error(`${fault} The shipper last said: ${this.c.retries.at(-1)}`, { cause })
    })
  }

  /** Says what is wrong, unless a restore has every entry after the checkpoint through `claimedSeq`. */
  async #faultInRestore(claimedSeq) {
    const impatient = { timeoutMs: 5000, giveUpAfterMs: 2000, onRetry: undefined }
    const found = await this.c.restored(this.options, impatient).catch((error) => ({ error }))
    if (found.error) return found.error.message
    const restored = new Set(found.entries)
    const missing = this.#live().find(
      ([seq, value]) => seq <= claimedSeq && !restored.has(`${seq}: ${value}`),
    )
    if (missing !== undefined) return `The restored log lacks entry ${missing[0]}.`
    return found.lastSeq < claimedSeq ? `It ends at ${found.lastSeq}, before ${claimedSeq}.` : undefined
  }
}

describeWithNats('a stream that is harmed at random', () => {
  const each = streamCases(undefined, TIMEOUT_MS)

  for (let seed = FIRST_SEED; seed <= (LAST_SEED ?? FIRST_SEED); seed++) {
    each(`seed ${seed}`, async (c) => {
      const servers =
        seed % CLUSTER_EVERY === 0 ? await startCluster() : [await startServer('max_payload: 4096')]
      await c.use(servers.map((server) => c.keep(server))[0])
      const scenario = new Scenario(c, seed, servers)
      try {
        await scenario.start()
        for (let round = 0; round < ROUNDS; round++) await scenario.round()
      } catch (error) {
        error.message = `After ${scenario.steps.join(', ')}:\n${error.message}`
        throw error
      } finally {
        await scenario.stopLoad()
      }
    })
  }
})
