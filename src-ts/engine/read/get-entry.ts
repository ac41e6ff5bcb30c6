import type { Steps } from '../../disk/steps'
import { closedError } from '../../errors'
import type { AnyEntry } from '../../formats/entry'
import type { Chunk } from '../../formats/format'
import { cannotExpand, indexOfEntry } from './part-reader'
import { ReadRetries } from './read-retries'
import type { ReadableLog } from './readable-log'

/**
 * Returns entry `seq`, or undefined if the log ends before it. If the entry's bytes are cached, the
 * result is not a promise.
 */
export function getEntry(log: ReadableLog, seq: number): AnyEntry | Promise<AnyEntry | undefined> {
  return cachedEntry(log, seq) ?? entryAfterWaiting(log, seq)
}

/**
 * Returns the entry from the page cache, or undefined if anything prevents that. A read on the lane
 * then finds out what.
 */
function cachedEntry(log: ReadableLog, seq: number): AnyEntry | undefined {
  const { state, parts } = log
  if (parts.cached.isOverBudget || seq < state.firstHeld || seq > state.written.lastSeq) return undefined
  const chunk = parts.cachedChunkWith(seq)
  if (chunk === undefined) return undefined
  const { format } = state.storage
  const index = indexOfEntry(format, chunk, seq)
  const entry = index < 0 ? undefined : copyOfEntry(chunk, index)
  // This is asked after the read, so that it also covers a truncation by another process during the read.
  return entry !== undefined && log.isCurrent() ? entry : undefined
}

async function entryAfterWaiting(log: ReadableLog, seq: number): Promise<AnyEntry | undefined> {
  const { state, parts } = log
  let { timeline } = state
  let stopSeq = state.written.nextSeq
  if (seq >= stopSeq || !log.isCurrent()) {
    await log.catchUp((nextSeq) => {
      timeline = state.timeline
      stopSeq = nextSeq
    }, seq)
  }
  const wasCut = () => seq > state.unchangedSince(timeline)
  for (const retries = new ReadRetries(log); ; ) {
    while (parts.cached.isOverBudget) await parts.cached.laterTurn()
    if (log.closed) throw closedError()
    if (seq > state.durable.lastSeq && state.damage !== undefined) throw state.damage
    if (seq >= stopSeq || wasCut()) return undefined
    const cached = cachedEntry(log, seq)
    if (cached !== undefined) return cached
    const basis = { timeline: state.timeline, meta: state.meta }
    try {
      const entry = await log.runner.run(readEntry(log, seq))
      await log.confirm()
      return wasCut() ? undefined : entry
    } catch (error) {
      await retries.afterFailure(error, basis)
    }
  }
}

function* readEntry(log: ReadableLog, seq: number): Steps<AnyEntry | undefined> {
  const { state, parts } = log
  const { format } = state.storage
  if (seq >= state.written.nextSeq) return undefined
  if (seq < state.firstHeld) throw state.removedByCheckpoint(seq)
  // The reads that this one has waited behind may have opened its part, or brought its bytes into the cache.
  const cached = cachedEntry(log, seq)
  if (cached !== undefined) return cached
  const { part, chunk } = yield* parts.chunkWith(seq, state.written, 'frame')
  const index = indexOfEntry(format, chunk, seq)
  if (index < 0) throw state.insideRecord(seq)
  const entry = copyOfEntry(chunk, index)
  if (entry === undefined) throw cannotExpand(state.storage, part.id, chunk, index)
  return entry
}

/** The entry gets bytes of its own, since a view would keep its whole chunk alive or be overwritten with it. */
function copyOfEntry(chunk: Chunk, index: number): AnyEntry | undefined {
  const entry = chunk.framing.entries(chunk, index, index + 1)[0]
  if (entry === undefined) return undefined
  if ('key' in entry) entry.key = copyOf(entry.key)
  entry.value = copyOf(entry.value)
  return entry
}

function copyOf(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafe(bytes.length)
  copy.set(bytes)
  return copy
}
