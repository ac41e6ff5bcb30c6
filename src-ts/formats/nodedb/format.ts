/**
 * `nodedb` is the format of the nodedb-wal crate: opaque records with header fields, in `NumberedFiles`
 * that are named by their first sequence. An encrypted file starts with a preamble (preamble.ts).
 * segment.ts is the crate's envelope for whole encrypted segments. docs/formats.md has the bytes.
 */
import type { Backend } from '../../backend/backend'
import { NODEDB } from '../../backend/offsets'
import { corrupted, wrongKey } from '../../errors'
import type { NodedbEntry, RecordFields } from '../../types/entry'
import { EMPTY, readInt64, setInt64, startsWith, View, viewOf } from '../bytes'
import { crcCoding } from '../crc-coding'
import { FIELD_DEFAULTS, FIELD_NAMES } from '../entry'
import {
  BY_COUNT,
  type Chunk,
  type Coding,
  type Format,
  type FoundFile,
  type Framing,
  type Packer,
} from '../format'
import type { WriteBatch } from '../write-batch'
import type { WriteBuffer } from '../write-buffer'
import { epochOf, newPreamble, PREAMBLE_BYTES, readPreamble } from './preamble'

const { VERSION_AT, TYPE_AT, SEQ_AT, TENANT_AT, VSHARD_AT, LENGTH_AT, DATABASE_AT, APPLY_KEY_AT } = NODEDB
const { EVENT_SOURCE_AT, COMMIT_HLC_AT, CRC_BYTES, MAGIC, VERSION, TAG_BYTES, ALIGNMENT } = NODEDB
export const { TYPE_ENCRYPTED } = NODEDB

/** The format has one version, so it is its own packer and framing. */
export class NodedbFormat implements Format, Packer, Framing {
  readonly name = 'nodedb'
  readonly hasKeyValue = false
  readonly shared = true
  readonly recordFields: Format['recordFields']
  readonly numbering = BY_COUNT
  readonly none = 0
  readonly headerBytes: number
  /** Each record that this log writes ends in a tag of this length. */
  private readonly tagBytes: number

  /** The first of `keys` writes. With none, new files are plain. */
  constructor(
    private readonly backend: Backend,
    private readonly keys: readonly Buffer[],
    private readonly headerSize: 54 | 63,
  ) {
    this.recordFields = FIELD_NAMES.filter(
      (name) => headerSize === 63 || (name !== 'eventSource' && name !== 'commitHlc'),
    )
    this.headerBytes = keys.length > 0 ? PREAMBLE_BYTES : 0
    this.tagBytes = keys.length > 0 ? TAG_BYTES : 0
  }

  packer(): Packer {
    return this
  }

  framingOf(): Framing {
    return this
  }

  newFile(): { header: Buffer; coding: Coding } {
    const preamble = this.keys.length > 0 ? newPreamble('WALP') : undefined
    return { header: preamble ?? EMPTY, coding: this.coding(preamble) }
  }

  openFile({ path, head, lastSeq }: FoundFile): Coding {
    if (startsWith(head, 'SEGP')) throw corrupted('it is a storage segment, not a log file', path, 0, lastSeq)
    if (head.length < PREAMBLE_BYTES || !startsWith(head, 'WALP')) return this.coding(undefined)
    const preamble = readPreamble(head, path)
    if (this.keys.length === 0) throw wrongKey(path, false)
    return this.coding(preamble)
  }

  plainCoding(): Coding {
    return this.coding(undefined)
  }

  isBlank(head: Buffer): boolean {
    return head.length <= PREAMBLE_BYTES
  }

  framedBytes(batch: WriteBatch): number {
    return this.headerSize + batch.payloadBytes + this.tagBytes
  }

  pack(batch: WriteBatch, buffer: WriteBuffer, seq: number): void {
    const { view, length: at } = buffer
    const type = batch.fields?.recordType ?? FIELD_DEFAULTS.recordType
    view.setUint32(at, MAGIC, true)
    view.setUint16(at + VERSION_AT, VERSION, true)
    view.setUint32(at + TYPE_AT, this.tagBytes > 0 ? type | TYPE_ENCRYPTED : type, true)
    setInt64(view, at + SEQ_AT, seq)
    for (let field = TENANT_AT; field + 4 <= this.headerSize; field += 4) view.setUint32(at + field, 0)
    view.setUint32(at + LENGTH_AT, batch.payloadBytes + this.tagBytes, true)
    if (batch.fields !== undefined) this.packFields(view, at, batch.fields)
    buffer.length = buffer.copy(batch, 1, at + this.headerSize) + this.tagBytes
  }

  /** The crate's 0.6 would overwrite the last block of a file that ends in mid-block, so a close fills it. */
  padding(position: number): Buffer | undefined {
    if (this.headerSize === 54 || position % ALIGNMENT === 0) return undefined
    const gap = ALIGNMENT - (position % ALIGNMENT)
    const record = Buffer.alloc(gap < this.headerSize ? gap + ALIGNMENT : gap)
    record.writeUInt32LE(MAGIC)
    record.writeUInt16LE(VERSION, VERSION_AT)
    record.writeUInt32LE(record.length - this.headerSize, LENGTH_AT)
    return record
  }

  entries({ bytes, offsets, firstSeq }: Chunk, from: number, to: number): NodedbEntry[] {
    const { buffer, byteOffset } = bytes
    const view = viewOf(bytes)
    const long = this.headerSize === 63
    const entries = new Array<NodedbEntry>(to - from)
    for (let i = from; i < to; i++) {
      const at = offsets[i] as number
      const type = view.getUint32(at + TYPE_AT, true)
      const length = view.getUint32(at + LENGTH_AT, true) - (type & TYPE_ENCRYPTED ? TAG_BYTES : 0)
      entries[i - from] = {
        seq: firstSeq + i,
        recordType: (type & ~TYPE_ENCRYPTED) >>> 0,
        tenantId: getBig(view, at + TENANT_AT),
        vshardId: view.getUint32(at + VSHARD_AT, true),
        databaseId: getBig(view, at + DATABASE_AT),
        applyKey: getBig(view, at + APPLY_KEY_AT),
        eventSource: long ? view.getUint8(at + EVENT_SOURCE_AT) : 0,
        commitHlc: long ? getBig(view, at + COMMIT_HLC_AT) : 0n,
        value: new View(buffer, byteOffset + at + this.headerSize, length),
      }
    }
    return entries
  }

  endsBatch(): boolean {
    return true
  }

  cutAfter({ bytes, offsets }: Chunk, index: number): Buffer {
    const at = offsets[index] as number
    return bytes.subarray(0, at + this.headerSize + bytes.readUInt32LE(at + LENGTH_AT))
  }

  storedCrc({ bytes, offsets }: Chunk, index: number): number {
    return bytes.readUInt32LE((offsets[index] as number) + this.headerSize - CRC_BYTES)
  }

  claimedBytes(bytes: Buffer, at: number, nextSeq: number): number {
    if (at + this.headerSize > bytes.length || bytes.readUInt32LE(at) !== MAGIC) return 0
    return readInt64(bytes, at + SEQ_AT) >= nextSeq ? this.headerSize + bytes.readUInt32LE(at + LENGTH_AT) : 0
  }

  slackAt(position: number): number {
    return this.headerSize === 54 ? (ALIGNMENT - (position % ALIGNMENT)) % ALIGNMENT : 0
  }

  allowsSlack(position: number, size: number): boolean {
    return this.headerSize === 54 && size % ALIGNMENT === 0 && size - position < ALIGNMENT
  }

  private packFields(view: DataView, at: number, fields: RecordFields): void {
    if (fields.tenantId) view.setBigUint64(at + TENANT_AT, fields.tenantId, true)
    if (fields.vshardId) view.setUint32(at + VSHARD_AT, fields.vshardId, true)
    if (fields.databaseId) view.setBigUint64(at + DATABASE_AT, fields.databaseId, true)
    if (fields.applyKey) view.setBigUint64(at + APPLY_KEY_AT, fields.applyKey, true)
    if (fields.eventSource) view.setUint8(at + EVENT_SOURCE_AT, fields.eventSource)
    if (fields.commitHlc) view.setBigUint64(at + COMMIT_HLC_AT, fields.commitHlc, true)
  }

  private coding(preamble: Buffer | undefined): Coding {
    const { backend, headerSize } = this
    const crc = { at: headerSize - CRC_BYTES, coversStart: true }
    if (preamble === undefined)
      return crcCoding(backend, { format: 'nodedb', headerSize, keys: [] }, crc, {
        start: 0,
        framing: this,
        salt: '',
      })
    const spec = { format: 'nodedb', headerSize, preamble, keys: this.keys } as const
    return crcCoding(backend, spec, crc, {
      start: PREAMBLE_BYTES,
      framing: this,
      salt: epochOf(preamble).toString('hex'),
    })
  }
}

/** Most of these fields are 0, which needs no new bigint. */
function getBig(view: DataView, at: number): bigint {
  return (view.getUint32(at) | view.getUint32(at + 4)) === 0 ? 0n : view.getBigUint64(at, true)
}
