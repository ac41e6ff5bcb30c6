import type { BackupResult, Operation, Stats } from '../api/types'
import type { Bytes } from '../formats/entry'

export interface StoreStats extends Stats {
  keys: number
  /** What the keys and their values take in a log, before compression. */
  liveBytes: number
  /** What the next snapshot drops: overwritten and deleted entries. */
  deadBytes: number
  /** Finished since the store was opened. */
  snapshots: number
}

/**
 * Keys and values in memory, kept in a log. Writes take effect in the order of the calls, each once
 * it is durable. Every `Buffer` that it returns is the caller's own copy.
 */
export interface Store extends Iterable<[key: Buffer, value: Buffer]>, AsyncDisposable {
  /** Absolute. */
  readonly path: string
  readonly backend: 'native' | 'js'
  /** The number of keys. */
  readonly size: number

  get(key: Bytes): Buffer | undefined
  has(key: Bytes): boolean
  /** In no particular order. A key that is there for the whole loop is visited once. */
  entries(): IterableIterator<[key: Buffer, value: Buffer]>
  keys(): IterableIterator<Buffer>
  values(): IterableIterator<Buffer>

  /** Resolves once the write is durable and visible. */
  put(key: Bytes, value: Bytes): Promise<void>
  delete(key: Bytes): Promise<void>
  /** All or nothing. */
  batch(operations: readonly Operation[]): Promise<void>

  /** Takes a snapshot now, which frees every file that was written before the call. */
  snapshot(): Promise<void>
  /** Copies the store to a path that does not exist yet. */
  backup(destination: string): Promise<BackupResult>
  stats(): StoreStats
  /** Finishes the writes and any snapshot under way, then releases everything. Safe to call twice. */
  close(): Promise<void>
}
