const assert = require('node:assert/strict')
const { WalError } = require('../../dist/errors.js')
const { simHost } = require('./host.js')

const PATH = '/srv/data/log'
const BACKUPS = '/backups'
const DISK_ERRORS = ['WAL_001', 'WAL_006']

/**
 * One process's use of a log or a store. It opens it, checks what it finds against the model, makes
 * random calls without awaiting them, and closes it while they are in flight.
 *
 * A subclass gives `CALLS`, a table of `[weight, call]`, the `FREEING_CALLS` among them that fill and free
 * files, and the methods `openOn(host, options)`, `recover()`, `checkReadOnly(handle)` and `promiseAll()`.
 */
class Life {
  /** The writable log or store, once it is open. */
  writer = undefined
  /** Whether it has been compared with the model since. */
  recovered = false
  /** Whether the disk may fail. */
  faulty = false
  /** How it fails, as `injectFault` has returned it. */
  fault = undefined
  /** Whether some call has failed, which ends the workload. */
  failed = false
  closing = false
  #changes = []
  #reads = new Set()
  #backups = 0
  #runningBackups = 0

  constructor(simulation, { disk, model, options, path = PATH }) {
    const { random, profile, world, trace } = simulation
    Object.assign(this, { simulation, random, profile, world, trace, disk, model, options, path })
    disk.skipSync = simulation.skipSync
  }

  /** Opens the log to write, makes `steps` random calls, and closes it. */
  async write(steps) {
    try {
      this.writer = await this.open()
      await this.recover()
      // Time has stood still so far, so that nothing changed the log while it was compared.
      this.world.turnMs = this.profile.turnMs
      for (let step = 0; step < steps && !this.failed; step++) await this.#callAtRandom()
      if (this.failed) this.afterFailure?.()
    } catch (error) {
      if (!this.excuses(error)) throw error
      this.failed = true
    }
    this.trace?.('close')
    this.closing = true
    if (this.writer !== undefined) this.change(this.writer.close(), () => this.recovered && this.promiseAll())
    await this.changesSettled()
    await this.afterClose?.()
    await Promise.all(this.#reads)
    this.world.turnMs = 0
    assert.equal(this.disk.openHandles, 0, 'leak: a file was left open')
  }

  /** Opens the log read-only while it has no writer, and returns the number of the version that it shows. */
  async peek() {
    this.disk.before = ({ op }) => assert.equal(op, 'sync', 'a reader changed the log')
    try {
      const reader = await this.open({ readOnly: true })
      const version = await this.checkReadOnly(reader)
      await reader.close()
      return version
    } catch (error) {
      if (this.model.created || error.code !== 'WAL_011') throw error
    } finally {
      this.disk.before = undefined
    }
  }

  open(more) {
    const { simulation, options } = this
    const host = simHost(this.disk, options.backend, { isSlow: this.profile.isSlow })
    return this.openOn(simulation.watch.over(host), { ...options, ...more })
  }

  /** Whether a failing disk explains `error`. */
  excuses(error) {
    if (error.cause?.name === 'InvariantError') return false
    return this.faulty && error instanceof WalError && DISK_ERRORS.includes(error.code)
  }

  /**
   * Follows a call that changes something. `onSuccess` is left out once any call has failed, because the
   * model assumes that every earlier call took effect. The result never rejects.
   */
  change(call, onSuccess) {
    const followed = call
      .then((result) => this.failed || onSuccess?.(result))
      .catch((error) => this.fail(error))
    this.#changes.push(followed)
    return followed
  }

  /** Follows work that changes nothing, and that may go on until the log closes. */
  read(work) {
    const followed = work
      .catch((error) => this.excuses(error) || this.world.fail(error))
      .then(() => this.#reads.delete(followed))
    this.#reads.add(followed)
  }

  get isReading() {
    return this.#reads.size > 0
  }

  get isBackingUp() {
    return this.#runningBackups > 0
  }

  async changesSettled() {
    while (this.#changes.length > 0) await Promise.all(this.#changes.splice(0))
  }

  fail(error) {
    this.failed = true
    if (!this.excuses(error)) this.world.fail(error)
  }

  /**
   * Backs `source` up. The copy is checked later, as a power cut at the end of the call leaves it,
   * against the model that `expected(result)` gives.
   */
  async backUp(source, expected) {
    const path = `${BACKUPS}/${++this.#backups}`
    this.#runningBackups++
    const result = await source.backup(`${path}/log`).finally(() => this.#runningBackups--)
    this.simulation.addCopy(this, `${path}/log`, expected(result))
    this.disk.remove(path)
  }

  /** Lets up to `most` turns of the event loop pass. */
  async pause(most) {
    for (let count = this.random.int(0, most); count > 0; count--) await this.world.turn()
  }

  #callAtRandom() {
    const name = this.random.pick(this.profile.calls)
    this.trace?.(name)
    const [, call] = this.constructor.CALLS[name]
    return call(this)
  }
}

/** The steps that make no call, and only let the calls in flight get on. */
const PAUSES = {
  turns: [6, (life) => life.pause(life.random.pick([3, 12, 40]))],
  sleep: [1, (life) => life.world.advance(life.random.pick([5, 100, 1000]))],
}

module.exports = { BACKUPS, Life, PAUSES }
