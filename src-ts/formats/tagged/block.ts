import { TAGGED } from '../../backend/offsets'
import type { Framing } from '../format'

const { BODY_AT, LENGTH_AT } = TAGGED

export function blockBytes(bytes: Buffer, at: number, trailerBytes: number): number {
  return BODY_AT + bytes.readUInt32LE(at + LENGTH_AT) + trailerBytes
}

/** Whether a reused file, whose header of `headerBytes` is in `head`, has no block of its own after that. */
export function isBlankReusedFile(framing: Framing, head: Buffer, headerBytes: number): boolean {
  return framing.isReused === true && framing.claimedBytes(head, headerBytes, 0) === 0
}
