import type { Verified } from '../../backend.js'
import { Findings, Frames } from './frames.js'

const CRC = 0
const LENGTH = 4
const HEADER_BYTES = 8

export function seal(bytes: Uint8Array): void {
  const frames = new Frames(bytes)
  for (let at = 0; at < frames.length; ) {
    frames.mustReach(at + HEADER_BYTES)
    const end = at + HEADER_BYTES + frames.u32(at + LENGTH)
    frames.mustReach(end)
    frames.setU32(at + CRC, frames.crc(at + LENGTH, end))
    at = end
  }
}

export function verify(bytes: Uint8Array, position: number): Verified {
  const frames = new Frames(bytes)
  const found = new Findings(position)
  let at = 0
  while (at + HEADER_BYTES <= frames.length) {
    const end = at + HEADER_BYTES + frames.u32(at + LENGTH)
    if (end > frames.length) return found.stop('short', at, end - at)
    if (frames.u32(at + CRC) !== frames.crc(at + LENGTH, end)) return found.stop('damaged', at)
    found.addEntry(at)
    found.endBatch(end, position + end)
    at = end
  }
  return found.stop('short', at, HEADER_BYTES)
}
