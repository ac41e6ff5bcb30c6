/** What the packer and the framing both need to know of a single block. */
import { TAGGED } from '../../backend/offsets'
import type { Framing } from '../format'

const { BODY_AT, LENGTH_AT, COUNT_AT, EXPANDED_AT, RECORDS_AT, MAX_COMPRESSED_ENTRIES } = TAGGED

export function blockBytes(bytes: Buffer, at: number, trailerBytes: number): number {
  return BODY_AT + bytes.readUInt32LE(at + LENGTH_AT) + trailerBytes
}

/**
 * Moves the uncompressed block at `from` back to `to`, with `compressed` in place of its records if
 * that is shorter and allowed. Returns where its trailer now goes.
 */
export function moveBlock(bytes: Buffer, from: number, to: number, compressed: Uint8Array): number {
  const recordBytes = blockBytes(bytes, from, 0) - RECORDS_AT
  if (compressed.length >= recordBytes || bytes.readUInt32LE(from + COUNT_AT) > MAX_COMPRESSED_ENTRIES) {
    if (to < from) bytes.copyWithin(to, from, from + RECORDS_AT + recordBytes)
    return to + RECORDS_AT + recordBytes
  }
  bytes.copyWithin(to, from, from + RECORDS_AT)
  bytes.writeUInt32LE(RECORDS_AT - BODY_AT + compressed.length, to + LENGTH_AT)
  bytes.writeUInt32LE(recordBytes, to + EXPANDED_AT)
  bytes.set(compressed, to + RECORDS_AT)
  return to + RECORDS_AT + compressed.length
}

/** Whether a reused file, whose header of `headerBytes` is in `head`, has no block of its own after that. */
export function isBlankReusedFile(framing: Framing, head: Buffer, headerBytes: number): boolean {
  return framing.isReused === true && framing.claimedBytes(head, headerBytes, 0) === 0
}
