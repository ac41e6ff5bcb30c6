/**
 * This folder has everything that changes an open log. All of it happens in one order, which is the
 * order of the calls.
 *
 * ```
 * Writer ─► CommitQueue ─► LogFiles ─► Tail ─► lane
 *    │           └─► FilePlan
 *    └─► Actions ─► Checkpointer ─► Holds
 * ```
 *
 * `Writer` (this file) admits entries. `CommitQueue` packs them into groups and decides when each
 * group is committed, and `FilePlan` decides which file they go to. `LogFiles` orders the writes
 * and the syncs. Any other call is an action (`actions.ts`), which takes its turn in the same queue.
 * `Holds` knows who needs which files, `Retention` knows which are too old or too many, and
 * `Checkpointer` frees what they allow. `SpareFiles` may keep a freed file, to be written over.
 */
import type { StepRunner } from '../../disk/runner'
import { toWalError, WalError } from '../../errors'
import { MAX_FRAMED_BYTES } from '../../formats/format'
import type { WriteBatch } from '../../formats/write-batch'
import type { Locking } from '../../storage'
import type { RetentionOptions } from '../../types/options'
import { Actions } from './actions'
import { Barrier } from './barrier'
import { CommitQueue, type CommitSettings } from './commit-queue'
import { FilePlan } from './file-plan'
import type { LogFiles } from './log-files'

/** A caller that only enqueues looks after the commits each time that it has added this much. */
const KEEP_UP_BYTES = 2 ** 20

export interface WriteSettings extends CommitSettings {
  maxEntrySize: number
  maxPendingBytes: number
  retention?: RetentionOptions
}

/** Makes the value of a write's promise from the write's first sequence and its number of entries. */
type WriteResult<T> = (firstSeq: number, count: number) => T

export class Writer {
  readonly actions: Actions
  private readonly plan: FilePlan
  private readonly queue: CommitQueue
  private readonly barrier = new Barrier()
  private readonly limitsFiles: boolean
  /** The writes that the barrier holds take at most this much. */
  private heldBytes = 0
  /** This much has been enqueued since the commits were last looked after. */
  private unattendedBytes = 0

  constructor(
    readonly files: LogFiles,
    runner: StepRunner,
    readonly settings: WriteSettings,
    locking: Locking,
  ) {
    this.limitsFiles = Number.isFinite(files.limits.maxActiveFiles)
    this.plan = new FilePlan(files)
    this.queue = new CommitQueue(files, this.plan, runner, settings, {
      synced: () => this.actions.scheduleCleanup(),
      planAfterRotation: (bytes) => this.actions.planAfterRotation(bytes),
    })
    this.actions = new Actions(files, this.queue, this.barrier, runner, locking, settings.retention)
  }

  /** This is the last sequence that was accepted. */
  get lastSeq(): number {
    return this.queue.lastSeq
  }

  get nextSeq(): number {
    return this.queue.nextSeq
  }

  get pendingEntries(): number {
    return this.queue.pendingEntries
  }

  get pendingBytes(): number {
    return this.queue.pendingBytes + this.heldBytes
  }

  /** Whether `enqueue` might have to block. */
  get isBusy(): boolean {
    return this.barrier.isUp || (this.limitsFiles && this.mayFreeFiles)
  }

  /** Whether a call that changes what the log holds, other than a write, has yet to take effect. */
  get isChanging(): boolean {
    return this.barrier.isUp || this.actions.unfinished > 0
  }

  /** Accepts a batch or throws, and resolves once it is committed. */
  write<T>(batch: WriteBatch, result: WriteResult<T>): Promise<T> {
    const bytes = this.admit(batch)
    if (this.mustWait(bytes)) return this.hold(batch.copy(), bytes, result)
    return this.queue.wait(result(this.queue.add(batch, bytes), batch.count))
  }

  /** Accepts a batch or throws, and returns its first sequence at once. */
  enqueue(batch: WriteBatch): number {
    const { queue } = this
    if (queue.pendingEntries === 0) this.unattendedBytes = 0
    if (this.unattendedBytes >= KEEP_UP_BYTES || 4 * this.unattendedBytes >= this.settings.maxPendingBytes) {
      this.unattendedBytes = 0
      queue.keepUp()
    }
    let bytes = this.admit(batch)
    // The sequence is due now, so this is the one write that blocks behind a truncation or a checkpoint.
    while (this.mustWait(bytes)) {
      queue.drain()
      bytes = this.measure(batch, Number.POSITIVE_INFINITY)
    }
    this.unattendedBytes += bytes
    return queue.add(batch, bytes)
  }

  /** Resolves once all earlier calls have taken effect, or with `sync`, are durable. */
  flush(sync: boolean): Promise<void> {
    return this.barrier.inOrder(() => this.queue.flush(sync))
  }

  flushSync(): void {
    if (this.barrier.isUp) this.queue.drain()
    this.queue.flushSync()
  }

  /**
   * Resolves once all earlier calls have taken effect or failed. `onTurn` is told the sequence that
   * follows their entries.
   */
  settle(onTurn?: (nextSeq: number) => void): Promise<void> {
    return this.barrier.inOrder(() => {
      onTurn?.(this.queue.nextSeq)
      return this.queue.settle()
    })
  }

  /** Makes the entries from now on go into a new file. The writer must not be busy. */
  startFile(): void {
    if (this.plan.needsPart(Number.POSITIVE_INFINITY)) this.queue.startPart()
  }

  /**
   * Returns the most that `batch` takes on disk. Under compression, that is its real size if its full size
   * would need a new file, or make more than `maxPendingBytes` wait. `pendingBytes` is then exact too.
   */
  measure(batch: WriteBatch, maxPendingBytes: number): number {
    const { queue, plan, files } = this
    const bytes = files.packer.framedBytes(batch)
    if (queue.compression === undefined) return bytes
    const isWithinLimit = () =>
      // A held write is in no piece that could be compressed later, so such writes leave most of the limit free.
      this.barrier.isUp
        ? this.pendingBytes + bytes <= maxPendingBytes / 4
        : this.pendingBytes === 0 || this.pendingBytes + bytes <= maxPendingBytes
    if (isWithinLimit() && !plan.needsPart(bytes)) return bytes
    try {
      queue.compressAccepted()
      const mayFitIfSmaller = plan.needsPart(bytes) && !plan.needsPart(1)
      if (mayFitIfSmaller || !isWithinLimit()) queue.compression.compressBatch(batch)
    } catch (error) {
      throw toWalError(error, 'compress entries')
    }
    return files.packer.framedBytes(batch)
  }

  /** Whether something is under way that may free a file: an action, or under retention, a rotation. */
  private get mayFreeFiles(): boolean {
    const rotates = this.plan.hasPlannedParts && this.queue.pendingEntries > 0
    return this.actions.unfinished > 0 || (rotates && this.settings.retention !== undefined)
  }

  /** Checks the limits that need no knowledge of the files, and returns the most that `batch` takes on disk. */
  private admit(batch: WriteBatch): number {
    const { settings, queue } = this
    if (queue.failure !== undefined) throw queue.reportFailure()
    if (batch.payloadBytes > settings.maxEntrySize)
      throw tooLarge(batch, batch.payloadBytes, settings.maxEntrySize)
    let bytes = this.files.packer.framedBytes(batch)
    if (bytes > MAX_FRAMED_BYTES) throw tooLarge(batch, bytes, MAX_FRAMED_BYTES)
    if (queue.compression !== undefined) bytes = this.measure(batch, settings.maxPendingBytes)
    const pending = queue.pendingBytes + this.heldBytes
    // A write that is alone always fits. Otherwise a large one could never be made.
    if (pending > 0 && pending + bytes > settings.maxPendingBytes) throw queueFull(settings.maxPendingBytes)
    return bytes
  }

  /** Whether a write of `bytes` must wait behind the barrier. Throws if it can neither wait nor be made. */
  private mustWait(bytes: number): boolean {
    const { queue, actions } = this
    if (this.barrier.isUp) return true
    if (queue.failure !== undefined) throw queue.reportFailure()
    if (!this.limitsFiles || !this.plan.exceedsLimit(bytes, queue.nextSeq)) return false
    if (!this.mayFreeFiles) throw actions.tooManyFiles()
    actions.holdLaterCalls()
    return this.mustWait(bytes)
  }

  private hold<T>(batch: WriteBatch, bytes: number, result: WriteResult<T>): Promise<T> {
    this.heldBytes += bytes
    return new Promise((resolve, reject) => {
      this.barrier.hold(() => {
        try {
          // The files have changed while it was held.
          const bytesNow = this.measure(batch, Number.POSITIVE_INFINITY)
          if (this.mustWait(bytesNow)) return false
          resolve(this.queue.wait(result(this.queue.add(batch, bytesNow), batch.count)))
        } catch (error) {
          reject(error)
        }
        this.heldBytes -= bytes
        return true
      })
    })
  }
}

function tooLarge(batch: WriteBatch, bytes: number, limit: number): WalError {
  const what = batch.count > 1 ? 'batch' : 'entry'
  const advice = limit === MAX_FRAMED_BYTES ? 'Split it.' : 'Split it, or raise `maxEntrySize`.'
  return new WalError('TooLarge', `The ${what} has ${bytes} bytes, and the limit is ${limit}. ${advice}`, {
    limit,
  })
}

function queueFull(limit: number): WalError {
  const message = `More than ${limit} bytes would be waiting for the disk. Await \`flush()\` and write again, or raise \`maxPendingBytes\`.`
  return new WalError('QueueFull', message, { limit })
}
