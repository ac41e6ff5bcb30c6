import { dirname } from 'node:path'
import type { Lane } from '../../backend/backend'
import { ignoreErrno, io, remove, type Steps, syncDirectory } from '../../disk/steps'
import type { Ownership, Storage } from '../../storage'
import {
  currentTimeline,
  endingAt,
  endOf,
  hasWholeSpare,
  isEmpty,
  MarkWriter,
  type Meta,
  type Part,
  readRaw,
  removeSpareWithout,
  rewritePath,
  signPinsAnew,
  writeMeta,
} from '../../storage'
import type { Recovery } from '../../types/wal'
import { LogState } from '../read/log-state'
import { removeFreed } from '../write/freeing'
import { type FileSettings, LogFiles, openTail } from '../write/log-files'
import { removeLeftoverSpares } from '../write/spare-files'
import type { Tail } from '../write/tail'
import { finishTruncation } from '../write/truncate'
import type { Loaded } from './load'
import { keepTornBytes } from './torn-bytes'

const PIECE_BYTES = 2 ** 20

/** What the writer starts from. */
interface Recovered {
  meta: Meta
  mark: MarkWriter
  tail: Tail | undefined
  recovery: Recovery
  /** The log needs a new data file before it is handed over. */
  startsPart: boolean
}

/** Makes a loaded log durable as it was found, and fit to be written. The caller holds the lock. */
export function* recoverForWrite(
  storage: Storage,
  lane: Lane,
  loaded: Loaded,
  settings: FileSettings & { mode?: number },
  ownership: Ownership,
): Steps<{ files: LogFiles; recovery: Recovery }> {
  if (loaded.damage !== undefined) throw loaded.damage
  if (settings.mode !== undefined) yield* removeSpareWithout(settings.mode, storage.sideDir)
  const { meta, mark, tail, recovery, startsPart } =
    (yield* reopenAfterClose(storage, lane, loaded)) ?? (yield* recoverAfterCrash(storage, lane, loaded))
  const files = new LogFiles(
    new LogState(storage, meta, endOf(loaded.meta)),
    lane,
    mark,
    tail,
    settings,
    ownership,
  )
  try {
    if (startsPart) yield* files.startPart()
    const { path, sideDir, layout } = storage
    // A one-file log that is created through a link gets its name in the directory of the link's target.
    if (startsPart && sideDir !== path && dirname(sideDir) !== layout.directory)
      yield* syncDirectory(dirname(sideDir), 'the name of a new file')
  } catch (error) {
    files.dispose()
    throw error
  }
  return { files, recovery }
}

/**
 * Opens a log that is just as `close` left it, and returns undefined for any other. Such a log needs
 * none of the syncs of `recoverAfterCrash`, for these reasons:
 *
 * - `close` marks a log as closed only once every byte, size and name in it is durable.
 * - A later writer marks it as open before it changes a data file. Before that it can only have
 *   replaced the metadata, for a new key or after another tool's writes. If it died before the new
 *   name was durable, it has used up the spare and has not made another.
 * - Backups, restores and repairs write their marks without a synced twin.
 */
function* reopenAfterClose(storage: Storage, lane: Lane, loaded: Loaded): Steps<Recovered | undefined> {
  const { stored, mark, isAsClosed } = loaded
  const twin = mark?.syncedTwin
  if (!isAsClosed || stored === undefined || mark === undefined || twin === undefined) return undefined
  const keyId = writingKeyId(storage, loaded.meta)
  if (stored.envelope.keyId !== keyId || twin.keyId !== keyId) return undefined
  if (!(yield* hasWholeSpare(storage.sideDir, stored))) return undefined

  const meta = endingAt(loaded.meta, endOf(loaded.meta))
  const last = meta.parts.at(-1) as Part
  const markWriter = yield* MarkWriter.reopen(storage, mark, twin)
  const tail = yield* openTail(storage, lane, last, last.end.position)
  return { meta, mark: markWriter, tail, recovery: { truncatedBytes: 0 }, startsPart: false }
}

/** Opens a log that is new, or that a crash or another tool may have left in any state. */
function* recoverAfterCrash(storage: Storage, lane: Lane, loaded: Loaded): Steps<Recovered> {
  const { stored } = loaded
  let meta = endingAt(loaded.meta, endOf(loaded.meta))
  const end = endOf(meta)
  const openMark = () =>
    MarkWriter.open(storage, meta.logId, stored && loaded.mark, end, currentTimeline(meta.history))
  const newKey = stored !== undefined && stored.envelope.keyId !== writingKeyId(storage, meta)
  const recovery: Recovery = { truncatedBytes: loaded.tornBytes }

  // This comes first, because it may give a full disk the space for the rest.
  yield* removeLeftoverSpares(storage.sideDir)
  yield* syncNames(storage, stored === undefined)
  // A new log's mark comes before its metadata, since `sepia` metadata without one is an error.
  const isNew = stored === undefined && meta.parts.length === 0
  let mark = isNew || meta.pending !== undefined ? yield* openMark() : undefined
  if (mark !== undefined && meta.pending !== undefined) {
    meta = yield* finishTruncation(storage, mark, meta)
  } else {
    const savedTo = yield* cutTornTail(storage, meta, loaded.tornBytes)
    if (savedTo !== undefined) recovery.savedTo = savedTo
  }
  const tail = yield* rewriteUnsyncedTail(storage, lane, loaded, meta.parts.at(-1))
  try {
    if (newKey) yield* signPinsAnew(storage, meta, stored.envelope.keyId !== undefined)
    if (loaded.adopted || newKey || loaded.meta.pending !== undefined) yield* writeMeta(storage, meta)
    mark ??= yield* openMark()
    yield* remove(rewritePath(storage.sideDir))
    yield* removeFreed(storage, meta)
    yield* ignoreErrno(['ENOSPC', 'EDQUOT'], storage.layout.establish())
  } catch (error) {
    tail?.coding.dispose()
    throw error
  }
  const last = meta.parts.at(-1)
  // An encrypted file waits for the first write, since no later writer could resume it.
  const needsFirstFile = isNew && !storage.keyring.encrypts
  // No checkpoint deletes an empty last file, so one under an old key would need that key for ever.
  const endsUnderOldKey = newKey && last !== undefined && isEmpty(last)
  return { meta, mark, tail, recovery, startsPart: needsFirstFile || endsUnderOldKey }
}

function writingKeyId({ keyring }: Storage, { logId }: Meta): string | undefined {
  return keyring.sideKeys(logId)[0]?.id
}

/** A process that was killed may have left names that are not on the disk yet. */
function* syncNames({ layout, sideDir }: Storage, withAncestors: boolean): Steps<void> {
  for (const directory of new Set([sideDir, layout.directory])) {
    yield* syncDirectory(directory, 'the names that an earlier writer left')
  }
  if (!withAncestors) return
  for (let child = sideDir; dirname(child) !== child; child = dirname(child)) {
    // A directory that this process may not open or sync is not one that it has just made.
    const refusals = ['EACCES', 'EPERM', 'EROFS', 'EINVAL']
    yield* ignoreErrno(refusals, syncDirectory(dirname(child), 'the directories that lead to a new log'))
  }
}

function* cutTornTail(storage: Storage, meta: Meta, tornBytes: number): Steps<string | undefined> {
  const last = meta.parts.at(-1)
  const from = last?.end.position ?? 0
  const savedTo =
    last && tornBytes > 0 ? yield* keepTornBytes(storage, last.id, from, from + tornBytes) : undefined
  yield* storage.layout.removeAfter(last)
  return savedTo
}

/**
 * Writes again, byte for byte, what is kept beyond the mark, and syncs it. After a failed sync
 * Linux serves cached bytes that are not on the disk and that no later sync would write.
 */
function* rewriteUnsyncedTail(
  storage: Storage,
  lane: Lane,
  loaded: Loaded,
  last: Part | undefined,
): Steps<Tail | undefined> {
  if (last === undefined) return undefined
  const { layout } = storage
  if (loaded.adopted) {
    for (const path of yield* layout.files()) yield* io('syncPath', { path, why: "another tool's files" })
  }
  const from = loaded.marked.position
  const to = last.end.position
  const tail = yield* openTail(storage, lane, last, from)
  try {
    for (let at = from; at < to; at += PIECE_BYTES) {
      yield* tail.appendSealed(yield* readRaw(layout, last.id, at, Math.min(PIECE_BYTES, to - at)))
    }
    if (to > from) yield* tail.sync('what was found beyond the mark')
  } catch (error) {
    tail.coding.dispose()
    throw error
  }
  return tail
}
