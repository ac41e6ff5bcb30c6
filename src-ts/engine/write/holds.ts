import type { Steps } from '../../disk/steps'
import { WalError } from '../../errors'
import {
  consumerPositionOf,
  createPin,
  isBackupPin,
  isConsumerPin,
  type Pin,
  PinWriter,
  pinNames,
  pinPath,
  positionOf,
  readPin,
  removePin,
  SHIPPER_PREFIX,
  syncPinNames,
} from '../../storage'
import type { LogState } from '../read/log-state'
import { ConsumerPin } from './consumer-pin'

/** Somebody who needs the entries after `position`. */
export interface Holder {
  kind: 'consumer' | 'shipper' | 'backup'
  name: string
  position: number
  /** Its progress may checkpoint the log. */
  checkpoints: boolean
  /** This process moves it. Any other holder is known only from a file, which may have changed. */
  isLocal: boolean
}

/**
 * Knows who holds which of the log's files: consumers, shippers and backups. It answers from
 * memory. Only other processes can make that wrong, so `refresh` is called before anything is freed.
 */
export class Holds {
  private readonly openConsumers = new Map<string, ConsumerPin>()
  /** These are all other pins, as they were last read. */
  private readonly otherPins = new Map<string, Pin | 'damaged'>()
  /** A backup in this process has no file, so nothing of it is left if the process dies. */
  private readonly localBackups = new Set<Holder>()
  /** The last creation or removal of a pin has failed, perhaps only at its sync. */
  private hasUnsyncedName = false

  constructor(private readonly state: LogState) {}

  list(): Holder[] {
    const { meta } = this.state
    const holders = [...this.localBackups]
    for (const { name, position, stored } of this.openConsumers.values())
      holders.push({ kind: 'consumer', name, position, checkpoints: stored.checkpoints, isLocal: true })
    for (const [name, pin] of this.otherPins) {
      const kind = isConsumerPin(name) ? 'consumer' : isBackupPin(name) ? 'backup' : 'shipper'
      const position = kind === 'consumer' ? consumerPositionOf(meta, pin) : positionOf(meta, pin)
      holders.push({
        kind,
        name,
        position,
        checkpoints: pin !== 'damaged' && pin.checkpoints,
        isLocal: false,
      })
    }
    return holders
  }

  /** Returns the timelines that some position refers to, which a truncation must keep in the history. */
  pinnedTimelines(): Set<string> {
    const others = [...this.otherPins.values()].flatMap((pin) => (pin === 'damaged' ? [] : pin.history))
    return new Set([...others, ...[...this.openConsumers.values()].flatMap((pin) => pin.timelineIds)])
  }

  /** Learns of the pins that have been created, moved or deleted from outside. */
  *refresh(): Steps<void> {
    const { otherPins } = this
    const names = new Set(yield* pinNames(this.state.storage.sideDir))
    for (const name of otherPins.keys()) if (!names.has(name)) otherPins.delete(name)
    for (const name of names) {
      // Only the writer moves a consumer, so an intact consumer's pin is read once.
      const isKnown =
        this.openConsumers.has(name) || (isConsumerPin(name) && typeof otherPins.get(name) === 'object')
      if (isKnown) continue
      const pin = yield* this.read(name)
      if (pin === 'missing') otherPins.delete(name)
      else otherPins.set(name, pin)
    }
  }

  /** Opens a consumer. If there is none of that name, it is created at `start`. */
  *openConsumer(name: string, start: Omit<Pin, 'history'>): Steps<ConsumerPin> {
    const { state } = this
    const { storage } = state
    const known = this.openConsumers.get(name)
    if (known !== undefined) return known
    let pin = yield* this.read(name)
    if (pin === 'missing') {
      yield* this.changeName(
        createPin(storage, state.meta.logId, name, { ...start, history: state.timelineId }),
      )
      pin = yield* this.read(name)
    } else yield* this.syncNames()
    if (typeof pin === 'string') {
      const file = pinPath(storage.sideDir, name)
      const advice = 'Delete it, and the consumer starts again at the first entry that the log holds.'
      throw new WalError('MetadataCorrupted', `${file} is damaged. ${advice}`, { file })
    }
    // Opening makes the position durable before it is shown. After a crash or a failed sync, what was
    // read may be only in the cache.
    const consumer = new ConsumerPin(name, state, yield* PinWriter.open(storage, name, pin), pin)
    this.openConsumers.set(name, consumer)
    this.otherPins.delete(name)
    return consumer
  }

  /** Durably forgets a consumer, whether or not it is open. */
  *removeConsumer(name: string): Steps<void> {
    const consumer = this.openConsumers.get(name)
    if (consumer !== undefined) {
      // It goes on holding its files if the removal fails.
      this.otherPins.set(name, consumer.stored)
      this.openConsumers.delete(name)
      yield* consumer.close()
    }
    yield* this.changeName(removePin(this.state.storage.sideDir, name))
    this.otherPins.delete(name)
  }

  /** Makes sure that a power cut leaves the consumers that can be seen now. */
  *syncNames(): Steps<void> {
    if (this.hasUnsyncedName) yield* this.changeName(syncPinNames(this.state.storage.sideDir))
  }

  /** Holds every file that the log has now, until the returned function is called. */
  holdForBackup(): () => void {
    const position = this.state.meta.freedSeq
    const holder: Holder = { kind: 'backup', name: '', position, checkpoints: false, isLocal: true }
    this.localBackups.add(holder)
    return () => this.localBackups.delete(holder)
  }

  /** Runs `steps`, which end with a sync of the pins' directory. */
  private *changeName(steps: Steps<void>): Steps<void> {
    this.hasUnsyncedName = true
    yield* steps
    this.hasUnsyncedName = false
  }

  private read(name: string): ReturnType<typeof readPin> {
    const { storage, meta } = this.state
    return readPin(storage, meta.logId, name, storage.keyring.encrypts)
  }
}

/** Returns the last sequence that all of `holders` have passed, which is infinite if there are none. */
export function lowestPosition(holders: readonly Holder[]): number {
  let lowest = Number.POSITIVE_INFINITY
  for (const { position } of holders) lowest = Math.min(lowest, position)
  return lowest
}

/** Says who keeps the entries through `seq` from being freed and what to do about it, if somebody does. */
export function explainHold(holders: readonly Holder[], seq: number): string | undefined {
  const lowest = lowestPosition(holders)
  const holder = holders.find(({ position }) => position === lowest)
  if (holder === undefined || lowest >= seq) return undefined
  if (holder.kind === 'backup') return 'A backup is copying the files. Wait for it to end.'
  const name = holder.kind === 'shipper' ? holder.name.slice(SHIPPER_PREFIX.length) : holder.name
  return `The ${holder.kind} ${name} still needs the entries after sequence ${lowest}. Let it catch up, or remove it.`
}
