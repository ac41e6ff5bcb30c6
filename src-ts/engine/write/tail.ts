import type { FileHandle, Lane, Request } from '../../backend/backend'
import { bestEffort, io, type Steps, syncDirectory } from '../../disk/steps'
import type { Coding } from '../../formats/format'
import type { Layout } from '../../formats/layout'

/** A commit of no file syncs nothing. It only reports whether the appends before it were written. */
export const CONFIRM_APPENDS: Request = {
  op: 'commit',
  file: -1,
  markFile: -1,
  markPosition: 0,
  mark: new Uint8Array(0),
  why: 'nothing',
}

/** The tail is the open file at the end of the log. */
export class Tail {
  file: FileHandle = -1
  path = ''
  private offset = 0
  private room = 0
  /** The file holds zeros or old bytes from `offset` up to here. */
  private preparedTo = 0
  /** A reused file had this length before. Unlike zeros, whose writing may have failed, that space is certain. */
  private reusedTo = 0

  private constructor(
    private readonly layout: Layout,
    private readonly lane: Lane,
    private readonly part: number,
    readonly coding: Coding,
    private position: number,
  ) {}

  /** Opens the file that holds `position`, to go on there. The tail takes over `coding`. */
  static *open(layout: Layout, lane: Lane, part: number, coding: Coding, position: number): Steps<Tail> {
    const tail = new Tail(layout, lane, part, coding, position)
    try {
      yield* tail.enterFile()
    } catch (error) {
      coding.dispose()
      throw error
    }
    return tail
  }

  /** Notes that the file has `size` bytes from an earlier use. */
  inherit(size: number): void {
    this.preparedTo = this.reusedTo = size
  }

  /** This many of those are still to be overwritten. */
  get inheritedBytes(): number {
    return Math.max(0, this.reusedTo - this.offset)
  }

  fits(length: number): boolean {
    return length <= this.room
  }

  /** Hands whole frames that fit to the lane. A failure shows at the next commit. */
  append(bytes: Uint8Array): void {
    this.lane.append(this.coding.codec, this.file, this.offset, bytes)
    this.moved(bytes.length)
  }

  /** Works like `append`, for bytes that are sealed and may run on into the next file. */
  *appendSealed(bytes: Buffer): Steps<void> {
    for (let rest = bytes; rest.length > 0; ) {
      if (this.room === 0) {
        // This is synced before the next file exists, so that no power cut leaves a short one in the middle.
        yield* this.sync('a full segment')
        yield* bestEffort(io('close', { file: this.file }))
        yield* this.enterFile()
      }
      const length = Math.min(this.room, rest.length)
      this.lane.append(null, this.file, this.offset, rest.subarray(0, length))
      this.moved(length)
      rest = rest.subarray(length)
    }
  }

  /** Writes sealed bytes. Unlike with an append, a failure leaves the tail usable. */
  *writeSealed(bytes: Buffer): Steps<void> {
    this.preparedTo = Math.max(this.preparedTo, this.offset + bytes.length)
    yield* io('write', { file: this.file, position: this.offset, bytes })
    this.moved(bytes.length)
  }

  /** This many zeros or old bytes follow what has been appended. */
  get preparedBytes(): number {
    return Math.max(0, this.preparedTo - this.offset)
  }

  /** Adds up to `bytes` of zeros after those, but none beyond `limit` in the log. */
  prepare(bytes: number, pieceBytes: number, limit: number): void {
    const from = this.offset + this.preparedBytes
    const length = Math.min(bytes, this.offset + Math.min(this.room, limit - this.position) - from)
    if (length <= 0) return
    this.lane.prepare(this.file, from, length, pieceBytes)
    this.preparedTo = from + length
  }

  *sync(why: string): Steps<void> {
    yield CONFIRM_APPENDS
    yield* io('sync', { file: this.file, why })
  }

  /** Durably drops the zeros or old bytes ahead. */
  *trim(): Steps<void> {
    if (this.preparedTo <= this.offset) return
    yield* io('resize', { file: this.file, size: this.offset })
    // Without this sync, a power cut could make a finished file longer than the metadata says.
    yield* this.sync('a trimmed file')
    this.preparedTo = this.reusedTo = 0
  }

  *close(): Steps<void> {
    this.coding.dispose()
    yield* bestEffort(io('close', { file: this.file }))
  }

  private moved(length: number): void {
    this.position += length
    this.offset += length
    this.room -= length
  }

  private *enterFile(): Steps<void> {
    const { path, offset, room } = this.layout.locate(this.part, this.position)
    this.file = yield* io('open', { path, create: offset === 0 })
    this.path = path
    this.offset = offset
    this.room = room
    this.preparedTo = 0
    // A new file's name is durable before anything in it is acknowledged, and before the metadata lists it.
    if (offset === 0) yield* syncDirectory(this.layout.directory, 'the name of a new file')
  }
}
