const { KINDS, collect } = require('../support/logs.js')
const { SimDisk } = require('./disk.js')
const { openSim } = require('./host.js')

const LOG = '/srv/data/log'

/** `count` values of 100 bytes that differ. */
function valuesFrom(first, count) {
  return Array.from({ length: count }, (_, index) => `value ${first + index}`.padEnd(100, '.'))
}

/** One log on one simulated disk, for a scenario that is written out step by step. */
class Scene {
  constructor(options = KINDS.kv, disk = new SimDisk()) {
    Object.assign(this, { options, disk })
  }

  open(more) {
    return openSim(this.disk, LOG, { ...this.options, ...more })
  }

  /** Opens the log and writes `values`, each in a commit of its own. */
  async openWith(values, more) {
    const wal = await this.open(more)
    const seqs = []
    for (const value of values) seqs.push(await wal.append(value))
    return { wal, seqs }
  }

  /** What `recover` yields. */
  async recovered(more) {
    const wal = await this.open(more)
    const entries = await collect(wal.recover()).finally(() => wal.close())
    return entries.map(({ value }) => value.toString())
  }

  /** As the next process finds it. */
  killed() {
    return this.#on(this.disk.processCrash())
  }

  /** Some of what a power cut could leave now. */
  powerCuts(count = 12) {
    return Array.from({ length: count }, (_, seed) => this.#on(this.disk.crashImage(seed)))
  }

  /** What power cuts and a kill could leave, before each change that `work` makes. */
  async crashesDuring(work, cutsPerStep = 2) {
    const scenes = []
    this.disk.before = () => {
      for (let cut = 0; cut < cutsPerStep; cut++) scenes.push(this.#on(this.disk.crashImage(scenes.length)))
      scenes.push(this.killed())
    }
    await work()
    this.disk.before = undefined
    return scenes
  }

  /** The paths of the data files, in order. */
  dataFiles() {
    if (this.disk.exists(`${LOG}.forelog`)) return [LOG]
    return this.disk.list(LOG).flatMap((name) => (/\.(log|seg|wal)$/.test(name) ? `${LOG}/${name}` : []))
  }

  #on(disk) {
    disk.skipSync = this.disk.skipSync
    return new Scene(this.options, disk)
  }
}

module.exports = { LOG, Scene, valuesFrom }
