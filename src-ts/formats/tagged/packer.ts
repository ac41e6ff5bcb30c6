import type { Backend } from '../../backend/backend'
import { TAGGED } from '../../backend/offsets'
import { setInt64 } from '../bytes'
import type { Compressor, Packer } from '../format'
import type { WriteBatch } from '../write-batch'
import { BLOCK_TARGET_BYTES, type WriteBuffer } from '../write-buffer'
import { BlockCompressor } from './compressor'

const { BODY_AT, LENGTH_AT, SEQ_AT, COUNT_AT, EXPANDED_AT, RECORDS_AT } = TAGGED
const { KEY_SIZE_AT, VALUE_SIZE_AT, RECORD_HEADER_BYTES } = TAGGED

/** Lays out tagged blocks. Their file may not exist yet, so the codec fills in the tag. */
export class TaggedPacker implements Packer {
  readonly compressor: Compressor

  constructor(
    backend: Backend,
    readonly headerBytes: number,
    private readonly trailerBytes: number,
  ) {
    this.compressor = new BlockCompressor(backend, trailerBytes)
  }

  framedBytes(batch: WriteBatch): number {
    if (batch.block !== undefined) return batch.block.length
    return RECORDS_AT + RECORD_HEADER_BYTES * batch.count + batch.payloadBytes + this.trailerBytes
  }

  pack(batch: WriteBatch, buffer: WriteBuffer, seq: number): void {
    const { view } = buffer
    const { count, kinds, lengths, block } = batch
    if (block !== undefined) {
      this.finish(buffer)
      buffer.bytes.set(block, buffer.length)
      setInt64(view, buffer.length + SEQ_AT, seq)
      buffer.length += block.length
      return
    }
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
}
