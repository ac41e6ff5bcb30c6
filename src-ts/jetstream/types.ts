import type { NatsConnection, NodeConnectionOptions } from '@nats-io/transport-node'
import type { WalOptions } from '../api/options'

/** Where a log's replica is. */
export interface StreamOptions extends Pick<WalOptions, 'backend'> {
  /** A connection to share, which stays open, or the NATS client's options for one, with `servers`. */
  connection: NatsConnection | NodeConnectionOptions
  /** One log's stream: 1 to 64 letters, digits, `-` and `_`. */
  stream: string
  /** How long one request may take. Default 5,000. */
  timeoutMs?: number
  /** How long the cluster may be away. Default: 15,000, but for ever once shipping or following has begun. */
  giveUpAfterMs?: number
  /** Hears of each failure that will be tried again. */
  onRetry?(error: Error): void
}

export interface ShipOptions extends StreamOptions {
  /** Of a stream that does not exist yet. Default: 3 in a cluster, otherwise 1. */
  replicas?: number
  /** Checkpoints do not free the stream's space, so that `restore` can go back `to` any sequence. */
  keepHistory?: boolean
  /** Tells a log's shippers apart. Default: the stream's name. */
  name?: string
}

export interface Lag {
  durableSeq: number
  replicatedSeq: number
  /** Of the log's files, that the stream does not have yet. */
  bytes: number
}

export interface Shipper {
  /** A restore would have every entry through this one. 0 for none, or -1 in `wal-db`. */
  readonly replicatedSeq: number
  /** Resolves after `close`, and rejects if shipping fails for good. */
  readonly done: Promise<void>
  /** Resolves with `replicatedSeq` once it is `seq` or more. By default, once all that is written now is there. */
  replicated(seq?: number, options?: { signal?: AbortSignal }): Promise<number>
  /** Needs no answer from the cluster. */
  lag(): Promise<Lag>
  /** Stops without waiting for the stream to catch up. The pin stays. Safe to call twice. */
  close(): Promise<void>
}

export interface RestoreOptions extends StreamOptions, Pick<WalOptions, 'key' | 'previousKeys'> {
  /** The last entry to restore. */
  to?: number
  /** Keeps the log up to date, and locked, until `signal` aborts. */
  follow?: boolean
  /** Ends a `follow` quietly once there is a log. Otherwise the restore rejects with its reason. */
  signal?: AbortSignal
  /** Called each time the log on disk has been brought up to date. */
  onRestored?(result: RestoreResult): void
  /** Called while data arrives, with counts of the stream's messages. */
  onProgress?(done: number, total: number): void
}

export interface RestoreResult {
  lastSeq: number
  /** False for an encrypted log without its key: its structure was checked, and no MAC. */
  fullyVerified: boolean
}
