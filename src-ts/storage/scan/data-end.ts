/** Tells what was written to a file from the space that only lay ready for it. */
import type { Steps } from '../../disk/steps'
import { startsWithHalfOf } from '../../formats/tagged/block'
import { readRaw } from './raw'
import type { Scanner } from './scanner'

const WINDOW_BYTES = 256 * 1024
/** This many bytes hold the header of any frame. */
const OVERLAP_BYTES = 64
const ZEROS = Buffer.alloc(64 * 1024)

/** This is what can be known of a part's file without its key. */
export type StoredPart = Pick<Scanner, 'layout' | 'part' | 'framing'>

/**
 * Returns where the written bytes end in a range, intact or not. Only zeros follow that, or in a reused
 * file, bytes that show no sign of being its own.
 */
export function endOfData(stored: StoredPart, from: number, to: number): Steps<number> {
  const { tag, isReused } = stored.framing
  return tag !== undefined && isReused
    ? endOfLastBlock(stored, tag, from, to)
    : startOfZeros(stored, from, to)
}

function* startOfZeros({ layout, part }: StoredPart, from: number, to: number): Steps<number> {
  for (let end = to; end > from; end -= WINDOW_BYTES) {
    const start = Math.max(from, end - WINDOW_BYTES)
    const bytes = yield* readRaw(layout, part, start, end - start)
    let length = bytes.length
    while (length >= ZEROS.length && ZEROS.compare(bytes, length - ZEROS.length, length) === 0)
      length -= ZEROS.length
    if (length < ZEROS.length && ZEROS.compare(bytes, 0, length, 0, length) === 0) continue
    while (bytes[length - 1] === 0) length--
    return start + length
  }
  return from
}

function* endOfLastBlock(
  { layout, part, framing }: StoredPart,
  tag: Buffer,
  from: number,
  to: number,
): Steps<number> {
  for (let end = to; end > from; end -= WINDOW_BYTES) {
    const start = Math.max(from, end - WINDOW_BYTES)
    const bytes = yield* readRaw(layout, part, start, Math.min(to, end + OVERLAP_BYTES) - start)
    if (start === from && bytes.length >= tag.length && startsWithHalfOf(bytes, tag)) bytes.set(tag)
    const at = bytes.lastIndexOf(tag, end - start - 1)
    if (at >= 0) return Math.min(to, start + at + (framing.claimedBytes(bytes, at, 0) || tag.length))
  }
  return from
}
