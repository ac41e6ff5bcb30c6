import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import { removeTree } from '../../disk/files'
import type { StepRunner } from '../../disk/runner'
import { bestEffort, type Steps } from '../../disk/steps'
import { WalError } from '../../errors'
import type { LogLocation, Meta } from '../../storage'
import {
  createPin,
  currentTimeline,
  LogLock,
  type Pin,
  PinWriter,
  readPin,
  removePin,
  SHIPPER_PREFIX,
  socketLocking,
  syncPinNames,
} from '../../storage'
import { readRecord, writeRecord } from '../record-file'
import { newProgress, type ShipProgress } from './progress'

/**
 * What one shipper keeps in a log's directory: a pin that holds back the files which it has yet to
 * send, a lock, and its progress. A backup or a restore copies none of them.
 */
export class ReplicationSlot {
  private readonly pinName: string
  private readonly progressPath: string

  private constructor(
    private readonly location: LogLocation,
    name: string,
    private readonly runner: StepRunner,
    private readonly lock: LogLock,
  ) {
    this.pinName = SHIPPER_PREFIX + name
    this.progressPath = join(lock.paths.path, 'ledger')
  }

  static async acquire(runner: StepRunner, location: LogLocation, name: string): Promise<ReplicationSlot> {
    const directory = join(location.sideDir, `forelog.ship-${name}`)
    try {
      const lock = await LogLock.acquire(socketLocking, runner, { path: directory, sideDir: directory })
      return new ReplicationSlot(location, name, runner, lock)
    } catch (error) {
      if (!(error instanceof WalError) || error.kind !== 'Locked') throw error
      throw new WalError(
        'Locked',
        `${location.path} already has a running shipper named ${name}. Stop that one first.`,
      )
    }
  }

  *hasPin({ logId }: Meta): Steps<boolean> {
    return (yield* readPin(this.location, logId, this.pinName, false)) !== 'missing'
  }

  /** Returns the stored progress. A new shipper gets a pin on all of the log, and an id of its own. */
  *load(meta: Meta): Steps<ShipProgress> {
    if (yield* this.hasPin(meta)) yield* syncPinNames(this.location.sideDir)
    else yield* this.movePin(meta, meta.freedSeq)
    const stored = yield* readRecord<ShipProgress>(this.location.backend, this.progressPath)
    if (stored !== undefined) return stored
    const progress = newProgress(randomBytes(8).toString('hex'))
    yield* writeRecord(this.location.backend, this.progressPath, progress)
    return progress
  }

  /** Stores the progress, and lets go of the entries through `pinSeq` in the timeline of `meta`. */
  *store(meta: Meta, progress: ShipProgress, pinSeq: number): Steps<void> {
    // Another log may have been put at the path, and its pin is not this shipper's to move.
    yield* this.lock.verify([])
    // The progress only saves reading the stream again, so a full disk must not keep the pin from moving.
    yield* bestEffort(writeRecord(this.location.backend, this.progressPath, progress))
    yield* this.movePin(meta, pinSeq)
  }

  release(): Promise<void> {
    return this.lock.release()
  }

  /** Forgets the shipper, so that it holds no file back, and releases the slot. */
  async remove(): Promise<void> {
    await this.runner.run(removePin(this.location.sideDir, this.pinName)).finally(() => this.release())
    await this.runner.run(removeTree(this.lock.paths.path))
  }

  private *movePin(meta: Meta, seq: number): Steps<void> {
    const { location, pinName } = this
    const pin: Pin = { seq, history: currentTimeline(meta.history), checkpoints: false }
    const old = yield* readPin(location, meta.logId, pinName, false)
    if (typeof old === 'string') return yield* createPin(location, meta.logId, pinName, pin)
    if (old.seq === pin.seq && old.history === pin.history) return
    const writer = yield* PinWriter.open(location, pinName, old)
    try {
      yield* writer.store(pin)
    } finally {
      yield* writer.close()
    }
  }
}
