/**
 * This folder reads and checks the stored bytes of one part, knowing nothing of an open log. A
 * `Scanner` verifies frames in chunks, and says where and why it stopped. At the end of a log,
 * judge-tail.ts gathers the evidence, for which data-end.ts and resync.ts look beyond the stop, and
 * verdict.ts decides between a crash and corruption. fingerprint.ts tells one file from another, and
 * raw.ts reads bytes unchecked.
 */
import type { Scanned, Stop, Verified } from '../../backend/backend'
import { io, type Steps } from '../../disk/steps'
import { missingFile, unknownVersion, type WalError, wrongKey } from '../../errors'
import {
  type Chunk,
  type Coding,
  type Format,
  type Framing,
  MAX_FRAMED_BYTES,
  seqAt,
} from '../../formats/format'
import type { Cursor, Layout } from '../../formats/layout'
import { damageAt, needing, readRaw } from './raw'

/** A chunk is small enough to stay in the CPU's cache, and to be turned into entries in under a millisecond. */
export const CHUNK_BYTES = 256 * 1024
/** This much is read for a look at a file's first entry. */
export const FIRST_READ_BYTES = 4096
/** A frame that claims more is verified in pieces before memory is taken for it. */
const TRUSTED_BYTES = 16 * 2 ** 20
const PIECE_BYTES = 2 ** 20
const FRAME_HEAD_BYTES = 64

/** A scan reads at least one whole unit of this kind. */
export type ScanUnit = 'batch' | 'frame'

/** This says how far checking got, and why it went no further. */
export interface ScanResult {
  /** The last whole batch ends here. */
  end: Cursor
  stop: Stop
  /** The frame that stopped the check starts here. */
  stopAt: number
  /** This is how many bytes that frame needs, or its unknown version, as in `Verified`. */
  detail: number
}

export interface ScannedChunk extends Chunk, ScanResult, Pick<Verified, 'unfinished'> {}

/** Reads and verifies the frames of one part. */
export class Scanner {
  constructor(
    readonly format: Format,
    readonly layout: Layout,
    readonly part: number,
    readonly coding: Coding,
  ) {}

  get framing(): Framing {
    return this.coding.framing
  }

  /** Reads the header of a part's file. The caller disposes of `coding`. */
  static *open(format: Format, layout: Layout, part: number, lastSeq: number): Steps<Scanner> {
    const { path } = layout.locate(part, 0)
    const head = yield* layout.readHeader(part)
    if (head === undefined) throw missingFile(path)
    return new Scanner(format, layout, part, format.openFile({ path, id: part, head, lastSeq }))
  }

  /**
   * Reads about `wanted` bytes of whole batches from `from` on, or more if the first is longer. If its
   * `end` is `from`, nothing whole starts there before `limit`. A `nextSeq` of -1 accepts any.
   * With `least` at 'frame', it does not read on for the end of a batch that it has entries of.
   */
  *chunk(from: Cursor, limit: number, wanted: number, least: ScanUnit = 'batch'): Steps<ScannedChunk> {
    const most = Math.min(limit - from.position, MAX_FRAMED_BYTES)
    for (let length = Math.min(wanted, most); ; ) {
      const scanned = yield* this.scan(from, length)
      const needed = scanned.stopAt + scanned.detail
      const enough = scanned.length > 0 || (least === 'frame' && scanned.unfinished > 0)
      if (enough || scanned.stop !== 'short' || scanned.bytes.length < length || needed > most)
        return this.toChunk(from, scanned)
      if (
        scanned.detail > TRUSTED_BYTES &&
        !(yield* this.isIntact(from.position + scanned.stopAt, scanned.detail))
      ) {
        return this.toChunk(from, { ...scanned, stop: 'damaged', detail: 0 })
      }
      // Nothing says how long a batch is, so the read doubles each time, which keeps the total linear.
      length = Math.min(most, Math.max(needed + FRAME_HEAD_BYTES, 2 * scanned.stopAt))
    }
  }

  /** Returns the chunk that reading would give, for whole batches at `from` that the writer had not yet sealed. */
  chunkOf(from: Cursor, unsealed: Buffer): ScannedChunk {
    this.coding.codec.seal(unsealed, from.position)
    return this.toChunk(from, this.verify(from, unsealed))
  }

  /** Verifies all that it can from `from` to `limit`, keeping nothing. */
  *survey(from: Cursor, limit: number, passed?: (chunk: ScannedChunk) => void): Steps<ScanResult> {
    let result: ScanResult = { end: from, stop: 'short', stopAt: from.position, detail: 0 }
    while (result.end.position < limit) {
      const start = result.end
      const chunk = yield* this.chunk(start, limit, Math.max(CHUNK_BYTES, unfinishedBytes(result)))
      result = { end: chunk.end, stop: chunk.stop, stopAt: chunk.stopAt, detail: chunk.detail }
      if (chunk.end.position === start.position) break
      passed?.(chunk)
    }
    return result
  }

  /** Returns the error for a stop where the log is known to go on. */
  errorFor({ end, stop, stopAt, detail }: ScanResult): WalError {
    const { path } = this.layout.locate(this.part, stopAt)
    if (stop === 'key') return wrongKey(path, true)
    if (stop === 'version') return unknownVersion(path, 'an entry of version or kind', 1, detail)
    return damageAt(this.layout, this.part, stopAt, end.lastSeq, FINDINGS[stop])
  }

  private *scan(from: Cursor, length: number): Steps<Scanned> {
    const { position, nextSeq } = from
    const { path, offset, room } = this.layout.locate(this.part, position)
    const { codec } = this.coding
    if (length > 0 && length <= room) {
      const request = { path, position: offset, length, codec, logPosition: position, nextSeq }
      return yield* needing(path, io('scan', request))
    }
    return this.verify(from, yield* readRaw(this.layout, this.part, position, length))
  }

  private verify({ position, nextSeq }: Cursor, bytes: Buffer): Scanned {
    return Object.assign(this.coding.codec.verify(bytes, position, nextSeq), { bytes })
  }

  private *isIntact(position: number, frameBytes: number): Steps<boolean> {
    const read = (from: number, to: number) => readRaw(this.layout, this.part, position + from, to - from)
    const check = this.coding.checkInPieces(yield* read(0, FRAME_HEAD_BYTES), frameBytes)
    for (let at = check.from; at < check.to; at += PIECE_BYTES) {
      check.update(yield* read(at, Math.min(check.to, at + PIECE_BYTES)))
    }
    return check.passes(yield* read(check.to, frameBytes))
  }

  private toChunk(from: Cursor, scanned: Scanned): ScannedChunk {
    const { bytes, offsets, nextSeq, stop, unfinished, detail } = scanned
    const { position } = from
    const end = { lastSeq: from.lastSeq, nextSeq, position: position + scanned.length }
    const firstSeq = this.format.numbering.advance(nextSeq, -offsets.length, -scanned.length)
    const stopAt = position + scanned.stopAt
    const chunk = {
      bytes,
      framing: this.framing,
      offsets,
      position,
      firstSeq,
      end,
      stop,
      stopAt,
      unfinished,
      detail,
    }
    if (offsets.length > 0) end.lastSeq = seqAt(this.format, chunk, offsets.length - 1)
    return chunk
  }
}

/** This is what is wrong where `Framing.entries` stops. */
export const CANNOT_EXPAND = 'a compressed value or a block cannot be expanded'

const FINDINGS = {
  short: 'an entry or a batch is cut short',
  damaged: 'an entry fails its checks',
  misplaced: 'an intact entry or block is out of place',
} as const

/** Returns how much the next read should take to finish the batch that a scan stopped in, if that is safe. */
export function unfinishedBytes({ end, stop, stopAt, detail }: ScanResult): number {
  return stop === 'short' && detail <= TRUSTED_BYTES ? stopAt - end.position + detail + FRAME_HEAD_BYTES : 0
}
