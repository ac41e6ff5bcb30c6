import type { Backend } from '../backend/backend'
import { ignoreErrno, io, type Steps, statOf } from '../disk/steps'
import { identify, load } from '../engine'
import { badMetadata, wrongKey } from '../errors'
import { EMPTY } from '../formats/bytes'
import { encryptionOf } from '../formats/detect'
import type { Layout } from '../formats/layout'
import {
  createStorage,
  currentTimeline,
  endAtMark,
  endOf,
  endOfData,
  findSideDir,
  isConsumerPin,
  Keyring,
  type LogLocation,
  type Mark,
  type Meta,
  markPath,
  nextPartId,
  positionOf,
  readMarks,
  readMeta,
  readPins,
  readSideFiles,
  rewritePath,
  type Storage,
  type StoredMeta,
  type StoredPin,
} from '../storage'

const ATTEMPTS = 200
const PAUSE_MS = 5
const AS_FOUND = { readOnly: true, allowPlaintext: false, compression: 'none', reuseFiles: 0 } as const

/** A log's side files as they are stored, MACs and all. Of a file with two slots, this is the newest slot. */
export interface SideBytes {
  meta: Buffer | undefined
  mark: Buffer | undefined
  /** These are the consumers' pins, by name. A damaged one is empty. */
  pins: ReadonlyMap<string, Buffer>
}

/** What a log durably held at one moment. Its files are read later, when a writer may have changed them: see `isOutdated`. */
export interface LogView {
  storage: Storage
  /** Its last part ends where the view does. */
  meta: Meta
  side: SideBytes
  /** `meta` was worked out from the data files, since another tool wrote them. */
  adopted?: boolean
  /** The mark named this timeline. A truncation changes the mark before it touches any file. */
  markedTimeline?: string
  /** The last file of a crashed log ends here. It is set if only the missing key could tell what lies beyond the mark. */
  unjudgedTo?: number
}

/** Says whether a view includes the bytes beyond the mark which only a missing key could judge. */
type UnjudgedTail = 'take' | 'leave'
type Pins = Map<string, StoredPin | 'damaged'>

/** Finds a log's side files. With an empty `keyring`, an encrypted log's side files are taken on trust. */
export function* locateLog(backend: Backend, keyring: Keyring, path: string): Steps<LogLocation> {
  return { backend, keyring, path, sideDir: (yield* findSideDir(path)).sideDir }
}

/** Takes a view, and changes nothing. `hasWriter` is what the log's lock said a moment ago. */
export function* takeView(location: LogLocation, hasWriter: boolean, tail: UnjudgedTail): Steps<LogView> {
  let live = hasWriter
  for (let attempt = 1; ; attempt++) {
    const last = attempt === ATTEMPTS
    const known = yield* ignoreErrno(['ENOTDIR'], readMeta(location.backend, location.sideDir))
    // The pins are read first, so that none is beyond the view's end.
    const pins: Pins =
      known === undefined ? new Map() : yield* readPins(location, known.meta.logId, false, isConsumerPin)
    const before = yield* newestMark(location)
    const markChanged = function* () {
      return (yield* newestMark(location))?.slot.generation !== before?.slot.generation
    }
    try {
      const view = yield* look(location, known, live, tail)
      // A view of a log without a writer, or of a closed one, holds only if no writer has started meanwhile.
      const assumesNoWriter = !live || before?.closedWith !== undefined
      if (assumesNoWriter && !last && (yield* markChanged())) live = true
      else if (last || isSettled(view, known, pins, live)) return withPins(view, pins)
      else yield* io('sleep', { durationMs: view.meta.pending === undefined ? 0 : PAUSE_MS })
    } catch (error) {
      if (live || last || !(yield* markChanged())) throw error
      live = true
    }
  }
}

/** Whether no truncation has touched the files since the view, so that what was read of them holds. */
export function* isUntruncated({ storage, markedTimeline }: LogView): Steps<boolean> {
  return markedTimeline === undefined || (yield* newestMark(storage))?.history === markedTimeline
}

/** Whether the writer may have removed or replaced what `old` lists, which explains a failure to read it. */
export function isOutdated(old: LogView, now: LogView): boolean {
  const last = old.meta.parts.at(-1)
  if (old.markedTimeline !== now.markedTimeline || old.meta.freedSeq !== now.meta.freedSeq) return true
  if (old.adopted) return old.meta.nextSeq > now.meta.nextSeq
  if (currentTimeline(old.meta.history) !== currentTimeline(now.meta.history)) return true
  return last !== undefined && !now.meta.parts.some(({ id, salt }) => id === last.id && salt === last.salt)
}

export function* newestMark({ backend, sideDir }: LogLocation): Steps<Mark | undefined> {
  return (yield* ignoreErrno(['ENOTDIR'], readMarks(backend, sideDir)))?.[0]
}

/** Returns the storage that `meta` describes. A plain log ignores any key that happens to be at hand. */
export function storageOf(
  { backend, keyring, path, sideDir }: LogLocation,
  { meta, envelope }: StoredMeta,
): Storage {
  const fitting = envelope.keyId === undefined ? new Keyring(backend, []) : keyring
  return createStorage(backend, fitting, path, meta.shape, sideDir)
}

/** Whether there is a key, if the log needs one. */
export function hasKeyFor({ keyring }: LogLocation, { envelope }: StoredMeta): boolean {
  return envelope.keyId === undefined || keyring.encrypts
}

function* readSide(storage: Storage): Steps<{ stored: StoredMeta; mark: Mark | undefined }> {
  const { backend, keyring, sideDir, shape } = storage
  const { stored, mark } = keyring.encrypts
    ? yield* readSideFiles(storage)
    : { mark: yield* newestMark(storage), stored: yield* readMeta(backend, sideDir) }
  if (stored === undefined) throw badMetadata(sideDir, 'has lost its metadata')
  const own = mark?.slot.logId === stored.meta.logId ? mark : undefined
  if (own === undefined && encryptionOf(shape) === 'always')
    throw badMetadata(markPath(sideDir), 'is missing or damaged')
  return { stored, mark: own }
}

/** Whether the view and the pins fit together, so that they need not be read again. */
function isSettled({ meta }: LogView, known: StoredMeta | undefined, pins: Pins, live: boolean): boolean {
  if (live && meta.pending !== undefined) return false
  // A checkpoint may have freed entries that a consumer still needed when its position was read.
  const passed = [...pins.values()].some((pin) => positionOf(meta, pin) < meta.freedSeq)
  return !live || !passed || known?.meta.freedSeq === meta.freedSeq
}

function withPins(view: LogView, pins: Pins): LogView {
  const { meta, unjudgedTo } = view
  const bytes = new Map<string, Buffer>()
  for (const [name, pin] of pins) {
    // A power cut can leave the mark behind a position. That consumer starts again and misses nothing.
    if (unjudgedTo === undefined && positionOf(meta, pin) > endOf(meta).lastSeq) continue
    bytes.set(name, pin === 'damaged' ? Buffer.alloc(0) : pin.slot.bytes)
  }
  return { ...view, side: { ...view.side, pins: bytes } }
}

function* look(
  location: LogLocation,
  known: StoredMeta | undefined,
  live: boolean,
  tail: UnjudgedTail,
): Steps<LogView> {
  if (known === undefined) return yield* recovered(location)
  const storage = storageOf(location, known)
  if (!live && hasKeyFor(storage, known)) return yield* recovered(storage)
  const marked = yield* viewThroughMark(storage)
  if (live || tail === 'leave' || marked.meta.pending !== undefined) return marked
  return yield* withUnjudgedTail(marked)
}

/** Returns the view that the side files alone give, without the consumers' pins. Their MACs are checked if there is a key. */
export function* viewThroughMark(storage: Storage): Steps<LogView> {
  const { stored, mark } = yield* readSide(storage)
  const { meta } = endAtMark(storage.sideDir, stored.meta, mark)
  return { storage: yield* withRewrite(storage, meta), meta, ...sideOf(stored, mark) }
}

function sideOf(
  stored: StoredMeta | undefined,
  mark: Mark | undefined,
): Pick<LogView, 'side' | 'markedTimeline'> {
  const side = { meta: stored?.envelope.bytes, mark: mark?.slot.bytes, pins: new Map() }
  return { side, markedTimeline: mark?.history }
}

/** Returns the log as the next writer would find it: through its last whole batch, wherever the mark is. */
function* recovered({ backend, keyring, path }: LogLocation): Steps<LogView> {
  const storage = yield* identify(backend, keyring, path, AS_FOUND)
  const { meta, marked, adopted, stored, mark, damage } = yield* load(storage, {
    writer: 'none',
    allowPlaintext: true,
  })
  if (damage !== undefined) throw damage
  const end = endOf(meta)
  if (end.position > marked.position) yield* syncTail(storage.layout, end.part, end.position)
  return { storage: yield* withRewrite(storage, meta), meta, adopted, ...sideOf(stored, mark) }
}

/** Extends the view of a crashed log, whose key is missing, by all the bytes that follow the mark. */
function* withUnjudgedTail(view: LogView): Steps<LogView> {
  const { storage, meta } = view
  const { layout, format } = storage
  const closed = meta.parts.at(-1)?.fingerprint !== undefined
  const expected = { spans: meta.parts, nextId: nextPartId(storage, meta), closed, cutting: false }
  const { unlisted, missing } = yield* layout.audit(expected)
  const end = endOf(meta)
  const extent = (yield* layout.extent(end.part)) ?? 0
  // Only the key tells what another tool has made of the log.
  if (
    format.shared &&
    (unlisted !== undefined || (closed && (missing !== undefined || extent !== end.position)))
  )
    throw wrongKey(storage.path, false)
  if (unlisted !== undefined)
    throw badMetadata(storage.sideDir, `has metadata that does not list ${unlisted}`)
  if (extent <= end.position) return view
  const framing = format.framingOf((yield* layout.readHeader(end.part)) ?? EMPTY)
  // The old bytes in a reused file are freed entries, which have no place in a copy.
  const unjudgedTo = framing.isReused
    ? yield* endOfData({ layout, part: end.part, framing }, end.position, extent)
    : extent
  if (unjudgedTo === end.position) return view
  yield* syncTail(layout, end.part, unjudgedTo)
  return { ...view, unjudgedTo }
}

/** With no writer to vouch for it, what lies beyond the mark is made durable before it is copied. */
function* syncTail(layout: Layout, part: number, position: number): Steps<void> {
  const { path } = layout.locate(part, position - 1)
  yield* ignoreErrno(['EROFS', 'EINVAL'], io('syncPath', { path, why: 'what a copy found beyond the mark' }))
}

/** A crash in a truncation can leave the last part under another name. A copy gets it under its own. */
function* withRewrite(storage: Storage, meta: Meta): Steps<Storage> {
  const { layout, sideDir } = storage
  const path = rewritePath(sideDir)
  if (meta.pending !== 'rewrite' || (yield* statOf(path)) === undefined) return storage
  return { ...storage, layout: layout.readingFrom(endOf(meta).part, path) }
}
