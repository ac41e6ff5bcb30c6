import { createCipheriv, timingSafeEqual } from 'node:crypto'
import type { CodecSpec, Verified } from '../../backend.js'
import { SEPIA } from '../../offsets.js'
import { forgetKey, keyedHash } from '../blake3.js'
import { EncryptingCodec } from './encrypting-codec.js'
import { Findings, Frames, follows } from './frames.js'
import { type Protection, TaggedCodec } from './tagged.js'

const { LENGTH_BYTES, MAC_BYTES, TYPE_AT, SEQ_AT, KEY_SIZE_AT, VALUE_SIZE_AT, RECORD_HEADER_BYTES } = SEPIA

const PUT = 1
const DELETE = 2
const COMPRESSED = 0x80

/** Bounds the copy that node:crypto makes of what it encrypts. */
const PIECE_BYTES = 1 << 20

/** Adds a block's records to `found`. Returns the sequence after them, or 0 if they do not fit it. */
function addRecords(frames: Frames, start: number, end: number, nextSeq: number, found: Findings): number {
  let expected = nextSeq
  for (let at = start; at < end; at += frames.u32(at)) {
    if (at + RECORD_HEADER_BYTES > end) return 0
    const size = RECORD_HEADER_BYTES + frames.u32(at + KEY_SIZE_AT) + frames.u32(at + VALUE_SIZE_AT)
    const seq = frames.u64(at + SEQ_AT)
    if (size !== frames.u32(at) || at + size > end || !follows(seq, expected)) return 0
    found.addEntry(at)
    expected = seq + 1
  }
  return expected
}

function findUnknownType(frames: Frames, start: number, end: number): number | undefined {
  for (let at = start; at < end; at += frames.u32(at)) {
    const type = frames.u8(at + TYPE_AT)
    const operation = type & ~COMPRESSED
    if (operation !== PUT && operation !== DELETE) return type
  }
  return undefined
}

export class SepiaCodec extends EncryptingCodec implements Protection {
  readonly trailerBytes = MAC_BYTES
  /** A file of version 3 has this. */
  private readonly tagged: TaggedCodec | undefined
  private readonly cipherKey: Uint8Array
  private readonly macKey: Uint8Array
  private readonly iv: Uint8Array

  constructor(spec: Extract<CodecSpec, { format: 'sepia' }>) {
    super()
    this.cipherKey = new Uint8Array(spec.cipherKey)
    this.macKey = new Uint8Array(spec.macKey)
    this.iv = new Uint8Array(spec.iv)
    this.tagged = spec.tag && new TaggedCodec(spec.tag, this)
  }

  seal(bytes: Uint8Array, position: number): void {
    this.mustHaveKeys()
    if (this.tagged !== undefined) {
      this.tagged.seal(bytes, position)
      return
    }
    const frames = new Frames(bytes)
    for (let at = 0; at < frames.length; ) {
      frames.mustReach(at + LENGTH_BYTES)
      const end = at + LENGTH_BYTES + frames.u32(at) + MAC_BYTES
      frames.mustReach(end)
      this.sealBlock(new Frames(frames.range(at, end)), LENGTH_BYTES, position + at)
      at = end
    }
  }

  verify(bytes: Uint8Array, position: number, nextSeq: number): Verified {
    this.mustHaveKeys()
    if (this.tagged !== undefined) return this.tagged.verify(bytes, position, nextSeq)
    const frames = new Frames(bytes)
    const found = new Findings(nextSeq)
    let expected = nextSeq
    let at = 0
    while (at + LENGTH_BYTES <= frames.length) {
      if (frames.u32(at) < RECORD_HEADER_BYTES) return found.stop('damaged', at)
      const recordsAt = at + LENGTH_BYTES
      const macAt = recordsAt + frames.u32(at)
      const end = macAt + MAC_BYTES
      if (end > frames.length) return found.stop('short', at, end - at)
      if (!this.openBlock(new Frames(frames.range(at, end)), LENGTH_BYTES, position + at))
        return found.stop('damaged', at)

      expected = addRecords(frames, recordsAt, macAt, expected, found)
      if (expected === 0) return found.stop('misplaced', at)
      const unknownType = findUnknownType(frames, recordsAt, macAt)
      if (unknownType !== undefined) return found.stop('version', at, unknownType)
      found.endBatch(end, expected)
      at = end
    }
    return found.stop('short', at, LENGTH_BYTES)
  }

  sealBlock(block: Frames, textAt: number, position: number): void {
    const macAt = block.length - MAC_BYTES
    this.applyKeystream(block.range(textAt, macAt), position)
    block.range(macAt, block.length).set(keyedHash(block.range(0, macAt), this.macKey))
  }

  openBlock(block: Frames, textAt: number, position: number): boolean {
    const macAt = block.length - MAC_BYTES
    const mac = keyedHash(block.range(0, macAt), this.macKey)
    if (!timingSafeEqual(mac, block.range(macAt, block.length))) return false
    this.applyKeystream(block.range(textAt, macAt), position)
    return true
  }

  protected wipe(): void {
    this.cipherKey.fill(0)
    this.macKey.fill(0)
    forgetKey()
  }

  private applyKeystream(text: Uint8Array, blockPosition: number): void {
    const cipher = createCipheriv('aes-256-ctr', this.cipherKey, this.counterAt(blockPosition))
    for (let at = 0; at < text.length; at += PIECE_BYTES) {
      text.set(cipher.update(text.subarray(at, at + PIECE_BYTES)), at)
    }
  }

  /** IV + `blockPosition`, as a big-endian 128-bit number that wraps. */
  private counterAt(blockPosition: number): Uint8Array {
    const counter = Buffer.from(this.iv)
    const low = counter.readBigUInt64BE(8) + BigInt(blockPosition)
    counter.writeBigUInt64BE(BigInt.asUintN(64, counter.readBigUInt64BE(0) + (low >> 64n)), 0)
    counter.writeBigUInt64BE(BigInt.asUintN(64, low), 8)
    return counter
  }
}
