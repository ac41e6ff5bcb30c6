const assert = require('node:assert/strict')
const { openOn } = require('../../../dist/api/open.js')
const { Life, PAUSES } = require('../life.js')
const { checkPosition, checkRecover, checkUnread, findEnd } = require('./checks.js')
const { CONSUMER_CALLS, openConsumer } = require('./consumer-calls.js')
const { EntryTree, entriesAfter, entryAt } = require('./entries.js')
const { LogModel } = require('./model.js')
const { READ_CALLS } = require('./read-calls.js')
const { Reading, ReverseReading } = require('./reading.js')
const { WRITE_CALLS, write } = require('./write-calls.js')

/** The last file, the mark, and one to spare. Each consumer may have one more. */
const WRITER_HANDLES = 3

/** A process that uses a log. The calls that it makes are in the files beside this one. */
class LogLife extends Life {
  static CALLS = {
    ...WRITE_CALLS,
    ...CONSUMER_CALLS,
    ...READ_CALLS,
    ...PAUSES,
    wait: [2, (life) => life.#wait()],
  }

  static FREEING_CALLS = ['batch', 'checkpoint']

  /** The open consumers by name, and the names of those that are being opened. */
  consumers = new Map()
  opening = new Set()
  /** The read-only logs that are open beside the writer, as `{ wal, closed }`. */
  readers = []
  readings = []
  readingCount = 0
  /** The version that the first write to fail would have made. */
  firstFailedWrite = Infinity
  #openOutcome

  static newModel({ firstOptions, acksCheckpoint }) {
    return LogModel.empty(new EntryTree(firstOptions.format), acksCheckpoint)
  }

  static randomOptions({ random, dropsUnread }, { format, segmentSize }) {
    const sync = random.pick(['always', 'always', 'interval', 'manual'])
    const options = { sync, maxActiveFiles: undefined, retention: undefined }
    if (format !== 'wal-db' && random.chance(0.15)) return { ...options, maxActiveFiles: random.int(1, 4) }
    const frees = format !== 'wal-db' || segmentSize !== undefined
    if (!frees || !random.chance(dropsUnread ? 0.6 : 0.08)) return options
    const limit = random.pick([{ maxBytes: 1500 }, { maxAgeMs: 400 }])
    return { ...options, retention: { ...limit, dropUnread: dropsUnread } }
  }

  /** Whether a loop may make a call of its own now. */
  get takesCalls() {
    return !this.closing && !this.failed && this.#openOutcome === undefined
  }

  openOn(host, options) {
    if (!options.readOnly) this.model.setRetention(options.retention !== undefined)
    return openOn(host, this.path, options)
  }

  async checkReadOnly(reader) {
    return (await findEnd(reader, this.model)).version
  }

  async recover() {
    const { model, writer, random } = this
    const { last } = await findEnd(writer, model)
    for (const name of model.consumerNames) {
      const isAsFound = (position) => (position !== undefined) === this.#hasConsumer(name)
      assert.ok(model.parts[name].possible.some(isAsFound), `consumer ${name} came or went`)
    }
    model.settle(last, writer.lastCheckpoint, (name) => this.#hasConsumer(name))
    this.recovered = true
    if (random.chance(0.1)) await checkRecover(writer, last)
    // A consumer that is not opened must hold its files all the same.
    for (const name of model.consumerNames.filter((name) => this.#hasConsumer(name) && random.chance(0.8))) {
      await openConsumer(this, name)
      const consumer = this.consumers.get(name)
      if (consumer === undefined) return
      await checkUnread(consumer, last)
    }
    if (random.chance(0.1)) await this.#checkFreed()
  }

  beforeDiskChange() {
    if (this.recovered) this.model.promiseThrough(this.writer.durableSeq)
  }

  /** A write must fail if an earlier one has. */
  afterFailure() {
    if (this.recovered) write(this)
  }

  async afterClose() {
    if (!this.faulty) for (const reading of this.readings) await reading.caughtUp()
    await Promise.all([...this.readers].map((reader) => this.closeReader(reader)))
  }

  closeReader(reader) {
    reader.closed = true
    this.readers.splice(this.readers.indexOf(reader), 1)
    return reader.wal.close()
  }

  /** Returns a function that promises these parts of the model as they are now. */
  promiser(...parts) {
    const now = this.model.now()
    return () => {
      for (const part of parts) this.model.parts[part].promise(now[part])
    }
  }

  promiseAll() {
    this.promiser('end')()
  }

  /** Waits for a call that the log may rightly refuse. Until then the model cannot tell what another would do. */
  async awaitOutcome(call) {
    this.#openOutcome = call
    await call
    this.#openOutcome = undefined
  }

  /** A change of the model belongs in `update`. By the time that this resolves, another such call may have begun. */
  async outcomeKnown(update) {
    while (this.#openOutcome !== undefined) await this.#openOutcome.then()
    update?.()
  }

  /**
   * Follows a call that the model has applied since the moment `before`, and takes that back if the call
   * fails. `isRefusal` is a function only if the call may be `WAL_014`, and says whether that was right.
   */
  changeOrRefuse(call, onSuccess, before, isRefusal) {
    // A failing disk may refuse just this call, and later ones then find the log as it was.
    if (!isRefusal && !this.faulty) return void this.change(call, onSuccess)
    const outcome = call.then(
      () => onSuccess,
      (error) => {
        this.model.undo(before)
        if (error.code !== 'WAL_014' || !isRefusal || !isRefusal()) throw error
      },
    )
    return this.awaitOutcome(this.change(outcome, (promise) => promise?.()))
  }

  /** The last entries that the log has had since a moment. */
  lastsSince(moment) {
    return this.model.parts.end.from(moment.end).map(({ last }) => last)
  }

  /** An entry from sequence `least` on in the log that ends at `last`, with a leaning to the last few. */
  pickEntry(last, least, leaning = 0.5) {
    const entries = [entryAt(last, least), ...entriesAfter(last, least)]
    return this.random.pick(this.random.chance(leaning) ? entries.slice(-3) : entries)
  }

  /** Starts a checked loop over `open(options)`. `body(entry, pause)` is awaited after each step of it. */
  startReading(plan, open, body = (_, pause) => pause()) {
    const { random } = this
    const reading = new (plan.reverse ? ReverseReading : Reading)(this, plan)
    const entries = open({ follow: plan.follow, signal: reading.signal })
    const turns = random.pick([0, 2, 30])
    const steps = random.chance(0.5) ? entries.batches() : entries
    this.readings.push(reading)
    this.read(reading.run(steps, (entry) => body(entry, () => this.pause(turns))))
    return reading
  }

  #hasConsumer(name) {
    const { disk, path } = this
    return [path, `${path}.forelog`].some((sideDir) => disk.exists(`${sideDir}/forelog.pin-${name}`))
  }

  /** Lets every call end, and checks the log at rest. */
  async #wait() {
    const { model, writer, disk, consumers } = this
    await this.changesSettled()
    if (this.faulty) return
    for (const reading of this.readings) await reading.caughtUp()
    await this.changesSettled()
    assert.equal(writer.lastSeq, model.last.seq, 'wrong `lastSeq`')
    for (const { handle, positions } of consumers.values())
      checkPosition(handle, positions.possible, [model.last])
    if (this.isReading || this.readers.length > 0) return
    assert.ok(disk.openHandles <= WRITER_HANDLES + consumers.size, 'leak: too many files are open')
    if (this.random.chance(0.3)) await this.#checkFreed()
  }

  /** What nobody holds must be gone, whatever the order of the calls and crashes that let go of it. */
  async #checkFreed() {
    const { model, writer, options } = this
    if (this.faulty || options.retention !== undefined) return
    const { firstSeq, lastSeq, lastCheckpoint } = writer
    await writer.checkpoint(lastCheckpoint)
    assert.equal(writer.firstSeq, firstSeq, `the log kept entry ${firstSeq}, which nobody held`)
    const isOneFile = options.format === 'wal-db' && options.segmentSize === undefined
    if (lastCheckpoint === lastSeq && !model.mayHold(lastSeq) && !isOneFile)
      assert.equal(firstSeq, model.none, `the log kept entry ${firstSeq}, though all is checkpointed`)
  }
}

module.exports = { LogLife }
