import type { EncodingChoice, EncodingOptions } from './encodings'

export type FormatName = 'kv' | 'sepia' | 'nodedb' | 'wal-db'

/** Limits beyond which a log frees its oldest entries. It needs at least one of the two. */
export interface RetentionOptions {
  /** The most that the data files take. */
  maxBytes?: number | undefined
  /** Entries go once they are this old. */
  maxAgeMs?: number | undefined
  /** Frees also what a consumer or a shipper still needs. Default false. */
  dropUnread?: boolean | undefined
}

/** The options of `openWal`. `K` and `V` are the encodings of keys and of values. */
export interface WalOptions<K extends EncodingChoice = 'buffer', V extends EncodingChoice = 'buffer'>
  extends EncodingOptions<K, V> {
  /** The format of a new log. Default `'kv'`, or `'sepia'` with a key. An existing log's is detected. */
  format?: FormatName | undefined
  /** 32 bytes, or a function that fetches them at open. New files use it. */
  key?: Uint8Array | (() => Uint8Array | Promise<Uint8Array>) | undefined
  /** Keys that wrote files which the log still holds. */
  previousKeys?: readonly Uint8Array[] | undefined
  /** `nodedb` only: with a key, trust plain files that precede the first encrypted one. */
  allowPlaintext?: boolean | undefined
  /** The default is `'auto'`, unless `FORELOG_BACKEND` says otherwise. */
  backend?: 'auto' | 'native' | 'js' | undefined
  /** Takes no lock and changes nothing. Works beside a live writer. */
  readOnly?: boolean | undefined
  /** How long to wait for another writer to leave before failing with `WAL_008`. Default 0. */
  lockTimeoutMs?: number | undefined
  /** The permissions of new files, such as `0o640`; directories get the matching one. Default: the log's own, or `0o600`. */
  mode?: number | undefined
  /** With `'interval'` or `'manual'`, a write resolves before it is durable. Default `'always'`. */
  sync?: 'always' | 'interval' | 'manual' | undefined
  /** Under `sync: 'interval'`, the longest that a write waits for its sync to start. Default 100. */
  syncIntervalMs?: number | undefined
  /** A commit starts when this many entries wait. Default 100. */
  batchSize?: number | undefined
  /** A commit starts when an entry has waited this long. Default 0: as soon as the disk is free. */
  batchTimeoutMs?: number | undefined
  /** The most that the event loop spends waiting for one commit or read: 0 to 1. Default 1. */
  spinWaitMs?: number | undefined
  /** Does the disk's work on the calling thread, with one commit per turn of the event loop. Default false. */
  blocking?: boolean | undefined
  /** The size at which the log starts a new file. Default 64 MiB. */
  maxFileSize?: number | undefined
  /** `wal-db` only: makes a new log a directory of segments of this size. */
  segmentSize?: number | undefined
  /** `nodedb` only: the size of the header of a new log's records. Default 63. */
  headerSize?: 54 | 63 | undefined
  /** A write that needs more files than this gets `WAL_004`. Default: no limit. */
  maxActiveFiles?: number | undefined
  /** Frees the oldest entries without a checkpoint. By default nothing is freed that way. */
  retention?: RetentionOptions | undefined
  /** The most bytes of keys and values in one entry or batch. Default 64 MiB, at most 1 GiB. */
  maxEntrySize?: number | undefined
  /** The most bytes that may be accepted and not yet written. Default 256 MiB. */
  maxPendingBytes?: number | undefined
  /** Compresses the entries of each commit together, in `kv` and `sepia`. Default `'none'`. */
  compression?: 'none' | 'lz4' | undefined
  /** Keeps up to this many freed files and writes over them, in `kv` and `sepia`. Default 0. */
  reuseFiles?: number | undefined
}
