import { hasOwnFile } from '../formats/layout'
import { currentTimeline, indexOfSeq, type Part, unchangedThrough } from '../storage'
import type { LogView } from './log-view'

/** A place among a log's bytes. `part` is the layout's address space: the part's id, or 0 in `wal-db`. */
export interface Address {
  part: number
  position: number
}

/** An address, with what tells its file from another of that name. Streams store it under these field names. */
export interface FileAddress extends Address {
  /** This is the id of the log's timeline. */
  era: string
  salt: string
  /** The file starts with this sequence. It is 0 where parts have no files of their own. */
  firstSeq: number
}

/** The bytes of one part that a copy needs. */
export interface Extent {
  part: Part
  from: Address
  to: Address
}

const NOWHERE: Address = { part: 0, position: 0 }

export function precedes(a: Address, b: Address): boolean {
  return a.part === b.part ? a.position < b.position : a.part < b.part
}

export function earlier(a: Address, b: Address): Address {
  return precedes(b, a) ? b : a
}

export function later(a: Address, b: Address): Address {
  return precedes(a, b) ? b : a
}

export function extentsOf(view: LogView): Extent[] {
  return view.meta.parts.map((part) => extentOf(view, part))
}

/** Returns the positions at which the view has bytes, by the `part` of their addresses. */
export function rangesByPart(view: LogView): Map<number, { start: number; end: number }> {
  const ranges = new Map<number, { start: number; end: number }>()
  for (const { from, to } of extentsOf(view)) {
    ranges.set(from.part, { start: ranges.get(from.part)?.start ?? from.position, end: to.position })
  }
  return ranges
}

export function firstAddress(view: LogView): Address {
  const first = view.meta.parts[0]
  return first === undefined ? NOWHERE : extentOf(view, first).from
}

export function lastAddress(view: LogView): FileAddress {
  const last = view.meta.parts.at(-1)
  if (last !== undefined) return addressIn(view, last, extentOf(view, last).to.position)
  return { ...NOWHERE, era: currentTimeline(view.meta.history), salt: '', firstSeq: 0 }
}

export function addressIn(
  { storage: { layout }, meta }: LogView,
  { id, salt, start }: Part,
  position: number,
): FileAddress {
  const firstSeq = hasOwnFile(layout, id) ? start.nextSeq : 0
  return { part: layout.addressSpaceOf(id), position, era: currentTimeline(meta.history), salt, firstSeq }
}

/** Returns undefined if the view has no such part. */
export function fileAddressAt(view: LogView, { part, position }: Address): FileAddress | undefined {
  const found = extentsOf(view).find(({ from }) => from.part === part)
  return found && addressIn(view, found.part, position)
}

/** Whether the view has the very file that an address is in. */
export function hasFileOf(view: LogView, { part, salt, firstSeq }: FileAddress): boolean {
  const { parts } = view.meta
  const found = parts[Math.max(0, indexOfSeq(parts, firstSeq))]
  const own = found && addressIn(view, found, 0)
  return own?.part === part && own.salt === salt && own.firstSeq === firstSeq
}

/** Counts the view's bytes at or after `address`. */
export function bytesFrom(view: LogView, address: Address): number {
  return extentsOf(view)
    .filter(({ to }) => precedes(address, to))
    .reduce((sum, { from, to }) => sum + to.position - later(from, address).position, 0)
}

/** Returns where a copy that had got to `reached` must go on, to become a copy of `view`. */
export function resumeAt(view: LogView, reached: FileAddress | undefined): Address {
  const first = firstAddress(view)
  const cut = reached && unchangedThrough(view.meta.history, reached.era)
  if (reached === undefined || cut === undefined) return first
  let address: Address = reached
  if (!hasFileOf(view, reached)) {
    // When an empty last file is dropped, the one before it is the last again and may be padded.
    const previous = view.meta.parts.findLast(({ id }) => id < reached.part)
    address = { part: previous?.id ?? 0, position: 0 }
  }
  if (Number.isFinite(cut)) address = earlier(address, untouchedBefore(view, cut))
  const { part, position } = later(first, earlier(address, lastAddress(view)))
  return { part, position }
}

/** Returns the address up to which a truncation after `seq` has surely left the bytes as they were. */
function untouchedBefore({ storage: { layout }, meta }: LogView, seq: number): Address {
  const part = meta.parts[indexOfSeq(meta.parts, seq)]
  if (part === undefined) return NOWHERE
  // A file with a salt may have been written anew under another, so none of it counts.
  const anchor = part.salt === '' ? part.anchors.findLast(([lastSeq]) => lastSeq < seq) : undefined
  return { part: layout.addressSpaceOf(part.id), position: layout.positionOf?.(seq) ?? anchor?.[2] ?? 0 }
}

function extentOf({ storage: { layout }, meta, unjudgedTo }: LogView, part: Part): Extent {
  const space = layout.addressSpaceOf(part.id)
  const end = (part === meta.parts.at(-1) ? unjudgedTo : undefined) ?? part.size ?? part.end.position
  return {
    part,
    from: { part: space, position: layout.firstByteOf(part) },
    to: { part: space, position: end },
  }
}
