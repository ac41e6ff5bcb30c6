type Library = typeof import('crc-32')

let checksum: Library['buf'] | undefined

/**
 * Unsigned CRC32C of `buffer[start, start + length)`. The library takes whole arrays only, and this
 * constructor is the cheapest view: `subarray` on a `Buffer` costs twice as much. One kind of array
 * also keeps the library's loop monomorphic.
 */
export function crc32cOfRange(buffer: ArrayBufferLike, start: number, length: number, seed = 0): number {
  checksum ??= (require('crc-32/crc32c.js') as Library).buf
  return checksum(new Uint8Array(buffer, start, length), seed | 0) >>> 0
}

export function crc32c(bytes: Uint8Array, seed = 0): number {
  return crc32cOfRange(bytes.buffer, bytes.byteOffset, bytes.length, seed)
}
