import { messageOf } from '../errors'
import type { Table } from './table'

/** Decides when to take a snapshot, and takes one at a time. */
export class SnapshotSchedule {
  finished = 0
  /** Started or waiting to start. */
  private unfinished = 0
  private last: Promise<void> = Promise.resolve()
  /** The dead bytes that a failed snapshot left. They do not count towards the next attempt. */
  private excusedBytes = 0
  private stopped = false

  constructor(
    private readonly take: () => Promise<void>,
    private readonly table: Table,
    private readonly afterBytes: number,
  ) {}

  /** Resolves once a snapshot that began after this call has ended. */
  request(): Promise<void> {
    this.unfinished++
    const taking = this.last.then(() => this.run())
    this.last = taking.catch(() => {})
    return taking
  }

  /** Waiting for as many dead bytes as live ones keeps the cost of snapshots to that of the writes. */
  consider(): void {
    const { deadBytes, liveBytes } = this.table
    if (this.stopped || this.unfinished > 0) return
    if (deadBytes - this.excusedBytes > Math.max(this.afterBytes, liveBytes)) this.request().catch(warn)
  }

  /** Lets snapshots end: else a store that is only ever open for a short while would never shrink. */
  stop(): Promise<void> {
    this.stopped = true
    return this.last
  }

  private async run(): Promise<void> {
    try {
      await this.take()
      this.finished++
      this.excusedBytes = 0
    } catch (error) {
      this.excusedBytes = this.table.deadBytes
      throw error
    } finally {
      this.unfinished--
    }
    this.consider()
  }
}

function warn(error: unknown): void {
  const message = `A store's snapshot failed. Nothing is lost, but no space was freed. ${messageOf(error)}`
  process.emitWarning(message, { code: 'FORELOG_SNAPSHOT_FAILED' })
}
