import { performance } from 'node:perf_hooks'
import type { FileHandle, Lane, Permissions, Request } from '../backend/backend'
import { closedError, toWalError, type WalError } from '../errors'
import { setImmediate } from '../timers'
import { SpinPolicy } from './spin-policy'
import type { Steps } from './steps'

/** This is the longest that the event loop goes without a turn while it waits for the lane. */
const SPIN_SLICE_MS = 0.2

type Callback<T> = (error: WalError | undefined, value: T) => void

interface Task {
  steps: Steps<unknown>
  done: Callback<unknown>
  next: Task | undefined
}

/**
 * Runs procedures on one lane, one after another. It gives the lane each request that a procedure
 * yields, and resumes the procedure with the reply: from the event loop, or at once inside `finish`.
 */
export class StepRunner {
  /** The owner sets this while the event loop has other work, which polling the lane would hold up. */
  contended = false
  /** Every file that this runner creates gets these, and every directory the matching ones. */
  permissions: Permissions = {}
  /** A call of `finish` is under way. Only this class changes it. */
  isFinishing = false
  /**
   * The tasks are a linked list, because shifting a long array takes quadratic time. The first is
   * running, unless the open request came from `send`.
   */
  private firstTask: Task | undefined
  private lastTask: Task | undefined
  private readonly paths = new Map<FileHandle, string>()
  /** The lane is working on this request. */
  private request: Request | undefined
  /** This gets the reply if the open request came from `send`. */
  private onReply: Callback<unknown> | undefined
  private advancing = false
  private watching = false
  private closed = false
  private readonly spin: SpinPolicy

  /** With `blocking`, every request is carried out on the calling thread. */
  constructor(
    readonly lane: Lane,
    spinWaitMs: number,
    private readonly blocking = false,
  ) {
    this.spin = new SpinPolicy(spinWaitMs)
    if (blocking) lane.setInline(true)
  }

  start<T>(steps: Steps<T>, done: Callback<T>): void {
    const task = { steps, done: done as Callback<unknown>, next: undefined }
    if (this.lastTask === undefined) this.firstTask = task
    else this.lastTask.next = task
    this.lastTask = task
    if (this.request === undefined && !this.advancing) this.advance(undefined, undefined)
  }

  run<T>(steps: Steps<T>): Promise<T> {
    if (this.closed) return Promise.reject(closedError())
    return new Promise((resolve, reject) => {
      this.start(steps, (error, value) => (error === undefined ? resolve(value) : reject(error)))
    })
  }

  /** Works like `start` for a procedure of one request, but makes no generator if the lane is free. */
  send(request: Request, done: Callback<unknown>): void {
    if (this.request !== undefined || this.advancing || this.firstTask !== undefined) {
      this.start(only(request), done)
      return
    }
    const error = this.submit(request)
    if (error === undefined) this.onReply = done
    else done(error, undefined)
  }

  /** Takes a reply that has arrived without waiting for one, for callers that give the event loop no turn. */
  poll(): void {
    if (this.request !== undefined && this.lane.ready(0)) this.resume()
  }

  /**
   * Calls `begin`, and then blocks until every task is done, those that their callbacks start
   * included. The calling thread would only wait meanwhile, so it does the lane's work itself.
   */
  finish(begin?: () => void): void {
    const { lane, blocking } = this
    this.isFinishing = true
    if (!blocking) lane.setInline(true)
    try {
      begin?.()
      while (this.request !== undefined) {
        lane.block()
        this.resume()
      }
    } finally {
      if (!blocking) lane.setInline(false)
      this.isFinishing = false
    }
  }

  /** Refuses new tasks, and closes the lane once nothing that it was given can still reach the disk. */
  async close(): Promise<void> {
    const drained = this.run(only({ op: 'sleep', durationMs: 0 }))
    this.closed = true
    try {
      await drained
    } finally {
      this.lane.close()
    }
  }

  /** Resumes the first task, and goes on with the others until one of them waits for the lane. */
  private advance(firstError: WalError | undefined, firstValue: unknown): void {
    let error = firstError
    let value = firstValue
    this.advancing = true
    for (let task = this.firstTask; task !== undefined; task = this.firstTask) {
      let step: IteratorResult<Request, unknown> | undefined
      try {
        step = error === undefined ? task.steps.next(value) : task.steps.throw(error)
        error = undefined
      } catch (thrown) {
        error = toWalError(thrown, 'work on the log')
      }
      if (step !== undefined && !step.done) {
        error = this.submit(step.value)
        if (error === undefined) break
        continue
      }
      this.firstTask = task.next
      if (task.next === undefined) this.lastTask = undefined
      task.done(error, step?.value)
      error = value = undefined
    }
    this.advancing = false
  }

  private submit(request: Request): WalError | undefined {
    try {
      this.lane.submit(request.op === 'open' || request.op === 'mkdir' ? this.permitted(request) : request)
    } catch (error) {
      return toWalError(error, this.describe(request))
    }
    this.request = request
    if (this.isFinishing) return undefined
    this.spin.submitted(performance.now())
    this.watch()
    return undefined
  }

  private permitted(request: Request & { op: 'open' | 'mkdir' }): Request {
    const { mode, owner } = this.permissions
    // Whoever may read the files in a directory has to be able to search it.
    const search = request.op === 'mkdir' && mode !== undefined ? (mode & 0o444) >> 2 : 0
    return { ...request, mode: mode && mode | search, owner }
  }

  /** A reply always comes by way of the event loop, so that a tight loop of awaited calls starves nothing. */
  private watch(): void {
    if (this.watching) return
    this.watching = true
    setImmediate(this.check)
  }

  private readonly check = (): void => {
    const task = this.firstTask
    const sliceEndMs = performance.now() + SPIN_SLICE_MS
    // A procedure's quick requests share one slice, since a turn of the event loop costs more than most of them.
    for (
      let leftMs = SPIN_SLICE_MS;
      this.request !== undefined && leftMs > 0;
      leftMs = sliceEndMs - performance.now()
    ) {
      const spinMs = this.contended ? 0 : Math.min(leftMs, this.spin.untilMs - (sliceEndMs - leftMs))
      if (!this.lane.ready(spinMs > 0 ? Math.ceil(spinMs * 1000) : 0)) {
        if (spinMs > 0) break
        this.watching = false
        this.lane.whenReady(this.resume)
        return
      }
      this.resume()
      if (spinMs <= 0 || task === undefined || task !== this.firstTask) break
    }
    if (this.request === undefined) this.watching = false
    else setImmediate(this.check)
  }

  private readonly resume = (): void => {
    const { onReply } = this
    const request = this.request as Request
    this.request = this.onReply = undefined
    if (!this.isFinishing) this.spin.answered(performance.now())
    let value: unknown
    let error: WalError | undefined
    try {
      value = this.lane.take()
      if (request.op === 'open') this.paths.set(value as FileHandle, request.path)
    } catch (thrown) {
      error = toWalError(thrown, this.describe(request))
    }
    if (request.op === 'close') this.paths.delete(request.file)
    if (onReply === undefined) {
      this.advance(error, value)
      return
    }
    onReply(error, value)
    if (this.request === undefined && this.firstTask !== undefined) this.advance(undefined, undefined)
  }

  /** Says what a request was to do, for the message of its failure. */
  private describe(request: Request): string {
    if (request.op === 'sleep') return 'wait'
    if (request.op === 'compress') return 'compress entries'
    const path = 'path' in request ? request.path : (this.paths.get(request.file) ?? 'the log')
    if (request.op === 'commit') return `write and sync ${path}`
    if (request.op === 'writeAndSync') return `write and sync ${request.why} (${path})`
    if ('why' in request) return `sync ${request.why} (${path})`
    return `${request.op === 'scan' ? 'read' : request.op} ${path}`
  }
}

function* only(request: Request): Steps<unknown> {
  return yield request
}
