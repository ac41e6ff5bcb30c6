import { countWhile } from '../../binary-search'
import { type Chunk, type Format, seqAt } from '../../formats/format'
import type { Cursor } from '../../formats/layout'
import type { ScanUnit } from '../../storage'
import { type Anchor, fromAnchor, type Part } from '../../storage'
import { SeekTable } from './seek-table'

/** The distance between the anchors that the metadata stores. */
export const STORED_SPACING_BYTES = 8 * 2 ** 20

/** The least distance between the cursors that are remembered between batches. */
export const BATCH_SPACING_BYTES = 32 * 1024

/** The stretch of a part that holds some entry. `to` is a position, and infinite if none is known. */
export interface SeekWindow {
  from: Cursor
  to: number
}

/** Cursors about `spacing` bytes apart, in any number of parts. When there are too many, the spacing doubles. */
class SeekLevel {
  spacing: number
  private readonly tables = new Map<number, SeekTable>()
  private count = 0

  constructor(
    private readonly leastSpacing: number,
    private readonly mostCursors: number,
  ) {
    this.spacing = leastSpacing
  }

  tableOf({ id }: Part): SeekTable {
    let table = this.tables.get(id)
    if (table === undefined) {
      table = new SeekTable()
      this.tables.set(id, table)
    }
    return table
  }

  replace(table: SeekTable, from: number, to: number, cursors: readonly number[]): void {
    this.count -= table.count
    table.replace(from, to, cursors)
    this.count += table.count
    // Thinning leaves each table one cursor, however many tables there are.
    while (this.count > this.mostCursors + this.tables.size) {
      this.spacing *= 2
      for (const other of this.tables.values()) other.thin(this.spacing)
      this.recount()
    }
  }

  /** Shrinks `window` to the nearest cursors around entry `seq`. */
  narrow(part: Part, seq: number, window: SeekWindow): void {
    const table = this.tables.get(part.id)
    if (table === undefined) return
    const index = table.countBefore(seq)
    if ((table.position(index - 1) ?? -1) > window.from.position) window.from = table.cursor(index - 1)
    window.to = Math.min(window.to, table.position(index) ?? window.to)
  }

  retain(ids: ReadonlySet<number>): void {
    for (const id of this.tables.keys()) if (!ids.has(id)) this.tables.delete(id)
    this.recount()
    if (this.count === 0) this.spacing = this.leastSpacing
    else if (this.count < this.mostCursors / 4) this.spacing = Math.max(this.leastSpacing, this.spacing / 2)
  }

  private recount(): void {
    this.count = 0
    for (const { count } of this.tables.values()) this.count += count
  }
}

/**
 * Cursors that writing and reading came across, so that a seek scans little. There are two levels.
 * Reads that deal in whole batches start between batches. `get` may start at any frame, and has a
 * cursor for every 2 KiB of the first 512 MiB that were read. A cursor takes 24 bytes, so the two levels
 * hold at most 7 MiB of them.
 */
export class SeekIndex {
  private readonly batches = new SeekLevel(BATCH_SPACING_BYTES, 2 ** 15)
  private readonly frames = new SeekLevel(2048, 2 ** 18)

  /** Notes a cursor between two batches. */
  note(part: Part, { lastSeq, nextSeq, position }: Cursor): void {
    const { batches } = this
    const table = batches.tableOf(part)
    const index = table.countUpTo(position)
    if (position - (table.position(index - 1) ?? part.start.position) < batches.spacing) return
    if ((table.position(index) ?? Number.POSITIVE_INFINITY) - position < batches.spacing) return
    batches.replace(table, index, index, [lastSeq, nextSeq, position])
  }

  /** Notes the frames of a chunk whose first `length` bytes are verified, and which follows entry `lastSeq`. */
  noteFrames(format: Format, part: Part, chunk: Chunk, lastSeq: number, length: number): void {
    const { frames } = this
    const { spacing } = frames
    const { offsets, position } = chunk
    const table = frames.tableOf(part)
    const from = table.countUpTo(position)
    const starts = chunk.framing.blockStarts?.(chunk) ?? offsets
    const cursors: number[] = []
    let previous = (table.position(from - 1) ?? part.start.position) - position
    for (let frame = 0, entry = 0; frame < starts.length; frame++) {
      // A replay pays for this loop, so it hurries past frames that end too soon to matter.
      while (frame + 4 < starts.length && (starts[frame + 4] as number) - previous < spacing) frame += 4
      const at = starts[frame] as number
      const end = frame + 1 < starts.length ? (starts[frame + 1] as number) : length
      // A long frame gets a cursor of its own, so that the short ones before it are read without it.
      if (at - previous < spacing && (end - at < spacing || at <= previous)) continue
      entry = Math.max(entry, frame)
      while ((offsets[entry] as number) < at) entry++
      const before = entry === 0 ? lastSeq : seqAt(format, chunk, entry - 1)
      cursors.push(before, seqAt(format, chunk, entry), position + at)
      previous = at
    }
    if (cursors.length > 0) frames.replace(table, from, table.countUpTo(position + length - 1), cursors)
  }

  /** Whether a window of this length is as narrow as noting its frames would make it. */
  isNarrow(length: number): boolean {
    return length <= 2 * this.frames.spacing
  }

  /** The narrowest known window around entry `seq` that starts at a `unit`. */
  around(part: Part, seq: number, unit: ScanUnit): SeekWindow {
    const window = { from: part.start, to: Number.POSITIVE_INFINITY }
    if (unit === 'frame') {
      this.frames.narrow(part, seq, window)
      if (this.isNarrow(window.to - window.from.position)) return window
    }
    this.batches.narrow(part, seq, window)
    const { anchors } = part
    const index = countWhile(anchors.length, (i) => (anchors[i] as Anchor)[1] <= seq)
    const before = anchors[index - 1]
    if (before !== undefined && before[2] > window.from.position) window.from = fromAnchor(before)
    window.to = Math.min(window.to, anchors[index]?.[2] ?? window.to)
    return window
  }

  /** Forgets every part but these. */
  retain(parts: readonly Part[]): void {
    const ids = new Set(parts.map(({ id }) => id))
    this.batches.retain(ids)
    this.frames.retain(ids)
  }
}

/** Adds `cursor` unless it is within `spacing` of `start` or of an anchor. */
export function insertAnchor(anchors: Anchor[], start: number, cursor: Cursor, spacing: number): void {
  const { position } = cursor
  const last = anchors.at(-1)?.[2] ?? start
  const index =
    position >= last
      ? anchors.length
      : countWhile(anchors.length, (i) => (anchors[i] as Anchor)[2] <= position)
  if (position - (anchors[index - 1]?.[2] ?? start) < spacing) return
  if ((anchors[index]?.[2] ?? Number.POSITIVE_INFINITY) - position < spacing) return
  anchors.splice(index, 0, [cursor.lastSeq, cursor.nextSeq, position])
}
