/**
 * The simulator runs the real engine on a disk in memory (`disk.js`), under an event loop and a clock
 * that a seed decides (`world.js`). A `Profile` picks what a run is like. Each process is a `Life`, which
 * makes overlapping calls on a log (`log/`) or a store (`store/`) and records in a model what those
 * calls should do and what has been promised. This file crashes the processes, and has every crashed
 * disk opened and compared with the model as it stood at that moment.
 */
const { loadBackend } = require('../../dist/backend/load.js')
const { BACKENDS } = require('../support/logs.js')
const { createRandom } = require('../support/random.js')
const { SimDisk } = require('./disk.js')
const { injectFault } = require('./faults.js')
const { BACKUPS } = require('./life.js')
const { Profile } = require('./profile.js')
const { Watch } = require('./watch.js')
const { World } = require('./world.js')

const LIVES = 6
/** A sync that was left out is most likely to be missed within this many steps. */
const SUSPECT_STEPS = 15
const ENDINGS = ['close', 'power cut', 'power cut', 'kill', 'kill', 'kill']

function newCounts() {
  return {
    crashes: 0,
    inRecovery: 0,
    kills: 0,
    faults: 0,
    backups: 0,
    delivered: 0,
    reused: 0,
    withSpares: 0,
  }
}

/**
 * One seed's run: a log lives through several processes. The power is cut, on a copy of the disk, before
 * a share of the changes that they make, and each copy is recovered and checked. The next process starts
 * from a power cut or a kill at one of those steps, or from a clean close.
 */
class Simulation {
  watch = new Watch()
  counts = newCounts()
  /** The disks that are yet to be checked, each with its model. */
  #images = []
  /** A sync has failed and left bytes that are read and not stored. Only a writer can mend that. */
  #cacheLies = false
  /** In a run that leaves a sync out, how many more steps are worth checking. Otherwise undefined. */
  #suspectSteps

  constructor(seed, world, { without, skip, tagged, share, trace }) {
    const random = createRandom(seed)
    Object.assign(this, { random, world, trace, profile: new Profile(seed, random, { skip, tagged }) })
    if (share !== undefined) this.profile.stepShare = share
    world.platform = this.profile.platform
    if (without !== undefined) this.#suspectSteps = 0
    this.skipSync = (why) => {
      const skips = without !== undefined && why === without
      if (skips) this.#suspectSteps = SUSPECT_STEPS
      return skips
    }
  }

  async run() {
    const { Life, firstOptions: options, platform } = this.profile
    let start = {
      disk: Object.assign(new SimDisk(), { platform }),
      model: Life.newModel(this.profile),
      options,
    }
    for (let count = 0; count < LIVES; count++) start = await this.#live(start)
  }

  /** Has the backup at `path` checked against `model`. */
  addCopy({ disk, options }, path, model) {
    this.#images.push({
      disk: this.#crash(disk, 'power cut'),
      model,
      options,
      path,
      what: `in the backup ${path}`,
    })
  }

  /** Returns what the next process starts from. */
  async #live({ disk, model, options: earlier }) {
    const { random, profile } = this
    const start = { disk, model, options: earlier }
    if (random.chance(0.2)) await this.#readFirst(start)
    start.options = profile.nextOptions(earlier)
    const life = new profile.Life(this, start)
    life.faulty = random.chance(profile.faultShare)
    // Most steps come before a fault, so it takes a close to go on from what the fault left.
    const ending = life.faulty && random.chance(0.5) ? 'close' : random.pick(ENDINGS)
    const next = await this.#record(life, ending)
    while (this.#images.length > 0) await this.#examine(this.#images.shift())
    this.watch.check()
    this.trace?.(`next: ${next?.what ?? 'after the close'}`)
    if (ending === 'power cut' && next !== undefined) this.#cacheLies = false
    if (ending === 'kill') this.counts.kills++
    return next ?? { ...start, options: withoutSpentKeys(life) }
  }

  /** What a reader shows with no writer about must outlast a power cut. */
  async #readFirst(start) {
    this.trace?.('a reader opens the log')
    const version = await new this.profile.Life(this, start).peek()
    if (version !== undefined && !this.#cacheLies) start.model.promiseShown(version)
    await this.#examine(this.#capture(start, 'power cut', 'after the reader'))
  }

  /** Runs `life` and takes images of its disk. Returns the one at which it ends, unless that is its close. */
  async #record(life, ending) {
    const { random, profile } = this
    const { disk } = life
    const fault = life.faulty ? injectFault(disk, random) : undefined
    life.fault = fault
    const calm = profile.trouble(disk)
    const shortIo = disk.maxIoBytes !== Infinity
    this.#cacheLies ||= life.faulty
    this.counts.faults += Number(life.faulty)
    this.trace?.(
      `a writer opens the log on ${profile.platform}: ${describe(life.options)}, fault: ${fault?.what}`,
    )
    let steps = 0
    let next
    disk.before = (call) => {
      if (call.path.includes(BACKUPS.slice(1)) || (shortIo && call.op === 'write' && random.chance(0.7)))
        return
      const step = steps++
      if (call.why === 'the name of a reused file') this.counts.reused++
      this.trace?.(`    step ${step}: ${JSON.stringify(call)}`)
      life.beforeDiskChange?.()
      if (this.#checksStep()) {
        const image = this.#capture(life, 'power cut', `at step ${step}`)
        const withSpares = life.options.reuseFiles > 0 && life.writer?.stats().spareBytes > 0
        this.#images.push({ ...image, inRecovery: life.writer === undefined, withSpares })
      }
      if (ending !== 'close' && random.int(step + 1) === 0)
        next = this.#capture(life, ending, `at step ${step}`)
    }
    const mostSteps = life.options.reuseFiles > 0 ? 150 : random.pick([6, 60, 60])
    await life.write(random.int(1, mostSteps))
    fault?.heal()
    calm()
    disk.before = undefined
    if (disk.exists(BACKUPS)) disk.remove(BACKUPS)
    this.#images.push(this.#capture(life, 'power cut', 'after the close'))
    return next
  }

  #checksStep() {
    if (this.#suspectSteps === undefined) return this.random.chance(this.profile.stepShare)
    return this.#suspectSteps-- > 0
  }

  /** Where directories cannot be synced, the guarantees are those for a kill. */
  #crash(disk, how) {
    const isKill = how === 'kill' || disk.platform === 'win32'
    const image = isKill ? disk.processCrash() : disk.crashImage(this.random.int(2 ** 32))
    return Object.assign(image, { capacityBytes: Infinity })
  }

  #capture({ disk, model, options }, how, when) {
    const image = this.#crash(disk, how)
    if (image.exists(BACKUPS)) image.remove(BACKUPS)
    return { disk: image, model: model.snapshot(), options, what: `after a ${how} ${when}` }
  }

  async #examine(image) {
    const { random, world, counts, trace } = this
    if (image.path !== undefined) counts.backups++
    else counts[image.disk.platform === 'win32' ? 'kills' : 'crashes']++
    if (image.inRecovery && image.disk.platform !== 'win32') counts.inRecovery++
    if (image.withSpares && image.disk.platform !== 'win32') counts.withSpares++
    const life = new this.profile.Life(this, image)
    const read = random.chance(0.3)
    const writes = !read || random.chance(0.2)
    const steps = image.path === undefined && random.chance(0.03) ? 5 : 0
    life.trace = steps > 0 ? trace : undefined
    trace?.(`checking ${image.what}`)
    world.context = image.what
    if (read) await life.peek()
    if (writes) await life.write(steps)
    world.context = undefined
  }
}

/** Old keys can go once no file is left that they wrote. */
function withoutSpentKeys({ options, writer, faulty }) {
  return !faulty && writer?.stats().files === 0 ? { ...options, previousKeys: [] } : options
}

function describe({ key, previousKeys, ...options }) {
  return JSON.stringify({ ...options, keys: key && 1 + (previousKeys?.length ?? 0) })
}

/**
 * Runs one seed, and returns `{ counts, kind, error }`. `without` names a sync to leave out, `skip` lists
 * calls to leave out, `tagged` is as for a `Profile`, `share` is the share of steps at which the power is
 * cut, and `trace(line)` is told of each step.
 */
async function simulate(seed, settings = {}) {
  // Loading takes real time, which the simulated world would take for a hang.
  for (const backend of BACKENDS) await loadBackend(backend).warmUp(true)
  let simulation
  const error = await World.run(seed, (world) => {
    simulation = new Simulation(seed, world, settings)
    return simulation.run()
  }).catch((thrown) => thrown)
  return { counts: simulation.counts, kind: simulation.profile.kind, error }
}

module.exports = { newCounts, simulate }
