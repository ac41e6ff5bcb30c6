/**
 * Tagged blocks are what `kv` 2 and `sepia` 3 hold. They differ only in the trailer of a block, a CRC or a
 * MAC. Each block starts with its file's random tag, which tells it from the bytes of an older file that
 * this one was written over. A block holds whole batches, and its records may be compressed together.
 * packer.ts lays blocks out, compressor.ts shortens them, and this file takes them apart.
 * docs/formats.md has the bytes.
 */
import type { Backend } from '../../backend/backend'
import { TAGGED } from '../../backend/offsets'
import { countWhile } from '../../binary-search'
import type { Entry } from '../../types/entry'
import { EMPTY, View, viewOf } from '../bytes'
import { type Chunk, type Framing, MAX_FRAMED_BYTES } from '../format'
import { DELETE, PUT } from '../write-batch'
import { blockBytes, recordsOf } from './block'
import { BlockCompressor } from './compressor'

const { TAG_BYTES, BODY_AT, LENGTH_AT, COUNT_AT, EXPANDED_AT, RECORDS_AT } = TAGGED
const { KEY_SIZE_AT, VALUE_SIZE_AT, RECORD_HEADER_BYTES } = TAGGED

export class TaggedFraming implements Framing {
  readonly tag: Buffer

  /** The tag is the start of the file's `salt`. */
  constructor(
    private readonly backend: Backend,
    private readonly trailerBytes: number,
    salt: Buffer,
    readonly isReused: boolean,
  ) {
    this.tag = Buffer.from(salt.subarray(0, TAG_BYTES))
  }

  entries(chunk: Chunk, from: number, to: number): Entry[] {
    const entries: Entry[] = []
    for (let index = firstOfBlock(chunk, from); from + entries.length < to; ) {
      const records = this.recordsAt(chunk.bytes, chunk.offsets[index] as number)
      if (records === undefined) break
      const { buffer, byteOffset, length } = records
      const view = viewOf(records)
      for (let at = 0; at < length && index < to; index++) {
        const keyAt = at + RECORD_HEADER_BYTES
        const keySize = view.getUint32(at + KEY_SIZE_AT, true)
        const valueSize = view.getUint32(at + VALUE_SIZE_AT, true)
        if (index >= from) {
          entries.push({
            seq: chunk.firstSeq + index,
            type: view.getUint8(at) === PUT ? 'put' : 'delete',
            key: keySize === 0 ? EMPTY : new View(buffer, byteOffset + keyAt, keySize),
            value: new View(buffer, byteOffset + keyAt + keySize, valueSize),
          })
        }
        at = keyAt + keySize + valueSize
      }
    }
    return entries
  }

  endsBatch({ offsets }: Chunk, index: number): boolean {
    return offsets[index + 1] !== offsets[index]
  }

  cutAfter(chunk: Chunk, index: number): Buffer | undefined {
    const { backend, trailerBytes } = this
    const { bytes } = chunk
    const at = chunk.offsets[index] as number
    if (this.endsBatch(chunk, index)) return bytes.subarray(0, at + blockBytes(bytes, at, trailerBytes))
    const records = this.recordsAt(bytes, at)
    if (records === undefined) return undefined
    const count = index + 1 - firstOfBlock(chunk, index)
    const kept = records.subarray(0, endOfRecords(records, count))
    const cut = Buffer.concat([bytes.subarray(0, at + RECORDS_AT), kept, Buffer.alloc(trailerBytes)])
    cut.writeUInt32LE(RECORDS_AT - BODY_AT + kept.length, at + LENGTH_AT)
    cut.writeUInt32LE(count, at + COUNT_AT)
    cut.writeUInt32LE(0, at + EXPANDED_AT)
    if (bytes.readUInt32LE(at + EXPANDED_AT) === 0) return cut
    const shrink = new BlockCompressor(backend, trailerBytes).compressNow(cut.subarray(at))
    return cut.subarray(0, at + shrink().length)
  }

  blockStarts({ bytes, offsets }: Chunk): number[] {
    const starts: number[] = []
    for (let at = 0; at <= (offsets.at(-1) ?? -1); at += blockBytes(bytes, at, this.trailerBytes))
      starts.push(at)
    return starts
  }

  claimedBytes(bytes: Buffer, at: number): number {
    const { tag } = this
    const hasTag =
      at + BODY_AT <= bytes.length && bytes[at] === tag[0] && tag.compare(bytes, at, at + TAG_BYTES) === 0
    return hasTag ? blockBytes(bytes, at, this.trailerBytes) : 0
  }

  /** Returns the records of the block at `at`, or undefined unless they are just what its header says. */
  private recordsAt(bytes: Buffer, at: number): Buffer | undefined {
    const stored = recordsOf(bytes, at)
    const expandedBytes = bytes.readUInt32LE(at + EXPANDED_AT)
    if (expandedBytes > MAX_FRAMED_BYTES) return undefined
    const records = expandedBytes === 0 ? stored : this.backend.decompress(stored, expandedBytes)
    const count = bytes.readUInt32LE(at + COUNT_AT)
    return records !== undefined && endOfRecords(records, count) === records.length ? records : undefined
  }
}

/** Returns the index of the first entry in the block that holds entry `index`. */
function firstOfBlock({ offsets }: Chunk, index: number): number {
  return countWhile(index, (earlier) => offsets[earlier] !== offsets[index])
}

/** Returns where the first `count` records end, or -1 if one of them is malformed or not there. */
function endOfRecords(records: Buffer, count: number): number {
  const view = viewOf(records)
  const lastAt = records.length - RECORD_HEADER_BYTES
  let at = 0
  for (let i = 0; i < count; i++) {
    if (at > lastAt) return -1
    const type = view.getUint8(at)
    const valueSize = view.getUint32(at + VALUE_SIZE_AT, true)
    if (type !== PUT && (type !== DELETE || valueSize > 0)) return -1
    at += RECORD_HEADER_BYTES + view.getUint32(at + KEY_SIZE_AT, true) + valueSize
  }
  return at
}
