import type { Backend } from '../../backend/backend'
import { SEPIA } from '../../backend/offsets'
import type { Entry } from '../../types/entry'
import { EMPTY, setInt64, View, viewOf } from '../bytes'
import { expandValue } from '../compressed-value'
import type { Chunk, Framing, Packer } from '../format'
import { DELETE, type WriteBatch } from '../write-batch'
import { BLOCK_TARGET_BYTES, type WriteBuffer } from '../write-buffer'
import { SEPIA_HEADER_BYTES } from './header'

const { LENGTH_BYTES, MAC_BYTES, TYPE_AT, SEQ_AT, KEY_SIZE_AT, VALUE_SIZE_AT, RECORD_HEADER_BYTES } = SEPIA
/** This is added to a record's type if its value is compressed. */
const COMPRESSED = 0x80

/** The blocks of version 2. They have no tag, and each record in them has its own sequence. */
export class SepiaRecords implements Packer, Framing {
  readonly headerBytes = SEPIA_HEADER_BYTES

  constructor(private readonly backend: Backend) {}

  framedBytes(batch: WriteBatch): number {
    return LENGTH_BYTES + RECORD_HEADER_BYTES * batch.count + batch.payloadBytes + MAC_BYTES
  }

  pack(batch: WriteBatch, buffer: WriteBuffer, seq: number): void {
    const { view } = buffer
    const { count, kinds, lengths } = batch
    let at = buffer.length
    if (buffer.blockStart < 0) {
      buffer.blockStart = at
      buffer.owedBytes = MAC_BYTES
      at += LENGTH_BYTES
    }
    for (let i = 0; i < count; i++) {
      const keySize = lengths[2 * i] as number
      const valueSize = lengths[2 * i + 1] as number
      view.setUint32(at, RECORD_HEADER_BYTES + keySize + valueSize, true)
      view.setUint8(at + TYPE_AT, kinds[i] as number)
      setInt64(view, at + SEQ_AT, seq + i)
      view.setUint32(at + KEY_SIZE_AT, keySize, true)
      view.setUint32(at + VALUE_SIZE_AT, valueSize, true)
      at = buffer.copy(batch, 2 * i + 1, buffer.copy(batch, 2 * i, at + RECORD_HEADER_BYTES))
    }
    buffer.length = at
    if (at - buffer.blockStart - LENGTH_BYTES > BLOCK_TARGET_BYTES) this.finish(buffer)
  }

  finish(buffer: WriteBuffer): void {
    buffer.endBlock(0, LENGTH_BYTES)
  }

  entries({ bytes, offsets, firstSeq }: Chunk, from: number, to: number): Entry[] {
    const { buffer, byteOffset } = bytes
    const view = viewOf(bytes)
    const entries = new Array<Entry>(to - from)
    for (let i = from; i < to; i++) {
      const at = offsets[i] as number
      const type = view.getUint8(at + TYPE_AT)
      const keySize = view.getUint32(at + KEY_SIZE_AT, true)
      const keyAt = byteOffset + at + RECORD_HEADER_BYTES
      let value: Buffer | undefined = new View(
        buffer,
        keyAt + keySize,
        view.getUint32(at + VALUE_SIZE_AT, true),
      )
      if (type & COMPRESSED) value = expandValue(this.backend, value)
      if (value === undefined) return entries.slice(0, i - from)
      entries[i - from] = {
        seq: firstSeq + i,
        type: (type & ~COMPRESSED) === DELETE ? 'delete' : 'put',
        key: keySize === 0 ? EMPTY : new View(buffer, keyAt, keySize),
        value,
      }
    }
    return entries
  }

  endsBatch({ bytes, offsets }: Chunk, index: number): boolean {
    const at = offsets[index] as number
    return offsets[index + 1] !== at + bytes.readUInt32LE(at)
  }

  cutAfter({ bytes, offsets }: Chunk, index: number): Buffer {
    const at = offsets[index] as number
    let block = 0
    while (block + blockBytes(bytes, block) <= at) block += blockBytes(bytes, block)
    const recordsEnd = at + bytes.readUInt32LE(at)
    bytes.writeUInt32LE(recordsEnd - block - LENGTH_BYTES, block)
    return bytes.subarray(0, recordsEnd + MAC_BYTES)
  }

  blockStarts({ bytes, offsets }: Chunk): number[] {
    const starts: number[] = []
    for (let at = 0; at < (offsets.at(-1) ?? 0); at += blockBytes(bytes, at)) starts.push(at)
    return starts
  }

  claimedBytes(bytes: Buffer, at: number): number {
    return at + LENGTH_BYTES <= bytes.length && bytes.readUInt32LE(at) >= RECORD_HEADER_BYTES
      ? blockBytes(bytes, at)
      : 0
  }
}

function blockBytes(bytes: Buffer, at: number): number {
  return LENGTH_BYTES + bytes.readUInt32LE(at) + MAC_BYTES
}
