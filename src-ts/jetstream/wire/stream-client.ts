/**
 * `wire/` is all that shipping and restoring know of NATS. `StreamClient`, here, makes the requests.
 * frame.ts defines the messages, and stream-reader.ts reads them in order. stream-settings.ts refuses
 * an unfit stream. server-errors.ts interprets failures, and backoff.ts retries them.
 */
import type {
  Consumer,
  ConsumerInfo,
  JetStreamClient,
  JetStreamManager,
  StreamConfig,
  StreamInfo,
  StreamState,
} from '@nats-io/jetstream'
import type { MsgHdrs, NatsConnection } from '@nats-io/transport-node'
import type { Backend } from '../../backend/backend'
import { configError, messageOf, WalError } from '../../errors'
import type { StreamOptions } from '../types'
import {
  damagedStream,
  FRAME_HEADER,
  HEADER_BYTES,
  parseFrame,
  type StateMessage,
  type StreamMessage,
  VERSION_HEADER,
  WIRE_VERSION,
} from './frame'
import { loadNats, type NatsModules } from './nats'
import { hasCode, STREAM_NOT_FOUND } from './server-errors'
import { subjectOf } from './stream-settings'

const DEFAULT_TIMEOUT_MS = 5000
const MAX_MESSAGE_BYTES = 2 ** 20
/** The server removes a consumer that has not been read from for this long. */
const INACTIVE_THRESHOLD_NS = 30e9
/** If none of this many consumers is on the stream's leader, their counts are believed all the same. */
const MOST_COUNTS = 20

/** The requests for one log's stream. Failures of the NATS client or the cluster pass through as they are. */
export class StreamClient {
  readonly stream: string
  readonly timeoutMs: number
  private readonly js: JetStreamClient
  /** These are the stream's settings as `info` last found them. */
  private config: StreamConfig | undefined
  /** A new consumer waits for this, since the stream may allow only one at a time. */
  private deletingConsumer: Promise<unknown> = Promise.resolve()

  private constructor(
    private readonly nats: NatsModules,
    private readonly backend: Backend,
    private readonly connection: NatsConnection,
    private readonly manager: JetStreamManager,
    private readonly options: StreamOptions,
  ) {
    this.stream = options.stream
    this.timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS
    this.js = manager.jetstream()
  }

  static async open(backend: Backend, options: StreamOptions): Promise<StreamClient> {
    const nats = loadNats()
    const { connection: given, domain, timeoutMs: timeout = DEFAULT_TIMEOUT_MS } = options
    const defaults = { timeout, maxReconnectAttempts: -1, reconnectTimeWait: 500, pingInterval: 10_000 }
    const connection =
      'request' in given
        ? given
        : await nats.core.connect({ ...defaults, ...given }).catch((cause) => {
            const advice = 'Check the address, the credentials and the TLS settings.'
            throw new WalError('IoError', `Could not connect to NATS: ${messageOf(cause)}. ${advice}`, {
              cause,
            })
          })
    const apiPrefix = options.apiPrefix ?? (domain === undefined ? '$JS.API' : `$JS.${domain}.API`)
    const manager = await nats.jetstream.jetstreamManager(connection, { timeout, apiPrefix, checkAPI: false })
    return new StreamClient(nats, backend, connection, manager, options)
  }

  get isClosed(): boolean {
    return this.connection.isClosed()
  }

  /** This is what the server said of itself. It is another object after each reconnect. */
  get server(): NatsConnection['info'] {
    return this.connection.info
  }

  /** Returns the stream's settings and extent, or undefined if there is no such stream. */
  async info(): Promise<StreamInfo | undefined> {
    try {
      return this.accept(await this.manager.streams.info(this.stream))
    } catch (error) {
      if (hasCode(error, STREAM_NOT_FOUND)) return undefined
      throw error
    }
  }

  async create(replicas: number): Promise<StreamInfo> {
    const { stream: name } = this
    const subjects = [subjectOf(name, '*')]
    return this.accept(
      await this.manager.streams.add({
        name,
        subjects,
        storage: 'file',
        discard: 'new',
        num_replicas: replicas,
      }),
    )
  }

  /** Returns the most that one message can carry, under the server's limit and the stream's. */
  payloadBytes({ max_msg_size }: StreamConfig): number {
    const limits = [MAX_MESSAGE_BYTES, this.server?.max_payload ?? 0, max_msg_size]
    const bytes = Math.min(...limits.filter((limit) => limit > 0)) - HEADER_BYTES
    if (bytes >= HEADER_BYTES) return bytes
    throw configError(
      `The server's \`max_payload\` allows no message of ${2 * HEADER_BYTES} bytes. Raise it.`,
    )
  }

  /** Resolves once the stream has stored the message as `seq`, and rejects if that is not its next. */
  async publish({ seq, frame, payload }: StreamMessage): Promise<void> {
    const headers = this.nats.core.headers()
    headers.set(VERSION_HEADER, String(WIRE_VERSION))
    headers.set(FRAME_HEADER, JSON.stringify(frame))
    // The stream's name is checked in the answer. A mirror on nats-server 2.9 refuses every message
    // that has the header `Nats-Expected-Stream`, because its own name is another.
    const expect = { lastSequence: seq - 1 }
    const ack = await this.js.publish(subjectOf(this.stream, frame.kind), payload, { headers, expect })
    if (ack.stream !== this.stream || ack.seq !== seq)
      throw new Error(`message ${seq} was stored as ${ack.seq} of stream ${JSON.stringify(ack.stream)}`)
  }

  /** Whether `smallMessage` may be asked for a payload of this length. */
  isSmall(length: number): boolean {
    return 2 * (length + HEADER_BYTES) <= (this.server?.max_payload ?? 0)
  }

  /**
   * Returns a message without the cost of a consumer, or undefined if the stream lacks it. Ask only
   * for a state, or for a message that `isSmall`. The answer is in base64, so for a larger one it
   * would exceed `max_payload`, and a leaf node that receives it drops its link to the hub.
   */
  async smallMessage(seq: number): Promise<StreamMessage | undefined> {
    const stored = await this.manager.streams.getMessage(this.stream, { seq })
    return stored === null ? undefined : this.decode(stored.seq, stored.header, stored.data)
  }

  /** Returns the state with this sequence, or the one that the server finds to be the last. See `lastStateOf`. */
  async state(which: number | 'last'): Promise<StateMessage | undefined> {
    // A mirror's messages keep the subjects of the stream that they were shipped to.
    const subject = subjectOf(this.config?.mirror ? '*' : this.stream, 'state')
    const query = which === 'last' ? { last_by_subj: subject } : { seq: which }
    const stored = await this.manager.streams.getMessage(this.stream, query)
    if (stored === null) return undefined
    const { seq, frame, payload } = this.decode(stored.seq, stored.header, stored.data)
    if (frame.kind !== 'state' || frame.base > seq) throw damagedStream(this.nameOf(seq), 'is not a state')
    return { seq, frame, payload }
  }

  /** Whether a stream of this extent has every message from `seq` to its end, but for `expected` known holes. */
  async holdsAllFrom(seq: number, extent: StreamState, expected: number): Promise<boolean> {
    const { first_seq: firstSeq, last_seq: lastSeq } = extent
    if (seq < firstSeq || seq > lastSeq) return false
    if (holesIn(extent) <= expected) return true
    // The server can list the holes, but that answer has no bound. A new consumer counts what is left.
    for (let counts = 1; ; counts++) {
      const { name, num_pending: held, cluster } = await this.addConsumer(seq, true)
      this.deleteConsumer(name)
      const info = await this.info()
      // A message that has arrived meanwhile would make up for a hole.
      if (info?.state.last_seq !== lastSeq) throw new Error('it changed while it was read')
      if (held < lastSeq - seq + 1 - expected) return false
      // The server picks a consumer's replica, and one that lags behind the leader still counts a deleted message.
      if (cluster?.leader === info.cluster?.leader || counts === MOST_COUNTS) return true
    }
  }

  /** Creates a consumer that delivers each message from `seq` on, once. */
  async openConsumer(seq: number, headersOnly: boolean): Promise<{ consumer: Consumer; info: ConsumerInfo }> {
    const info = await this.addConsumer(seq, headersOnly)
    return { consumer: this.js.consumers.getConsumerFromInfo(info), info }
  }

  /** A failure does no harm here, since the server removes an idle consumer by itself. */
  deleteConsumer(name: string): void {
    this.deletingConsumer = this.manager.consumers.delete(this.stream, name).catch(() => {})
  }

  /** Parses and checks a message. A reader that gets only headers passes no `payload`. */
  decode(seq: number, headers: MsgHdrs | undefined, payload?: Uint8Array): StreamMessage {
    const frame = parseFrame(headers, this.nameOf(seq))
    if (
      payload !== undefined &&
      (payload.length !== frame.length || this.backend.crc32c(payload) !== frame.crc)
    )
      throw damagedStream(this.nameOf(seq), 'fails its checksum')
    return { seq, frame, payload: payload ?? new Uint8Array(0) }
  }

  async purgeBefore(seq: number): Promise<void> {
    await this.manager.streams.purge(this.stream, { seq })
  }

  nameOf(seq: number): string {
    return `Message ${seq} of stream ${this.stream}`
  }

  /** Closes the connection, unless it is one that the caller gave. */
  async close(): Promise<void> {
    if (this.connection !== this.options.connection) await this.connection.close()
  }

  private accept(info: StreamInfo): StreamInfo {
    // During an election any replica may answer, and its figures may be out of date.
    if (info.cluster && !info.cluster.leader) throw new Error('it has no leader')
    this.config = info.config
    return info
  }

  private async addConsumer(seq: number, headersOnly: boolean): Promise<ConsumerInfo> {
    await this.deletingConsumer
    const allowedNs = this.config?.consumer_limits?.inactive_threshold || INACTIVE_THRESHOLD_NS
    return this.manager.consumers.add(this.stream, {
      deliver_policy: 'by_start_sequence',
      opt_start_seq: seq,
      ack_policy: 'none',
      headers_only: headersOnly,
      inactive_threshold: Math.min(allowedNs, INACTIVE_THRESHOLD_NS),
      mem_storage: true,
      num_replicas: 1,
    })
  }
}

/** Returns how many messages have been deleted between a stream's first and its last. */
export function holesIn({ first_seq, last_seq, messages }: StreamState): number {
  return last_seq === 0 ? 0 : last_seq - first_seq + 1 - messages
}
