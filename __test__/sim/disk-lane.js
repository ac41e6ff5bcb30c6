const { Executor } = require('../../dist/backend/js/lane/executor.js')
const { OpenFiles } = require('../../dist/backend/js/lane/open-files.js')
const { compressRanges } = require('../../dist/backend/js/lz4.js')
const timers = require('../../dist/timers.js')
const { ZEROS } = require('./disk-file.js')
const { SimFs } = require('./disk-fs.js')

function syncs(request) {
  return request.op === 'commit'
    ? request.file !== -1
    : ['sync', 'writeAndSync', 'syncPath'].includes(request.op)
}

function copyBytesOf(request) {
  if (request.bytes) return { ...request, bytes: Buffer.from(request.bytes) }
  return request.mark ? { ...request, mark: Buffer.from(request.mark) } : request
}

/** A lane with no thread: it does each job at once, unless a held or stalled request is ahead of it. */
class SimLane {
  /** Jobs that wait behind a held or stalled request, that request first. */
  #queue = []
  /** The open request: `{ hold, outcome, hidden, callback }`. */
  #open
  #files = new OpenFiles()
  #inline = false
  #closed = false
  #nextStall

  constructor(disk, isSlow) {
    this.disk = disk
    this.isSlow = isSlow
    this.#nextStall = disk.stalls?.()
    this.fs = new SimFs(disk)
    this.executor = new Executor({
      fs: this.fs,
      platform: disk.platform,
      zeros: ZEROS,
      sleep() {},
      compressRanges,
    })
  }

  setInline(on) {
    this.#inline = on
  }

  append(codec, file, position, bytes) {
    const copy = Buffer.from(bytes)
    try {
      codec?.seal(copy, position)
    } catch (error) {
      this.#run(() => {
        this.executor.appendFailure ??= Executor.describe(error)
      })
      return
    }
    this.#run(() => this.executor.append(undefined, this.#files.descriptorOf(file), position, copy))
  }

  prepare(file, position, length) {
    this.#run(() => this.executor.prepare(this.#files.descriptorOf(file), position, length, ZEROS.length))
  }

  submit(request) {
    if (this.#open) throw new Error('the lane already has a request open')
    // Inline work is over when the call returns, so it can be neither slow nor held.
    const inline = this.#inline && this.#queue.length === 0
    const open = { hidden: !inline && this.isSlow?.(request) }
    this.#open = open
    if (!inline && syncs(request)) open.hold = this.disk.takeHold(request, () => this.#drain())
    if (!inline) open.hold ??= this.#stall(this.#nextStall?.())
    if (!open.hold) {
      this.#run(() => this.#execute(request, open))
      return
    }
    const copy = copyBytesOf(request)
    this.#queue.push(() => this.#execute(copy, open))
  }

  ready() {
    return this.#open.outcome !== undefined && !this.#open.hidden
  }

  /** Nothing else could run to release a held sync, so this does. */
  block() {
    this.#open.hold?.release()
    this.#open.hidden = false
  }

  whenReady(callback) {
    this.#open.callback = callback
    if (this.#open.outcome) this.#callBack(this.#open)
  }

  take() {
    if (!this.ready()) throw new Error('the request has not finished')
    const { outcome } = this.#open
    this.#open = undefined
    if (outcome.failure) throw Executor.toError(outcome.failure)
    return outcome.result
  }

  close() {
    this.#closed = true
    this.#queue = []
    this.#files.closeAll(this.executor)
  }

  #run(job) {
    if (this.#closed) throw new Error('the lane is closed')
    if (this.#queue.length > 0) this.#queue.push(job)
    else job()
    this.disk.rethrowHookFailure()
  }

  /** Holds the lane's jobs for that many turns of the event loop, so that other lanes overtake them. */
  #stall(turns) {
    if (!turns) return undefined
    let left = turns
    const release = () => {
      if (left === 0) return
      left = 0
      this.#drain()
    }
    const count = () => {
      if (left <= 1) return release()
      left--
      timers.setImmediate(count)
    }
    timers.setImmediate(count)
    return { release }
  }

  #drain() {
    for (const job of this.#queue.splice(0)) this.#run(job)
  }

  #execute(request, open) {
    this.fs.why = request.why
    try {
      const result = this.executor.execute(this.#files.resolve(request))
      open.outcome = { result: request.op === 'open' ? this.#files.add(result) : result }
    } catch (error) {
      open.outcome = { failure: Executor.describe(error) }
    }
    if (open.callback) this.#callBack(open)
  }

  #callBack(open) {
    timers.setImmediate(() => {
      const { callback } = open
      if (this.#open !== open || !callback) return
      open.callback = undefined
      open.hidden = false
      callback()
    })
  }
}

module.exports = { SimLane }
