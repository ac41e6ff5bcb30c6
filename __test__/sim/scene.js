const assert = require('node:assert/strict')
const { dirname } = require('node:path')
const { KINDS, collect } = require('../support/logs.js')
const { SimDisk } = require('./disk.js')
const { SimFs } = require('./disk-fs.js')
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
  powerCuts(count = 12, firstSeed = 0) {
    return Array.from({ length: count }, (_, index) => this.#on(this.disk.crashImage(firstSeed + index)))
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

  /** Power cuts just before each sync that `work` makes, when the most is in doubt, and at its end. */
  async cutsBeforeSyncs(work, cutsPerSync = 16) {
    const scenes = []
    const cut = () => scenes.push(...this.powerCuts(cutsPerSync, scenes.length))
    this.disk.before = ({ op }) => op === 'sync' && cut()
    await work()
    this.disk.before = undefined
    cut()
    return scenes
  }

  /** Writes `values` with a sync that fails and leaves them in the cache, never to be stored. */
  async strandInCache(wal, values) {
    this.disk.fail(({ why }) => why === 'a commit', { unsynced: 'cached' })
    await Promise.allSettled(values.map((value) => wal.append(value)))
    await wal.close()
  }

  /** Puts in the data files of a closed log that holds `values`, as a tool that syncs nothing would. */
  async receiveUnsynced(values) {
    const source = new Scene(this.options)
    await (await source.openWith(values, { maxFileSize: 400 })).wal.close()
    const fs = new SimFs(this.disk)
    for (const path of source.dataFiles()) {
      const bytes = source.disk.readFile(path)
      this.disk.makeDirectory(dirname(path))
      const file = fs.openSync(path, fs.constants.O_CREAT)
      fs.writeSync(file, bytes, 0, bytes.length, 0)
      fs.closeSync(file)
    }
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

/** Each scene must recover as one of the lists of values. */
async function expectOneOf(scenes, ...states) {
  for (const scene of scenes) {
    const found = (await scene.recovered()).join()
    assert.ok(
      states.some((state) => state.join() === found),
      'lost or resurrected entries',
    )
  }
}

module.exports = { LOG, Scene, expectOneOf, valuesFrom }
