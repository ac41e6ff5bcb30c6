import type { Bytes } from '../formats/entry'

/**
 * Bytes as the store holds them. A string has one character per byte: it is compact, compares by
 * content, and shares no memory with a caller's buffer or a chunk of the log.
 */
export type HeldKey = string
export type HeldValue = string | Buffer

/** Longer values are buffers, which do not count against the limit of the JavaScript heap. */
const LONGEST_STRING_BYTES = 4096

/** Always a copy: a caller's string may be a slice that keeps a far longer one alive. */
export function holdKey(key: Bytes): HeldKey {
  return asBuffer(key).toString('latin1')
}

/** Equal to `holdKey(key)`, and cheaper, for a key that is not kept. */
export function lookupKey(key: Bytes): HeldKey {
  return typeof key === 'string' && Buffer.byteLength(key) === key.length ? key : holdKey(key)
}

export function holdValue(value: Bytes): HeldValue {
  const bytes = asBuffer(value)
  if (bytes.length <= LONGEST_STRING_BYTES) return bytes.toString('latin1')
  // Outside Node's shared pool, which other buffers can reach.
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  copy.set(bytes)
  return copy
}

export function copyOf(held: HeldValue): Buffer {
  return typeof held === 'string' ? Buffer.from(held, 'latin1') : Buffer.from(held)
}

function asBuffer(bytes: Bytes): Buffer {
  if (typeof bytes === 'string') return Buffer.from(bytes)
  if (Buffer.isBuffer(bytes)) return bytes
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}
