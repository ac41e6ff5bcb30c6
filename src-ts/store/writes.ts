import type { Writer } from '../engine/write/writer'
import { type Draft, PUT } from '../formats/draft'
import type { Bytes } from '../formats/entry'
import { type HeldKey, type HeldValue, holdKey, holdValue } from './held'
import { loggedBytes, type Table } from './table'

/** With no `value` it is a delete. */
interface Change {
  key: HeldKey
  value: HeldValue | undefined
}

const nothing = () => {}

/** Takes callers' writes to the log, and applies each to the table once it is durable. */
export class Writes {
  /** Of all that callers have written since the store was opened. */
  acceptedBytes = 0
  /** Of those writes that the table has yet to see. */
  pendingBytes = 0
  /** For each key, how many changes the log has accepted and the table has yet to see. */
  private readonly pending = new Map<HeldKey, number>()

  constructor(
    private readonly writer: Writer,
    private readonly table: Table,
    private readonly onApplied: () => void,
  ) {}

  isPending(key: HeldKey): boolean {
    return this.pending.has(key)
  }

  /**
   * Throws if the log refuses `draft`. Otherwise it becomes durable in its turn, or the log fails
   * for good, since nothing in a store makes the writer hold a call back.
   */
  write(draft: Draft): Promise<void> {
    const changes = changesOf(draft)
    const durable = this.writer.write(draft, nothing)
    for (const { key, value } of changes) {
      this.pending.set(key, (this.pending.get(key) ?? 0) + 1)
      const bytes = loggedBytes(key, value)
      this.acceptedBytes += bytes
      this.pendingBytes += bytes
    }
    return durable.then(() => this.apply(changes))
  }

  private apply(changes: Change[]): void {
    const { pending, table } = this
    for (const { key, value } of changes) {
      table.apply(key, value)
      this.pendingBytes -= loggedBytes(key, value)
      const count = pending.get(key) as number
      if (count === 1) pending.delete(key)
      else pending.set(key, count - 1)
    }
    this.onApplied()
  }
}

function changesOf({ count, kinds, items }: Draft): Change[] {
  const changes = new Array<Change>(count)
  for (let i = 0; i < count; i++) {
    const value = kinds[i] === PUT ? holdValue(items[2 * i + 1] as Bytes) : undefined
    changes[i] = { key: holdKey(items[2 * i] as Bytes), value }
  }
  return changes
}
