import type { Bytes, RecordFields } from '../types/entry'

export const PUT = 1
export const DELETE = 2

/** One call's entries, measured and not yet packed. It still points at the caller's bytes. */
export class WriteBatch {
  count = 0
  /** This is the length of all keys and values. */
  payloadBytes = 0
  readonly kinds: number[] = []
  /** Key, value, key, value. */
  readonly items: Bytes[] = []
  /** The length in bytes of each of `items`. */
  readonly lengths: number[] = []
  fields: RecordFields | undefined
  /** These are the same entries as one compressed block, if their real size had to be known. It lacks its sequence. */
  block: Buffer | undefined

  add(kind: number, key: Bytes, value: Bytes): void {
    const keyBytes = typeof key === 'string' ? Buffer.byteLength(key) : key.length
    const valueBytes = typeof value === 'string' ? Buffer.byteLength(value) : value.length
    const index = this.count++
    this.kinds[index] = kind
    this.items[2 * index] = key
    this.items[2 * index + 1] = value
    this.lengths[2 * index] = keyBytes
    this.lengths[2 * index + 1] = valueBytes
    this.payloadBytes += keyBytes + valueBytes
  }

  /** Readies it for the next call, and lets go of the caller's bytes. */
  clear(): void {
    const { items } = this
    for (let i = 2 * this.count - 1; i >= 0; i--) items[i] = ''
    this.count = 0
    this.payloadBytes = 0
    this.fields = this.block = undefined
  }

  /** A batch that no longer depends on the caller's bytes. */
  copy(): WriteBatch {
    const own = (item: Bytes | undefined): Bytes =>
      typeof item === 'string' ? item : Buffer.from(item as Uint8Array)
    const copy = new WriteBatch()
    if (this.block !== undefined) return Object.assign(copy, { count: this.count, block: this.block })
    for (let i = 0; i < this.count; i++) {
      copy.add(this.kinds[i] as number, own(this.items[2 * i]), own(this.items[2 * i + 1]))
    }
    copy.fields = this.fields
    return copy
  }
}
