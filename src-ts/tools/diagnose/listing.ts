import { type Steps, unlessMissing } from '../../disk/steps'
import { checkPlaintext, type Loaded, type Loading, loadFrom } from '../../engine'
import { badMetadata, missingFile, WalError } from '../../errors'
import { encryptionOf } from '../../formats/detect'
import type { Layout } from '../../formats/layout'
import type { Storage } from '../../storage'
import {
  authenticate,
  endAtMark,
  endingAt,
  endOf,
  findResumePoint,
  genuineMark,
  type History,
  isEmpty,
  isEncrypted,
  isFrameAt,
  isSigned,
  type Mark,
  type Meta,
  markPath,
  metaPath,
  pinNames,
  pinPath,
  pointAt,
  readMarks,
  readMeta,
  readPins,
  readSlots,
  Scanner,
  type SideFiles,
  type StoredMeta,
  type StoredPin,
  unchangedThrough,
} from '../../storage'
import { orDamage, orDamageNow } from './problem'

/**
 * What a log ought to hold. It is what the engine loads from the side files that can be trusted:
 * `stored` and `mark` are undefined otherwise. If `meta` is `adopted` from the data files, it ends
 * at their first damage.
 */
export interface Listing extends Omit<Loaded, 'tornBytes'> {
  /** A live writer has the log, so nothing beyond the mark can be judged. */
  hasWriter: boolean
  /** These are the ids of the data files that `meta` does not list, in order. */
  unlisted: number[]
  pins: Map<string, StoredPin | 'damaged'>
  /** Consumers' pins count only under a MAC. */
  signed: boolean
  /** This many of the mark's two slots are intact. */
  markSlots: number
  /** This is what is wrong with the side files. */
  faults: WalError[]
}

export interface ListingOptions {
  hasWriter: boolean
  allowPlaintext: boolean
}

export function* listingOf(storage: Storage, { hasWriter, allowPlaintext }: ListingOptions): Steps<Listing> {
  const { backend, sideDir, format, keyring } = storage
  const faults: WalError[] = []
  // The mark is read first, so that beside a live writer the metadata is at least as new as it is.
  const marks = yield* readMarks(backend, sideDir)
  const read = noting(faults, yield* orDamage(authenticMeta(storage)))
  if (read === undefined && faults.length === 0 && (!format.shared || (yield* hadMeta(storage, marks))))
    faults.push(
      badMetadata(
        metaPath(sideDir),
        format.shared ? 'is missing' : 'is missing, so the log cannot be written',
      ),
    )
  const signed = read === undefined ? keyring.encrypts : read.envelope.keyId !== undefined
  const mark = noting(
    faults,
    orDamageNow(() => authenticMark(storage, marks, read, signed)),
  )
  const known =
    read &&
    noting(
      faults,
      orDamageNow(() => endAtMark(sideDir, read.meta, mark)),
    )
  const stored = known && read

  const layout = yield* lenientLayout(storage, stored?.meta, faults)
  const loading: Loading = { writer: hasWriter ? 'other' : 'none', allowPlaintext }
  const loaded = yield* orDamage(loadUpToDamage({ ...storage, layout }, { stored, mark }, loading))
  let found: Loaded
  if (known !== undefined) {
    const meta = endingAt(known.meta, known.marked)
    found = betterOf(loaded, { meta, marked: known.marked, adopted: false, tornBytes: 0, stored, mark })
  } else if (loaded instanceof WalError) {
    throw loaded
  } else {
    found = yield* withWhatSurvives(storage, loaded, read?.meta)
  }

  const pins = yield* readPins(storage, found.meta.logId, signed)
  for (const [name, pin] of pins)
    if (pin === 'damaged') faults.push(badMetadata(pinPath(sideDir, name), 'is damaged'))
  const listed = new Set(found.meta.parts.map(({ id }) => layout.addressSpaceOf(id)))
  const unlisted = (yield* layout.discover())
    .map(({ id }) => id)
    .filter((id) => !listed.has(layout.addressSpaceOf(id)))
  return { ...found, hasWriter, unlisted, pins, signed, markSlots: marks.length, faults }
}

/** A log that other tools write needs no metadata, unless pins depend on its id, or a mark is all that is left. */
function* hadMeta({ layout, sideDir }: Storage, marks: Mark[]): Steps<boolean> {
  if ((yield* unlessMissing(pinNames(sideDir)))?.length) return true
  return marks.some(({ lastSeq }) => lastSeq > 0) && (yield* layout.files()).length === 0
}

function noting<T>(faults: WalError[], result: T | WalError): T | undefined {
  if (!(result instanceof WalError)) return result
  faults.push(result)
  return undefined
}

function* authenticMeta(storage: Storage): Steps<StoredMeta | undefined> {
  const stored = yield* readMeta(storage.backend, storage.sideDir)
  if (stored === undefined) return undefined
  const path = metaPath(storage.sideDir)
  authenticate(storage, stored.envelope, path)
  // A repair signs what it keeps, so it must not keep what anybody could have written.
  const { shape } = storage
  const needsMac =
    encryptionOf(shape) === 'always' || stored.meta.parts.some((part) => isEncrypted(shape, part))
  if (needsMac && stored.envelope.keyId === undefined) throw badMetadata(path, 'has no MAC')
  return stored
}

function authenticMark(
  storage: Storage,
  marks: Mark[],
  stored: StoredMeta | undefined,
  signed: boolean,
): Mark | undefined {
  const logId = stored?.meta.logId ?? marks[0]?.slot.logId
  const mark = logId === undefined ? undefined : genuineMark(storage, marks, logId, signed)
  if (mark === undefined && stored !== undefined && encryptionOf(storage.shape) === 'always')
    throw badMetadata(markPath(storage.sideDir), 'is missing or damaged')
  return mark
}

/** Returns a layout that is not refused as a whole for a damaged marker, or for a gap among its files. */
function* lenientLayout(storage: Storage, listed: Meta | undefined, faults: WalError[]): Steps<Layout> {
  const { markers } = storage.layout
  if (markers === undefined) return storage.layout
  const start = listed?.parts[0]?.start.position
  return markers.assumingStart(
    noting(faults, yield* markers.readStart(start)) ?? start ?? (yield* firstRecordOf(storage)),
  )
}

function* firstRecordOf({ format, layout }: Storage): Steps<number> {
  const [{ from, to } = { from: 0, to: 0 }] = yield* layout.rangesOf(1)
  const scanner = yield* Scanner.open(format, layout, 1, format.none)
  try {
    return (yield* isFrameAt(scanner, from, to))
      ? from
      : ((yield* findResumePoint(scanner, from, to, 0)) ?? from)
  } finally {
    scanner.coding.dispose()
  }
}

/** The engine refuses a whole log for a plain file after an encrypted one. Here the log ends before that file. */
function* loadUpToDamage(storage: Storage, sideFiles: SideFiles, loading: Loading): Steps<Loaded> {
  const loaded = yield* loadFrom(storage, sideFiles, loading)
  const damage = orDamageNow(() => checkPlaintext(storage, loaded, loading))
  if (damage === undefined) return loaded
  const { meta } = loaded
  const count = meta.parts.findIndex(({ id }) => storage.layout.locate(id, 0).path === damage.file)
  const last = meta.parts[count - 1]
  if (last === undefined) throw damage
  const marked = pointAt(last.id, last.end)
  const shortened = {
    ...loaded,
    meta: endingAt({ ...meta, parts: meta.parts.slice(0, count) }, marked),
    marked,
    damage,
  }
  checkPlaintext(storage, shortened, loading)
  return shortened
}

/** Chooses between what the engine has `loaded` and what the side files have `listed`. */
function betterOf(loaded: Loaded | WalError, listed: Loaded): Loaded {
  if (loaded instanceof WalError) return { ...listed, damage: loaded }
  if (!loaded.adopted || loaded.damage === undefined) return loaded
  // The engine took the change for another tool's work, and then met damage. The side files tell
  // more, since they go on beyond it, unless that tool has pruned the log or written beyond the mark.
  const { meta } = loaded
  const first = meta.parts[0]
  const isUnpruned = first?.start.nextSeq === listed.meta.parts[0]?.start.nextSeq
  if (first === undefined || (isUnpruned && meta.nextSeq < listed.marked.nextSeq))
    return { ...listed, damage: loaded.damage }
  return { ...loaded, meta: { ...meta, checkpoint: Math.max(meta.freedSeq, listed.meta.checkpoint) } }
}

/** Completes metadata that came from the data files, from the mark, the pins and any genuine but `stale` metadata. */
function* withWhatSurvives(storage: Storage, loaded: Loaded, stale: Meta | undefined): Steps<Loaded> {
  const { layout } = storage
  const { mark } = loaded
  let { meta, damage } = loaded
  const end = endOf(meta)
  const isMarkedAtEnd = mark?.part === end.part && mark.position === end.position
  const wasEmptied = meta.parts.every(isEmpty) && (isMarkedAtEnd || (yield* layout.files()).length === 0)
  if (mark !== undefined && wasEmptied && storage.format.numbering.hasNoGaps) {
    // A checkpoint has emptied the log, so only the mark knows where its sequences go on.
    const { lastSeq, nextSeq } = mark
    const parts = meta.parts.map((part) => ({
      ...part,
      start: { ...part.start, lastSeq, nextSeq },
      end: { ...part.end, lastSeq, nextSeq },
    }))
    meta = { ...meta, parts, freedSeq: lastSeq, nextSeq }
    damage = undefined
  } else if (mark !== undefined && meta.parts.length === 0 && mark.nextSeq > meta.nextSeq) {
    damage ??= missingFile(layout.locate(mark.part, mark.position - 1).path)
  }
  const last = meta.parts.at(-1)
  const markHolds = last !== undefined && mark?.part === last.id && mark.position >= last.start.position
  return {
    ...loaded,
    meta: {
      ...meta,
      logId: stale?.logId ?? mark?.slot.logId ?? (yield* logIdOfPins(storage)) ?? meta.logId,
      checkpoint: Math.max(meta.freedSeq, stale?.checkpoint ?? meta.freedSeq),
      history: historyOf(meta, stale, mark),
      purpose: stale?.purpose,
    },
    marked: markHolds ? pointAt(last.id, mark) : loaded.marked,
    damage,
  }
}

/** The history ends in the mark's timeline, so that the consumers' positions in that timeline still hold. */
function historyOf(adopted: Meta, stale: Meta | undefined, mark: Mark | undefined): History {
  if (mark === undefined) return adopted.history
  if (stale === undefined) return [{ id: mark.history, seq: adopted.freedSeq }]
  const isKnown = unchangedThrough(stale.history, mark.history) !== undefined
  return isKnown ? stale.history : [...stale.history, { id: mark.history, seq: stale.checkpoint }]
}

function* logIdOfPins(storage: Storage): Steps<string | undefined> {
  for (const name of (yield* unlessMissing(pinNames(storage.sideDir))) ?? []) {
    const [slot] = (yield* readSlots(storage.backend, 'FORELOGP', pinPath(storage.sideDir, name))) ?? []
    if (slot !== undefined && (!storage.keyring.encrypts || isSigned(storage, slot))) return slot.logId
  }
  return undefined
}
