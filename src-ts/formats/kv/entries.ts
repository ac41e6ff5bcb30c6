import type { Backend } from '../../backend/backend'
import { KV } from '../../backend/offsets'
import type { Entry } from '../../types/entry'
import { EMPTY, readInt64, setInt64, View, viewOf } from '../bytes'
import { expandValue } from '../compressed-value'
import type { Chunk, Framing, Packer } from '../format'
import { PUT, type WriteBatch } from '../write-batch'
import type { WriteBuffer } from '../write-buffer'

const { VERSION_AT, OPERATION_AT, FLAGS_AT, KEY_SIZE_AT, VALUE_SIZE_AT, HEADER_BYTES } = KV
const { VERSION, FLAG_MORE, FLAG_COMPRESSED } = KV

/** The entries of version 1. Each has a header and a CRC32C of its own, and a flag joins it to the next in a batch. */
export class KvEntries implements Packer, Framing {
  constructor(
    private readonly backend: Backend,
    readonly headerBytes: number,
  ) {}

  framedBytes(batch: WriteBatch): number {
    return HEADER_BYTES * batch.count + batch.payloadBytes
  }

  pack(batch: WriteBatch, buffer: WriteBuffer, seq: number): void {
    const { view } = buffer
    const { count, kinds, lengths } = batch
    let at = buffer.length
    for (let i = 0; i < count; i++) {
      const flags = i + 1 < count ? FLAG_MORE : 0
      setInt64(view, at, seq + i)
      view.setUint32(at + VERSION_AT, VERSION | ((kinds[i] as number) << 16) | (flags << 24), true)
      view.setUint32(at + KEY_SIZE_AT, lengths[2 * i] as number, true)
      view.setUint32(at + VALUE_SIZE_AT, lengths[2 * i + 1] as number, true)
      at = buffer.copy(batch, 2 * i + 1, buffer.copy(batch, 2 * i, at + HEADER_BYTES))
    }
    buffer.length = at
  }

  entries({ bytes, offsets, firstSeq }: Chunk, from: number, to: number): Entry[] {
    const { buffer, byteOffset } = bytes
    const view = viewOf(bytes)
    const entries = new Array<Entry>(to - from)
    for (let i = from; i < to; i++) {
      const at = offsets[i] as number
      const keySize = view.getUint32(at + KEY_SIZE_AT, true)
      const keyAt = byteOffset + at + HEADER_BYTES
      let value: Buffer | undefined = new View(
        buffer,
        keyAt + keySize,
        view.getUint32(at + VALUE_SIZE_AT, true),
      )
      if (view.getUint8(at + FLAGS_AT) & FLAG_COMPRESSED) value = expandValue(this.backend, value)
      if (value === undefined) return entries.slice(0, i - from)
      entries[i - from] = {
        seq: firstSeq + i,
        type: view.getUint8(at + OPERATION_AT) === PUT ? 'put' : 'delete',
        key: keySize === 0 ? EMPTY : new View(buffer, keyAt, keySize),
        value,
      }
    }
    return entries
  }

  endsBatch({ bytes, offsets }: Chunk, index: number): boolean {
    return (bytes.readUInt8((offsets[index] as number) + FLAGS_AT) & FLAG_MORE) === 0
  }

  cutAfter({ bytes, offsets }: Chunk, index: number): Buffer {
    const at = offsets[index] as number
    bytes.writeUInt8(bytes.readUInt8(at + FLAGS_AT) & ~FLAG_MORE, at + FLAGS_AT)
    return bytes.subarray(0, at + entryBytes(bytes, at))
  }

  claimedBytes(bytes: Buffer, at: number, nextSeq: number): number {
    if (at + HEADER_BYTES > bytes.length || bytes[at + VERSION_AT] !== VERSION) return 0
    const seq = readInt64(bytes, at)
    return seq >= nextSeq && Number.isSafeInteger(seq) ? entryBytes(bytes, at) : 0
  }

  mostEntriesIn(bytes: number): number {
    return Math.floor(bytes / HEADER_BYTES)
  }

  /** Only the damaged entry knew whether more of its batch followed, so all up to the next end of a batch are in doubt. */
  doubtfulEntries(chunk: Chunk): number {
    return chunk.offsets.findIndex((_, index) => this.endsBatch(chunk, index)) + 1
  }
}

function entryBytes(bytes: Buffer, at: number): number {
  return HEADER_BYTES + bytes.readUInt32LE(at + KEY_SIZE_AT) + bytes.readUInt32LE(at + VALUE_SIZE_AT)
}
