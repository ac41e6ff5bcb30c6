/** No byte of an LZ4 block stands for more than this many. */
export const MAX_LZ4_RATIO = 255
/** A length of this value in a token is continued in further bytes. */
export const LENGTH_GOES_ON = 15
const MIN_MATCH = 4

/** What a block's tokens say, without copying anything. */
interface BlockLayout {
  length: number
  /**
   * These locate the last sequence that has a match: its token in the block, and its literals and its
   * match in the output.
   */
  tokenAt: number
  literalsAt: number
  matchAt: number
}

/** Walks the tokens of an LZ4 block, and returns undefined if a length or an offset is impossible. */
export function readLayout(block: Uint8Array): BlockLayout | undefined {
  const found = { length: 0, tokenAt: 0, literalsAt: 0, matchAt: 0 }
  let at = 0
  const readLength = (nibble: number): number => {
    let length = nibble
    for (let more = nibble === LENGTH_GOES_ON; more; more = block[at++] === 255) length += block[at] ?? 0
    return length
  }
  while (at < block.length) {
    const tokenAt = at
    const token = block[at++] ?? 0
    const literals = readLength(token >> 4)
    at += literals
    found.length += literals
    if (at === block.length) return found
    const distance = (block[at++] ?? 0) | ((block[at++] ?? 0) << 8)
    if (distance === 0 || distance > found.length) return undefined
    found.tokenAt = tokenAt
    found.literalsAt = found.length - literals
    found.matchAt = found.length
    found.length += readLength(token & 15) + MIN_MATCH
  }
  return undefined
}
