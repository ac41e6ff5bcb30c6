import type { Steps } from '../../disk/steps'
import { missingFile, WalError } from '../../errors'
import { type Cursor, type FoundSpan, hasOwnFile } from '../../formats/layout'
import type { Storage } from '../../storage'
import {
  type Anchor,
  anywhere,
  cursorAt,
  damageAt,
  type Ending,
  endOfData,
  FIRST_READ_BYTES,
  fingerprintOf,
  fromAnchor,
  judgeTail,
  type Part,
  Scanner,
  type ScanResult,
} from '../../storage'
import { insertAnchor, STORED_SPACING_BYTES } from '../read/seek-index'

/** A log whose parts are not files is split into parts of this many anchors. */
const ANCHORS_PER_PART = 8

/** This is what the side files said before another tool changed the log, or before the metadata was lost. */
export interface EarlierState {
  /** A part whose fingerprint still holds is not scanned again. */
  parts: readonly Part[]
  /** The log was durable up to this sequence. */
  nextSeq: number
  /** The log was closed, so another tool may have cut it at a record's boundary. */
  closed: boolean
}

export interface ScannedParts {
  /** The parts end at the damage, if there is any. */
  parts: Part[]
  tornBytes: number
  damage?: WalError
}

/** Works out a log's parts from its data files alone. Parts that are not files count from `firstId`. */
export function* scanParts(storage: Storage, earlier: EarlierState, firstId: number): Steps<ScannedParts> {
  const spans = yield* storage.layout.discover()
  const parts: Part[] = []
  let ending: Omit<Ending, 'end'> = { tornBytes: 0 }
  for (const [index, span] of spans.entries()) {
    try {
      const found = yield* scanSpan(storage, span, parts.at(-1), earlier, index === spans.length - 1)
      parts.push(found.part)
      ending = found
    } catch (error) {
      if (!(error instanceof WalError) || !['CorruptedEntry', 'MissingFile'].includes(error.kind)) throw error
      ending = { tornBytes: 0, damage: error }
    }
    if (ending.damage !== undefined) break
  }
  const { tornBytes, damage } = ending
  const whole = parts[0]
  if (whole === undefined || hasOwnFile(storage.layout, whole.id)) return { parts, tornBytes, damage }
  return { parts: yield* split(storage, whole, firstId), tornBytes, damage }
}

/** Verifies one span, and returns it as a part. Only the last span may end in a torn write. */
function* scanSpan(
  storage: Storage,
  span: FoundSpan,
  previous: Part | undefined,
  earlier: EarlierState,
  isLast: boolean,
): Steps<{ part: Part } & Omit<Ending, 'end'>> {
  const { format, layout } = storage
  const scanner = yield* Scanner.open(format, layout, span.id, previous?.end.lastSeq ?? format.none)
  try {
    const extent = (yield* layout.extent(span.id)) ?? 0
    const start = yield* startOf(scanner, span, previous, extent)
    const part: Part = { id: span.id, start, end: start, salt: scanner.coding.salt, anchors: [] }
    yield* skipVerified(storage, part, earlier, isLast)
    const scanned = yield* scanner.survey(part.end, extent, ({ end }) => {
      insertAnchor(part.anchors, start.position, end, STORED_SPACING_BYTES)
    })
    part.end = cursorAt(scanned.end)
    if (!isLast) return { part, tornBytes: 0, damage: yield* finishPart(scanner, part, scanned, extent) }
    // Another tool may have shortened a closed log, but only to a file that ends on a whole record.
    const cutByAnother = earlier.closed && scanned.end.position === extent
    const relation = scanned.end.nextSeq < earlier.nextSeq && !cutByAnother ? 'below the mark' : 'no mark'
    const old = earlier.parts.at(-1)
    // Every entry is there, but the scan stopped inside padding that was durable, so that is damage too.
    const inPadding =
      old?.id === part.id && old.end.nextSeq === part.end.nextSeq && old.end.position > scanned.stopAt
    return {
      part,
      ...(yield* judgeTail(
        scanner,
        scanned,
        extent,
        inPadding && !cutByAnother ? 'below the mark' : relation,
      )),
    }
  } finally {
    scanner.coding.dispose()
  }
}

/** Returns where a span starts. Throws if that is not where `previous` ends. */
export function* startOf(
  scanner: Scanner,
  span: FoundSpan,
  previous: Pick<Part, 'id' | 'end'> | undefined,
  extent: number,
): Steps<Cursor> {
  const { format, layout } = scanner
  const position = span.position ?? scanner.coding.start
  const stored = yield* firstSeqAt(scanner, position, extent, previous)
  const nextSeq = span.firstSeq ?? stored ?? previous?.end.nextSeq ?? format.none + 1
  if (stored !== undefined && stored !== nextSeq) {
    throw damageAt(layout, span.id, position, nextSeq - 1, `its first entry has sequence ${stored}`)
  }
  if (previous === undefined || nextSeq === previous.end.nextSeq)
    return { lastSeq: nextSeq - 1, nextSeq, position }
  const { end } = previous
  const expected = layout.idFor(previous.id + 1, end.nextSeq)
  if (expected < span.id && expected !== previous.id) throw missingFile(layout.locate(expected, 0).path)
  throw damageAt(
    layout,
    previous.id,
    end.position,
    end.lastSeq,
    `the next file starts at sequence ${nextSeq}`,
  )
}

/** Returns the sequence that a file's entries start with by their own account, if that can be believed. */
function* firstSeqAt(
  scanner: Scanner,
  position: number,
  extent: number,
  previous: Pick<Part, 'id'> | undefined,
): Steps<number | undefined> {
  const first = yield* scanner.chunk(anywhere(position), extent, FIRST_READ_BYTES)
  if (first.offsets.length === 0) return undefined
  if (first.offsets.length > 1 || scanner.framing.mostEntriesIn === undefined) return first.firstSeq
  // No checksum covers this sequence. Two later entries that agree with each other outvote it, and
  // so does the file before, unless the entry after it confirms it.
  let next = yield* scanner.chunk(anywhere(first.end.position), extent, FIRST_READ_BYTES)
  const secondSeq = next.firstSeq
  if (next.offsets.length === 1 && secondSeq !== first.end.nextSeq)
    next = yield* scanner.chunk(next.end, extent, FIRST_READ_BYTES)
  if (next.offsets.length > 0 && secondSeq > 1) return secondSeq - 1
  return previous?.id === scanner.part - 1 ? undefined : first.firstSeq
}

/**
 * Moves the end of `part` past what was verified before, if that is unchanged. Throws if the file has
 * another salt, or if a finished file has changed, since no tool does either.
 */
function* skipVerified({ layout }: Storage, part: Part, earlier: EarlierState, isLast: boolean): Steps<void> {
  const known = earlier.parts.filter(({ id }) => layout.addressSpaceOf(id) === layout.addressSpaceOf(part.id))
  const last = known.at(-1)
  if (last === undefined || last.start.nextSeq === last.end.nextSeq) return
  const pruned = last.start.position < part.start.position
  const cut = last.end.position > ((yield* layout.extent(part.id)) ?? 0)
  const intact = !pruned && !cut && last.fingerprint === (yield* fingerprintOf(layout, last))
  if (last.salt !== part.salt || (!intact && !isLast && last.fingerprint !== undefined)) {
    throw damageAt(layout, part.id, 0, part.start.lastSeq, 'it is not the file that this log wrote')
  }
  part.keyId = last.keyId
  if (!intact) return
  part.end = last.end
  part.anchors = known
    .flatMap(({ start, anchors }): Anchor[] => [[start.lastSeq, start.nextSeq, start.position], ...anchors])
    .filter((anchor) => anchor[2] > part.start.position)
}

/**
 * Records the size and the fingerprint of a file that is not the last. Returns the damage if its
 * entries are followed by anything but zeros, or the unused space that another tool leaves.
 */
function* finishPart(
  scanner: Scanner,
  part: Part,
  scanned: ScanResult,
  size: number,
): Steps<WalError | undefined> {
  const { position } = scanned.end
  if (scanned.stop === 'key' || scanned.stop === 'version') throw scanner.errorFor(scanned)
  const slack = scanned.stop !== 'misplaced' && scanner.format.allowsSlack?.(position, size)
  if (!slack && (yield* endOfData(scanner, position, size)) > position) return scanner.errorFor(scanned)
  part.size = size
  part.fingerprint = yield* fingerprintOf(scanner.layout, part)
  return undefined
}

/** Divides one long part at its anchors, so that the next open has to verify only the last piece. */
function* split({ layout }: Storage, whole: Part, firstId: number): Steps<Part[]> {
  const anchors = whole.anchors.filter((anchor) => anchor[2] < whole.end.position)
  const parts: Part[] = []
  for (let start = whole.start, from = 0; ; from += ANCHORS_PER_PART) {
    const boundary = anchors[from + ANCHORS_PER_PART - 1]
    const end = boundary === undefined ? whole.end : fromAnchor(boundary)
    const inside = anchors.slice(from, from + ANCHORS_PER_PART - 1)
    const part: Part = { id: firstId + parts.length, start, end, salt: '', anchors: inside }
    parts.push(part)
    if (boundary === undefined) return parts
    part.fingerprint = yield* fingerprintOf(layout, part)
    start = end
  }
}
