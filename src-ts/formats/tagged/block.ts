import { TAGGED } from '../../backend/offsets'
import type { Framing } from '../format'

const { TAG_BYTES, BODY_AT, LENGTH_AT, RECORDS_AT } = TAGGED

export function blockBytes(bytes: Buffer, at: number, trailerBytes: number): number {
  return BODY_AT + bytes.readUInt32LE(at + LENGTH_AT) + trailerBytes
}

/** Returns the records of the block at `at` as they are stored, compressed or not. */
export function recordsOf(bytes: Buffer, at: number): Buffer {
  return bytes.subarray(at + RECORDS_AT, at + blockBytes(bytes, at, 0))
}

/** Where a block is expected, half of its tag is enough to show one, since the rest may be torn or damaged. */
export function startsWithHalfOf(bytes: Buffer, tag: Buffer): boolean {
  const half = TAG_BYTES / 2
  return [0, half].some((at) => bytes.subarray(at, at + half).equals(tag.subarray(at, at + half)))
}

/** Whether the file that starts with `head` has nothing after its header, or if it is reused, no block of its own. */
export function isBlankFile({ tag, isReused }: Framing, head: Buffer, headerBytes: number): boolean {
  if (head.length <= headerBytes) return true
  return tag !== undefined && isReused === true && !startsWithHalfOf(head.subarray(headerBytes), tag)
}
