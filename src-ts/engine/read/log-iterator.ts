import { closedError, WalError } from '../../errors'
import type { AnyEntry } from '../../formats/entry'
import { indexFrom, seqAt } from '../../formats/format'
import {
  type Fetched,
  fetchForward,
  fetchFromTail,
  fetchReverse,
  isFreed,
  type ReadLimits,
  type ReadStart,
  type Remaining,
} from './fetch'
import type { LogState } from './log-state'
import { cannotExpand } from './part-reader'
import { type ReadBasis, ReadRetries } from './read-retries'
import type { ReadableLog } from './readable-log'
import type { TimelineLink } from './timeline-link'

/** What a loop asks for. */
export interface Range extends ReadLimits {
  /** Is called when the loop begins, once the calls made before it have taken effect. */
  start(state: LogState): ReadStart
  /** The loop goes from the highest sequence down. It cannot also follow. */
  reverse?: boolean
  /** The most entries that the loop yields. */
  limit?: number
  signal?: AbortSignal
  /** Is told, just before the caller gets entries, the last of them and the timeline that they were read in. */
  onDelivered?(lastSeq: number, timelineId: string): void
}

interface Attempt extends ReadBasis {
  fetched?: Fetched
  error?: unknown
}

/** One pass over a range of the log. The next chunk is read while the caller works on this one. */
export class LogIterator {
  private begun = false
  private remaining: Remaining = { from: 0, exact: false, stopSeq: Number.POSITIVE_INFINITY }
  /** The timeline in which `remaining` holds. */
  private timeline: TimelineLink
  /** The highest sequence that the caller has, or has chosen to skip. A truncation below it ends the loop. */
  private seenSeq = Number.NEGATIVE_INFINITY
  /** How many more entries the range's limit allows. */
  private allowed: number
  private ahead: Promise<Attempt> | undefined
  private stopped = false
  private wake: (() => void) | undefined
  private readonly retries: ReadRetries

  constructor(
    private readonly log: ReadableLog,
    private readonly range: Range,
  ) {
    this.timeline = log.state.timeline
    this.allowed = range.limit ?? Number.POSITIVE_INFINITY
    this.retries = new ReadRetries(log)
  }

  /** Whether entries that were returned earlier should no longer be handed on. */
  get outdated(): boolean {
    return this.log.state.timeline !== this.timeline || this.range.signal?.aborted === true
  }

  /** Takes back the last `count` entries that were returned. The next call goes on after entry `seq`. */
  rewind(seq: number, count: number): void {
    const { from, exact, stopSeq } = this.remaining
    this.remaining = this.range.reverse
      ? { from, exact, stopSeq: seq }
      : { from: seq + 1, exact: false, stopSeq }
    if (!this.range.reverse) this.seenSeq = seq
    this.allowed += count
    this.ahead = undefined
  }

  /** Must be called just before the caller gets the entries through `lastSeq`. */
  delivering(lastSeq: number): void {
    this.range.onDelivered?.(lastSeq, this.timeline.id)
  }

  stop(): void {
    this.stopped = true
    this.wake?.()
  }

  /** The next entries of a follower that keeps up with the writer. If it is undefined, call `next`. */
  nextFromMemory(): AnyEntry[] | undefined {
    const { log, range } = this
    if (!range.follow || this.ahead !== undefined || this.allowed === 0) return undefined
    if (this.stopped || log.closed || this.outdated) return undefined
    const fetched = fetchFromTail(log.state, log.parts, this.remaining, range)
    const entries = fetched && this.take(fetched)
    return entries?.length ? entries : undefined
  }

  /** One entry or more, or undefined at the end. Calls must not overlap. */
  async next(): Promise<AnyEntry[] | undefined> {
    const { state } = this.log
    try {
      if (!this.begun && !this.isOver()) await this.begin()
      while (!this.isOver()) {
        this.followTruncations()
        const inMemory = this.nextFromMemory()
        if (inMemory !== undefined) return inMemory
        const attempt = await (this.ahead ?? this.attempt())
        this.ahead = undefined
        if (this.isOver()) break
        if (attempt.error !== undefined) {
          await this.retries.afterFailure(attempt.error, attempt)
        } else if (attempt.fetched !== undefined) {
          this.retries.afterSuccess()
          const entries = this.take(this.uncutPartOf(attempt.fetched))
          if (entries.length > 0) return entries
        } else if (state.timeline === this.timeline) {
          if (this.isAtEnd()) break
          if (this.remaining.from > state.durable.lastSeq) await this.change()
        }
      }
    } catch (error) {
      const closedMeanwhile = error instanceof WalError && error.kind === 'Closed'
      if (!closedMeanwhile || !this.isOver()) throw error
    }
    return undefined
  }

  /** Following has no end to reach, so it just stops. Any other read must not look complete. */
  private isOver(): boolean {
    const { follow, signal, to, limit } = this.range
    if (this.stopped || this.allowed === 0 || (follow && signal?.aborted)) return true
    signal?.throwIfAborted()
    if (!this.log.closed) return false
    const isEndless = follow && Math.min(to, limit ?? to) === Number.POSITIVE_INFINITY
    if (isEndless && this.begun) return true
    throw closedError()
  }

  /** Is asked when the log has nothing more for now. It throws if there ought to be more, or never will be. */
  private isAtEnd(): boolean {
    const { state } = this.log
    const { follow, reverse, to } = this.range
    const { from } = this.remaining
    if (reverse || from > to) return true
    if (from <= state.durable.lastSeq) return !follow
    if (state.damage !== undefined) throw state.damage
    if (follow && state.writeFailure !== undefined) throw state.writeFailure
    return !follow
  }

  private async begin(): Promise<void> {
    const { log, range } = this
    const { state } = log
    let end: { nextSeq: number; lastSeq: number } = state.written
    await log.catchUp((nextSeq, lastSeq) => {
      this.timeline = state.timeline
      end = { nextSeq, lastSeq }
    })
    // Calls that came after the loop began may have taken effect too by now. The loop stays in the timeline
    // of its own turn, so that a truncation among them counts like any later one.
    const start = range.start(state)
    const stopSeq = Math.min(end.nextSeq, state.written.nextSeq)
    this.remaining = { ...start, stopSeq: range.follow ? Number.POSITIVE_INFINITY : stopSeq }
    this.begun = true
    if (!range.reverse) this.seenSeq = Math.min(start.from - 1, end.lastSeq)
    else if (start.from <= range.to) this.checkReverseStart(start)
  }

  private checkReverseStart(start: ReadStart): void {
    const { state } = this.log
    if (isFreed(state, start)) throw state.removedByCheckpoint(start.from)
    // The newest entries are the ones that such damage hides.
    if (state.damage !== undefined && this.range.to > state.durable.lastSeq) throw state.damage
  }

  /** Goes on after truncations only if they spared all that the caller has seen. */
  private followTruncations(): void {
    const { state } = this.log
    if (state.timeline === this.timeline) return
    const kept = state.unchangedSince(this.timeline)
    if (kept < this.seenSeq) {
      throw state.outOfRange(`The log was truncated after ${kept} while this reader was at ${this.seenSeq}`)
    }
    const { from, exact, stopSeq } = this.remaining
    this.remaining = { from, exact, stopSeq: this.range.follow ? stopSeq : Math.min(stopSeq, kept + 1) }
    this.ahead = undefined
    this.timeline = state.timeline
  }

  private async attempt(): Promise<Attempt> {
    const { log, range } = this
    const { state } = log
    const { timeline, meta } = state
    try {
      const fetch = range.reverse ? fetchReverse : fetchForward
      const fetched = await log.runner.run(fetch(state, log.parts, this.remaining, range))
      if (fetched !== undefined && !fetched.isFromMemory) await log.confirm()
      return { timeline, meta, fetched }
    } catch (error) {
      return { timeline, meta, error }
    }
  }

  /**
   * Leaves out what a truncation has cut since `fetched` was asked for. The rest is still good, and
   * keeping it lets a loop get ahead of a writer that truncates more often than it can read a chunk.
   */
  private uncutPartOf(fetched: Fetched): Fetched {
    const { state } = this.log
    if (state.timeline === this.timeline) return fetched
    const kept = state.unchangedSince(this.timeline)
    this.followTruncations()
    const { format } = state.storage
    const { chunk, from } = fetched
    const to = Math.min(fetched.to, indexFrom(format, chunk, kept + 1))
    if (to <= from) return { ...fetched, to: from, remaining: this.remaining }
    const remaining = this.range.reverse
      ? { ...this.remaining, stopSeq: seqAt(format, chunk, from) }
      : { ...this.remaining, from: seqAt(format, chunk, to - 1) + 1, exact: false }
    return { ...fetched, to, remaining }
  }

  /** Moves past `fetched`, and returns its entries in the order of the loop. */
  private take(fetched: Fetched): AnyEntry[] {
    const count = Math.min(fetched.to - fetched.from, this.allowed)
    this.remaining = fetched.remaining
    if (count < this.allowed) this.readAhead()
    const entries = this.range.reverse ? this.lastEntries(fetched, count) : this.firstEntries(fetched, count)
    this.allowed -= entries.length
    const highest = entries.at(this.range.reverse ? 0 : -1)
    if (highest !== undefined) this.seenSeq = Math.max(this.seenSeq, highest.seq)
    return entries
  }

  private readAhead(): void {
    const { state } = this.log
    const { follow, to } = this.range
    const { from } = this.remaining
    if (follow && from > state.durable.lastSeq) state.tailCache.wanted = true
    else if (from <= to) this.ahead = this.attempt()
  }

  private firstEntries(fetched: Fetched, count: number): AnyEntry[] {
    const { chunk, from } = fetched
    const entries = chunk.framing.entries(chunk, from, from + count)
    if (entries.length < count) this.failAt(fetched, from + entries.length)
    return entries
  }

  private lastEntries(fetched: Fetched, count: number): AnyEntry[] {
    const { chunk, to } = fetched
    for (let from = to - count; ; ) {
      const entries = chunk.framing.entries(chunk, from, to)
      if (entries.length === to - from) return entries.reverse()
      // The entries of a tagged block share an offset, and fail together.
      const last = chunk.offsets.lastIndexOf(chunk.offsets[from + entries.length] as number, to - 1)
      this.failAt(fetched, last)
      from = last + 1
    }
  }

  /** Makes the loop fail next, at an entry of `fetched` that does not decompress. */
  private failAt({ chunk, part }: Fetched, index: number): void {
    const { storage } = this.log.state
    const seq = seqAt(storage.format, chunk, index)
    const { from, exact, stopSeq } = this.remaining
    const rest = this.range.reverse ? { from, exact, stopSeq: seq + 1 } : { from: seq, exact: true, stopSeq }
    this.remaining = { ...rest, failure: cannotExpand(storage, part, chunk, index) }
    this.ahead = undefined
  }

  /** Resolves when there may be more to read, or the loop is over. */
  private change(): Promise<void> {
    const { signal } = this.range
    this.log.state.tailCache.wanted = true
    return new Promise((resolve) => {
      const wake = () => {
        cancel()
        signal?.removeEventListener('abort', wake)
        this.wake = undefined
        resolve()
      }
      const cancel = this.log.onChange(wake)
      signal?.addEventListener('abort', wake)
      this.wake = wake
    })
  }
}
