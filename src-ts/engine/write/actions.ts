import type { StepRunner } from '../../disk/runner'
import { bestEffort, type Steps } from '../../disk/steps'
import { WalError } from '../../errors'
import type { Locking } from '../../storage'
import { abandonedBackupPins, canWriteMeta, removeBackupPin } from '../../storage'
import type { RetentionOptions } from '../../types/options'
import type { Barrier } from './barrier'
import { Checkpointer } from './checkpointer'
import type { Action, Change } from './commit-group'
import type { CommitQueue } from './commit-queue'
import type { ConsumerPin } from './consumer-pin'
import { explainHold, type Holder, Holds } from './holds'
import type { LogFiles } from './log-files'
import { checkIsEntry, moveConsumer, type PositionUpdate, planUpdates } from './position-updates'
import { Retention } from './retention'
import { planStartAfter } from './start-after'
import { Timer } from './timer'
import { planTruncation } from './truncate'

/** The mark is synced, and put-off freeing is done, this long after a commit. */
const CLEANUP_DELAY_MS = 1000

type Plan = Action['plan']

/** The acknowledgements and checkpoints that wait in the open group. */
interface UpdateBatch extends Action {
  updates: PositionUpdate[]
  /** This resolves, with the failure if there is one, when all of them have been carried out. */
  ended: Promise<WalError | undefined>
}

/** Every call that changes a log, other than a write. Each takes its turn in the queue among the writes. */
export class Actions {
  /** This counts the actions that have been queued and have not ended. Only this class changes it. */
  unfinished = 0
  private readonly holds: Holds
  private readonly checkpointer: Checkpointer
  private readonly cleanupTimer = new Timer(CLEANUP_DELAY_MS, 'lapses', () => this.cleanUp())
  private readonly retention: Retention | undefined
  private readonly ageTimer: Timer | undefined
  private batch: UpdateBatch | undefined
  private closing = false

  constructor(
    private readonly files: LogFiles,
    private readonly queue: CommitQueue,
    private readonly barrier: Barrier,
    private readonly runner: StepRunner,
    private readonly locking: Locking,
    policy: RetentionOptions | undefined,
  ) {
    this.holds = new Holds(files.state)
    this.retention = policy && new Retention(files, policy)
    this.checkpointer = new Checkpointer(files, this.holds, this.retention)
    const tickMs = this.retention?.tickMs
    this.ageTimer = tickMs === undefined ? undefined : new Timer(tickMs, 'lapses', () => this.noteAges())
  }

  /** Learns who holds files, and frees the rest. A log that cannot be freed can still be used, so this never rejects. */
  async start(): Promise<void> {
    const { holds, checkpointer } = this
    await this.performQuietly(function* () {
      yield* holds.refresh()
      return yield* checkpointer.plan('cleanup')
    })
    if (this.ageTimer !== undefined) await this.noteAges()
    await (this.afterFreeing() ?? this.releaseAbandonedBackups())
  }

  /** Lists who holds files, as of the calls that have taken effect. */
  holders(): Holder[] {
    return this.holds.list()
  }

  checkpoint(seq: number): Promise<void> {
    return this.barrier.inOrder(() =>
      this.update({ seq, consumer: undefined, acceptedSeq: this.queue.lastSeq }),
    )
  }

  ack(consumer: ConsumerPin, seq: number): Promise<void> {
    // The timeline is looked up now, since the consumer may read on before this call has its turn.
    const timelineId = consumer.timelineOf(seq)
    return this.barrier.inOrder(() =>
      this.update({ seq: consumer.reachOf(seq, timelineId), consumer, acceptedSeq: this.queue.lastSeq }),
    )
  }

  truncateAfter(seq: number): Promise<void> {
    const { files, holds } = this
    const freeing = () => this.freeIfPossible('call')
    return this.performAlone(function* () {
      yield* holds.refresh()
      const truncation = yield* planTruncation(files, seq, holds.pinnedTimelines())
      return truncation && inSequence(truncation, freeing())
    })
  }

  startAfter(seq: number): Promise<void> {
    const { files, holds } = this
    return this.performAlone(function* () {
      yield* holds.refresh()
      return planStartAfter(files, holds.list(), seq)
    })
  }

  /** A consumer that is new starts at the first entry that the log holds, or with `atEnd`, after the last. */
  async openConsumer(name: string, checkpoints: boolean | undefined, atEnd: boolean): Promise<ConsumerPin> {
    const { files, holds } = this
    const freeing = () => this.freeIfPossible('ack')
    let consumer: ConsumerPin | undefined
    await this.perform(function* () {
      const seq = atEnd ? files.end.lastSeq : files.state.freedSeq
      consumer = yield* holds.openConsumer(name, {
        seq,
        checkpoints: checkpoints ?? true,
      })
      if (checkpoints !== undefined) consumer.allowCheckpoints(checkpoints)
      yield* consumer.store()
      return freeing()
    })
    return consumer as ConsumerPin
  }

  seek(consumer: ConsumerPin, seq: number): Promise<void> {
    const { files, checkpointer } = this
    const { state } = files
    return this.perform(function* () {
      if (seq < state.freedSeq || seq > state.durable.lastSeq)
        throw state.outOfRange(`The consumer ${consumer.name} cannot be moved to sequence ${seq}`)
      yield* checkIsEntry(files, seq)
      consumer.moveTo(seq)
      yield* consumer.store()
      return yield* checkpointer.plan('ack')
    })
  }

  removeConsumer(name: string): Promise<void> {
    const { holds, checkpointer } = this
    return this.perform(function* () {
      yield* holds.removeConsumer(name)
      return yield* checkpointer.plan('call')
    })
  }

  /** Frees what a shipper has just stopped holding. */
  freeFiles(): Promise<void> {
    return this.perform(() => this.checkpointer.plan('call'))
  }

  /**
   * Runs `look` while the log stands still, and holds the files that it saw while `use` works on
   * its result.
   */
  async withFilesHeld<Seen, T>(look: () => Steps<Seen>, use: (seen: Seen) => Promise<T>): Promise<T> {
    const { holds } = this
    let release = (): void => {}
    let seen: Seen | undefined
    const cleaning = this.perform(() => planned(this.dropUnneededFile()))
    const looking = this.perform(function* () {
      seen = yield* look()
      release = holds.holdForBackup()
      return undefined
    })
    try {
      await Promise.all([looking, cleaning.catch(() => {})])
      return await use(seen as Seen)
    } finally {
      release()
      await this.performQuietly(() => this.checkpointer.plan('call'))
    }
  }

  /** Durably records that the log is a store's. */
  markAsStore(): Promise<void> {
    const { files } = this
    return this.perform(() =>
      planned(
        files.state.meta.purpose === 'store'
          ? undefined
          : files.commitMeta({ ...files.currentMeta(), purpose: 'store' }),
      ),
    )
  }

  /** Rejects only with a failure that no caller has been given yet. */
  close(): Promise<void> {
    const { queue, files, holds } = this
    this.closing = true
    this.cleanupTimer.clear()
    this.ageTimer?.clear()
    return this.barrier.inOrder(
      () =>
        new Promise((resolve, reject) => {
          queue.perform({
            plan: () =>
              this.checked(() => planned(inSequence(holds.syncNames(), this.stampAndFree(), files.close()))),
            done(error) {
              const isNews = error !== undefined && (error !== queue.failure || queue.hasUnreportedFailure)
              queue.stop()
              if (isNews) reject(error)
              else resolve()
            },
          })
        }),
    )
  }

  // The writer and the queue call the next four methods.

  /** Raises the barrier until the actions that are queued now have ended. */
  holdLaterCalls(): void {
    this.barrier.raise()
    this.queue.perform({ plan: () => planned(undefined), done: () => this.barrier.lower() })
  }

  tooManyFiles(): WalError {
    const { limits, state } = this.files
    const first = state.meta.parts[0]
    const firstFileEnd = first === undefined ? state.freedSeq : state.endIn(first, state.durable).lastSeq
    // In a burst of writes the first file may have no durable entry yet, but it is about to get some.
    const heldSeq = Math.max(firstFileEnd, state.freedSeq + 1)
    const advice = explainHold(this.holds.list(), heldSeq) ?? 'Checkpoint the log to free some.'
    const message = `The write needs another file, and \`maxActiveFiles\` allows ${limits.maxActiveFiles}. ${advice}`
    return new WalError('MaxFilesExceeded', message, { limit: limits.maxActiveFiles })
  }

  scheduleCleanup(): void {
    if (!this.closing) this.cleanupTimer.set()
  }

  planAfterRotation(bytes: number): Steps<Change | undefined> {
    return this.checkpointer.plan('call', bytes)
  }

  /** Queues an acknowledgement or a checkpoint, together with the others of the open group. */
  private async update(update: PositionUpdate): Promise<void> {
    const { queue, files } = this
    if (queue.failure !== undefined) return this.runner.run(this.ackAfterFailure(update))
    if (this.batch === undefined || !queue.isInOpenGroup(this.batch)) this.batch = this.attachBatch()
    const { updates, ended } = this.batch
    updates.push(update)
    const isCheckpoint = update.consumer === undefined
    queue.hurry(isCheckpoint || update.seq > files.state.durable.lastSeq)
    // A call that covers the whole log may free the open file, so later entries must not get in before it.
    const mayFreeAll = isCheckpoint || Number.isFinite(files.limits.maxActiveFiles)
    if (mayFreeAll && update.seq >= queue.lastSeq) queue.closeGroup()
    const error = (await ended) ?? update.refusal
    if (error !== undefined) throw this.reported(error)
  }

  private attachBatch(): UpdateBatch {
    const updates: PositionUpdate[] = []
    let end: (outcome: WalError | undefined | Promise<undefined>) => void
    const batch: UpdateBatch = {
      updates,
      ended: new Promise((resolve) => {
        end = resolve
      }),
      plan: () => planUpdates(this.files, this.checkpointer, updates),
      done: (error) => {
        this.unfinished--
        end(error ?? this.afterFreeing())
      },
    }
    this.unfinished++
    this.queue.attach(batch)
    return batch
  }

  /** A consumer can still work off the durable entries of a log whose writer has failed. */
  private *ackAfterFailure(update: PositionUpdate): Steps<void> {
    const { files } = this
    const { consumer, seq } = update
    if (consumer === undefined || seq > files.state.durable.lastSeq || files.lostOwnership !== undefined)
      throw this.queue.reportFailure()
    yield* files.checkOwnership()
    yield* moveConsumer(files, consumer, update)
    yield* consumer.store()
  }

  /** Queues an action that no later call gets ahead of. */
  private perform(plan: Plan): Promise<void> {
    return this.barrier.inOrder(() => this.enqueue(plan, () => {}))
  }

  /** Queues an action that moves the end of the log, so later calls are held until it is done. */
  private performAlone(plan: Plan): Promise<void> {
    return this.barrier.inOrder(() => {
      this.barrier.raise()
      return this.enqueue(plan, () => this.barrier.lower())
    })
  }

  /** Queues an action that no caller has asked for. If the writer fails in it, the next call is told. */
  private performQuietly(plan: Plan): Promise<void> {
    if (this.closing) return Promise.resolve()
    return this.barrier.inOrder(
      () => new Promise((resolve) => this.queue.perform({ plan, done: () => resolve() })),
    )
  }

  private enqueue(plan: Plan, after: () => void): Promise<void> {
    this.unfinished++
    return new Promise((resolve, reject) => {
      this.queue.perform({
        plan: () => this.checked(plan),
        done: (error) => {
          this.unfinished--
          if (error === undefined) resolve()
          else reject(this.reported(error))
          after()
        },
      })
    })
  }

  /** Plans an action once it is certain that the log at the path is still this writer's. */
  private *checked(plan: Plan): Steps<Change | undefined> {
    yield* this.files.checkOwnership()
    return yield* plan()
  }

  /** Frees what nobody holds, as the second half of a call that stands even if the pins cannot be read. */
  private *freeIfPossible(occasion: Parameters<Checkpointer['plan']>[0]): Change {
    let change: Change | undefined
    try {
      change = yield* this.checkpointer.plan(occasion)
    } catch (error) {
      if (error === this.files.lostOwnership) throw error
    }
    if (change !== undefined) yield* change
  }

  /** Deletes a last file that holds nothing, which the next rotation would do whether or not it is held. */
  private *dropUnneededFile(): Change {
    const { files } = this
    yield* this.freeIfPossible('cleanup')
    if (files.isLastPartUnneeded && !files.appendable && (yield* canWriteMeta(files.storage.sideDir)))
      yield* files.startPart()
  }

  private *stampAndFree(): Change {
    yield* this.freeIfPossible('cleanup')
    // A stamp that is left out only leaves the entries looking younger than they are.
    if (this.retention?.tickMs !== undefined && (yield* canWriteMeta(this.files.storage.sideDir)))
      yield* this.retention.stamp()
  }

  private noteAges(): Promise<void> {
    return new Promise((resolve) => {
      this.queue.performAhead({
        plan: () => this.checked(() => planned(this.stampAndFree())),
        done: () => {
          if (!this.closing && this.queue.failure === undefined) this.ageTimer?.set()
          resolve(this.afterFreeing())
        },
      })
    })
  }

  private reported(error: WalError): WalError {
    return error === this.queue.failure ? this.queue.reportFailure() : error
  }

  private cleanUp(): void {
    const { files, queue } = this
    if (queue.failure !== undefined) return
    const syncMark = function* () {
      if (files.mark.isSynced) return
      yield* files.checkOwnership()
      yield* files.mark.flush(files.state.durable)
    }
    queue.performAhead({
      plan: () => planned(inSequence(this.freeIfPossible('cleanup'), syncMark())),
      done: () => void this.afterFreeing(),
    })
  }

  /**
   * Follows up on other processes that have just kept files from being freed. They are looked at
   * again in a while, and a backup whose process has died is let go now.
   */
  private afterFreeing(): Promise<undefined> | undefined {
    if (!this.checkpointer.takeWaitsForOthers()) return undefined
    this.scheduleCleanup()
    return this.releaseAbandonedBackups()
  }

  private async releaseAbandonedBackups(): Promise<undefined> {
    const { holds, checkpointer, locking } = this
    const { sideDir } = this.files.storage
    const names = holds.list().map(({ name }) => name)
    for (const name of await abandonedBackupPins(locking, sideDir, names)) {
      await this.performQuietly(() =>
        this.checked(function* () {
          yield* bestEffort(removeBackupPin(sideDir, name))
          return yield* checkpointer.plan('call')
        }),
      )
    }
    return undefined
  }
}

/** The plan of an action that has nothing to look at first. */
// biome-ignore lint/correctness/useYield: a plan is a generator even when it makes no request
function* planned(change: Change | undefined): Steps<Change | undefined> {
  return change
}

function* inSequence(...changes: Change[]): Change {
  for (const change of changes) yield* change
}
