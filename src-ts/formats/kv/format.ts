/**
 * `kv` is the default format: plain puts and deletes. A file of version 1 holds single entries
 * (entries.ts), and one of version 2 holds tagged blocks (../tagged/). This file knows their headers. The
 * files are `NumberedFiles`. docs/formats.md has the bytes.
 */
import { randomFillSync } from 'node:crypto'
import type { Backend } from '../../backend/backend'
import { masked } from '../../backend/masked-crc'
import { KV, TAGGED } from '../../backend/offsets'
import { corrupted, unknownVersion } from '../../errors'
import { startsWith } from '../bytes'
import { crcCoding } from '../crc-coding'
import {
  BY_COUNT,
  type Coding,
  type FileKind,
  type Format,
  type FoundFile,
  type Framing,
  type Packer,
} from '../format'
import { isBlankFile } from '../tagged/block'
import { TaggedFraming } from '../tagged/framing'
import { TaggedPacker } from '../tagged/packer'
import { KvEntries } from './entries'

export const KV_MAGIC = 'WALFILE\0'
const UNTAGGED_HEADER = Buffer.from(`${KV_MAGIC}\x01\0\0\0\0\0\0\0`, 'latin1')

const TAGGED_VERSION = 2
const VERSION_AT = 8
const FLAGS_AT = 10
const SALT_AT = 12
const HEADER_CRC_AT = 20
const TAGGED_HEADER_BYTES = 24
const FLAG_REUSED = 1

export class KvFormat implements Format {
  readonly name = 'kv'
  readonly hasKeyValue = true
  readonly shared = false
  readonly recordFields = []
  readonly numbering = BY_COUNT
  readonly none = 0
  private readonly untagged: KvEntries

  constructor(private readonly backend: Backend) {
    this.untagged = new KvEntries(backend, UNTAGGED_HEADER.length)
  }

  packer(tagged: boolean): Packer {
    return tagged ? new TaggedPacker(this.backend, TAGGED_HEADER_BYTES, TAGGED.CRC_BYTES) : this.untagged
  }

  newFile(_id: number, kind: FileKind): { header: Buffer; coding: Coding } {
    const header = kind === 'untagged' ? UNTAGGED_HEADER : this.newTaggedHeader(kind === 'reused')
    return { header, coding: this.coding(this.framingOf(header)) }
  }

  openFile({ path, head, lastSeq }: FoundFile): Coding {
    const damaged = (what: string) => corrupted(what, path, 0, lastSeq)
    const version = versionOf(head)
    if (version === TAGGED_VERSION) {
      if (head.length < TAGGED_HEADER_BYTES || head.readUInt32LE(HEADER_CRC_AT) !== this.headerCrc(head))
        throw damaged('its header fails its check')
      const flags = head.readUInt16LE(FLAGS_AT)
      if (flags & ~FLAG_REUSED) throw unknownVersion(path, 'the flags', FLAG_REUSED, flags)
    } else if (version !== undefined && version !== KV.VERSION) {
      throw unknownVersion(path, 'version', KV.VERSION, version)
    } else if (!UNTAGGED_HEADER.equals(head.subarray(0, UNTAGGED_HEADER.length))) {
      throw damaged('its header is not that of a kv file')
    }
    return this.coding(this.framingOf(head))
  }

  framingOf(head: Buffer): Framing {
    if (versionOf(head) !== TAGGED_VERSION || head.length < TAGGED_HEADER_BYTES) return this.untagged
    return this.tagged(head.subarray(SALT_AT), (head.readUInt16LE(FLAGS_AT) & FLAG_REUSED) !== 0)
  }

  /** Only the header knew whether a tagged file was reused, so it may have been. */
  plainCoding(head: Buffer, salt = this.survivingSalt(head)): Coding {
    return this.coding(salt === '' ? this.untagged : this.tagged(Buffer.from(salt, 'hex'), true))
  }

  /** The longer header is still shorter than the other with one entry. */
  isBlank(head: Buffer): boolean {
    return isBlankFile(this.framingOf(head), head, TAGGED_HEADER_BYTES)
  }

  private newTaggedHeader(isReused: boolean): Buffer {
    const header = Buffer.alloc(TAGGED_HEADER_BYTES)
    header.write(KV_MAGIC, 'latin1')
    header.writeUInt16LE(TAGGED_VERSION, VERSION_AT)
    header.writeUInt16LE(isReused ? FLAG_REUSED : 0, FLAGS_AT)
    randomFillSync(header.subarray(SALT_AT, HEADER_CRC_AT))
    header.writeUInt32LE(this.headerCrc(header), HEADER_CRC_AT)
    return header
  }

  /** Returns the salt, in hex, of a damaged header that still shows one. The first block repeats it. */
  private survivingSalt(head: Buffer): string {
    const salt = head.subarray(SALT_AT, HEADER_CRC_AT)
    const tag = head.subarray(TAGGED_HEADER_BYTES, TAGGED_HEADER_BYTES + TAGGED.TAG_BYTES)
    if (tag.length < TAGGED.TAG_BYTES) return ''
    // That block may be from the file's earlier life, so its tag counts only if the header vouches for it.
    const mended = Buffer.concat([head.subarray(0, SALT_AT), tag])
    const isVouchedFor =
      (salt.equals(tag) && tag.some(Boolean)) || this.headerCrc(mended) === head.readUInt32LE(HEADER_CRC_AT)
    return isVouchedFor ? tag.toString('hex') : ''
  }

  private headerCrc(header: Buffer): number {
    return masked(this.backend.crc32c(header.subarray(0, HEADER_CRC_AT)))
  }

  private tagged(salt: Buffer, isReused: boolean): Framing {
    return new TaggedFraming(this.backend, TAGGED.CRC_BYTES, salt, isReused)
  }

  private coding(framing: Framing): Coding {
    const { tag } = framing
    const start = tag === undefined ? UNTAGGED_HEADER.length : TAGGED_HEADER_BYTES
    const at = tag === undefined ? KV.CRC_AT : 'end'
    return crcCoding(
      this.backend,
      { format: 'kv', tag },
      { at },
      { start, framing, salt: tag?.toString('hex') ?? '' },
    )
  }
}

/** Returns undefined if `head` is not the start of a `kv` file. */
function versionOf(head: Buffer): number | undefined {
  return head.length >= UNTAGGED_HEADER.length && startsWith(head, KV_MAGIC)
    ? head.readUInt16LE(VERSION_AT)
    : undefined
}
