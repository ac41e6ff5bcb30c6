const assert = require('node:assert/strict')
const { openOn } = require('../../dist/api/open.js')
const { WalError } = require('../../dist/errors.js')
const { checkCheckpoint, checkConsumer, checkRecover, findState } = require('./compare.js')
const { simHost } = require('./host.js')
const { Workload } = require('./workload.js')

const LOG = '/srv/data/log'
const DISK_ERRORS = ['WAL_001', 'WAL_006']

/** One process's use of a log: it opens it, checks what it finds against the model, and goes on. */
class Life {
  /** The log once it is open, and once it has also been checked. */
  opened = undefined
  wal = undefined
  consumers = new Map()
  /** The disk may fail. */
  faulty = false

  constructor(simulation, { disk, model, options }) {
    Object.assign(this, { simulation, disk, model, options })
    disk.skipSync = simulation.skipSync
  }

  excuses(error) {
    return this.faulty && error instanceof WalError && DISK_ERRORS.includes(error.code)
  }

  /** Opens the log to write, makes `steps` random calls, and closes it. */
  async write(steps) {
    let workload
    try {
      await this.#recover()
      workload = steps > 0 ? new Workload(this) : undefined
      await workload?.run(steps)
    } catch (error) {
      if (!this.excuses(error)) throw error
    }
    await this.#close(workload)
    await workload?.finish()
    assert.equal(this.disk.openHandles, 0, 'leak: a file was left open')
  }

  /** Opens the log to read, and returns the state that it shows. */
  async peek() {
    const { model, disk } = this
    const { before } = disk
    if (this.wal === undefined) disk.before = ({ op }) => assert.equal(op, 'sync', 'a reader changed the log')
    const { states } = model
    try {
      const reader = await this.#open({ readOnly: true })
      const state = await findState(reader, model, states)
      checkCheckpoint(reader, model)
      await reader.close()
      return state
    } catch (error) {
      if (model.created || error.code !== 'WAL_011') throw error
    } finally {
      disk.before = before
    }
  }

  async openConsumer(name) {
    const { model, wal } = this
    if (model.consumers[name]?.exists !== true) model.changeConsumer(name, { exists: 'maybe' })
    const consumer = await wal.consumer(name, { checkpoint: this.simulation.acksCheckpoint })
    model.changeConsumer(name, { exists: true })
    this.consumers.set(name, consumer)
    return consumer
  }

  #open(more) {
    const { simulation, options } = this
    const host = simHost(this.disk, options.backend, { isSlow: simulation.isSlow })
    return openOn(simulation.watch.over(host), LOG, { ...options, ...more })
  }

  async #recover() {
    const { model } = this
    const wal = await this.#open()
    this.opened = wal
    const state = await findState(wal, model)
    checkCheckpoint(wal, model)
    model.settle(state, wal.lastCheckpoint)
    this.wal = wal
    if (this.simulation.random.chance(0.2)) await checkRecover(wal, state)
    for (const name of Object.keys(model.consumers)) await this.#recoverConsumer(name, state)
  }

  async #recoverConsumer(name, state) {
    const { model, disk } = this
    const known = model.consumers[name]
    const found = [LOG, `${LOG}.forelog`].some((sideDir) => disk.exists(`${sideDir}/forelog.pin-${name}`))
    assert.notEqual(
      found,
      known.exists === 'maybe' ? 'either' : !known.exists,
      `consumer ${name} came or went`,
    )
    if (found) await checkConsumer(await this.openConsumer(name), this.wal, known, state)
    else model.changeConsumer(name, { exists: false, least: model.none, asked: [] })
  }

  async #close(workload) {
    const { model } = this
    try {
      await this.opened?.close()
      if (this.wal !== undefined && !workload?.failed) model.promise(model.state)
    } catch (error) {
      if (!this.excuses(error)) throw error
    }
  }
}

module.exports = { Life }
