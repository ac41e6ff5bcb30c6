import type { Backend } from '../backend/backend'
import { MAX_ENTRY_BYTES } from './format'

/**
 * Expands a value that was compressed on its own, as `kv` 1 and `sepia` 2 allow and earlier releases did.
 * Returns undefined if `stored` is no such value.
 */
export function expandValue(backend: Backend, stored: Buffer): Buffer | undefined {
  if (stored.length < 4) return undefined
  const length = stored.readUInt32LE(0)
  return length > MAX_ENTRY_BYTES ? undefined : backend.decompress(stored.subarray(4), length)
}
