/**
 * `sepia` is the encrypted format for puts and deletes. Entries are gathered into blocks, and each block
 * is encrypted and has one MAC. A file's header (header.ts) has what it takes to derive that file's keys.
 * A file of version 2 holds the blocks of records.ts, and one of version 3 holds tagged blocks
 * (../tagged/). The files are `NumberedFiles`. docs/formats.md has the bytes.
 */
import { timingSafeEqual } from 'node:crypto'
import type { Backend } from '../../backend/backend'
import { SEPIA } from '../../backend/offsets'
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
import { deriveFileKey, ivOf, keyOfSepiaFile, kindOf, newSepiaHeader, SEPIA_HEADER_BYTES } from './header'
import { SepiaRecords } from './records'

const { MAC_BYTES } = SEPIA

export class SepiaFormat implements Format {
  readonly name = 'sepia'
  readonly hasKeyValue = true
  readonly shared = false
  readonly recordFields = []
  readonly numbering = BY_COUNT
  readonly none = 0
  private readonly untagged: SepiaRecords

  /** The first of `keys` writes. */
  constructor(
    private readonly backend: Backend,
    private readonly keys: readonly Buffer[],
  ) {
    this.untagged = new SepiaRecords(backend)
  }

  packer(tagged: boolean): Packer {
    return tagged ? new TaggedPacker(this.backend, SEPIA_HEADER_BYTES, MAC_BYTES) : this.untagged
  }

  newFile(id: number, kind: FileKind): { header: Buffer; coding: Coding } {
    const key = this.keys[0] as Buffer
    const header = newSepiaHeader(this.backend, key, id, kind)
    return { header, coding: this.coding(key, header) }
  }

  openFile(file: FoundFile): Coding {
    return this.coding(keyOfSepiaFile(this.backend, this.keys, file), file.head)
  }

  framingOf(head: Buffer): Framing {
    const kind = kindOf(head)
    if (kind === 'untagged') return this.untagged
    return new TaggedFraming(this.backend, MAC_BYTES, ivOf(head), kind === 'reused')
  }

  isBlank(head: Buffer): boolean {
    return isBlankFile(this.framingOf(head), head, SEPIA_HEADER_BYTES)
  }

  private coding(key: Buffer, header: Buffer): Coding {
    const { backend } = this
    const iv = ivOf(header)
    const cipherKey = deriveFileKey(backend, 'cipher key', key, header)
    const macKey = deriveFileKey(backend, 'mac key', key, header)
    const framing = this.framingOf(header)
    const codec = backend.createCodec({ format: 'sepia', cipherKey, macKey, iv, tag: framing.tag })
    cipherKey.fill(0)
    return {
      start: SEPIA_HEADER_BYTES,
      codec,
      framing,
      salt: iv.toString('hex'),
      checkInPieces(_head, frameBytes) {
        const mac = backend.createMac(macKey)
        return {
          from: 0,
          to: frameBytes - MAC_BYTES,
          update: (bytes) => mac.update(bytes),
          passes(trailer) {
            const digest = mac.digest()
            return trailer.length === MAC_BYTES && timingSafeEqual(digest, trailer)
          },
        }
      },
      dispose() {
        macKey.fill(0)
        codec.dispose()
      },
    }
  }
}
