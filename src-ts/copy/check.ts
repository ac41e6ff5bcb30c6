import type { Steps } from '../disk/steps'
import { missingFile, WalError } from '../errors'
import { EMPTY } from '../formats/bytes'
import { type Coding, type Framing, MAX_FRAMED_BYTES } from '../formats/format'
import type { Cursor } from '../formats/layout'
import type { Part, ScannedChunk, Scanner, StoredPart } from '../storage'
import { damageAt, fingerprintOf, isEncrypted, openPart, readRaw } from '../storage'
import type { LogView } from './log-view'

/** This many bytes hold the header of any frame. */
const FRAME_HEAD_BYTES = 64

/** Reads one part's entries as they are stored, and checks them as far as the keys at hand allow. */
export interface Checker {
  /** Reads about `wanted` bytes of whole frames. Without a key, `end` has the sequences of the part's end. */
  read(from: Cursor, wanted: number): Steps<{ bytes: Buffer; end: Cursor }>
  dispose(): void
}

/** Checks that a part's file is the one that the view lists, and returns its header too. */
export function* openChecker(view: LogView, part: Part): Steps<{ checker: Checker; header: Buffer }> {
  const { storage, meta } = view
  const { layout, keyring } = storage
  const head = yield* layout.readHeader(part.id)
  if (head === undefined) throw missingFile(layout.locate(part.id, 0).path)
  const header = head.subarray(0, part.start.position)
  const substituted = () =>
    damageAt(layout, part.id, 0, part.start.lastSeq, 'it is not the file that this log wrote')
  if (part.salt !== '' && !header.includes(part.salt, 0, 'hex')) throw substituted()
  const encrypted = isEncrypted(storage.shape, part)
  if (!encrypted || keyring.encrypts) {
    return {
      checker: new FullChecker((yield* openPart(storage, meta, part)).scanner, part, encrypted),
      header,
    }
  }
  checkHeader(view, part, head)
  if (part.fingerprint !== undefined && part.fingerprint !== (yield* fingerprintOf(layout, part)))
    throw substituted()
  return { checker: new KeylessChecker(view, part, storage.format.framingOf(head)), header }
}

/** A format checks all else in a header before it looks for the key, so `WAL_009` means that the rest is sound. */
function checkHeader({ storage: { format, layout } }: LogView, { id, start }: Part, head: Buffer): void {
  try {
    format.openFile({ path: layout.locate(id, 0).path, id, head, lastSeq: start.lastSeq }).dispose()
  } catch (error) {
    if (!(error instanceof WalError) || error.kind !== 'WrongKey') throw error
  }
}

/**
 * Reads bytes that no checksum is going to vouch for. The writer may free a tagged file during the read,
 * and write over it. But it renames the file first, so the bytes hold if the name is still there.
 */
function* readUnverified(
  { layout, part, framing }: StoredPart,
  position: number,
  length: number,
): Steps<Buffer> {
  const bytes = yield* readRaw(layout, part, position, length)
  if (framing.tag !== undefined && (yield* layout.extent(part)) === undefined)
    throw missingFile(layout.locate(part, 0).path)
  return bytes
}

class FullChecker implements Checker {
  /** This is the end of the last whole batch, which an error reports as the last good place. */
  private whole: Cursor | undefined

  constructor(
    private readonly scanner: Scanner,
    private readonly part: Part,
    private readonly encrypted: boolean,
  ) {}

  *read(from: Cursor, wanted: number): Steps<{ bytes: Buffer; end: Cursor }> {
    const { scanner, part } = this
    const chunk = yield* scanner.chunk(from, part.end.position, wanted, 'frame')
    if (this.whole === undefined || chunk.end.position > from.position) this.whole = chunk.end
    const end = endOfFrames(chunk, part)
    const length = end.position - from.position
    if (length === 0) throw scanner.errorFor({ ...chunk, end: this.whole })
    if (end.position === part.end.position && end.nextSeq !== part.end.nextSeq) {
      throw damageAt(scanner.layout, part.id, from.position, from.lastSeq, 'it ends at another sequence')
    }
    // Verifying decrypts in place, so encrypted bytes have to be read again.
    const stored = this.encrypted ? yield* readUnverified(scanner, from.position, length) : chunk.bytes
    return { bytes: stored.subarray(0, length), end }
  }

  dispose(): void {
    this.scanner.coding.dispose()
  }
}

/** A copy may pause inside a batch, so no byte is read and checked twice. But a part never ends in one. */
function endOfFrames({ end, stop, stopAt, unfinished }: ScannedChunk, part: Part): Cursor {
  if (stop !== 'short' || unfinished === 0 || stopAt === part.end.position) return end
  const nextSeq = end.nextSeq + unfinished
  return { lastSeq: nextSeq - 1, nextSeq, position: stopAt }
}

/** Without the key, frames must still add up, and those of `nodedb` have a CRC of the stored bytes. */
class KeylessChecker implements Checker {
  private readonly crc: Coding | undefined

  constructor(
    private readonly view: LogView,
    private readonly part: Part,
    private readonly framing: Framing,
  ) {
    this.crc = view.storage.format.plainCoding?.(EMPTY)
  }

  *read(from: Cursor, wanted: number): Steps<{ bytes: Buffer; end: Cursor }> {
    const { part, framing } = this
    const { layout } = this.view.storage
    const left = part.end.position - from.position
    for (let length = Math.min(left, Math.max(wanted, FRAME_HEAD_BYTES)); ; ) {
      const bytes = yield* readUnverified({ layout, part: part.id, framing }, from.position, length)
      if (bytes.length < length) throw this.damage(from.position + bytes.length, 'it is cut short')
      let at = 0
      let next = 0
      while (next <= length) {
        at = next
        if (at === left || (at + FRAME_HEAD_BYTES > length && length < left)) break
        next += this.stride(bytes, at, from.position + at)
      }
      if (at > 0) return { bytes: bytes.subarray(0, at), end: { ...part.end, position: from.position + at } }
      length = next
    }
  }

  dispose(): void {
    this.crc?.dispose()
  }

  /** Returns the distance to the next frame. One that goes on beyond `bytes` is checked by a later read. */
  private stride(bytes: Buffer, at: number, position: number): number {
    const { format } = this.view.storage
    const left = Math.min(this.part.end.position - position, MAX_FRAMED_BYTES)
    const length = this.framing.claimedBytes(bytes, at, 0)
    const fits = length > 0 && length <= left
    if (fits && (at + length > bytes.length || this.isIntact(bytes.subarray(at, at + length)))) return length
    const slack = format.slackAt?.(position) ?? 0
    if (slack > 0 && slack < left) return slack
    throw this.damage(position, 'an entry or a block fails its checks')
  }

  private isIntact(frame: Buffer): boolean {
    const check = this.crc?.checkInPieces(frame, frame.length)
    check?.update(frame.subarray(check.from, check.to))
    return check?.passes(frame.subarray(check.to)) ?? true
  }

  private damage(position: number, what: string): WalError {
    return damageAt(this.view.storage.layout, this.part.id, position, this.part.start.lastSeq, what)
  }
}
