import type { Backend } from '../../backend/backend'
import { TAGGED } from '../../backend/offsets'
import { io, type Steps } from '../../disk/steps'
import type { Compressor } from '../format'
import { blockBytes, recordsOf } from './block'

const { BODY_AT, LENGTH_AT, COUNT_AT, EXPANDED_AT, RECORDS_AT, MAX_COMPRESSED_ENTRIES } = TAGGED

/** Compresses the records of each packed block, where that makes it shorter. */
export class BlockCompressor implements Compressor {
  constructor(
    private readonly backend: Backend,
    private readonly trailerBytes: number,
  ) {}

  compressNow(bytes: Buffer): () => Buffer {
    const starts = this.compressibleBlocks(bytes)
    const results = starts.map((at) => this.backend.compress(recordsOf(bytes, at)))
    return () => this.shrink(bytes, starts, results)
  }

  *compressOnLane(bytes: Buffer): Steps<() => Buffer> {
    const starts = this.compressibleBlocks(bytes)
    const bounds = new Uint32Array(2 * starts.length)
    for (const [index, at] of starts.entries())
      bounds.set([at + RECORDS_AT, at + blockBytes(bytes, at, 0)], 2 * index)
    const reply = yield* io('compress', { bytes, bounds })
    const results: Uint8Array[] = []
    for (let at = 0; at < reply.length; at += 4 + reply.readUInt32LE(at))
      results.push(reply.subarray(at + 4, at + 4 + reply.readUInt32LE(at)))
    return () => this.shrink(bytes, starts, results)
  }

  /** Returns where the blocks start that are not compressed yet, and may be. */
  private compressibleBlocks(bytes: Buffer): number[] {
    const starts: number[] = []
    for (let at = 0; at < bytes.length; at += blockBytes(bytes, at, this.trailerBytes)) {
      if (
        bytes.readUInt32LE(at + EXPANDED_AT) === 0 &&
        bytes.readUInt32LE(at + COUNT_AT) <= MAX_COMPRESSED_ENTRIES
      )
        starts.push(at)
    }
    return starts
  }

  /** Gives the blocks at `starts` their `results` for records, where those are shorter, and closes the gaps. */
  private shrink(bytes: Buffer, starts: readonly number[], results: readonly Uint8Array[]): Buffer {
    let to = 0
    for (let from = 0, next = 0; from < bytes.length; ) {
      const records = recordsOf(bytes, from)
      const result = starts[next] === from ? results[next++] : undefined
      const stored = result !== undefined && result.length < records.length ? result : records
      bytes.copyWithin(to, from, from + RECORDS_AT)
      bytes.writeUInt32LE(RECORDS_AT - BODY_AT + stored.length, to + LENGTH_AT)
      if (stored !== records) bytes.writeUInt32LE(records.length, to + EXPANDED_AT)
      if (stored !== records || to < from) bytes.set(stored, to + RECORDS_AT)
      from += RECORDS_AT + records.length + this.trailerBytes
      to += RECORDS_AT + stored.length + this.trailerBytes
    }
    return bytes.subarray(0, to)
  }
}
