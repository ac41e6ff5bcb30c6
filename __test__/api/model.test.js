const { openWal } = require('../../dist')
const { BACKENDS, FULL, collect, everyKind, scratchPaths } = require('../support/logs')
const { createRandom } = require('../support/random')

const SEEDS = Number(process.env.MODEL_SEEDS ?? (FULL ? 4 : 2))
const STEPS = 120
const newPath = scratchPaths()

/** A log beside an array that says what it must hold. Calls are often not awaited, to test their order. */
class Run {
  constructor(options, seed) {
    this.random = createRandom(seed)
    this.options = options
    this.path = newPath()
    this.keyed = options.format === 'kv' || options.format === 'sepia'
    this.byOffset = options.format === 'wal-db'
    this.none = this.byOffset ? -1 : 0
    this.entries = []
    this.checkpoint = this.none
    this.outstanding = []
  }

  get nextSeq() {
    const last = this.entries.at(-1)
    if (last === undefined) return this.none + 1
    return last.seq + (this.byOffset ? 8 + last.value.length / 2 : 1)
  }

  async open(backend = this.options.backend) {
    const { random } = this
    this.wal = await openWal(this.path, {
      ...this.options,
      backend,
      maxFileSize: random.pick([200, 2000, 300_000]),
      sync: random.pick(['always', 'interval', 'manual']),
      batchSize: 3,
      batchTimeoutMs: random.pick([0, 0, 1]),
      compression: this.keyed && random.chance(0.3) ? 'lz4' : 'none',
    })
  }

  operation() {
    const { random } = this
    const longest = random.chance(0.03) ? (this.options.segmentSize ? 3000 : 200_000) : 120
    const length = random.int(longest)
    const value = random.chance(0.5) ? random.bytes(length) : 'é ab'.repeat(length >> 2)
    const key = this.keyed ? `key ${random.int(50)}` : ''
    return this.keyed && random.chance(0.2) ? { type: 'delete', key } : { type: 'put', key, value }
  }

  /** Adds the operation to the model, and returns the sequence that it must get. */
  record({ type, key, value = '' }) {
    const seq = this.nextSeq
    this.entries.push({ seq, type, key, value: Buffer.from(value).toString('hex') })
    return seq
  }

  later(promise, expected) {
    this.outstanding.push(promise.then((result) => expect(result).toEqual(expected)))
  }

  write() {
    const { wal } = this
    const op = this.operation()
    if (this.random.chance(0.3)) expect(wal.enqueue(this.keyed ? op : op.value)).toBe(this.record(op))
    else if (!this.keyed) this.later(wal.append(op.value), this.record(op))
    else this.later(op.type === 'put' ? wal.put(op.key, op.value) : wal.delete(op.key), this.record(op))
  }

  batch() {
    if (!this.keyed) return this.write()
    const ops = Array.from({ length: this.random.int(8) }, () => this.operation())
    const seqs = ops.map((op) => this.record(op))
    this.later(this.wal.writeBatch(ops), seqs)
  }

  seqFromCheckpoint() {
    const later = this.entries.filter(({ seq }) => seq > this.checkpoint).map(({ seq }) => seq)
    return this.random.chance(0.3)
      ? (later.at(-1) ?? this.checkpoint)
      : this.random.pick([this.checkpoint, ...later])
  }

  takeCheckpoint() {
    this.checkpoint = this.seqFromCheckpoint()
    this.later(this.wal.checkpoint(this.checkpoint), undefined)
  }

  truncate() {
    const cut = this.seqFromCheckpoint()
    this.entries = this.entries.filter(({ seq }) => seq <= cut)
    this.later(this.wal.truncateAfter(cut), undefined)
  }

  async reopen() {
    await this.wal.close()
    await this.open(this.random.chance(0.3) ? this.random.pick(BACKENDS) : undefined)
    expect(this.wal.recovery.truncatedBytes).toBe(0)
  }

  async compareWithReader() {
    await this.wal.flush()
    const reader = await openWal(this.path, { ...this.options, readOnly: true })
    await this.compare(reader)
    await reader.close()
  }

  async compare(wal = this.wal) {
    const { entries, random } = this
    const plain = ({ seq, type = 'put', key = '', value }) => ({
      seq,
      type,
      key: String(key),
      value: value.toString('hex'),
    })
    const read = async (source) => (await collect(source)).map(plain)
    expect(await read(wal.recover())).toEqual(entries.filter(({ seq }) => seq > this.checkpoint))
    expect([wal.lastSeq, wal.lastCheckpoint]).toEqual([entries.at(-1)?.seq ?? this.none, this.checkpoint])
    const held = wal.firstSeq === this.none ? [] : entries.filter(({ seq }) => seq >= wal.firstSeq)
    expect(await read(wal.read())).toEqual(held)
    expect(await wal.get(this.nextSeq)).toBeUndefined()
    if (held.length === 0) return
    const from = random.int(held.length)
    const to = random.int(from, held.length - 1)
    expect(await read(wal.read({ from: held[from].seq, to: held[to].seq }))).toEqual(held.slice(from, to + 1))
    expect(await read(wal.read({ after: held[from].seq }))).toEqual(held.slice(from + 1))
    expect(plain(await wal.get(held[to].seq))).toEqual(held[to])
  }

  async step() {
    const roll = this.random.int(100)
    if (roll < 45) this.write()
    else if (roll < 60) this.batch()
    else if (roll < 66) this.takeCheckpoint()
    else if (roll < 72) this.truncate()
    else if (roll < 77) await this.reopen()
    else if (roll < 81) this.wal.flushSync()
    else if (roll < 88) await this.compare()
    else if (roll < 91) await this.compareWithReader()
    else await Promise.all(this.outstanding.splice(0))
  }
}

describe.each([...everyKind(), ...everyKind('kv lz4 reused', 'sepia lz4 reused')])('%s', (_, options) => {
  const seeds = Array.from({ length: SEEDS }, (_, i) => i + (options.backend === 'js' ? 10_001 : 1))

  test.each(seeds)('random calls leave what an array says they should (seed %i)', async (seed) => {
    const run = new Run(options, seed)
    await run.open()
    for (let i = 0; i < STEPS; i++) await run.step()
    await Promise.all(run.outstanding)
    await run.reopen()
    await run.compare()
    await run.wal.close()
  })
})
