import type { Writer } from '../engine'
import { WalError } from '../errors'
import { PUT, type WriteBatch } from '../formats/write-batch'
import { bytesOfText } from '../formats/write-buffer'
import type { Bytes } from '../types/entry'
import { FRAMING_BYTES, type Table } from './table/table'

/** A change holds copies of the caller's bytes. With no `value` it is a delete. */
interface Change {
  key: Buffer
  value: Buffer | undefined
  /** The key as a string, for `Writes.pending`. */
  name: string
}

const firstSeqOf = (firstSeq: number) => firstSeq

/** Takes callers' writes to the log, and applies each to the table once it is durable. */
export class Writes {
  /** The size of all that callers have written since the store was opened. */
  acceptedBytes = 0
  /** The part of `acceptedBytes` that the table has seen. */
  appliedBytes = 0
  /** What `maxPendingBytes` limits: the size of callers' unfinished writes. */
  private queuedBytes = 0
  /** For each key, how many changes the log has accepted and the table has yet to see. */
  private readonly pending = new Map<string, number>()

  constructor(
    private readonly writer: Writer,
    private readonly table: Table,
    readonly maxPendingBytes: number,
    private readonly onApplied: () => void,
  ) {}

  /** The last entry that the log has accepted. */
  get lastSeq(): number {
    return this.writer.lastSeq
  }

  isPending(key: Buffer): boolean {
    return this.pending.size > 0 && this.pending.has(nameOf(key))
  }

  /**
   * Throws if `batch` is refused. Otherwise it becomes durable in its turn, or the log fails for
   * good. The writer never holds it back and refuses it later, because a store never truncates.
   */
  write(batch: WriteBatch): Promise<void> {
    const bytes = sizeOf(batch)
    // A write that is alone is always let in, since it might otherwise never be.
    if (
      this.queuedBytes > 0 &&
      this.queuedBytes + bytes > this.maxPendingBytes &&
      !this.fitsCompressed(batch)
    )
      throw this.queueFull()
    const changes = changesOf(batch)
    const durable = this.writer.write(batch, firstSeqOf)
    this.queuedBytes += bytes
    this.acceptedBytes += bytes
    for (const { name } of changes) this.pending.set(name, (this.pending.get(name) ?? 0) + 1)
    return durable.then(
      (firstSeq) => {
        this.queuedBytes -= bytes
        this.appliedBytes += bytes
        this.apply(changes, firstSeq)
      },
      (error) => {
        // Later writes must get the log's failure, and not be told that the queue is full.
        this.queuedBytes -= bytes
        throw error
      },
    )
  }

  /** Under compression, the limit is on what the log holds of the writes. */
  private fitsCompressed(batch: WriteBatch): boolean {
    const { writer, maxPendingBytes } = this
    if (writer.settings.compression === 'none') return false
    return writer.measure(batch, maxPendingBytes) + writer.pendingBytes <= maxPendingBytes
  }

  private apply(changes: Change[], firstSeq: number): void {
    const { pending, table } = this
    let seq = firstSeq
    for (const { key, value, name } of changes) {
      table.apply(key, value, seq++)
      const count = pending.get(name) as number
      if (count === 1) pending.delete(name)
      else pending.set(name, count - 1)
    }
    this.onApplied()
  }

  private queueFull(): WalError {
    const limit = this.maxPendingBytes
    const advice = 'Await the earlier writes and write again, or raise `maxPendingBytes`.'
    return new WalError('QueueFull', `More than ${limit} bytes would be waiting for the disk.`, {
      limit,
      advice,
    })
  }
}

function sizeOf({ count, payloadBytes }: WriteBatch): number {
  return FRAMING_BYTES * count + payloadBytes
}

/** Turns each byte into one character, so that a `Map` compares keys by content. */
function nameOf(key: Buffer): string {
  return key.toString('latin1')
}

function copyOf(bytes: Bytes): Buffer {
  return typeof bytes === 'string' ? bytesOfText(bytes) : Buffer.from(bytes)
}

function changesOf({ count, kinds, items }: WriteBatch): Change[] {
  const changes = new Array<Change>(count)
  for (let i = 0; i < count; i++) {
    const key = copyOf(items[2 * i] as Bytes)
    const value = kinds[i] === PUT ? copyOf(items[2 * i + 1] as Bytes) : undefined
    changes[i] = { key, value, name: nameOf(key) }
  }
  return changes
}
