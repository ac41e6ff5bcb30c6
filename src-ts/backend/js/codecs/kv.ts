import type { Verified } from '../../backend.js'
import { Findings, Frames, follows } from './frames.js'

const SEQ = 0
const CRC = 8
const VERSION = 12
const OPERATION = 14
const FLAGS = 15
const KEY_SIZE = 16
const VALUE_SIZE = 20
const HEADER_BYTES = 24

const PUT = 1
const DELETE = 2
const MORE_FOLLOWS = 1
const COMPRESSED = 2

function sizeOf(frames: Frames, at: number): number {
  return HEADER_BYTES + frames.u32(at + KEY_SIZE) + frames.u32(at + VALUE_SIZE)
}

export function seal(bytes: Uint8Array): void {
  const frames = new Frames(bytes)
  for (let at = 0; at < frames.length; ) {
    frames.mustReach(at + HEADER_BYTES)
    const end = at + sizeOf(frames, at)
    frames.mustReach(end)
    frames.setU32(at + CRC, frames.crc(at + VERSION, end))
    at = end
  }
}

export function verify(bytes: Uint8Array, _position: number, nextSeq: number): Verified {
  const frames = new Frames(bytes)
  const found = new Findings(nextSeq)
  let expected = nextSeq
  let at = 0
  while (at + HEADER_BYTES <= frames.length) {
    const seq = frames.u64(at + SEQ)
    if (!follows(seq, expected)) return found.stop('damaged', at)
    const end = at + sizeOf(frames, at)
    if (end > frames.length) return found.stop('short', at, end - at)
    if (frames.u32(at + CRC) !== frames.crc(at + VERSION, end)) return found.stop('damaged', at)

    const version = frames.u16(at + VERSION)
    const operation = frames.u8(at + OPERATION)
    const flags = frames.u8(at + FLAGS)
    if (version !== 1) return found.stop('version', at, version)
    if (operation !== PUT && operation !== DELETE) return found.stop('version', at, operation)
    if (flags & ~(MORE_FOLLOWS | COMPRESSED)) return found.stop('version', at, flags)
    if (operation === DELETE && frames.u32(at + VALUE_SIZE) !== 0) return found.stop('damaged', at)

    expected = seq + 1
    found.addEntry(at)
    if (!(flags & MORE_FOLLOWS)) found.endBatch(end, expected)
    at = end
  }
  return found.stop('short', at, HEADER_BYTES)
}
