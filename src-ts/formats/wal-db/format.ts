/**
 * `wal-db` is the format of the wal-db crate: opaque records whose sequence is their byte offset. A log is
 * one file (layout.ts), or segments of one size (segments.ts) with small marker files beside them
 * (markers.ts). docs/formats.md has the bytes.
 */
import type { Backend } from '../../backend/backend'
import { WAL_DB } from '../../backend/offsets'
import type { WalDbEntry } from '../../types/entry'
import { EMPTY, View, viewOf } from '../bytes'
import { crcCoding } from '../crc-coding'
import { BY_OFFSET, type Chunk, type Coding, type Format, type Framing, type Packer } from '../format'
import type { WriteBatch } from '../write-batch'
import type { WriteBuffer } from '../write-buffer'

const { CRC_AT, LENGTH_AT, HEADER_BYTES } = WAL_DB

/** The format has one version, so it is its own packer and framing. */
export class WalDbFormat implements Format, Packer, Framing {
  readonly name = 'wal-db'
  readonly hasKeyValue = false
  readonly shared = true
  readonly recordFields = []
  readonly numbering = BY_OFFSET
  readonly none = -1
  readonly headerBytes = 0

  constructor(private readonly backend: Backend) {}

  packer(): Packer {
    return this
  }

  framingOf(): Framing {
    return this
  }

  newFile(): { header: Buffer; coding: Coding } {
    return { header: EMPTY, coding: this.openFile() }
  }

  openFile(): Coding {
    return crcCoding(
      this.backend,
      { format: 'wal-db' },
      { at: CRC_AT },
      { start: 0, framing: this, salt: '' },
    )
  }

  isBlank(head: Buffer): boolean {
    return head.length === 0
  }

  framedBytes(batch: WriteBatch): number {
    return HEADER_BYTES + batch.payloadBytes
  }

  pack(batch: WriteBatch, buffer: WriteBuffer): void {
    buffer.view.setUint32(buffer.length + LENGTH_AT, batch.payloadBytes, true)
    buffer.length = buffer.copy(batch, 1, buffer.length + HEADER_BYTES)
  }

  entries({ bytes, offsets, position }: Chunk, from: number, to: number): WalDbEntry[] {
    const { buffer, byteOffset } = bytes
    const view = viewOf(bytes)
    const entries = new Array<WalDbEntry>(to - from)
    for (let i = from; i < to; i++) {
      const at = offsets[i] as number
      const value = new View(buffer, byteOffset + at + HEADER_BYTES, view.getUint32(at + LENGTH_AT, true))
      entries[i - from] = { seq: position + at, value }
    }
    return entries
  }

  endsBatch(): boolean {
    return true
  }

  cutAfter({ bytes, offsets }: Chunk, index: number): Buffer {
    const at = offsets[index] as number
    return bytes.subarray(0, at + HEADER_BYTES + bytes.readUInt32LE(at + LENGTH_AT))
  }

  storedCrc({ bytes, offsets }: Chunk, index: number): number {
    return bytes.readUInt32LE(offsets[index] as number)
  }

  claimedBytes(bytes: Buffer, at: number): number {
    if (at + HEADER_BYTES > bytes.length) return 0
    const length = bytes.readUInt32LE(at + LENGTH_AT)
    return length === 0 && bytes.readUInt32LE(at) === 0 ? 0 : HEADER_BYTES + length
  }
}
