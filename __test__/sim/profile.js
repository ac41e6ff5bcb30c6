const { BACKENDS, KINDS } = require('../support/logs.js')
const { LogLife } = require('./log/life.js')
const { StoreLife } = require('./store/life.js')

/** What a run is about, as `[name, class of its lives, options]`. Seeds take these in turn. */
const SUBJECTS = [
  ...Object.entries(KINDS).map(([name, options]) => [name, LogLife, options]),
  ...['kv', 'sepia'].map((name) => [`${name} store`, StoreLife, KINDS[name]]),
]
/** Logs come twice as often as stores here, since they have more kinds of call. */
const SUBJECTS_WITH_KEYS = ['kv', 'sepia', 'kv', 'sepia', 'kv store', 'sepia store'].map((kind) =>
  SUBJECTS.find(([name]) => name === kind),
)
/** These are the ways to turn on the options that need tagged blocks. */
const TAGGED_OPTIONS = [
  { compression: 'lz4', reuseFiles: 0 },
  { compression: 'lz4', reuseFiles: 2 },
  { compression: 'none', reuseFiles: 1 },
  { compression: 'none', reuseFiles: 3 },
]
/** An encoding that shows at once if it is applied twice, or not at all. */
const BACKWARDS = {
  encode: (value) => Buffer.from(value).reverse(),
  decode: (bytes) => Buffer.from(bytes).reverse(),
}
const CALLS_THAT_ALWAYS_RUN = ['write', 'turns']

/**
 * The choices that hold for a whole run. Each run leaves out some calls and some troubles, which lets
 * the others reach states that they would otherwise disturb.
 */
class Profile {
  /** With `tagged`, the run has a format with keys, and every process compresses or reuses files. */
  constructor(seed, random, { skip: skipped = [], tagged = false }) {
    const subjects = tagged ? SUBJECTS_WITH_KEYS : SUBJECTS
    const [kind, Life, options] = subjects[seed % subjects.length]
    Object.assign(this, { random, kind, Life, firstOptions: { ...options, spinWaitMs: 0 } })
    this.hasKeys = options.format === 'kv' || options.format === 'sepia'
    if (random.chance(0.2)) this.firstOptions.valueEncoding = BACKWARDS
    if (this.hasKeys && random.chance(0.2)) this.firstOptions.keyEncoding = 'utf8'
    /** The names of the calls, each as often as its weight. */
    this.calls = Object.entries(Life.CALLS)
      .filter(([name]) => CALLS_THAT_ALWAYS_RUN.includes(name) || random.chance(0.7))
      .filter(([name]) => !skipped.includes(name))
      .flatMap(([name, [weight]]) => Array(weight * random.pick([1, 1, 3])).fill(name))
    this.platform = random.chance(0.06) ? 'win32' : 'linux'
    // Checking fewer of the steps buys more runs, and so more of the rare chains of calls, faults and kills.
    this.stepShare = this.platform === 'win32' ? 0.05 : random.pick([0.6, 0.2, 0.1, 0.05])
    this.faultShare = random.pick([0, 0, 0.3, 0.6])
    this.turnMs = random.pick([0, 0.01, 0.5, 10])
    this.isSlow = random.chance(0.5) ? () => random.chance(0.3) : undefined
    this.stallShare = random.pick([0, 0.03, 0.2])
    const large = options.segmentSize === undefined && random.chance(0.02)
    this.longestValue = large ? 150_000 : random.pick([200, 1500])
    /** This share of the processes write tagged blocks, so most logs get files of both versions. */
    this.taggedShare = tagged ? 1 : this.hasKeys ? random.pick([0.2, 0.8]) : 0
    /** Entries of one size fit exactly where truncated or freed ones were, so stale bytes still look right. */
    this.valueLength = random.chance(this.taggedShare > 0.5 ? 0.5 : 0.3) ? 80 : undefined
    /** The lane compresses only commits of some KiB, so some runs have values and files this many times as long. */
    this.scale = this.taggedShare > 0.5 && !large && random.chance(0.4) ? 15 : 1
    /** Only a writer that frees files again and again gets to reuse them. */
    if (this.taggedShare > 0.5 && random.chance(0.7))
      this.calls.push(
        ...Life.FREEING_CALLS.filter((name) => !skipped.includes(name)).flatMap((name) => [
          name,
          name,
          name,
          name,
        ]),
      )
    /** By consumer, whether its acknowledgements may checkpoint the log. */
    this.acksCheckpoint = { a: random.chance(0.6), b: random.chance(0.8) }
    this.dropsUnread = random.chance(0.1)
    this.consumerNames = random.pick([['a'], ['a', 'b']])
  }

  /** The options of the next process. It may bring a new key. */
  nextOptions(earlier) {
    const { random } = this
    const options = {
      ...earlier,
      backend: random.chance(0.25) ? 'js' : BACKENDS[0],
      maxFileSize: random.pick([300, 1000, 4000, 2 ** 20]),
      blocking: random.chance(0.25),
      batchSize: 3,
      batchTimeoutMs: random.pick([0, 0, 0, 5]),
      ...(random.chance(this.taggedShare)
        ? random.pick(TAGGED_OPTIONS)
        : { compression: 'none', reuseFiles: 0 }),
      ...this.Life.randomOptions(this, earlier),
    }
    // A file is reused only after the same process has filled and freed it.
    if (options.reuseFiles > 0 && random.chance(0.8)) options.maxFileSize = random.pick([300, 600, 1500])
    options.maxFileSize *= this.scale
    if (earlier.key !== undefined && random.chance(0.25)) {
      const previousKeys = [earlier.key, ...(earlier.previousKeys ?? [])]
      return { ...options, key: random.bytes(32), previousKeys }
    }
    if (earlier.format === 'nodedb' && earlier.key === undefined && random.chance(0.05))
      return { ...options, key: random.bytes(32), allowPlaintext: true }
    return options
  }

  /** Makes `disk` slow and awkward in this run's ways. Returns a function that undoes that. */
  trouble(disk) {
    const { random } = this
    const shortIo = this.longestValue < 10_000 && random.chance(0.1)
    disk.maxIoBytes = shortIo ? () => random.int(1, random.pick([16, 600, 20_000])) : Infinity
    disk.isCached = () => random.chance(0.7)
    disk.isOpenElsewhere = () => random.chance(0.2)
    disk.stalls = () => {
      const longest = random.pick([3, 20, 100])
      return () => (random.chance(this.stallShare) ? random.int(longest) : 0)
    }
    const calm = { maxIoBytes: Infinity, isCached: undefined, isOpenElsewhere: undefined, stalls: undefined }
    return () => Object.assign(disk, calm)
  }

  value() {
    const { random } = this
    const length = this.scale * (this.valueLength ?? random.int(random.chance(0.15) ? this.longestValue : 60))
    if (this.scale > 1) return Buffer.alloc(length, random.bytes(random.pick([40, 2000])))
    return random.chance(0.8) ? random.bytes(length) : Buffer.alloc(length, random.pick([0, 97]))
  }
}

module.exports = { Profile, SUBJECTS }
