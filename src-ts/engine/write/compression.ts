import type { Steps } from '../../disk/steps'
import type { Compressor } from '../../formats/format'
import type { Piece } from './log-files'

/** Compressing less than this takes less time than asking the lane to. */
const LEAST_LANE_BYTES = 2048
/** The lane is behind once this much waits for it, or a quarter of `maxPendingBytes` if that is less. */
const MOST_BACKLOG_BYTES = 16 * 2 ** 20
/** Entries that are to be compressed wait for their commit anyway, so they go in few and large pieces. */
const MOST_PIECE_BYTES = 2 * 2 ** 20

/**
 * Decides which thread compresses a piece. Mostly the lane does, when the piece's commit starts. But the
 * caller does if the lane is behind, since uncompressed entries would otherwise soon fill the queue.
 */
export class Compression {
  readonly pieceBytes: number
  private readonly backlogBytes: number

  constructor(
    readonly compressor: Compressor,
    maxPendingBytes: number,
  ) {
    this.backlogBytes = Math.min(MOST_BACKLOG_BYTES, maxPendingBytes / 4)
    this.pieceBytes = Math.min(MOST_PIECE_BYTES, this.backlogBytes)
  }

  /** Whether the lane should compress a piece of `bytes`, when `pendingBytes` are waiting with it. */
  isForLane(bytes: number, pendingBytes: number): boolean {
    return bytes >= LEAST_LANE_BYTES && pendingBytes - bytes < this.backlogBytes
  }

  /** Has the lane compress those of `pieces` that were left to it, and returns how many bytes that saves. */
  *finish(pieces: readonly Piece[]): Steps<number> {
    let savedBytes = 0
    for (const piece of pieces) {
      if (!piece.awaitsCompression) continue
      const compressed = yield* this.compressor.compressOnLane(piece.bytes)
      savedBytes += piece.bytes.length - compressed.length
      piece.bytes = compressed
    }
    return savedBytes
  }
}
