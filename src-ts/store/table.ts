import { randomInt } from 'node:crypto'
import { Shard } from './shard'

/** Each shard grows and is compacted alone, so that neither stops the event loop for long. */
const SHARD_BITS = 8
/** About what a log adds to a key and its value. */
const FRAMING_BYTES = 24

/** What a write of `key` takes in a log. With no `value` it is a delete. */
export function loggedBytes(key: Uint8Array, value: Uint8Array | undefined): number {
  return FRAMING_BYTES + key.length + (value?.length ?? 0)
}

/**
 * The store's contents, and how much of the log after its checkpoint is needed to rebuild them.
 * It copies what it is given, and returns views that must not be changed.
 */
export class Table {
  size = 0
  liveBytes = 0
  /** Of every entry after the checkpoint, live or dead. */
  logBytes = 0
  private readonly shards = new Array<Shard | undefined>(2 ** SHARD_BITS).fill(undefined)
  /** Random, so that which keys collide differs from one open to the next. */
  private readonly seed = randomInt(2 ** 30)

  get deadBytes(): number {
    return this.logBytes - this.liveBytes
  }

  get(key: Uint8Array): Buffer | undefined {
    const hash = this.hashOf(key)
    return this.shardOf(hash).get(hash, key)
  }

  /** Applies a durable entry. With no `value` it is a delete. */
  apply(key: Uint8Array, value: Uint8Array | undefined): void {
    const hash = this.hashOf(key)
    const oldLength = this.shardOf(hash).set(hash, key, value)
    const bytes = loggedBytes(key, value)
    this.logBytes += bytes
    if (oldLength !== undefined) {
      this.size--
      this.liveBytes -= loggedBytes(key, undefined) + oldLength
    }
    if (value !== undefined) {
      this.size++
      this.liveBytes += bytes
    }
  }

  /** Each key with its value of that moment. It ends however many keys are added meanwhile. */
  *entries(): Generator<[Buffer, Buffer], undefined> {
    for (const shard of this.shards) {
      for (const key of shard?.keys() ?? []) {
        const value = this.get(key)
        if (value !== undefined) yield [key, value]
      }
    }
  }

  /** Lets go of the memory. */
  clear(): void {
    this.shards.fill(undefined)
  }

  /** Jenkins's one-at-a-time hash. It is never stored. */
  private hashOf(key: Uint8Array): number {
    let hash = this.seed
    for (let i = 0; i < key.length; i++) {
      hash = Math.imul(hash + (key[i] as number), 1025)
      hash ^= hash >>> 6
    }
    hash = Math.imul(hash, 9)
    return Math.imul(hash ^ (hash >>> 11), 32769) >>> 0
  }

  private shardOf(hash: number): Shard {
    const index = hash >>> (32 - SHARD_BITS)
    this.shards[index] ??= new Shard()
    return this.shards[index]
  }
}
