import type { Decoded, Encodable, Encoding, EncodingChoice, EncodingOptions } from '../types/encodings'
import type { Bytes } from '../types/entry'
import type { WalOptions } from '../types/options'
import type { Stats } from '../types/stats'
import type { BackupResult, Operation } from '../types/wal'

/** A store takes a log's options, except those of other formats and those that would block or replace its snapshots. */
export interface StoreOptions<K extends EncodingChoice = 'buffer', V extends EncodingChoice = 'buffer'>
  extends EncodingOptions<K, V>,
    Pick<
      WalOptions,
      | 'key'
      | 'previousKeys'
      | 'backend'
      | 'readOnly'
      | 'lockTimeoutMs'
      | 'mode'
      | 'batchSize'
      | 'batchTimeoutMs'
      | 'spinWaitMs'
      | 'blocking'
      | 'maxFileSize'
      | 'maxEntrySize'
      | 'maxPendingBytes'
      | 'compression'
      | 'reuseFiles'
    > {
  format?: 'kv' | 'sepia' | undefined
  sync?: 'always' | undefined
  /** A snapshot starts once dead entries take more than this, and more than the live ones. Default 4 MiB. */
  snapshotAfterBytes?: number | undefined
  /** Makes the log a store's even if it looks like another program's, whose entries snapshots then destroy. */
  assumeStore?: boolean | undefined
}

/** Which keys a loop visits. A key must meet every condition that is given. Keys compare as stored bytes. */
export interface RangeOptions<Key = Bytes> {
  gt?: Key | undefined
  gte?: Key | undefined
  lt?: Key | undefined
  lte?: Key | undefined
  /** The stored key starts with these bytes. `keyEncoding` is not applied to them. */
  prefix?: Bytes | undefined
  /** Goes from the highest key to the lowest. */
  reverse?: boolean | undefined
  /** The loop ends after this many keys. */
  limit?: number | undefined
}

export interface StoreStats extends Stats {
  keys: number
  /** What the keys and their values take in a log, before compression. */
  liveBytes: number
  /** What the next snapshot drops: overwritten and deleted entries. */
  deadBytes: number
  /** The snapshots that have finished since `openStore` was called. */
  snapshots: number
}

/**
 * Keys and values in memory, kept in a log. Writes take effect in the order of the calls, each once
 * it is durable. Everything that it returns is the caller's own copy. `K` and `V` are its encodings.
 */
export interface Store<K extends Encoding = 'buffer', V extends Encoding = 'buffer'>
  extends Iterable<[key: Decoded<K>, value: Decoded<V>]>,
    AsyncDisposable {
  /** The absolute path of the store's log. */
  readonly path: string
  readonly backend: 'native' | 'js'
  /** The number of keys. */
  readonly size: number

  get(key: Encodable<K>): Decoded<V> | undefined
  has(key: Encodable<K>): boolean
  /**
   * Loops in the byte order of the keys. Writes may go on meanwhile: the loop visits each key that
   * is there from its first step until it gets to that key, with the key's value of that moment.
   */
  entries(range?: RangeOptions<Encodable<K>>): IterableIterator<[key: Decoded<K>, value: Decoded<V>]>
  keys(range?: RangeOptions<Encodable<K>>): IterableIterator<Decoded<K>>
  values(range?: RangeOptions<Encodable<K>>): IterableIterator<Decoded<V>>

  /** Resolves once the write is durable and visible. */
  put(key: Encodable<K>, value: Encodable<V>): Promise<void>
  delete(key: Encodable<K>): Promise<void>
  /** Applies all of the operations or none. */
  batch(operations: readonly Operation<K, V>[]): Promise<void>

  /** Takes a snapshot now, which frees every file that was written before the call. */
  snapshot(): Promise<void>
  /** Copies the store to a new path or an empty directory. */
  backup(destination: string): Promise<BackupResult>
  stats(): StoreStats
  /** Finishes the writes and any snapshot under way, then releases everything. It is safe to call twice. */
  close(): Promise<void>
}
