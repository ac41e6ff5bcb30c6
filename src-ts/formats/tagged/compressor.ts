import type { Backend } from '../../backend/backend'
import { TAGGED } from '../../backend/offsets'
import { io, type Steps } from '../../disk/steps'
import type { Compressor } from '../format'
import { blockBytes } from './block'

const { BODY_AT, LENGTH_AT, COUNT_AT, EXPANDED_AT, RECORDS_AT, MAX_COMPRESSED_ENTRIES } = TAGGED

/** Compresses the records of each packed block, where that makes it shorter. */
export class BlockCompressor implements Compressor {
  constructor(
    private readonly backend: Backend,
    private readonly trailerBytes: number,
  ) {}

  compressNow(bytes: Buffer): Buffer {
    return this.shrink(bytes, (records) => this.backend.compress(records))
  }

  *compressOnLane(bytes: Buffer): Steps<Buffer> {
    const bounds: number[] = []
    for (let at = 0; at < bytes.length; at += blockBytes(bytes, at, this.trailerBytes))
      bounds.push(at + RECORDS_AT, at + blockBytes(bytes, at, 0))
    const results = yield* io('compress', { bytes, bounds: new Uint32Array(bounds) })
    let resultEnd = 0
    return this.shrink(bytes, () => {
      const resultAt = resultEnd + 4
      resultEnd = resultAt + results.readUInt32LE(resultEnd)
      return results.subarray(resultAt, resultEnd)
    })
  }

  /** Gives each block in turn the compressed form of its records, and closes the gaps. */
  private shrink(bytes: Buffer, compressedFormOf: (records: Buffer) => Uint8Array): Buffer {
    let to = 0
    for (let from = 0; from < bytes.length; ) {
      const records = bytes.subarray(from + RECORDS_AT, from + blockBytes(bytes, from, 0))
      const compressed = compressedFormOf(records)
      const isUsed =
        compressed.length < records.length && bytes.readUInt32LE(from + COUNT_AT) <= MAX_COMPRESSED_ENTRIES
      const stored = isUsed ? compressed : records
      bytes.copyWithin(to, from, from + RECORDS_AT)
      bytes.writeUInt32LE(RECORDS_AT - BODY_AT + stored.length, to + LENGTH_AT)
      if (isUsed) bytes.writeUInt32LE(records.length, to + EXPANDED_AT)
      if (isUsed || to < from) bytes.set(stored, to + RECORDS_AT)
      from += RECORDS_AT + records.length + this.trailerBytes
      to += RECORDS_AT + stored.length + this.trailerBytes
    }
    return bytes.subarray(0, to)
  }
}
