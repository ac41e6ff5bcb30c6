import type { Steps } from '../../disk/steps'
import type { Cursor } from '../../formats/layout'
import { endOfData } from './data-end'
import { readRaw } from './raw'
import type { Scanner, ScanResult } from './scanner'

const WINDOW_BYTES = 256 * 1024
/** This many bytes hold the header of any frame. */
const OVERLAP_BYTES = 64
/** Bytes that look like many long frames could make a search quadratic, so it stops after checking this much. */
const BUDGET_BYTES = 2 ** 30
const COST_OF_A_TRY_BYTES = 512
/** Random bytes claim lengths of every size, so a salvage first looks for frames up to this one. */
const COMMON_FRAME_BYTES = 256 * 1024

/** Returns a cursor from which checking accepts any sequence. */
export function anywhere(position: number): Cursor {
  return { lastSeq: -1, nextSeq: -1, position }
}

/**
 * Finds evidence that the log goes on after the place where a scan stopped: the start of an intact frame with
 * later entries. Returns `'unknown'` if the search would take too long.
 */
export function* findIntactLater(
  scanner: Scanner,
  { stopAt, end: { nextSeq } }: ScanResult,
  limit: number,
): Steps<number | 'unknown' | undefined> {
  const claimedEnd = stopAt + (yield* claimedAt(scanner, stopAt, limit, nextSeq))
  const search = { nextSeq, budget: BUDGET_BYTES }
  for (let from = stopAt + 1; ; ) {
    const position = yield* findFrame(scanner, from, limit, search)
    if (position === undefined) return search.budget < 0 ? 'unknown' : undefined
    if (position >= claimedEnd) return position
    // A frame inside the damaged entry may be part of a value that holds another log's bytes. But
    // if the damage is in that entry's length, the frames that follow it run on to the end.
    const run = yield* scanner.survey(anywhere(position), limit)
    if (run.stopAt >= Math.min(limit, claimedEnd)) return position
    if ((yield* endOfData(scanner, run.stopAt, limit)) === run.stopAt) return position
    search.budget -= run.stopAt - position
    from = Math.max(position + 1, run.stopAt)
  }
}

/**
 * Finds where reading should go on after the damaged frame at `damagedAt`, to miss no entry of
 * `nextSeq` or later. Unlike `findIntactLater`, it also takes a run of frames that ends in more damage.
 */
export function* findResumePoint(
  scanner: Scanner,
  damagedAt: number,
  limit: number,
  nextSeq: number,
): Steps<number | undefined> {
  // If the damaged frame's length holds, this steps over any log's bytes that its value may contain.
  const claimedEnd = damagedAt + (yield* claimedAt(scanner, damagedAt, limit, 0))
  if (claimedEnd === limit) return undefined
  if (claimedEnd > damagedAt && claimedEnd < limit && (yield* isFrameAt(scanner, claimedEnd, limit)))
    return claimedEnd
  const find = (to: number, isSought: Search['isSought']) =>
    findFrame(scanner, damagedAt + 1, to, { nextSeq, budget: 2 * BUDGET_BYTES, isSought })
  const common = yield* find(limit, (length) => length <= COMMON_FRAME_BYTES)
  return (yield* find(common ?? limit, (length) => length > COMMON_FRAME_BYTES)) ?? common
}

/** Returns whether a frame that passes its own check starts at `position`. */
export function* isFrameAt(scanner: Scanner, position: number, limit: number): Steps<boolean> {
  const length = yield* claimedAt(scanner, position, limit, 0)
  return length > 0 && position + length <= limit && (yield* isIntact(scanner, undefined, position, length))
}

interface Search {
  /** Frames with earlier sequences are passed over. */
  nextSeq: number
  /** This is how many more bytes may be checked. It is negative once the search has given up. */
  budget: number
  isSought?(length: number): boolean
}

/** Tries every position from `from` on, and returns the first at which an intact frame starts. */
function* findFrame(
  scanner: Scanner,
  from: number,
  limit: number,
  search: Search,
): Steps<number | undefined> {
  const { framing, layout, part } = scanner
  for (let base = from; base < limit; base += WINDOW_BYTES) {
    const window = yield* readRaw(layout, part, base, Math.min(WINDOW_BYTES + OVERLAP_BYTES, limit - base))
    for (let at = 0, end = Math.min(WINDOW_BYTES, window.length); at < end; at++) {
      const length = framing.claimedBytes(window, at, search.nextSeq)
      if (length === 0 || base + at + length > limit || search.isSought?.(length) === false) continue
      search.budget -= length + COST_OF_A_TRY_BYTES
      if (search.budget < 0) return undefined
      if (yield* isIntact(scanner, window.subarray(at, at + length), base + at, length)) return base + at
    }
  }
  return undefined
}

function* claimedAt(scanner: Scanner, position: number, limit: number, nextSeq: number): Steps<number> {
  const { framing, layout, part } = scanner
  const head = yield* readRaw(layout, part, position, Math.min(OVERLAP_BYTES, limit - position))
  return framing.claimedBytes(head, 0, nextSeq)
}

/** `seen` holds those of the frame's bytes that have been read already. */
function* isIntact(
  scanner: Scanner,
  seen: Buffer | undefined,
  position: number,
  length: number,
): Steps<boolean> {
  if (seen?.length === length) {
    const { stop, stopAt } = scanner.coding.codec.verify(Buffer.from(seen), position, -1)
    return stopAt > 0 || (stop !== 'damaged' && stop !== 'short')
  }
  const { stop, stopAt } = yield* scanner.chunk(anywhere(position), position + length, OVERLAP_BYTES)
  return stopAt > position || (stop !== 'damaged' && stop !== 'short')
}
