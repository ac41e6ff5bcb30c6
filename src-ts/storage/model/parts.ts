import { countWhile } from '../../binary-search'
import { encryptionOf } from '../../formats/detect'
import type { FormatSpec } from '../../formats/format'
import type { Cursor, Span } from '../../formats/layout'

/** A point is a cursor with the id of the part that it is in. The id is 0 if the log has no part. */
export interface Point extends Cursor {
  part: number
}

/** An anchor is a cursor to seek to. It is an array, which is shorter, because the metadata stores many. */
export type Anchor = [lastSeq: number, nextSeq: number, position: number]

/**
 * A part is a span as the metadata knows it. The last part's `end` is a lower bound: the mark goes on
 * from it.
 */
export interface Part extends Span {
  /** These are the random bytes of its file's header, in hex, if it has any. See `isEncrypted`. */
  salt: string
  /** This is the id of the key that wrote it, where that is known. */
  keyId?: string
  /** This is the length of a finished file. It exceeds `end` only where another tool left slack. */
  size?: number
  /**
   * This covers its bytes from `start` to `end`. It is set once the part is finished or the log is
   * closed.
   */
  fingerprint?: string
  /** These are in the order of the log. */
  anchors: Anchor[]
}

export function isEmpty(part: Span): boolean {
  return part.start.nextSeq === part.end.nextSeq
}

/** A salt shows encryption, except in a format that has none. */
export function isEncrypted(shape: FormatSpec, { salt }: Part): boolean {
  return salt !== '' && encryptionOf(shape) !== 'never'
}

export function cursorAt({ lastSeq, nextSeq, position }: Cursor): Cursor {
  return { lastSeq, nextSeq, position }
}

export function pointAt(part: number, { lastSeq, nextSeq, position }: Cursor): Point {
  return { lastSeq, nextSeq, position, part }
}

export function fromAnchor([lastSeq, nextSeq, position]: Anchor): Cursor {
  return { lastSeq, nextSeq, position }
}

/** Returns the part as it is while it may still grow, ending at `end`. */
export function reopened({ id, start, salt, keyId, anchors }: Part, end: Cursor): Part {
  // A cut inside a compressed block can make it longer, so the position alone does not tell.
  const kept = anchors.filter(([, nextSeq, position]) => position < end.position && nextSeq <= end.nextSeq)
  return { id, start, end: cursorAt(end), salt, keyId, anchors: kept }
}

/** Returns the index of the last of `parts` that starts at or before `seq`, or -1. */
export function indexOfSeq(parts: readonly Part[], seq: number): number {
  return countWhile(parts.length, (index) => (parts[index] as Part).start.nextSeq <= seq) - 1
}
