/**
 * The js backend's lanes. A `JsLane` keeps its files and the state of its request, and borrows a
 * `WorkerThread` from the `WorkerPool` for as long as it has jobs. They travel through the worker's
 * `JobQueue` to the `WorkerLoop`, which has an `Executor` make the system calls. An inline lane calls
 * an `Executor` of its own instead.
 */
import * as fs from 'node:fs'
import { performance } from 'node:perf_hooks'
import { setImmediate } from '../../../timers.js'
import type { Codec, FileHandle, Lane, Request, Scanned } from '../../backend.js'
import { EncryptingCodec } from '../codecs/encrypting-codec.js'
import { compressRanges, STATELESS_CODECS } from '../codecs/stateless.js'
import { Executor, type Failure } from './executor.js'
import { withOwnBytes } from './job-queue.js'
import { CALLER_OWNS_FILES, OpenFiles, THREADS_SHARE_FILES } from './open-files.js'
import { type PoolClient, WorkerPool } from './pool.js'
import { type Job, NO_CODEC, type Reply } from './protocol.js'
import type { WorkerThread } from './worker-thread.js'

/** A blocked lane looks this often whether its worker has failed to start. */
const BLOCK_SLICE_MS = 250
/** A blocked lane that has no worker looks this often for one. */
const WAIT_SLICE_MS = 1

/** This job only waits for those before it. */
const NO_WORK: Job = { op: 'sleep', durationMs: 0 }

const pool = new WorkerPool()
const system = { ...Executor.realSystem(fs), compressRanges }

/**
 * Stateless codecs run on the worker, beside the caller's own work, and the others on the caller's
 * thread. This lane needs no `hold`, since Node stops a worker's threads before it closes its sockets.
 */
export class JsLane implements Lane, PoolClient {
  private readonly files = new OpenFiles()
  /** It does the inline work, and remembers a failed append while the lane has no worker. */
  private readonly executor = new Executor(system)
  private worker: WorkerThread | undefined
  /** The jobs that wait for a worker. There are none while the lane has one. */
  private waitingJobs: Job[] = []
  /** The open request, with descriptors for its handles. */
  private request: Request | undefined
  /** The reply to the open request, once it has arrived on this thread. */
  private reply: Reply | undefined
  /** The part of the open request that `take` has to do, if the worker does not do all of it. */
  private remainder: ((result: unknown) => unknown) | undefined
  private retainedCodec: EncryptingCodec | undefined
  private callback: (() => void) | undefined
  private inline = false
  private hasJoinedPool = false
  private closed = false

  get isPinned(): boolean {
    return !THREADS_SHARE_FILES && (!this.files.isEmpty || this.request?.op === 'open')
  }

  setInline(on: boolean): void {
    this.inline = on
  }

  append(codec: Codec | null, handle: FileHandle, position: number, bytes: Uint8Array): void {
    const file = this.files.descriptorOf(handle)
    if (this.chooseThread() === 'caller') {
      this.executor.append(codec ?? undefined, file, position, bytes)
      return
    }
    try {
      const workerCodec = codec === null ? NO_CODEC : this.workerCodec(codec)
      if (workerCodec === NO_CODEC) codec?.seal(bytes, position)
      this.send({ op: 'append', codec: workerCodec, file, position, bytes })
    } catch (error) {
      this.send({ op: 'failAppend', failure: Executor.describe(error) })
    }
  }

  prepare(handle: FileHandle, position: number, length: number, pieceBytes: number): void {
    const file = this.files.descriptorOf(handle)
    if (this.chooseThread() === 'caller') this.executor.prepare(file, position, length, pieceBytes)
    else this.send({ op: 'prepare', file, position, length, pieceBytes })
  }

  submit(given: Request): void {
    if (this.request !== undefined) throw new Error('the lane already has a request open')
    const thread = this.chooseThread()
    const request = this.files.resolve(given)
    this.request = request
    try {
      if (thread === 'caller') this.reply = { result: this.executor.execute(request) }
      else this.send(this.toJob(request))
    } catch (error) {
      this.reply = { failure: Executor.describe(error) }
    }
  }

  ready(spinUs: number): boolean {
    if (this.request === undefined) throw new Error('the lane has no request open')
    if (this.poll()) return true
    const jobs = this.worker?.jobs
    if (spinUs <= 0 || jobs === undefined) return false
    const deadline = performance.now() + spinUs / 1000
    while (!jobs.isRequestDone) {
      if (performance.now() >= deadline) return false
    }
    return this.poll()
  }

  block(): void {
    while (!this.ready(0)) {
      if (this.worker === undefined) system.sleep(WAIT_SLICE_MS)
      else this.worker.block(BLOCK_SLICE_MS)
    }
  }

  whenReady(callback: () => void): void {
    this.callback = callback
    this.worker?.requestWake()
    // The request may have finished before the worker could see that a message is wanted.
    if (this.ready(0)) this.callBackSoon()
  }

  take(): unknown {
    if (!this.ready(0)) throw new Error('the request has not finished')
    const { request, remainder, retainedCodec } = this
    const reply = this.reply as Reply
    this.request = this.reply = this.remainder = this.retainedCodec = this.callback = undefined
    this.worker?.cancelWake()
    try {
      if ('failure' in reply) throw reply.failure
      const result = remainder === undefined ? reply.result : remainder(reply.result)
      return request?.op === 'open' ? this.files.add(result as number) : result
    } catch (error) {
      throw Executor.toError(Executor.describe(error))
    } finally {
      retainedCodec?.release()
      if (this.worker?.jobs.isEmpty && !this.isPinned) pool.release(this)
    }
  }

  close(): void {
    if (this.closed) return
    if (this.request !== undefined) this.finishRequest()
    this.waitingJobs = []
    // No write may land after the caller has given up its lock, or on a descriptor that is reused.
    this.worker?.discardJobs()
    for (const file of this.isPinned ? this.files.handles : []) {
      this.submit({ op: 'close', file })
      this.finishRequest()
    }
    this.closed = true
    if (this.hasJoinedPool) pool.leave(this)
    this.files.closeAll(this.executor)
  }

  onAcquire(worker: WorkerThread): void {
    this.worker = worker
    const failure = this.executor.appendFailure
    if (failure !== undefined) worker.jobs.post({ op: 'failAppend', failure })
    if (this.callback !== undefined) worker.requestWake()
    if (this.waitingJobs.length === 0) return
    for (const job of this.waitingJobs.splice(0)) worker.jobs.post(job)
  }

  onRelease(worker: WorkerThread): void {
    const { jobs } = worker
    this.worker = undefined
    worker.cancelWake()
    // A pinned lane's files were closed with its worker, and their descriptors may soon be others'.
    if (this.isPinned) this.files.forgetAll()
    if (this.request !== undefined) {
      this.reply ??= jobs.isRequestDone ? jobs.takeReply() : { failure: worker.failure }
      this.callBackSoon()
    }
    const failure = jobs.isEmpty ? jobs.takeAppendFailure() : worker.failure
    this.executor.appendFailure ??= failure
  }

  onRefusal(failure: Failure): void {
    const dropped = this.waitingJobs.splice(0)
    if (dropped.some(({ op }) => op === 'append' || op === 'failAppend'))
      this.executor.appendFailure ??= failure
    for (const job of dropped) if (job.op === 'close') this.files.add(job.file)
    if (this.request === undefined) return
    this.reply ??= { failure }
    this.callBackSoon()
  }

  onWorkerEvent(): void {
    const { callback } = this
    if (callback === undefined) return
    // The event may be a late one, for an earlier request, and have used up this request's wake.
    this.worker?.requestWake()
    if (!this.poll()) return
    this.callback = undefined
    this.worker?.cancelWake()
    callback()
  }

  /** Decides where the next job runs, and gets a worker for it if it needs one and one is free. */
  private chooseThread(): 'caller' | 'worker' {
    if (this.closed) throw new Error('the lane is closed')
    const { worker } = this
    if (worker !== undefined) {
      const canLeave = this.inline && worker.jobs.isEmpty && !this.isPinned
      if (!canLeave && !worker.hasEnded) return 'worker'
      pool.release(this)
    }
    if (this.waitingJobs.length > 0) return 'worker'
    if (this.inline || this.isPinned) return 'caller'
    if (!this.hasJoinedPool) pool.join()
    this.hasJoinedPool = true
    pool.tryAcquire(this)
    return 'worker'
  }

  private send(job: Job): void {
    if (this.worker !== undefined) this.worker.jobs.post(job)
    else if (this.waitingJobs.push(withOwnBytes(job)) === 1) pool.enqueue(this)
  }

  /** Returns the worker's share of a request, and leaves the rest in `remainder`. */
  private toJob(request: Request): Job {
    if (request.op === 'scan') return this.toScanJob(request)
    if (request.op === 'compress' && !this.worker?.hasCodecs) {
      const blocks = this.executor.execute(request)
      this.remainder = () => blocks
      return NO_WORK
    }
    if (request.op === 'read' || request.op === 'compress') this.remainder = asBuffer
    if (!CALLER_OWNS_FILES) return request
    if (request.op === 'open') this.remainder = () => this.executor.reopen(request.path)
    if (request.op !== 'close') return request
    // The file is closed once the worker has done the jobs before this one, which may write to it.
    this.remainder = () => this.executor.execute(request)
    return NO_WORK
  }

  private toScanJob(request: Extract<Request, { op: 'scan' }>): Job {
    const { path, position, length, codec, logPosition, nextSeq } = request
    const workerCodec = this.workerCodec(codec)
    if (workerCodec !== NO_CODEC) {
      this.remainder = (result) => ({ ...(result as Scanned), bytes: asBuffer((result as Scanned).bytes) })
      return { ...request, codec: workerCodec }
    }
    if (codec instanceof EncryptingCodec) this.retainedCodec = codec
    this.retainedCodec?.retain()
    this.remainder = (result) => {
      const bytes = asBuffer(result)
      return { ...codec.verify(bytes, logPosition, nextSeq), bytes }
    }
    return { op: 'read', path, position, length }
  }

  private workerCodec(codec: Codec): number {
    return this.worker?.hasCodecs ? STATELESS_CODECS.indexOf(codec) : NO_CODEC
  }

  /** Fetches the reply to the open request if it can, and returns whether the lane has it. */
  private poll(): boolean {
    if (this.reply !== undefined) return true
    const { worker } = this
    if (worker === undefined) pool.dispatch()
    else if (worker.jobs.isRequestDone) this.reply = worker.jobs.takeReply()
    else if (worker.hasEnded) pool.release(this)
    return this.reply !== undefined
  }

  private callBackSoon(): void {
    if (this.callback !== undefined) setImmediate(() => this.onWorkerEvent())
  }

  /** An open request may yet open or close a file, so the lane cannot close without its outcome. */
  private finishRequest(): void {
    try {
      this.block()
      this.take()
    } catch {
      // Whoever submitted the request no longer waits for it.
    }
  }
}

/** A `Buffer` arrives from another thread as a plain `Uint8Array`. */
function asBuffer(arrived: unknown): Buffer {
  const { buffer, byteOffset, length } = arrived as Uint8Array
  return Buffer.from(buffer, byteOffset, length)
}
