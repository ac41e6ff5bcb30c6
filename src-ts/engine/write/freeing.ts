/** Works out where a log can be made to start, so that the space before that is given back. */
import type { Steps } from '../../disk/steps'
import { WalError } from '../../errors'
import { type Cursor, hasOwnFile } from '../../formats/layout'
import type { Storage } from '../../storage'
import {
  cursorAt,
  fingerprintOf,
  indexOfSeq,
  lendingSpare,
  type Meta,
  nextPartId,
  type Part,
  releasedIn,
} from '../../storage'
import type { LogState } from '../read/log-state'
import { bytesThrough } from '../read/part-reader'
import type { LogFiles } from './log-files'

/** The open file may keep this many freed bytes for a while, or an eighth of its room if that is less. */
const MOST_RELEASED_BYTES = 2 ** 20

/** Returns the last sequence up to `seq` after which the log can start, if that would free anything. */
export function lastFreeable({ state, storage, end }: LogFiles, seq: number): number | undefined {
  return seq > state.meta.freedSeq ? storage.layout.lastFreeable(state.meta.parts, end, seq) : undefined
}

/**
 * Returns the checkpoint that consumers at `position` call for. They move it only where that frees
 * a whole file, and they leave a small open file alone unless it would block every write.
 */
export function checkpointForConsumers(files: LogFiles, position: number): number | undefined {
  const { state, storage, end, lastPart } = files
  const { parts } = state.meta
  const first = parts[0]
  if (first === undefined || lastPart === undefined) return undefined
  const isAtEnd = position >= end.lastSeq
  if (!hasOwnFile(storage.layout, first.id)) {
    const segmentEnd = first.start.position + storage.layout.locate(first.id, first.start.position).room
    return position >= segmentEnd || (isAtEnd && end.position > segmentEnd)
      ? lastFreeable(files, position)
      : undefined
  }
  const freesOpenFile =
    parts.length >= files.limits.maxActiveFiles || files.usedBytes >= files.earlyRotationBytes
  return lastFreeable(files, isAtEnd && freesOpenFile ? position : Math.min(position, lastPart.start.lastSeq))
}

/** Whether the log is one small file of which nothing is checkpointed, so that no consumer's progress can free any of it. */
export function isTooSmallToFree(files: LogFiles): boolean {
  const { state, storage, limits, usedBytes, end } = files
  const { layout } = storage
  const { parts, checkpoint, freedSeq } = state.meta
  const isSmall = parts.length === 1 && usedBytes < files.earlyRotationBytes && limits.maxActiveFiles > 1
  return (
    isSmall && checkpoint === freedSeq && (hasOwnFile(layout, end.part) || !layout.canStartAt(end.nextSeq))
  )
}

/** Whether the open file should take no more entries, given that everybody has passed `seq`. */
export function callsForEarlyRotation(files: LogFiles, seq: number): boolean {
  const { state, storage, limits, lastPart, end, usedBytes } = files
  if (lastPart === undefined || !hasOwnFile(storage.layout, lastPart.id)) return false
  if (files.room < 0 || state.meta.parts.length >= limits.maxActiveFiles) return false
  const { lastSeq } = lastPart.start
  return seq > lastSeq && (usedBytes * (seq - lastSeq)) / (end.lastSeq - lastSeq) >= files.earlyRotationBytes
}

/** Returns the cursor after `seq`, which `lastFreeable` has chosen. */
export function* cursorAfter(files: LogFiles, seq: number): Steps<Cursor> {
  const { state, end } = files
  const released = releasedIn(state.meta)
  if (seq === released?.lastSeq) return released
  if (seq === end.lastSeq && files.lastPart?.start.nextSeq !== end.nextSeq) return cursorAt(end)
  const part = state.meta.parts[indexOfSeq(state.meta.parts, seq)] as Part
  return seq === part.end.lastSeq ? part.end : (yield* findEntry(files, seq)).after
}

/** Whether the log can start at `start` for now with no change of its files, as `releasedThrough`. */
export function canStartInPlace(files: LogFiles, start: Cursor): boolean {
  const { layout } = files.storage
  const { parts } = files.state.meta
  const first = parts[0] as Part
  const [kept] = layout.spansFrom(parts, start)
  if (kept !== undefined)
    return layout.locate(first.id, first.start.position).path === layout.locate(kept.id, start.position).path
  // A file that is going to be reused would keep its bytes anyway.
  const mostReleased = files.spares.isEnabled ? files.earlyRotationBytes : MOST_RELEASED_BYTES
  const mostBytes = Math.min(mostReleased, files.limits.maxFileSize / 8)
  // Until a commit has succeeded the disk may be full, and the caller may be checkpointing to make room.
  return parts.length === 1 && files.appendable && files.usedBytes <= mostBytes && files.metrics.commits > 0
}

/** Returns `meta` without the entries before `start`. */
export function* startingAt({ layout }: Storage, meta: Meta, start: Cursor): Steps<Meta> {
  const freed = { ...meta, freedSeq: start.lastSeq, parts: layout.spansFrom(meta.parts, start) }
  const [old, ...rest] = freed.parts
  if (old === undefined || old.start.nextSeq === start.nextSeq) return freed
  const first = { ...old, start, anchors: old.anchors.filter((anchor) => anchor[2] > start.position) }
  if (old.fingerprint !== undefined) first.fingerprint = yield* fingerprintOf(layout, first)
  return { ...freed, parts: [first, ...rest] }
}

/** Durably makes the log start as `meta` says, and deletes what precedes that or keeps it for reuse. */
export function* freeFiles(files: LogFiles, meta: Meta): Steps<void> {
  const { storage } = files
  const freed = files.state.meta.parts.filter(
    ({ id }) => id < (meta.parts[0]?.id ?? Number.POSITIVE_INFINITY),
  )
  yield* files.checkOwnership()
  // The metadata comes first, so a crash in between leaves only files that the next open deletes.
  yield* files.commitMeta(meta)
  if (meta.parts.length === 0) yield* files.closeTail()
  yield* files.spares.keep(freed)
  yield* removeFreed(storage, meta)
  yield* files.fitSpares()
  // Other tools take the next sequence from the name of the last file, so there must be one.
  if (meta.parts.length === 0 && storage.format.shared) yield* files.startPart()
}

/** Deletes the files that precede what `meta` lists. */
export function removeFreed(storage: Storage, meta: Meta): Steps<void> {
  return lendingSpare(storage, () => storage.layout.removeBefore(meta.parts[0], nextPartId(storage, meta)))
}

/**
 * Counts the data files and their bytes. Released entries do not count, so callers see the same
 * whether a checkpoint has deleted the open file or has put that off.
 */
export function diskUsageOf(state: LogState): { files: number; diskBytes: number } {
  const { layout, format } = state.storage
  const { meta, written } = state
  const first = meta.parts[0]
  if (first === undefined) return { files: 0, diskBytes: 0 }
  // The first file counts from its start, even if that lies before the first part.
  let diskBytes = layout.locate(first.id, layout.firstByteOf(first)).offset
  for (const part of meta.parts)
    diskBytes += (part.size ?? state.endIn(part, written).position) - layout.firstByteOf(part)
  const released = hasOwnFile(layout, first.id) ? releasedIn(meta) : undefined
  if (released?.nextSeq === written.nextSeq && meta.parts.length === 1 && !format.shared)
    return { files: 0, diskBytes: 0 }
  if (released !== undefined) diskBytes -= released.position - first.start.position
  return { files: layout.fileCount(meta.parts, 0, written.position), diskBytes }
}

/** Returns how many of the log's bytes stay on the disk for the entries after `seq`. */
export function bytesKeptAfter(state: LogState, seq: number): number {
  const { layout } = state.storage
  const { meta, written } = state
  if (seq >= written.lastSeq) return 0
  const { diskBytes } = diskUsageOf(state)
  const position = layout.positionOf?.(Math.max(0, seq))
  if (position !== undefined) return Math.min(diskBytes, written.position - position)
  const kept = meta.parts.slice(Math.max(0, indexOfSeq(meta.parts, seq + 1)))
  return Math.min(
    diskBytes,
    kept.reduce((sum, part) => sum + (part.size ?? state.endIn(part, written).position), 0),
  )
}

/** Returns what shows later whether another tool has replaced entry `seq`, in a format that others write. */
export function* crcOfEntry(files: LogFiles, seq: number): Steps<number | undefined> {
  const { format } = files.storage
  if (format.storedCrc === undefined) return undefined
  try {
    return (yield* findEntry(files, seq)).crc
  } catch (error) {
    // Damage in applied entries must not keep them from being freed. But an offset has to be read,
    // since nothing else proves that an entry starts there.
    if (error instanceof WalError && error.kind === 'CorruptedEntry' && format.numbering.hasNoGaps)
      return undefined
    throw error
  }
}

function* findEntry({ reader, storage }: LogFiles, seq: number): Steps<{ crc?: number; after: Cursor }> {
  const { format } = storage
  const located = yield* reader.locate(seq)
  const { chunk, index } = located
  const start = chunk.position + (chunk.offsets[index] as number)
  const position = chunk.position + bytesThrough(storage, located).length
  const after = { lastSeq: seq, nextSeq: format.numbering.advance(seq, 1, position - start), position }
  return { crc: format.storedCrc?.(chunk, index), after }
}
