const assert = require('node:assert/strict')
const { findState } = require('./compare.js')
const { chainTo, entryAt } = require('./model.js')

const CONSUMER_NAMES = ['a', 'b']
/** The last file and the mark. Each consumer may have one more. */
const WRITER_HANDLES = 2

/** Random calls on one open log, most of them not awaited, with a model that follows them. */
class Workload {
  /** Some call has failed, which ends the workload. */
  failed = false
  #pending = []
  #acks = []
  #cuts = []
  #writes = 0
  #firstFailedWrite = Infinity
  #violation

  /** `life` gives `{ wal, model, options, consumers, disk, faulty, tolerate, peek, simulation }`. */
  constructor(life) {
    Object.assign(this, { life, wal: life.wal, model: life.model, random: life.simulation.random })
    this.keyed = this.wal.format === 'kv' || this.wal.format === 'sepia'
  }

  async run(steps) {
    const { random } = this
    const calls = Object.entries(this.life.simulation.weights).flatMap(([call, n]) => Array(n).fill(call))
    for (let step = 0; step < steps && !this.failed; step++) {
      const call = random.pick(calls)
      this.life.simulation.trace?.(call)
      await this[call]()
    }
    // It must fail if an earlier write has.
    if (this.failed) this.write()
  }

  /** Call after `close`. */
  async finish() {
    await Promise.all(this.#pending)
    if (this.#violation !== undefined) throw this.#violation
  }

  write() {
    const { wal } = this
    const op = this.#operation()
    const call = () => {
      if (!this.keyed) return wal.append(op.value)
      return op.type === 'put' ? wal.put(op.key, op.value) : wal.delete(op.key)
    }
    this.#submit([op], () => call().then((seq) => [seq]))
  }

  batch() {
    if (!this.keyed) return this.write()
    const ops = Array.from({ length: this.random.int(2, 5) }, () => this.#operation())
    this.#submit(ops, () => this.wal.writeBatch(ops))
  }

  enqueue() {
    const op = this.#operation()
    const [seq] = this.model.write([op])
    this.#attempt(() => assert.equal(this.wal.enqueue(this.keyed ? op : op.value), seq))
  }

  flush() {
    const { state } = this.model
    this.#follow(this.wal.flush(), () => this.model.promise(state))
  }

  flushSync() {
    this.#attempt(() => {
      this.wal.flushSync()
      this.model.promise(this.model.state)
    })
  }

  checkpoint() {
    const { model } = this
    const seq = this.#seqFrom(model.highestCheckpoint)
    model.askCheckpoint(seq)
    this.life.simulation.trace?.(`  at ${seq}`)
    this.#follow(this.wal.checkpoint(seq), () => model.promiseCheckpoint(seq))
  }

  async truncate() {
    const { model } = this
    await Promise.all(this.#acks.splice(0))
    if (this.failed) return
    const seq = this.#seqFrom(model.highestCheckpoint)
    model.truncate(seq)
    this.life.simulation.trace?.(`  after ${seq}`)
    const { state } = model
    const done = this.#follow(this.wal.truncateAfter(seq), () => model.promise(state))
    this.#cuts.push(done)
    if (!this.life.faulty) return
    // A failing disk may refuse just this call, and the next write then follows the entries that were to go.
    await done
    if (this.failed && model.states.length > 1) model.states = [...model.states, model.states.at(-2)]
  }

  async consume() {
    await Promise.all(this.#cuts.splice(0))
    if (this.failed) return
    const name = this.random.pick(CONSUMER_NAMES)
    const consumer = this.life.consumers.get(name)
    if (consumer === undefined) await this.#follow(this.life.openConsumer(name))
    else if (this.random.chance(0.15)) await this.#removeConsumer(consumer)
    else this.#ack(consumer)
  }

  async wait() {
    await Promise.all(this.#pending.splice(0))
    const most = WRITER_HANDLES + this.life.consumers.size
    if (!this.failed) assert.ok(this.life.disk.openHandles <= most + 1, 'leak: too many files are open')
  }

  async turns() {
    for (let count = this.random.int(1, 12); count > 0; count--) await this.life.simulation.world.turn()
  }

  sleep() {
    this.life.simulation.world.advance(this.random.pick([5, 100, 1000]))
  }

  async read() {
    if (this.life.faulty) return
    await Promise.all(this.#pending.splice(0))
    await findState(this.wal, this.model, [this.model.state])
  }

  async readBeside() {
    if (this.life.faulty) return
    await Promise.all(this.#pending.splice(0))
    await this.life.peek()
  }

  #operation() {
    const { random } = this
    const { longestValue } = this.life.simulation
    const length = random.int(random.chance(0.15) ? longestValue : 60)
    const value = random.chance(0.8) ? random.bytes(length) : Buffer.alloc(length, random.pick([0, 97]))
    const key = this.keyed ? `key ${random.int(1000)}` : ''
    return this.keyed && random.chance(0.1) ? { type: 'delete', key } : { type: 'put', key, value }
  }

  #seqFrom(least) {
    const { last } = this.model.state
    const later = chainTo(last).flatMap(({ seq }) => (seq > least ? seq : []))
    const seqs = [entryAt(last, least).seq, ...later]
    return this.random.pick(this.random.chance(0.5) ? seqs.slice(-3) : seqs)
  }

  #submit(ops, call) {
    const { model } = this
    const seqs = model.write(ops)
    const { state } = model
    const order = this.#writes++
    const written = call().catch((error) => {
      this.#firstFailedWrite = Math.min(this.#firstFailedWrite, order)
      throw error
    })
    this.#follow(written, (result) => {
      assert.ok(order < this.#firstFailedWrite, 'a write was acknowledged after one had failed')
      if (!this.failed) assert.deepEqual(result, seqs)
      if (this.life.options.sync === 'always' && !this.failed) model.promise(state)
    })
  }

  #ack(consumer) {
    const { model } = this
    const { name } = consumer
    const seq = this.#seqFrom(consumer.position)
    const entry = entryAt(model.state.last, seq)
    model.changeConsumer(name, { asked: [...model.consumers[name].asked, entry] })
    this.#allowRelease(seq)
    this.life.simulation.trace?.(`  ${name} acknowledges ${seq}`)
    const promise = () => model.changeConsumer(name, { least: Math.max(seq, model.consumers[name].least) })
    this.#acks.push(this.#follow(consumer.ack(seq), promise))
  }

  async #removeConsumer(consumer) {
    const { model } = this
    const { name } = consumer
    await Promise.all(this.#acks.splice(0))
    model.changeConsumer(name, { exists: 'maybe' })
    this.#allowRelease(model.state.last.seq)
    this.life.consumers.delete(name)
    this.life.simulation.trace?.(`  ${name} is removed`)
    const forget = () => model.changeConsumer(name, { exists: false, least: model.none, asked: [] })
    await this.#follow(consumer.remove(), forget)
  }

  #allowRelease(seq) {
    const { model } = this
    if (this.life.simulation.acksCheckpoint) model.releasedThrough = Math.max(model.releasedThrough, seq)
  }

  #attempt(call) {
    try {
      call()
    } catch (error) {
      this.#fail(error)
    }
  }

  #follow(promise, onSuccess) {
    const followed = promise.then(onSuccess).catch((error) => this.#fail(error))
    this.#pending.push(followed)
    return followed
  }

  #fail(error) {
    this.failed = true
    if (!this.life.excuses(error)) this.#violation ??= error
  }
}

module.exports = { Workload }
