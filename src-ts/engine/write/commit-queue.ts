import { performance } from 'node:perf_hooks'
import type { StepRunner } from '../../disk/runner'
import type { Steps } from '../../disk/steps'
import { toWalError, type WalError } from '../../errors'
import { type Format, MAX_ENTRY_BYTES, type Packer } from '../../formats/format'
import type { WriteBatch } from '../../formats/write-batch'
import { WriteBuffer } from '../../formats/write-buffer'
import { nextTick, setImmediate } from '../../timers'
import { type Action, type Change, CommitGroup } from './commit-group'
import { COMPRESSED_PIECE_BYTES, Compression } from './compression'
import { EarlyCommitPolicy, MANY_WRITERS } from './early-commit'
import { emit } from './events'
import type { FilePlan } from './file-plan'
import { assertInvariant } from './invariant'
import type { LogFiles } from './log-files'
import { SMALL_COMMIT_BYTES } from './preallocator'
import { Timer } from './timer'

/** This much goes to the lane without waiting for the commit, so that the lane seals it while we pack more. */
const PIECE_BYTES = 256 * 1024
const RESOLVED = Promise.resolve()

export interface CommitSettings {
  sync: 'always' | 'interval' | 'manual'
  syncIntervalMs: number
  batchSize: number
  batchTimeoutMs: number
  blocking: boolean
  compression: 'none' | 'lz4'
}

/** The queue tells its owner of these events. */
export interface QueueObserver {
  /** A commit has synced the log. */
  synced(): void
  /** A new part has begun, and is about to get `bytes`. This works like an action's `plan`. */
  planAfterRotation(bytes: number): Steps<Change | undefined>
}

/**
 * Group commit. New entries and actions join the open group. A group is closed when it starts, or
 * when a new file or an action must come next. Closed groups run one at a time, in order.
 *
 * An ordinary group has only entries, which have gone to the lane already, so its commit is one
 * request (see `start`). Any other group runs as a procedure (`runInSteps`). So does a group that
 * the lane compresses, since only then is it known where its entries end.
 */
export class CommitQueue {
  // Only this class changes these five fields.
  /** These two say where the accepted entries end. */
  lastSeq: number
  nextSeq: number
  /** These two count what is accepted and not yet written. */
  pendingEntries = 0
  pendingBytes = 0
  /** Once this is set, nothing more is written or acknowledged. */
  failure: WalError | undefined

  readonly compression: Compression | undefined

  private failureWasReported = false
  private readonly format: Format
  private readonly packer: Packer
  private readonly pieceBytes: number
  private readonly buffer = new WriteBuffer()
  private bufferedEntries = 0
  private open: CommitGroup
  /** The closed groups are a linked list. */
  private firstClosed: CommitGroup | undefined
  private lastClosed: CommitGroup | undefined
  /** The first closed group has started. */
  private running = false
  /** This counts the closed groups that have yet to touch the files. New entries must wait behind them. */
  private blockers = 0
  /** A call of `startIfDue` is on its way. */
  private scheduled = false
  private stopped = false
  /** The last group had this many callers, and they are likely to come back with further calls. */
  private expectedCallers = Number.POSITIVE_INFINITY
  /** A group is due once it has this many entries. */
  private readonly dueEntries: number
  private readonly earlyCommit = new EarlyCommitPolicy()
  private readonly batchTimer: Timer
  private readonly syncTimer: Timer

  constructor(
    private readonly files: LogFiles,
    private readonly plan: FilePlan,
    private readonly runner: StepRunner,
    private readonly settings: CommitSettings,
    private readonly observer: QueueObserver,
  ) {
    this.format = files.storage.format
    this.packer = files.packer
    const compressor = settings.compression === 'none' ? undefined : this.packer.compressor
    this.compression = compressor && new Compression(this.packer, compressor, this.onSaved)
    this.pieceBytes = compressor === undefined ? PIECE_BYTES : COMPRESSED_PIECE_BYTES
    this.lastSeq = files.end.lastSeq
    this.nextSeq = files.end.nextSeq
    this.open = new CommitGroup(settings.sync === 'always')
    this.dueEntries = settings.batchTimeoutMs === 0 ? 1 : settings.batchSize
    this.batchTimer = new Timer(settings.batchTimeoutMs, 'waits', () => this.hurry(false))
    this.syncTimer = new Timer(settings.syncIntervalMs, 'fires early', () => this.hurry(true))
  }

  /** Packs a batch that takes at most `mostBytes` into the open group, and returns its first sequence. */
  add(batch: WriteBatch, mostBytes: number): number {
    const { buffer, format, plan, nextSeq: seq } = this
    const { count } = batch
    if (plan.needsPart(mostBytes)) this.startPart()
    // Together with the earlier batches of a block, one of the largest could pass the limit for a frame.
    if (mostBytes > MAX_ENTRY_BYTES) this.packer.finish?.(buffer)
    const before = buffer.reserve(mostBytes)
    try {
      this.packer.pack(batch, buffer, seq)
    } catch (error) {
      buffer.abandonBatch()
      throw error
    }
    const bytes = buffer.length + buffer.owedBytes - before
    plan.use(bytes)

    const { open } = this
    if (open.entries === 0) this.noteFirstEntry()
    open.entries += count
    open.bytes += bytes
    this.bufferedEntries += count
    this.pendingEntries += count
    this.pendingBytes += bytes
    this.lastSeq = seq + count - 1
    this.nextSeq = format.numbering.advance(seq, count, bytes)
    if (buffer.length >= this.pieceBytes) this.emptyBuffer()
    if (!this.scheduled && !this.running) this.schedule()
    return seq
  }

  /** Resolves with `value` once the entries that were just added are committed. */
  wait<T>(value: T): Promise<T> {
    const promise = this.open.wait(value)
    // With so many writers waiting, it pays to commit them while the rest are still running.
    if (this.open.waitingWrites >= this.earlyCommit.writers && !this.running && this.isDue())
      this.closeGroup()
    return promise
  }

  /** Makes the entries that are accepted from now on go into a new part. */
  startPart(): void {
    this.compressAccepted()
    const { open } = this
    if (open.entries > 0 || open.startsPart || open.actions !== undefined) this.closeGroup()
    this.open.startsPart = true
    this.plan.addPart()
  }

  /** Under compression, makes `pendingBytes` and the plan exact. */
  compressAccepted(): void {
    if (this.compression === undefined) return
    this.emptyBuffer()
    this.compression.finishNow()
  }

  /** Whether `action` waits in the open group, and so has not begun. */
  isInOpenGroup(action: Action): boolean {
    return this.open.actions?.includes(action) === true
  }

  /** Runs `action` after the open group's commit. Entries that are accepted later may join that commit. */
  attach(action: Action): void {
    this.open.actions ??= []
    this.open.actions.push(action)
  }

  /** Runs `action` once all that is accepted is durable, and before anything that is accepted later. */
  perform(action: Action): void {
    this.attach(action)
    this.open.sync = true
    this.closeGroup()
  }

  /** Runs `action` ahead of the open group, which it neither hurries nor syncs. */
  performAhead(action: Action): void {
    const group = new CommitGroup(false)
    group.actions = [action]
    this.enqueue(group)
  }

  /** Makes the open group start as soon as the disk is free, and with `sync`, end in a sync. */
  hurry(sync: boolean): void {
    this.open.urgent = true
    this.open.sync ||= sync
    this.open.waitingCalls++
    if (!this.scheduled && !this.running) this.schedule()
  }

  /** Closes the open group, so that nothing more joins it. */
  closeGroup(): void {
    this.emptyBuffer()
    const group = this.open
    this.open = new CommitGroup(this.settings.sync === 'always')
    this.enqueue(group)
    if (this.settings.batchTimeoutMs > 0) this.batchTimer.clear()
  }

  /** Resolves once all earlier calls have taken effect, or with `sync`, are durable. */
  flush(sync: boolean): Promise<void> {
    if (this.failure !== undefined) return Promise.reject(this.reportFailure())
    if (this.isSettled(sync)) return RESOLVED
    return new Promise((resolve, reject) => {
      this.open.onEnd((error) => (error === undefined ? resolve() : reject(this.reportFailure())))
      this.hurry(sync)
    })
  }

  /** Works like a flush without a sync, but leaves a failure for a writing call to report. */
  settle(): Promise<void> {
    if (this.isSettled(false)) return RESOLVED
    return new Promise((resolve) => {
      this.open.onEnd(() => resolve())
      this.hurry(false)
    })
  }

  flushSync(): void {
    if (!this.isSettled(true)) {
      this.open.urgent = this.open.sync = true
      this.drain()
    }
    if (this.failure !== undefined) throw this.reportFailure()
  }

  /** Blocks until every group that is closed or due has ended. */
  drain(): void {
    do this.runner.finish(this.startIfDue)
    while (this.firstClosed !== undefined || this.isDue())
  }

  /** Ends what has finished and starts what is due, for a caller that gives the event loop no turn. */
  keepUp(): void {
    if (this.settings.blocking) {
      this.drain()
      return
    }
    this.runner.poll()
    this.startIfDue()
  }

  /** Returns the failure, and notes that a caller has been given it. */
  reportFailure(): WalError {
    this.failureWasReported = true
    return this.failure as WalError
  }

  get hasUnreportedFailure(): boolean {
    return this.failure !== undefined && !this.failureWasReported
  }

  /** After this, no group starts of its own accord. */
  stop(): void {
    this.stopped = true
    this.batchTimer.clear()
    this.syncTimer.clear()
    const { open } = this
    this.open = new CommitGroup(false)
    this.finishGroup(open)
  }

  // The next methods decide when a group starts.

  private isSettled(sync: boolean): boolean {
    const { open } = this
    if (this.stopped) return true
    if (this.firstClosed !== undefined || open.entries > 0 || open.actions !== undefined) return false
    return this.files.isCommitted(sync)
  }

  private isDue(): boolean {
    return (this.open.urgent || this.open.entries >= this.dueEntries) && !this.stopped
  }

  private noteFirstEntry(): void {
    const { settings } = this
    if (settings.batchTimeoutMs > 0) this.batchTimer.set()
    if (settings.sync === 'interval') this.syncTimer.set()
    // Writes that arrive during a commit show that the event loop has better things to do than poll.
    if (this.running) this.runner.contended = true
  }

  private schedule(): void {
    if (this.firstClosed === undefined && !this.isDue()) return
    this.scheduled = true
    if (this.settings.blocking) setImmediate(this.onImmediate)
    else void RESOLVED.then(this.onMicrotask)
  }

  /**
   * Every caller that the last commit woke should get into the next. Mostly they all have by this
   * microtask. Otherwise they have by a tick that it queues, which runs after all microtasks.
   */
  private readonly onMicrotask = (): void => {
    if (this.open.waitingWrites + this.open.waitingCalls < this.expectedCallers) nextTick(this.onTick)
    else this.onTick()
  }

  private readonly onTick = (): void => {
    this.scheduled = false
    this.startIfDue()
  }

  private readonly onImmediate = (): void => {
    this.scheduled = false
    this.drain()
  }

  private readonly startIfDue = (): void => {
    if (!this.running && this.firstClosed === undefined && this.isDue()) this.closeGroup()
    if (!this.running && this.firstClosed !== undefined) this.start(this.firstClosed)
  }

  /** Measures how long the writers that a commit has just woken take to run. */
  private timeWriters(woken: number): void {
    const { lastCommitMs } = this.files
    const startedMs = performance.now()
    const learn = () => this.earlyCommit.learn(lastCommitMs, woken, performance.now() - startedMs)
    void RESOLVED.then(() => nextTick(learn))
  }

  // The remaining methods carry groups out.

  /** Hands the packed entries to the lane, or to the open group if something else must come first. */
  private emptyBuffer(): void {
    const { buffer, files, open, lastSeq, nextSeq, bufferedEntries: entries } = this
    if (entries === 0 || this.failure !== undefined) return
    this.packer.finish?.(buffer)
    this.bufferedEntries = 0
    const { compression } = this
    const isNext = this.blockers === 0 && !open.startsPart && open.pieces === undefined
    const mayAppend = isNext && files.canAppendNow(buffer.length)
    try {
      const bytes = mayAppend && compression === undefined ? buffer.lend() : buffer.take()
      const piece = { bytes, entries, lastSeq, nextSeq }
      const isFinal = compression === undefined || compression.add(piece, open, this.pendingBytes)
      if (mayAppend && isFinal) files.append(piece)
      else if (open.pieces === undefined) open.pieces = [piece]
      else open.pieces.push(piece)
    } catch (error) {
      this.failure = toWalError(error, `write to ${files.storage.path}`)
      open.urgent = true
    }
  }

  private readonly onSaved = (group: CommitGroup, bytes: number): void => {
    group.bytes -= bytes
    this.pendingBytes -= bytes
    this.plan.giveBack(bytes)
  }

  private enqueue(group: CommitGroup): void {
    group.blocksAppends = group.startsPart || group.pieces !== undefined || group.actions !== undefined
    if (group.blocksAppends) this.blockers++
    if (this.lastClosed === undefined) this.firstClosed = group
    else this.lastClosed.next = group
    this.lastClosed = group
    if (this.running) return
    if (!this.settings.blocking) this.start(this.firstClosed as CommitGroup)
    else if (!this.scheduled && !this.runner.isFinishing) this.schedule()
  }

  private start(group: CommitGroup): void {
    this.running = true
    const isOrdinary = !group.blocksAppends && this.failure === undefined
    const request = isOrdinary ? this.files.beginCommit(group.sync) : undefined
    if (request !== undefined) {
      this.runner.send(request, this.onCommitted)
      return
    }
    const { spares } = this.files
    const steps = this.runInSteps(group)
    this.runner.start(spares.isEnabled ? spares.makingRoomFor(steps) : steps, this.onEnded)
  }

  private readonly onCommitted = (error: WalError | undefined): void => {
    if (error === undefined) {
      this.files.endCommit()
      this.acknowledge(this.firstClosed as CommitGroup)
    }
    this.onEnded(error)
  }

  private *runInSteps(group: CommitGroup): Steps<void> {
    const { files } = this
    const { actions } = group
    let isBlocking = group.blocksAppends
    try {
      if (this.failure !== undefined) throw this.failure
      if (isBlocking) yield* this.writePieces(group)
      if (isBlocking && actions === undefined) {
        isBlocking = false
        this.blockers--
      }
      yield* files.commit(group.sync)
      this.acknowledge(group)
      for (let action = actions?.[0]; action !== undefined; action = actions?.[0]) {
        const refusal = yield* this.carryOut(action.plan())
        this.followFiles()
        actions?.shift()
        action.done(refusal)
      }
    } finally {
      if (isBlocking) this.blockers--
    }
  }

  private *writePieces(group: CommitGroup): Steps<void> {
    const { files, compression } = this
    if (compression !== undefined) yield* compression.finishOnLane(group)
    const { startsPart, pieces, bytes } = group
    if (files.isOwnershipCheckDue()) yield* files.checkOwnership()
    // A checkpoint may have deleted the file that these entries were planned for.
    if (startsPart || (pieces !== undefined && !files.appendable)) {
      yield* files.startPart()
      if (startsPart) this.plan.partStarted()
      // If the plan fails, the files stay until the next checkpoint, which reports the cause.
      yield* this.carryOut(this.observer.planAfterRotation(bytes))
      yield* files.fitSpares(bytes)
    }
    for (const piece of pieces ?? []) yield* files.write(piece)
  }

  /** Plans a change and makes it. Returns why it was refused, if it was. */
  private *carryOut(plan: Steps<Change | undefined>): Steps<WalError | undefined> {
    let change: Change | undefined
    try {
      change = yield* plan
    } catch (error) {
      if (this.files.lostOwnership !== undefined) throw this.files.lostOwnership
      return toWalError(error, `read ${this.files.storage.path}`)
    }
    if (change !== undefined) yield* change
    return undefined
  }

  /** An action may have cut the log, moved its end, or deleted its last file. */
  private followFiles(): void {
    const { end } = this.files
    if (this.pendingEntries === 0) {
      this.lastSeq = end.lastSeq
      this.nextSeq = end.nextSeq
    }
    assertInvariant(end.nextSeq <= this.nextSeq, 'the files hold only entries that were accepted')
    this.plan.reset(this.pendingBytes)
  }

  private acknowledge(group: CommitGroup): void {
    const { entries, bytes, sync, waitingWrites } = group
    this.pendingEntries -= entries
    this.pendingBytes -= bytes
    if (sync && waitingWrites >= MANY_WRITERS && !this.settings.blocking) this.timeWriters(waitingWrites)
    group.acknowledge()
    if (sync && bytes > SMALL_COMMIT_BYTES && this.pendingEntries === 0 && group.actions === undefined)
      this.files.expectMore(bytes, entries)
  }

  private readonly onEnded = (error: WalError | undefined): void => {
    const group = this.firstClosed as CommitGroup
    if (error !== undefined) this.fail(error)
    else if (group.sync && !this.stopped) this.observer.synced()
    if (group.waitingCalls > 0 || group.actions !== undefined || error !== undefined) this.finishGroup(group)
    this.expectedCallers = group.waitingWrites + group.waitingCalls
    this.firstClosed = group.next
    if (group.next === undefined) this.lastClosed = undefined
    this.running = false
    const { entries, urgent, waitingWrites } = this.open
    this.runner.contended = entries > 0
    if (this.firstClosed !== undefined) this.start(this.firstClosed)
    else if (waitingWrites >= this.earlyCommit.writers && this.isDue()) this.closeGroup()
    else if (!this.scheduled && (entries > 0 || urgent)) this.schedule()
  }

  private finishGroup(group: CommitGroup): void {
    group.end(group.waitingWrites > 0 && !group.isAcknowledged ? this.reportFailure() : this.failure)
  }

  private fail(error: WalError): void {
    const { state, storage, spares, lostOwnership } = this.files
    this.failure ??= error
    this.pendingEntries = this.pendingBytes = 0
    this.lastSeq = state.written.lastSeq
    this.stop()
    if (state.writeFailure !== undefined) return
    state.writeFailure = this.failure
    state.announce()
    // The disk may be full, and nothing more will be written over the spares.
    if (spares.count > 0 && lostOwnership === undefined) this.runner.start(spares.giveUp(), () => {})
    emit('error', storage.path, { error: this.failure })
  }
}
