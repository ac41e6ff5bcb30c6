import { constants } from 'node:buffer'
import { EMPTY, View, viewOf } from '../formats/bytes'

/** A record is the key's length, the value's length, the key and the value. */
const HEADER_BYTES = 8
const FIRST_SLOTS = 8
/** Less waste than this is not worth a compaction. */
const TOLERATED_BYTES = 4096

/**
 * A hash table of bytes, with linear probing. Its records lie end to end in one buffer, so a million
 * keys give the garbage collector nothing to do. A record never changes once it is written.
 */
export class Shard {
  private records: Buffer = EMPTY
  private view = viewOf(EMPTY)
  private usedBytes = 0
  private liveBytes = 0
  private count = 0
  /** Two numbers a slot: the key's hash, and where the key starts in `records`, or 0 for a free slot. */
  private slots = new Uint32Array(2 * FIRST_SLOTS)

  /** A view, which the caller must not change. */
  get(hash: number, key: Uint8Array): Buffer | undefined {
    const at = this.keyAt(this.find(hash, key))
    return at === 0 ? undefined : new View(this.records.buffer, at + key.length, this.valueLength(at))
  }

  /** Views, which the caller must not change. */
  keys(): Buffer[] {
    const keys: Buffer[] = []
    for (let slot = 0; slot < this.slots.length; slot += 2) {
      const at = this.keyAt(slot)
      if (at !== 0) keys.push(new View(this.records.buffer, at, this.keyLength(at)))
    }
    return keys
  }

  /** With no `value`, deletes. Returns the length of the value that the key had. */
  set(hash: number, key: Uint8Array, value: Uint8Array | undefined): number | undefined {
    const slot = this.find(hash, key)
    const oldAt = this.keyAt(slot)
    const oldLength = oldAt === 0 ? undefined : this.valueLength(oldAt)
    if (oldAt !== 0) {
      this.liveBytes -= this.recordBytes(oldAt)
      this.count--
      this.slots[slot + 1] = 0
    }
    if (value !== undefined) this.insert(slot, hash, key, value)
    else if (oldAt !== 0) this.closeGap(slot)
    if (this.usedBytes > 2 * this.liveBytes + TOLERATED_BYTES) this.relocate(0)
    return oldLength
  }

  /** The key's slot, or the free one where it belongs. */
  private find(hash: number, key: Uint8Array): number {
    const { slots } = this
    const mask = slots.length - 1
    for (let slot = (hash << 1) & mask; ; slot = (slot + 2) & mask) {
      const at = slots[slot + 1] as number
      if (at === 0 || (slots[slot] === hash && this.hasKey(at, key))) return slot
    }
  }

  private hasKey(at: number, key: Uint8Array): boolean {
    const { records } = this
    if (this.keyLength(at) !== key.length) return false
    for (let i = 0; i < key.length; i++) if (records[at + i] !== key[i]) return false
    return true
  }

  private insert(slot: number, hash: number, key: Uint8Array, value: Uint8Array): void {
    const bytes = HEADER_BYTES + key.length + value.length
    if (this.usedBytes + bytes > this.records.length) this.relocate(bytes)
    const at = this.usedBytes + HEADER_BYTES
    this.view.setUint32(at - 8, key.length, true)
    this.view.setUint32(at - 4, value.length, true)
    this.records.set(key, at)
    this.records.set(value, at + key.length)
    this.usedBytes += bytes
    this.liveBytes += bytes
    this.slots[slot] = hash
    this.slots[slot + 1] = at
    // At most half full, so that runs are short and each ends at a free slot.
    if (4 * ++this.count > this.slots.length) this.growSlots()
  }

  /** A search stops at a free slot, so the keys that follow a deleted one are placed again. */
  private closeGap(gap: number): void {
    const { slots } = this
    const mask = slots.length - 1
    for (let slot = (gap + 2) & mask; slots[slot + 1] !== 0; slot = (slot + 2) & mask) {
      const at = this.keyAt(slot)
      slots[slot + 1] = 0
      this.place(slots[slot] as number, at)
    }
  }

  private growSlots(): void {
    const old = this.slots
    this.slots = new Uint32Array(2 * old.length)
    for (let slot = 0; slot < old.length; slot += 2) {
      if (old[slot + 1] !== 0) this.place(old[slot] as number, old[slot + 1] as number)
    }
  }

  private place(hash: number, at: number): void {
    const { slots } = this
    const mask = slots.length - 1
    let slot = (hash << 1) & mask
    while (slots[slot + 1] !== 0) slot = (slot + 2) & mask
    slots[slot] = hash
    slots[slot + 1] = at
  }

  /** Moves the live records to a new buffer, with room for `moreBytes` and for as much again as they take. */
  private relocate(moreBytes: number): void {
    const { records: old, slots } = this
    // Outside Node's shared pool, which other buffers can reach.
    const records = Buffer.allocUnsafeSlow(Math.min(2 * this.liveBytes + moreBytes, constants.MAX_LENGTH))
    if (this.usedBytes === this.liveBytes) {
      old.copy(records, 0, 0, this.usedBytes)
    } else {
      this.usedBytes = 0
      for (let slot = 0; slot < slots.length; slot += 2) {
        const at = this.keyAt(slot)
        if (at === 0) continue
        const start = at - HEADER_BYTES
        slots[slot + 1] = this.usedBytes + HEADER_BYTES
        this.usedBytes += old.copy(records, this.usedBytes, start, start + this.recordBytes(at))
      }
    }
    this.records = records
    this.view = viewOf(records)
  }

  private keyAt(slot: number): number {
    return this.slots[slot + 1] as number
  }

  private keyLength(at: number): number {
    return this.view.getUint32(at - 8, true)
  }

  private valueLength(at: number): number {
    return this.view.getUint32(at - 4, true)
  }

  private recordBytes(at: number): number {
    return HEADER_BYTES + this.keyLength(at) + this.valueLength(at)
  }
}
