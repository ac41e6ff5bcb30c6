import { join } from 'node:path'
import { replaceFile } from '../../disk/replace'
import { io, remove, type Steps, syncDirectory, unlessMissing } from '../../disk/steps'
import { readInt64, setInt64, viewOf } from '../../formats/bytes'
import { type Meta, releasedIn } from '../model/meta'
import type { LogLocation } from '../model/storage'
import { currentTimeline, unchangedThrough } from '../model/timeline'
import { EnvelopeWriter, isSigned } from './envelope'
import { bothSlots, readSlots, type Slot, SlotWriter } from './slots'

const MAGIC = 'FORELOGP'
const PREFIX = 'forelog.pin-'
/** A shipper has no key, so its pin has no MAC. A consumer's name has no dot. */
export const SHIPPER_PREFIX = 'ship.'

const HISTORY_AT = 0
const SEQ_AT = 8
const CHECKPOINTS_AT = 16
const BODY_BYTES = 24

/**
 * A pin says that its holder is done with the entries through `seq`, as they were in the timeline
 * `history`.
 */
export interface Pin {
  seq: number
  history: string
  /** The log may be checkpointed for it. */
  checkpoints: boolean
}

export interface StoredPin extends Pin {
  slot: Slot
}

export function pinPath(sideDir: string, name: string): string {
  return join(sideDir, PREFIX + name)
}

export function isConsumerPin(name: string): boolean {
  return !name.startsWith(SHIPPER_PREFIX)
}

export function* pinNames(sideDir: string): Steps<string[]> {
  const names = yield* io('list', { path: sideDir })
  return names.flatMap((name) => (name.startsWith(PREFIX) ? name.slice(PREFIX.length) : [])).sort()
}

/** Reads one pin. With `signed`, a consumer's pin counts only under a good MAC. */
export function* readPin(
  site: LogLocation,
  logId: string,
  name: string,
  signed: boolean,
): Steps<StoredPin | 'missing' | 'damaged'> {
  const slots = yield* readSlots(site.backend, MAGIC, pinPath(site.sideDir, name))
  if (slots === undefined) return 'missing'
  const trusted = (slot: Slot) => !signed || !isConsumerPin(name) || isSigned(site, slot)
  const slot = slots.find((slot) => slot.logId === logId && slot.body.length === BODY_BYTES && trusted(slot))
  if (slot === undefined) return 'damaged'
  const { body } = slot
  const history = body.toString('hex', HISTORY_AT, SEQ_AT)
  return { seq: readInt64(body, SEQ_AT), history, checkpoints: body[CHECKPOINTS_AT] === 1, slot }
}

/**
 * Returns where a pin stands now. A truncation takes it back. One that is damaged, or whose timeline is
 * unknown, holds everything.
 */
export function positionOf(meta: Meta, pin: Pin | 'damaged'): number {
  if (pin === 'damaged') return meta.freedSeq
  const stored = Math.min(pin.seq, unchangedThrough(meta.history, pin.history) ?? meta.freedSeq)
  return Math.max(stored, Math.min(meta.passedSeq ?? stored, meta.freedSeq))
}

/** A consumer reads as callers do, so it cannot stand before the entries that they can have. */
export function consumerPositionOf(meta: Meta, pin: Pin | 'damaged'): number {
  const position = positionOf(meta, pin)
  return Math.max(position, releasedIn(meta)?.lastSeq ?? position)
}

/** Reads the pins whose names `wanted` accepts, by name. `signed` is as for `readPin`. */
export function* readPins(
  site: LogLocation,
  logId: string,
  signed: boolean,
  wanted: (name: string) => boolean = () => true,
): Steps<Map<string, StoredPin | 'damaged'>> {
  const pins = new Map<string, StoredPin | 'damaged'>()
  for (const name of ((yield* unlessMissing(pinNames(site.sideDir))) ?? []).filter(wanted)) {
    const pin = yield* readPin(site, logId, name, signed)
    if (pin !== 'missing') pins.set(name, pin)
  }
  return pins
}

function envelopeOf({ backend, keyring }: LogLocation, logId: string, name: string): EnvelopeWriter {
  const key = isConsumerPin(name) ? keyring.sideKeys(logId)[0] : undefined
  return new EnvelopeWriter(backend, MAGIC, logId, key, BODY_BYTES)
}

function fill({ body }: EnvelopeWriter, pin: Pin): void {
  body.write(pin.history, HISTORY_AT, 'hex')
  setInt64(viewOf(body), SEQ_AT, pin.seq)
  body[CHECKPOINTS_AT] = pin.checkpoints ? 1 : 0
}

/** Returns one slot of a pin. */
export function encodePin(site: LogLocation, logId: string, name: string, pin: Pin): Buffer {
  const envelope = envelopeOf(site, logId, name)
  fill(envelope, pin)
  return envelope.seal(1)
}

/** Durably creates a pin, or replaces it whole. */
export function createPin(site: LogLocation, logId: string, name: string, pin: Pin): Steps<void> {
  const temporary = join(site.sideDir, `forelog.new-pin-${name}`)
  return replaceFile(
    pinPath(site.sideDir, name),
    temporary,
    bothSlots(encodePin(site, logId, name, pin)),
    'a new pin',
  )
}

/** Makes the creation or removal of a pin durable, after the call that made it has failed or been killed. */
export function syncPinNames(sideDir: string): Steps<void> {
  return syncDirectory(sideDir, 'the pins that a failed call left')
}

export function* removePin(sideDir: string, name: string): Steps<void> {
  yield* remove(pinPath(sideDir, name))
  yield* syncDirectory(sideDir, 'the removal of a pin')
}

/** Puts every consumer's pin under the key that now writes. `signed` is as for `readPin`. */
export function* signPinsAnew(site: LogLocation, meta: Meta, signed: boolean): Steps<void> {
  for (const [name, pin] of yield* readPins(site, meta.logId, signed, isConsumerPin)) {
    if (pin === 'damaged') continue
    const moved = { ...pin, seq: positionOf(meta, pin), history: currentTimeline(meta.history) }
    yield* createPin(site, meta.logId, name, moved)
  }
}

/** Moves a pin in place, which needs no free space. */
export class PinWriter {
  private constructor(
    private readonly envelope: EnvelopeWriter,
    private readonly slots: SlotWriter,
  ) {}

  static *open(site: LogLocation, name: string, { slot }: StoredPin): Steps<PinWriter> {
    const envelope = envelopeOf(site, slot.logId, name)
    return new PinWriter(envelope, yield* SlotWriter.open(pinPath(site.sideDir, name), slot, 'a pin'))
  }

  store(pin: Pin): Steps<void> {
    fill(this.envelope, pin)
    return this.slots.store(this.envelope)
  }

  close(): Steps<void> {
    return this.slots.close()
  }
}
