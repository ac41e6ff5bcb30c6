/**
 * This folder opens a log. `identify` finds out what kind of log is at a path, and `load` finds
 * where it ends and whether it is damaged. Neither changes anything, so a `ReadOnlyLog` needs no
 * more. A `WritableLog` first takes the lock (`lockForWrite`), and afterwards has `recoverForWrite`
 * cut off a torn tail and make the rest durable. If another tool has written the log, `load` works
 * out its metadata from the data files (`reconcileExternalWrites` and `scanParts`).
 */
import { StepRunner } from '../../disk/runner'
import { io } from '../../disk/steps'
import { WalError } from '../../errors'
import type { Keyring, LogLock } from '../../storage'
import { checkSideFiles, markPath } from '../../storage'
import type { Recovery } from '../../types/wal'
import type { LogState } from '../read/log-state'
import { PartReader } from '../read/part-reader'
import type { OnTurn, ReadableLog } from '../read/readable-log'
import type { FileSettings, LogFiles } from '../write/log-files'
import { limitsUnder } from '../write/retention'
import { Writer, type WriteSettings } from '../write/writer'
import type { Host } from './host'
import { identifyWithSideFiles } from './identify'
import { load } from './load'
import { type LockSettings, lockForWrite } from './lock-for-write'
import { recoverForWrite } from './recover'

export interface Settings extends LockSettings, WriteSettings, FileSettings {
  spinWaitMs: number
}

/** This is a log that this process has locked and writes. */
export class WritableLog implements ReadableLog {
  readonly state: LogState
  readonly parts: PartReader
  closed = false
  private readRunner: StepRunner | undefined

  private constructor(
    readonly writer: Writer,
    readonly recovery: Recovery,
    private readonly writeRunner: StepRunner,
    private readonly lock: LogLock,
    private readonly settings: Settings,
  ) {
    this.state = writer.files.state
    this.parts = new PartReader(this.state)
  }

  static async open(host: Host, keyring: Keyring, path: string, settings: Settings): Promise<WritableLog> {
    const { backend, locking } = host
    const runner = new StepRunner(backend.openLane(), settings.spinWaitMs, settings.blocking)
    let lock: LogLock | undefined
    let files: LogFiles | undefined
    try {
      lock = await lockForWrite(host, keyring, runner, path, settings)
      const { storage, stored, marks } = await runner.run(
        identifyWithSideFiles(backend, keyring, path, settings),
      )
      if (storage.sideDir !== lock.paths.sideDir)
        throw new WalError('IoError', `${path} changed while it was being opened. Open it again.`)
      const { allowPlaintext } = settings
      const sideFiles = checkSideFiles(storage, stored, marks)
      const loaded = await runner.run(load(storage, { writer: 'caller', allowPlaintext }, sideFiles))
      // A log that is marked as open has either lost its writer, or has one whose lock was deleted.
      if (loaded.mark !== undefined && loaded.mark.closedWith === undefined)
        await lock.refuseHiddenWriter(markPath(storage.sideDir))
      const limits = limitsUnder(settings.retention, settings, storage, loaded.meta)
      const freeBytes = () => host.freeBytes?.(storage.layout.directory) ?? Number.POSITIVE_INFINITY
      const recovered = await runner.run(
        recoverForWrite(storage, runner.lane, loaded, { ...settings, ...limits, freeBytes }, lock),
      )
      files = recovered.files
      const { state, mark } = files
      await lock.opened({
        mark,
        end: () => storage.layout.locate(state.written.part, state.written.position),
      })
      const writer = new Writer(files, runner, settings, locking)
      await writer.actions.start()
      return new WritableLog(writer, recovered.recovery, runner, lock, settings)
    } catch (error) {
      await unlock(runner, lock)
      files?.dispose()
      throw error instanceof WalError && error.kind === 'DiskFull' ? tooFullToOpen(error) : error
    }
  }

  /** Reads have a lane of their own, so that they and commits never wait for each other. */
  get runner(): StepRunner {
    const { spinWaitMs, blocking } = this.settings
    this.readRunner ??= new StepRunner(this.state.storage.backend.openLane(), spinWaitMs, blocking)
    return this.readRunner
  }

  isCurrent(): boolean {
    return !this.writer.isChanging && this.parts.cached.readsFrom(this.lock)
  }

  /**
   * Waits for the earlier calls. It does not reject if the writer has failed, since what was written
   * can still be read.
   */
  catchUp(onTurn?: OnTurn): Promise<void> {
    const { writer } = this
    return this.closed ? Promise.resolve() : writer.settle((nextSeq) => onTurn?.(nextSeq, writer.lastSeq))
  }

  /** Files are read by path, so what was just read may be another log's if this one was moved. */
  confirm(): Promise<void> | undefined {
    return this.parts.cached.isInPlace(this.lock) ? undefined : this.runner.run(this.lock.verify([]))
  }

  onChange(listener: () => void): () => void {
    return this.state.onChange(listener)
  }

  async close(): Promise<void> {
    try {
      await this.writer.actions.close()
    } finally {
      this.closed = true
      this.state.announce()
      await Promise.allSettled([unlock(this.writeRunner, this.lock), this.readRunner?.close()])
      this.writer.files.dispose()
      this.parts.dispose()
    }
  }
}

/** Releases the lock and closes the runner, once no write that the lane was given can still reach the disk. */
async function unlock(runner: StepRunner, lock: LogLock | undefined): Promise<void> {
  await runner.run(io('sleep', { durationMs: 0 })).catch(() => {})
  await lock?.release()
  await runner.close()
}

/**
 * Replaces the usual advice for a full disk, to reopen the log and checkpoint it, which is no use when
 * opening has failed.
 */
function tooFullToOpen({ summary, cause }: WalError): WalError {
  const advice =
    'The disk is too full to open the log for writing. Free some space, or open it with `readOnly`.'
  return new WalError('DiskFull', summary, { cause, advice })
}
