import { MAX_CACHED_BYTES } from '../../backend/cached-file'
import type { Steps } from '../../disk/steps'
import type { WalError } from '../../errors'
import { type Chunk, type Format, type Framing, indexFrom, seqAt } from '../../formats/format'
import type { Cursor } from '../../formats/layout'
import type { Storage } from '../../storage'
import {
  CANNOT_EXPAND,
  CHUNK_BYTES,
  damageAt,
  indexOfSeq,
  type OpenPart,
  openPart,
  type Part,
  type Point,
  readRaw,
  type ScannedChunk,
  type Scanner,
  type ScanUnit,
  SUBSTITUTED,
  unfinishedBytes,
} from '../../storage'
import { CachedReads } from './cached-reads'
import type { LogState } from './log-state'

/** An open part takes about a KiB, and opening one again takes 8 KiB of reads. */
const MOST_OPEN_PARTS = 1024

export interface PartChunk extends ScannedChunk {
  /** The file is longer than it should be. A loop throws this once it has delivered the chunk's entries. */
  excess?: WalError
}

export interface Located {
  part: Part
  chunk: ScannedChunk
  index: number
  scanner: Scanner
}

/**
 * Returns the error for a chunk that failed. Where records lie across files, the file at fault may be a
 * later one than the record starts in.
 */
function* explain(scanner: Scanner, chunk: ScannedChunk, end: Cursor): Steps<WalError> {
  const { layout, part } = scanner
  const readTo = chunk.position + chunk.bytes.length
  const inSameFile = layout.locate(part, chunk.stopAt).path === layout.locate(part, readTo).path
  if (inSameFile || chunk.stop !== 'short' || readTo >= end.position) return scanner.errorFor(chunk)
  const ranOut = (yield* readRaw(layout, part, readTo, 1)).length === 0
  return scanner.errorFor(ranOut ? { ...chunk, stopAt: readTo } : chunk)
}

/** Returns the error for an entry that passes its checks and still does not decompress. */
export function cannotExpand(
  { format, layout }: Storage,
  part: number,
  chunk: Chunk,
  index: number,
): WalError {
  const offset = chunk.offsets[index] as number
  const seq = seqAt(format, chunk, chunk.offsets.indexOf(offset))
  return damageAt(layout, part, chunk.position + offset, seq - 1, CANNOT_EXPAND)
}

/** Returns the bytes that a file needs from the start of the chunk, in order to end with the located entry. */
export function bytesThrough(storage: Storage, { part, chunk, index }: Located): Buffer {
  const bytes = chunk.framing.cutAfter(chunk, index)
  if (bytes === undefined) throw cannotExpand(storage, part.id, chunk, index)
  return bytes
}

/** Returns the index of entry `seq` in `chunk`, or -1 if no entry there has that sequence. */
export function indexOfEntry(format: Format, chunk: Chunk, seq: number): number {
  const index = indexFrom(format, chunk, seq)
  return index < chunk.offsets.length && seqAt(format, chunk, index) === seq ? index : -1
}

/**
 * Returns the offsets of all verified entries, also those of a batch that the scan ended in. Each has a
 * checksum of its own, and a reader scans only where the batches are known to be whole.
 */
function allOffsets(
  framing: Framing,
  { bytes, offsets, unfinished }: Pick<ScannedChunk, 'bytes' | 'offsets' | 'unfinished'>,
  wholeBytes: number,
): Uint32Array {
  if (unfinished === 0) return offsets
  const all = new Uint32Array(offsets.length + unfinished)
  all.set(offsets)
  for (let index = offsets.length, at = wholeBytes; index < all.length; index++) {
    all[index] = at
    at += framing.claimedBytes(bytes, at, 0)
  }
  return all
}

/** Returns `chunk`, extended by the verified entries of the batch that it ends in. */
function withUnfinished(chunk: ScannedChunk): ScannedChunk {
  if (chunk.stop !== 'short' || chunk.unfinished === 0) return chunk
  const offsets = allOffsets(chunk.framing, chunk, chunk.end.position - chunk.position)
  const nextSeq = chunk.end.nextSeq + chunk.unfinished
  return { ...chunk, offsets, unfinished: 0, end: { lastSeq: nextSeq - 1, nextSeq, position: chunk.stopAt } }
}

interface KeptPart extends OpenPart {
  /** This is the file that was last read from the page cache, and the positions that it holds. */
  file?: { path: string; from: number; to: number }
}

/**
 * Reads the parts of an open log. Only one of its generators may run at a time, but its other methods
 * may be called meanwhile.
 */
export class PartReader {
  readonly cached: CachedReads
  /**
   * These are the parts whose headers and fingerprints were checked at `revision`. None holds a
   * descriptor.
   */
  private readonly open = new Map<number, KeptPart>()
  private revision = -1

  constructor(private readonly state: LogState) {
    this.cached = new CachedReads(state.storage.backend)
  }

  /** Returns the next chunk of `part`, which is known to hold whole batches from `from` to `end`. */
  *chunk(part: Part, from: Cursor, end: Cursor, wanted: number, unit: ScanUnit = 'batch'): Steps<PartChunk> {
    const { state } = this
    const { revision, index } = state
    const { format } = state.storage
    const { scanner, excess } = yield* this.enter(part)
    const scanned = yield* scanner.chunk(from, end.position, wanted, unit)
    const chunk = unit === 'frame' ? withUnfinished(scanned) : scanned
    if (chunk.end.position === from.position) throw yield* explain(scanner, chunk, end)
    const finished = chunk.end.position === end.position
    if (finished ? chunk.end.nextSeq !== end.nextSeq : chunk.end.nextSeq > end.nextSeq) {
      throw damageAt(scanner.layout, part.id, from.position, from.lastSeq, SUBSTITUTED)
    }
    if (revision === state.revision) {
      if (scanned.end.position > from.position) index.note(part, scanned.end)
      index.noteFrames(format, part, chunk, from.lastSeq, chunk.end.position - from.position)
    }
    return finished && excess !== undefined ? { ...chunk, excess } : chunk
  }

  /** Returns the chunk that holds sequence `seq`, which lies before `logEnd` and has not been freed. */
  *chunkWith(seq: number, logEnd: Point, unit: ScanUnit): Steps<{ part: Part; chunk: PartChunk }> {
    const { state } = this
    const part = this.partWith(seq)
    const end = state.endIn(part, logEnd)
    let { from, to } = state.index.around(part, seq, unit)
    for (let wanted = Math.min(CHUNK_BYTES, to - from.position); ; ) {
      const chunk = yield* this.chunk(part, from, end, wanted, unit)
      if (chunk.end.nextSeq > seq) return { part, chunk }
      from = chunk.end
      wanted = Math.max(CHUNK_BYTES, unfinishedBytes(chunk))
    }
  }

  /** Finds entry `seq`, which the log holds durably, in a chunk of whole batches. */
  *locate(seq: number): Steps<Located> {
    const { state } = this
    const { part, chunk } = yield* this.chunkWith(seq, state.durable, 'batch')
    const index = indexOfEntry(state.storage.format, chunk, seq)
    if (index < 0) throw state.insideRecord(seq)
    return { part, chunk, index, scanner: (yield* this.enter(part)).scanner }
  }

  /** Returns what `chunk` would give, if the writer still has those bytes in memory. */
  chunkFromTail(part: Part, from: Cursor, end: Cursor, wanted: number): PartChunk | undefined {
    const open = this.ifOpen(part)
    if (open === undefined || open.excess !== undefined) return undefined
    const unsealed = this.state.tailCache.take(part.id, from.position, end.position, wanted)
    return unsealed && open.scanner.chunkOf(from, unsealed)
  }

  /**
   * Returns a few verified entries around `seq`, which the log holds, if the page cache has their
   * bytes. The chunk is valid until the next such read.
   */
  cachedChunkWith(seq: number): Chunk | undefined {
    const { state, cached } = this
    if (!cached.isSupported) return undefined
    const part = this.partWith(seq)
    const open = this.ifOpen(part)
    if (open === undefined) return undefined
    const { from, to } = state.index.around(part, seq, 'frame')
    const { position } = from
    const length = Math.min(to, state.endIn(part, state.written).position) - position
    const file = fileWith(open, position)
    if (length > MAX_CACHED_BYTES || position + length > file.to) return undefined
    const scan = cached.scan(file.path, position - file.from, length, open.scanner.coding.codec, from)
    if (scan === undefined) return undefined
    const { format } = state.storage
    const { framing } = open.scanner
    const offsets = allOffsets(framing, scan, scan.length)
    const chunk = { bytes: scan.bytes, framing, offsets, position, firstSeq: from.nextSeq }
    if (!state.index.isNarrow(length)) state.index.noteFrames(format, part, chunk, from.lastSeq, scan.stopAt)
    return chunk
  }

  /** Makes the next read of each part look at its file anew. */
  reopenAll(): void {
    this.revision = -1
  }

  dispose(): void {
    for (const { scanner } of this.open.values()) scanner.coding.dispose()
    this.open.clear()
    this.cached.closeFiles()
  }

  private partWith(seq: number): Part {
    const { parts } = this.state.meta
    return parts[indexOfSeq(parts, seq)] as Part
  }

  private ifOpen(part: Part): KeptPart | undefined {
    return this.revision === this.state.revision ? this.open.get(part.id) : undefined
  }

  private *enter(part: Part): Steps<OpenPart> {
    const { state } = this
    const known = this.ifOpen(part)
    if (known !== undefined) return known
    if (this.revision !== state.revision) this.dispose()
    this.revision = state.revision
    if (this.open.size === MOST_OPEN_PARTS) {
      const [id, { scanner }] = this.open.entries().next().value as [number, KeptPart]
      scanner.coding.dispose()
      this.open.delete(id)
    }
    const opened = yield* openPart(state.storage, state.meta, part)
    this.open.set(part.id, opened)
    return opened
  }
}

/**
 * Returns the file that holds `position`. It is remembered, because building a path costs as much as a
 * cached read.
 */
function fileWith(open: KeptPart, position: number): NonNullable<KeptPart['file']> {
  if (open.file !== undefined && open.file.from <= position && position < open.file.to) return open.file
  const { path, offset, room } = open.scanner.layout.locate(open.scanner.part, position)
  open.file = { path, from: position - offset, to: position + room }
  return open.file
}
