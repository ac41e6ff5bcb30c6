import { isDamage, WalError } from '../../errors'
import type { Meta } from '../../storage'
import type { ReadableLog } from './readable-log'
import type { TimelineLink } from './timeline-link'

/** The log as a read saw it when it started. */
export interface ReadBasis {
  timeline: TimelineLink
  meta: Meta
}

/**
 * Tells change from damage. A writer deletes, shortens and renames files under its readers, and to
 * them that looks like damage. So damage is reported only when two attempts in a row find it and no
 * change of the log explains either. There is no limit on attempts that a change does explain.
 */
export class ReadRetries {
  private suspected = false

  constructor(private readonly log: ReadableLog) {}

  /** Resolves if the read should be tried again, and otherwise rejects with `error`. */
  async afterFailure(error: unknown, basis: ReadBasis): Promise<void> {
    const { log } = this
    if (!(error instanceof WalError)) throw error
    await log.confirm()
    await log.catchUp()
    if (this.isExplained(error, basis)) {
      this.suspected = false
      return
    }
    if (!isDamage(error)) throw error
    if (this.suspected) throw this.writeFailureBehind(error) ?? error
    // One change does not show in the metadata: a truncation renames the file that it has rewritten.
    this.suspected = true
    log.parts.reopenAll()
  }

  afterSuccess(): void {
    this.suspected = false
  }

  /** A failed sync may take away entries that were written and never durable. That is no damage to the log. */
  private writeFailureBehind({ lastGoodSeq }: WalError): WalError | undefined {
    const { durable, writeFailure } = this.log.state
    return lastGoodSeq !== undefined && lastGoodSeq >= durable.lastSeq ? writeFailure : undefined
  }

  /** Commits and rotations explain nothing, so a busy writer cannot keep real damage from being reported. */
  private isExplained({ kind, lastGoodSeq }: WalError, before: ReadBasis): boolean {
    const { timeline, meta } = this.log.state
    if (timeline !== before.timeline) return true
    if (kind === 'OutOfRange') return false
    const liesInFreedFiles = lastGoodSeq === undefined || lastGoodSeq < meta.freedSeq
    return meta.pending !== before.meta.pending || (meta.freedSeq > before.meta.freedSeq && liesInFreedFiles)
  }
}
