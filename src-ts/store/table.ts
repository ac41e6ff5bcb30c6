import type { HeldKey, HeldValue } from './held'

/** One `Map` holds at most 2^24 keys, and stops the event loop for long when a large one grows. */
const SHARDS = 256
/** About what a log adds to a key and its value. */
const FRAMING_BYTES = 24

/** What a write of `key` takes in a log. With no `value` it is a delete. */
export function loggedBytes(key: HeldKey, value: HeldValue | undefined): number {
  return FRAMING_BYTES + key.length + (value?.length ?? 0)
}

/** The store's contents, and how much of the log after its checkpoint is needed to rebuild them. */
export class Table {
  size = 0
  liveBytes = 0
  /** Of every entry after the checkpoint, live or dead. */
  logBytes = 0
  private readonly shards = Array.from({ length: SHARDS }, () => new Map<HeldKey, HeldValue>())

  get deadBytes(): number {
    return this.logBytes - this.liveBytes
  }

  get(key: HeldKey): HeldValue | undefined {
    return this.shardOf(key).get(key)
  }

  /** Applies a durable entry. With no `value` it is a delete. */
  apply(key: HeldKey, value: HeldValue | undefined): void {
    const shard = this.shardOf(key)
    const old = shard.get(key)
    const bytes = loggedBytes(key, value)
    this.logBytes += bytes
    if (old !== undefined) {
      this.size--
      this.liveBytes -= loggedBytes(key, old)
    }
    if (value === undefined) {
      shard.delete(key)
    } else {
      shard.set(key, value)
      this.size++
      this.liveBytes += bytes
    }
  }

  /** Each key with its value of that moment. It ends however many keys are added meanwhile. */
  *entries(): Generator<[HeldKey, HeldValue], undefined> {
    for (const shard of this.shards) {
      for (const key of [...shard.keys()]) {
        const value = shard.get(key)
        if (value !== undefined) yield [key, value]
      }
    }
  }

  clear(): void {
    for (const shard of this.shards) shard.clear()
  }

  private shardOf(key: HeldKey): Map<HeldKey, HeldValue> {
    let hash = 0
    for (let i = 0; i < key.length; i++) hash = (Math.imul(hash, 31) + key.charCodeAt(i)) | 0
    return this.shards[(hash >>> 0) % SHARDS] as Map<HeldKey, HeldValue>
  }
}
