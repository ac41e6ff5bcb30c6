import type { Steps } from '../../disk/steps'
import type { WalError } from '../../errors'
import { type Chunk, indexFrom, seqAt } from '../../formats/format'
import type { Cursor } from '../../formats/layout'
import { CHUNK_BYTES, indexOfSeq, type Part, type Point, pointAt, unfinishedBytes } from '../../storage'
import type { LogState } from './log-state'
import { indexOfEntry, type PartChunk, type PartReader } from './part-reader'

/** This says where a loop starts. */
export interface ReadStart {
  /** This is the lowest sequence that the loop wants. */
  from: number
  /**
   * If this is set, `from` must be an entry's own sequence. Otherwise it is one past the last that the
   * reader has.
   */
  exact: boolean
}

/**
 * This is what a loop has yet to read. Reading forward raises `from`, and reading in reverse lowers
 * `stopSeq`.
 */
export interface Remaining extends ReadStart {
  /** The entries from here on are not wanted: they came after the loop began, or it has passed them. */
  stopSeq: number
  /** This is where the last chunk ended, which saves a seek. */
  cursor?: Point
  /** The next chunk should take at least this many bytes. */
  wantedBytes?: number
  /** This error follows the last chunk, in place of more entries. */
  failure?: WalError
}

/** These settings do not change during a loop. */
export interface ReadLimits {
  /** This is the highest sequence that the loop wants. It must be an entry's, if the log gets that far. */
  to: number
  follow: boolean
  /** The loop leaves out entries that are written and not yet synced. A follower always does. */
  durableOnly?: boolean
}

/** These are the entries of a chunk from index `from` up to `to`, and what remains after them. */
export interface Fetched {
  chunk: Chunk
  part: number
  from: number
  to: number
  remaining: Remaining
  /** The bytes came from the writer's memory, so they cannot be another log's or another timeline's. */
  isFromMemory?: boolean
}

/** This is the stretch of a part that the next chunk is taken from. */
interface Stretch {
  part: Part
  from: Cursor
  end: Cursor
  wantedBytes: number
}

/** Returns the next entries, or undefined if the log has no more for now. */
export function* fetchForward(
  state: LogState,
  parts: PartReader,
  start: Remaining,
  limits: ReadLimits,
): Steps<Fetched | undefined> {
  for (let remaining = start; ; ) {
    if (remaining.failure !== undefined) throw remaining.failure
    const stretch = afterCursor(state, remaining, limits) ?? seek(state, remaining, limits)
    if (stretch === undefined) return undefined
    const { part, from, end, wantedBytes } = stretch
    // Only a follower is served from the writer's memory. Any other read is to show what the file holds.
    const inMemory = limits.follow ? parts.chunkFromTail(part, from, end, wantedBytes) : undefined
    const chunk = inMemory ?? (yield* parts.chunk(part, from, end, wantedBytes))
    const fetched = select(state, part, chunk, remaining, limits)
    if (inMemory !== undefined) fetched.isFromMemory = true
    if (fetched.from < fetched.to) return fetched
    remaining = fetched.remaining
  }
}

/** Returns what `fetchForward` would give a follower, if the writer still has those bytes in memory. */
export function fetchFromTail(
  state: LogState,
  parts: PartReader,
  remaining: Remaining,
  limits: ReadLimits,
): Fetched | undefined {
  const stretch = remaining.failure === undefined ? afterCursor(state, remaining, limits) : undefined
  if (stretch === undefined) return undefined
  const chunk = parts.chunkFromTail(stretch.part, stretch.from, stretch.end, stretch.wantedBytes)
  return chunk && select(state, stretch.part, chunk, remaining, limits)
}

/** Returns the highest entries that remain, in the log's order, or undefined if none do. */
export function* fetchReverse(
  state: LogState,
  parts: PartReader,
  remaining: Remaining,
  limits: ReadLimits,
): Steps<Fetched | undefined> {
  const { format } = state.storage
  if (remaining.failure !== undefined) throw remaining.failure
  const highest = Math.min(limits.to, remaining.stopSeq - 1, state.written.nextSeq - 1)
  if (highest < remaining.from) return undefined
  if (highest < state.firstHeld) {
    if (isFreed(state, remaining)) throw state.removedByCheckpoint(Math.min(highest, state.freedSeq))
    return undefined
  }
  const { part, chunk } = yield* parts.chunkWith(highest, state.written, 'batch')
  if (highest === limits.to && indexOfEntry(format, chunk, highest) < 0) throw state.insideRecord(highest)
  const passedFileEnd = highest + 1 === chunk.end.nextSeq && limits.to > highest
  if (chunk.excess !== undefined && passedFileEnd) throw chunk.excess
  const from = indexFrom(format, chunk, Math.max(remaining.from, state.firstHeld))
  const to = indexFrom(format, chunk, highest + 1)
  if (from < to) {
    return {
      chunk,
      part: part.id,
      from,
      to,
      remaining: { ...remaining, stopSeq: seqAt(format, chunk, from) },
    }
  }
  if (isFreed(state, remaining)) throw state.removedByCheckpoint(state.freedSeq)
  if (remaining.exact) throw state.insideRecord(remaining.from)
  return undefined
}

/** Returns whether a checkpoint has removed the first entry that a loop wants. */
export function isFreed(state: LogState, { from, exact }: ReadStart): boolean {
  return exact ? from < state.firstHeld : from <= state.freedSeq
}

function endFor(state: LogState, { follow, durableOnly }: ReadLimits): Point {
  return follow || durableOnly ? state.durable : state.written
}

/** A part is read to its very end, so that damage in padding after its last entry shows too. */
function afterCursor(state: LogState, remaining: Remaining, limits: ReadLimits): Stretch | undefined {
  const { cursor } = remaining
  if (cursor === undefined || cursor.nextSeq > remaining.stopSeq) return undefined
  if (remaining.from > limits.to || isFreed(state, remaining)) return undefined
  const part = state.meta.parts.findLast(({ id }) => id === cursor.part)
  if (part === undefined || cursor.position < part.start.position) return undefined
  const end = state.endIn(part, endFor(state, limits))
  if (cursor.position >= end.position) return undefined
  return { part, from: cursor, end, wantedBytes: remaining.wantedBytes ?? CHUNK_BYTES }
}

function seek(state: LogState, remaining: Remaining, limits: ReadLimits): Stretch | undefined {
  const { from, exact, stopSeq } = remaining
  const end = endFor(state, limits)
  if (from > limits.to || from >= Math.min(exact ? end.nextSeq : end.lastSeq + 1, stopSeq)) return undefined
  if (isFreed(state, remaining)) throw state.removedByCheckpoint(from)
  const seq = Math.max(from, state.firstHeld)
  const { parts } = state.meta
  const part = parts[indexOfSeq(parts, seq)] as Part
  const window = state.index.around(part, seq, 'batch')
  const windowBytes = limits.to === seq ? window.to - window.from.position : CHUNK_BYTES
  const wantedBytes = Math.min(CHUNK_BYTES, windowBytes)
  return { part, from: window.from, end: state.endIn(part, end), wantedBytes }
}

/** Picks the wanted entries of a chunk, which may be none. */
function select(
  state: LogState,
  part: Part,
  chunk: PartChunk,
  remaining: Remaining,
  limits: ReadLimits,
): Fetched {
  const { format } = state.storage
  const { nextSeq } = chunk.end
  const from = indexFrom(format, chunk, remaining.from)
  const to = indexFrom(format, chunk, Math.min(limits.to + 1, remaining.stopSeq))
  const seqOf = (index: number) => (index < chunk.offsets.length ? seqAt(format, chunk, index) : nextSeq)
  if (remaining.exact && remaining.from < nextSeq && seqOf(from) !== remaining.from) {
    throw state.insideRecord(remaining.from)
  }
  const endsInsideRecord = to > 0 && seqOf(to - 1) < limits.to && limits.to < seqOf(to)
  const excess = limits.to < nextSeq ? undefined : chunk.excess
  const after: Remaining = {
    from: Math.max(remaining.from, seqOf(to)),
    exact: remaining.exact || remaining.from <= nextSeq,
    stopSeq: remaining.stopSeq,
    cursor: pointAt(part.id, chunk.end),
    wantedBytes: bytesAfter(chunk),
    failure: endsInsideRecord ? state.insideRecord(limits.to) : excess,
  }
  return { chunk, part: part.id, from, to, remaining: after }
}

/**
 * Returns how much to read after `chunk`. The batch that it ends in has to be read again from its
 * start, and those bytes come on top of a full chunk. Otherwise batches of just over half a chunk would
 * come one to a read, and nearly every byte would be read and verified twice.
 */
function bytesAfter(chunk: PartChunk): number {
  const unfinished = unfinishedBytes(chunk)
  // A chunk of compressed blocks can end long before the bytes that were read for it do.
  const repeatedBytes = Math.min(unfinished, chunk.position + chunk.bytes.length - chunk.end.position)
  return Math.max(CHUNK_BYTES + repeatedBytes, unfinished)
}
