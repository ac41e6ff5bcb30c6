import { TAGGED } from '../../backend/offsets'
import { io, type Steps } from '../../disk/steps'
import { setInt64 } from '../bytes'
import type { Packer } from '../format'
import type { WriteBatch } from '../write-batch'
import { BLOCK_TARGET_BYTES, type WriteBuffer } from '../write-buffer'
import { blockBytes, moveBlock } from './block'

const { BODY_AT, LENGTH_AT, SEQ_AT, COUNT_AT, EXPANDED_AT, RECORDS_AT } = TAGGED
const { KEY_SIZE_AT, VALUE_SIZE_AT, RECORD_HEADER_BYTES } = TAGGED

/** Lays out tagged blocks. Their file may not exist yet, so the codec fills in the tag. */
export class TaggedPacker implements Packer {
  constructor(
    readonly headerBytes: number,
    private readonly trailerBytes: number,
  ) {}

  framedBytes(batch: WriteBatch): number {
    return RECORDS_AT + RECORD_HEADER_BYTES * batch.count + batch.payloadBytes + this.trailerBytes
  }

  pack(batch: WriteBatch, buffer: WriteBuffer, seq: number): void {
    const { view } = buffer
    const { count, kinds, lengths } = batch
    let at = buffer.length
    if (buffer.blockStart < 0) {
      buffer.blockStart = at
      buffer.owedBytes = this.trailerBytes
      setInt64(view, at + SEQ_AT, seq)
      view.setUint32(at + COUNT_AT, 0)
      view.setUint32(at + EXPANDED_AT, 0)
      at += RECORDS_AT
    }
    for (let i = 0; i < count; i++) {
      view.setUint8(at, kinds[i] as number)
      view.setUint32(at + KEY_SIZE_AT, lengths[2 * i] as number, true)
      view.setUint32(at + VALUE_SIZE_AT, lengths[2 * i + 1] as number, true)
      at = buffer.copy(batch, 2 * i + 1, buffer.copy(batch, 2 * i, at + RECORD_HEADER_BYTES))
    }
    const countAt = buffer.blockStart + COUNT_AT
    view.setUint32(countAt, view.getUint32(countAt, true) + count, true)
    buffer.length = at
    if (at - buffer.blockStart > BLOCK_TARGET_BYTES) this.finish(buffer)
  }

  finish(buffer: WriteBuffer): void {
    buffer.endBlock(LENGTH_AT, BODY_AT)
  }

  *compress(bytes: Buffer): Steps<Buffer> {
    const { trailerBytes } = this
    const bounds: number[] = []
    for (let at = 0; at < bytes.length; at += blockBytes(bytes, at, trailerBytes))
      bounds.push(at + RECORDS_AT, at + blockBytes(bytes, at, 0))
    const results = yield* io('compress', { bytes, bounds: new Uint32Array(bounds) })
    let end = 0
    for (let i = 0, at = 0; i < bounds.length; i += 2) {
      const compressed = results.subarray(at + 4, at + 4 + results.readUInt32LE(at))
      end = moveBlock(bytes, (bounds[i] as number) - RECORDS_AT, end, compressed) + trailerBytes
      at += 4 + compressed.length
    }
    return bytes.subarray(0, end)
  }
}
