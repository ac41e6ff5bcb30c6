import type { Codec, Verified } from '../../backend.js'
import { MAX_LZ4_RATIO } from '../../lz4-layout.js'
import { masked } from '../../masked-crc.js'
import { TAGGED } from '../../offsets.js'
import { Findings, Frames, follows } from './frames.js'

const { LENGTH_AT, BODY_AT, SEQ_AT, COUNT_AT, EXPANDED_AT, RECORDS_AT, CRC_BYTES } = TAGGED
const { RECORD_HEADER_BYTES, MAX_COMPRESSED_ENTRIES, EXPANDED_BYTES_PER_CALL } = TAGGED

/** What guards a block: the trailer that ends it, and any encryption of its bytes from `textAt` on. */
export interface Protection {
  readonly trailerBytes: number
  sealBlock(block: Frames, textAt: number, position: number): void
  /** Returns whether the block is intact, and decrypts it only if so. */
  openBlock(block: Frames, textAt: number, position: number): boolean
}

export const CRC: Protection = {
  trailerBytes: CRC_BYTES,
  sealBlock: (block) => block.setU32(block.length - CRC_BYTES, checksum(block)),
  openBlock: (block) => block.u32(block.length - CRC_BYTES) === checksum(block),
}

/** The CRC starts with the tag, so it is seeded by the file's salt. */
function checksum(block: Frames): number {
  return masked(block.crc(0, block.length - CRC_BYTES))
}

/** The codec of tagged blocks. It never looks at their records, which may be compressed. */
export class TaggedCodec implements Codec {
  private readonly tag: Buffer

  constructor(
    tag: Uint8Array,
    private readonly protection: Protection,
  ) {
    this.tag = Buffer.from(tag)
  }

  seal(bytes: Uint8Array, position: number): void {
    const frames = new Frames(bytes)
    for (let at = 0; at < frames.length; ) {
      frames.mustReach(at + BODY_AT)
      const end = this.endOf(frames, at)
      frames.mustReach(end)
      bytes.set(this.tag, at)
      this.protection.sealBlock(new Frames(frames.range(at, end)), BODY_AT, position + at)
      at = end
    }
  }

  verify(bytes: Uint8Array, position: number, nextSeq: number): Verified {
    const frames = new Frames(bytes)
    const found = new Findings(nextSeq)
    let expected = nextSeq
    let expandedBytes = 0
    let at = 0
    while (expandedBytes < EXPANDED_BYTES_PER_CALL && at + BODY_AT <= frames.length) {
      const storedBytes = BODY_AT + frames.u32(at + LENGTH_AT) - RECORDS_AT
      if (!this.tag.equals(frames.range(at, at + LENGTH_AT)) || storedBytes <= 0)
        return found.stop('damaged', at)
      const end = this.endOf(frames, at)
      if (end > frames.length) return found.stop('short', at, end - at)
      const block = new Frames(frames.range(at, end))
      if (!this.protection.openBlock(block, BODY_AT, position + at)) return found.stop('damaged', at)

      const seq = block.u64(SEQ_AT)
      const count = block.u32(COUNT_AT)
      const isPossible = count > 0 && count <= mostEntries(storedBytes, block.u32(EXPANDED_AT))
      if (!isPossible || !follows(seq, expected) || count - 1 > Number.MAX_SAFE_INTEGER - seq)
        return found.stop('misplaced', at)
      for (let i = 0; i < count; i++) found.addEntry(at)
      expected = seq + count
      expandedBytes += block.u32(EXPANDED_AT)
      found.endBatch(end, expected)
      at = end
    }
    return found.stop('short', at, BODY_AT)
  }

  /** Any keys belong to the protection. */
  dispose(): void {}

  private endOf(frames: Frames, at: number): number {
    return at + BODY_AT + frames.u32(at + LENGTH_AT) + this.protection.trailerBytes
  }
}

function mostEntries(storedBytes: number, expandedBytes: number): number {
  if (expandedBytes === 0) return storedBytes / RECORD_HEADER_BYTES
  if (expandedBytes > storedBytes * MAX_LZ4_RATIO) return 0
  return Math.min(expandedBytes / RECORD_HEADER_BYTES, MAX_COMPRESSED_ENTRIES)
}
