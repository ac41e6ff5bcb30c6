import type { Steps } from '../../disk/steps'
import type { Compressor, Packer } from '../../formats/format'
import type { WriteBatch } from '../../formats/write-batch'
import { WriteBuffer } from '../../formats/write-buffer'
import type { CommitGroup } from './commit-group'
import type { Piece } from './log-files'

/** Compressing less than this takes less time than asking the lane to. */
const LEAST_LANE_BYTES = 2048
/** The lane is behind once this much waits for it. */
const MOST_BACKLOG_BYTES = 16 * 2 ** 20
/** Entries that are to be compressed wait for their commit anyway, so they go in few and large pieces. */
export const COMPRESSED_PIECE_BYTES = 2 * 2 ** 20

/**
 * Compresses the pieces of a queue. Mostly the lane does that, when a piece's commit starts, and until then
 * the piece counts with its full size. But no limit may be judged by that size. So before a write is refused
 * or given a new file, the caller compresses all that waits, and if need be the write itself.
 */
export class Compression {
  /** These are left to the lane, each with the group that it belongs to. */
  private readonly waiting = new Map<Piece, CommitGroup>()

  /** `onSaved` is told by how much a piece of a group has become shorter. */
  constructor(
    private readonly packer: Packer,
    private readonly compressor: Compressor,
    private readonly onSaved: (group: CommitGroup, bytes: number) => void,
  ) {}

  /** Compresses a new piece, or leaves it to the lane and returns false. `pendingBytes` include it. */
  add(piece: Piece, group: CommitGroup, pendingBytes: number): boolean {
    const { length } = piece.bytes
    const isForLane = length >= LEAST_LANE_BYTES && pendingBytes - length < MOST_BACKLOG_BYTES
    if (isForLane) this.waiting.set(piece, group)
    else this.apply(piece, group, this.compressor.compressNow(piece.bytes))
    return !isForLane
  }

  /** Has the lane compress what is left to it of `group`. */
  *finishOnLane(group: CommitGroup): Steps<void> {
    for (const piece of group.pieces ?? []) {
      if (!this.waiting.has(piece)) continue
      const shrink = yield* this.compressor.compressOnLane(piece.bytes)
      // The caller may have needed its size meanwhile.
      if (this.waiting.has(piece)) this.apply(piece, group, shrink)
    }
  }

  /** Compresses on this thread all that is left to the lane, even what it is working on. */
  finishNow(): void {
    for (const [piece, group] of this.waiting)
      this.apply(piece, group, this.compressor.compressNow(piece.bytes))
  }

  /** Gives a batch that has not been accepted a block of its own, so that its real size is known. */
  compressBatch(batch: WriteBatch): void {
    if (batch.block !== undefined) return
    const { packer } = this
    const buffer = new WriteBuffer()
    buffer.reserve(packer.framedBytes(batch))
    packer.pack(batch, buffer, 0)
    packer.finish?.(buffer)
    const shrink = this.compressor.compressNow(buffer.lend())
    batch.block = Buffer.from(shrink())
  }

  private apply(piece: Piece, group: CommitGroup, shrink: () => Buffer): void {
    const { length } = piece.bytes
    const shrunk = shrink()
    // A view would keep all of the memory that the piece no longer counts for.
    piece.bytes = 2 * shrunk.length < length ? Buffer.from(shrunk) : shrunk
    this.waiting.delete(piece)
    this.onSaved(group, length - piece.bytes.length)
  }
}
