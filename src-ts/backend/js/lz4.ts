import { LENGTH_GOES_ON, readLayout } from '../lz4-layout.js'

interface Library {
  compressBound(length: number): number
  /** Returns the block's length, or 0 if it found no match. */
  compressBlock(from: Uint8Array, to: Uint8Array, start: number, length: number, table: Uint32Array): number
  decompressBlock(from: Uint8Array, to: Uint8Array, start: number, length: number, toStart: number): number
}

/** The block format forbids a match that starts closer than this to the end. */
const MATCH_MARGIN = 12

let library: Library | undefined
let table: Uint32Array | undefined

function lz4(): Library {
  library ??= require('lz4js') as Library
  return library
}

/** Ends `block` at `start` with a sequence that holds `literals` as they are. */
function endWithLiterals(block: Uint8Array, start: number, literals: Uint8Array): Uint8Array {
  let at = start
  block[at++] = Math.min(literals.length, LENGTH_GOES_ON) << 4
  for (let rest = literals.length - LENGTH_GOES_ON; rest >= 0; rest -= 255) block[at++] = Math.min(rest, 255)
  block.set(literals, at)
  return block.subarray(0, at + literals.length)
}

export function compress(bytes: Uint8Array): Uint8Array {
  table = table?.fill(0) ?? new Uint32Array(1 << 16)
  const space = Buffer.allocUnsafe(lz4().compressBound(bytes.length))
  const block = space.subarray(0, lz4().compressBlock(bytes, space, 0, bytes.length, table))
  const found = readLayout(block)
  if (!found) return endWithLiterals(space, 0, bytes)
  if (bytes.length - found.matchAt >= MATCH_MARGIN) return block
  // lz4js lets its last match start two bytes too late, which strict decoders refuse.
  return endWithLiterals(space, found.tokenAt, bytes.subarray(found.literalsAt))
}

/** Does what the lane's `compress` request asks for. */
export function compressRanges(bytes: Uint8Array, bounds: Uint32Array): Buffer {
  const blocks: Uint8Array[] = []
  for (let i = 0; i < bounds.length; i += 2) blocks.push(compress(bytes.subarray(bounds[i], bounds[i + 1])))
  // The result has memory of its own, since a worker hands that over to another thread.
  const result = Buffer.allocUnsafeSlow(blocks.reduce((sum, { length }) => sum + 4 + length, 0))
  let at = 0
  for (const block of blocks) {
    result.set(block, result.writeUInt32LE(block.length, at))
    at += 4 + block.length
  }
  return result
}

export function decompress(block: Uint8Array, length: number): Buffer | undefined {
  // lz4js trusts its input, so every length and offset is checked first.
  if (readLayout(block)?.length !== length) return undefined
  const bytes = Buffer.allocUnsafe(length)
  lz4().decompressBlock(block, bytes, 0, block.length, 0)
  return bytes
}
