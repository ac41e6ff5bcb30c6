import { basename, dirname } from 'node:path'
import type { Backend } from '../../backend/backend'
import { ignoreErrno, io, type Steps, statOf } from '../../disk/steps'
import { badMetadata, configError, notALog, WalError } from '../../errors'
import {
  encryptionOf,
  type Hints,
  isDirectoryFileName,
  needsItsDirectory,
  newShape,
  shapesOfDirectory,
  variantsOf,
} from '../../formats/detect'
import type { FormatSpec } from '../../formats/format'
import { isSingleFile } from '../../formats/registry'
import type { Keyring } from '../../storage'
import {
  authenticate,
  createStorage,
  endOfData,
  FIRST_READ_BYTES,
  findSideDir,
  isStray,
  type LogLocation,
  type Mark,
  markPath,
  metaPath,
  readMarks,
  readMeta,
  Scanner,
  type Storage,
  type StoredMeta,
  sideDirOf,
} from '../../storage'

const SIDE_SUFFIX = sideDirOf('', true)

/** The side files as they were read, before any check of their MACs. */
interface UncheckedSideFiles {
  stored: StoredMeta | undefined
  marks: Mark[]
}

/** Finds out what kind of log is at `path`, or is to be created there. Changes nothing. */
export function* identify(backend: Backend, keyring: Keyring, path: string, hints: Hints): Steps<Storage> {
  return (yield* identifyWithSideFiles(backend, keyring, path, hints)).storage
}

/** Also returns the side files that it has read, which stay valid for a caller that holds the lock. */
export function* identifyWithSideFiles(
  backend: Backend,
  keyring: Keyring,
  path: string,
  hints: Hints,
): Steps<{ storage: Storage } & UncheckedSideFiles> {
  const { sideDir, found } = yield* findSideDir(path)
  if (found?.kind === 'other') throw notALog(path, 'it is neither a file nor a directory')
  const absent = ['ENOTDIR', 'ENAMETOOLONG']
  const stored = hints.afterDamage ? undefined : yield* ignoreErrno(absent, readMeta(backend, sideDir))
  const marks = (yield* ignoreErrno(absent, readMarks(backend, sideDir))) ?? []
  const existing = yield* existingShape({ backend, keyring, path, sideDir }, found, { stored, marks }, hints)
  const storage = createStorage(
    backend,
    keyring,
    path,
    existing ?? newShape(hints, keyring.encrypts),
    sideDir,
  )
  checkOptions(storage, hints)
  // A new log in a directory has nothing to do with what a one-file log of that name has left behind.
  return storage.sideDir === sideDir ? { storage, stored, marks } : { storage, stored: undefined, marks: [] }
}

function* existingShape(
  location: LogLocation,
  found: { kind: string } | undefined,
  { stored, marks: [mark] }: UncheckedSideFiles,
  hints: Hints,
): Steps<FormatSpec | undefined> {
  const { backend, path, sideDir } = location
  if (stored !== undefined) {
    const { meta, envelope } = stored
    if (sideDir === path && isSingleFile(meta.shape) && path.endsWith(SIDE_SUFFIX))
      throw partOfLog(path, path)
    if (envelope.keyId !== undefined) authenticate(location, envelope, metaPath(sideDir))
    // Another tool may have been the first to write to a log that we closed empty.
    const undecided = mark?.closedWith !== undefined && mark.lastSeq <= meta.freedSeq
    const variants = variantsOf(meta.shape, hints)
    const fitting = undecided && variants.length > 1 ? yield* byFirstRecord(location, variants) : undefined
    return typeof fitting === 'object' ? fitting : meta.shape
  }

  if (found?.kind === 'file' && mark === undefined) yield* refuseOneFileOfLog(path)
  const names = found?.kind === 'directory' ? yield* io('list', { path }) : []
  const shapes: FormatSpec[] =
    found?.kind === 'file' ? [{ format: 'wal-db' }] : yield* shapesOfDirectory(backend, path, names, hints)
  if (shapes.length > 0) return yield* foreignShape(location, shapes, mark, hints)
  if (mark !== undefined && mark.lastSeq > 0) throw badMetadata(metaPath(sideDir), 'is missing')
  const other = names.find((name) => !isStray(name))
  if (other !== undefined) throw notALog(path, `it holds ${JSON.stringify(other)} and no log files`)
  if (hints.readOnly) throw notALog(path, found === undefined ? 'it does not exist' : 'it is empty')
  if (found !== undefined && hints.format === 'wal-db' && hints.segmentSize === undefined) {
    throw configError(`${path} is a directory. A wal-db log is one file unless \`segmentSize\` is given.`)
  }
  return undefined
}

/** A data file or a side file is easily taken for the log, and a `wal-db` segment would even open as one. */
function* refuseOneFileOfLog(path: string): Steps<void> {
  const directory = dirname(path)
  if (!isDirectoryFileName(basename(path)) && !basename(path).startsWith('forelog.')) return
  if ((yield* statOf(metaPath(directory))) ?? (yield* statOf(markPath(directory))))
    throw partOfLog(path, directory)
  if (yield* needsItsDirectory(path)) throw partOfLog(path, directory)
}

function partOfLog(path: string, sideDir: string): WalError {
  const log = sideDir.endsWith(SIDE_SUFFIX) ? sideDir.slice(0, -SIDE_SUFFIX.length) : sideDir
  const what = path === sideDir ? 'holds the side files' : 'is one file'
  const advice = `Nothing was changed. Pass ${log} instead.`
  return new WalError('NotALog', `${path} ${what} of a log, and is not the log itself.`, { advice })
}

/** Names alone prove little, and a `wal-db` file has no magic: the first record must verify. */
function* foreignShape(
  location: LogLocation,
  shapes: FormatSpec[],
  mark: Mark | undefined,
  hints: Hints,
): Steps<FormatSpec> {
  const likeliest = shapes[0] as FormatSpec
  const { format, layout } = createStorage(location.backend, location.keyring, location.path, likeliest)
  if (!format.shared) return likeliest
  const fitting = yield* byFirstRecord(location, shapes)
  if (typeof fitting === 'object') return fitting
  if (mark?.shape.format === format.name) return { ...likeliest, ...mark.shape }
  if (fitting === 'none fits')
    throw notALog(location.path, 'its first record verifies in no format that forelog knows')
  if (layout.directory !== location.path && hints.format !== format.name)
    throw notALog(location.path, 'it is an empty file')
  return likeliest
}

function* byFirstRecord(
  location: LogLocation,
  shapes: readonly FormatSpec[],
): Steps<FormatSpec | 'no record' | 'none fits'> {
  for (const shape of shapes) {
    const { format, layout } = createStorage(location.backend, location.keyring, location.path, shape)
    let sawRecord = false
    for (const span of yield* layout.discover()) {
      const scanner = yield* Scanner.open(format, layout, span.id, format.none)
      try {
        const position = span.position ?? scanner.coding.start
        const extent = (yield* layout.extent(span.id)) ?? 0
        if (extent <= position) continue
        const first = yield* scanner.chunk(
          { lastSeq: format.none, nextSeq: -1, position },
          extent,
          FIRST_READ_BYTES,
        )
        if (first.stopAt > position || (first.stop !== 'short' && first.stop !== 'damaged')) return shape
        // Zeros are only prepared space, unless the layout says that a record starts exactly here.
        sawRecord = span.position !== undefined || (yield* endOfData(scanner, position, extent)) > position
        if (sawRecord) break
      } finally {
        scanner.coding.dispose()
      }
    }
    if (!sawRecord) return 'no record'
  }
  return 'none fits'
}

function checkOptions({ path, keyring, shape, format }: Storage, hints: Hints): void {
  if (hints.format !== undefined && hints.format !== shape.format) {
    throw configError(`Option \`format\` is '${hints.format}', but ${path} is a ${shape.format} log.`)
  }
  for (const [option, owner] of [
    ['headerSize', 'nodedb'],
    ['segmentSize', 'wal-db'],
  ] as const) {
    const given = hints[option]
    if (given === undefined || given === shape[option]) continue
    if (shape.format !== owner)
      throw configError(`Option \`${option}\` is for ${owner} logs, not ${shape.format}.`)
    // An existing log keeps its header size: the option is only for a new one.
    if (option === 'headerSize') continue
    const actual =
      shape.segmentSize === undefined ? 'is a single file' : `has segments of ${shape.segmentSize} bytes`
    throw configError(`Option \`segmentSize\` is ${given}, but ${path} ${actual}.`)
  }
  if (hints.compression !== 'none' && !format.hasKeyValue) {
    throw configError(`Option \`compression\` is for kv and sepia logs, not ${shape.format}.`)
  }
  if (hints.reuseFiles > 0 && !format.hasKeyValue) {
    throw configError(`Option \`reuseFiles\` is for kv and sepia logs, not ${shape.format}.`)
  }
  if (hints.allowPlaintext && encryptionOf(shape) !== 'optional') {
    throw configError(`Option \`allowPlaintext\` is for nodedb logs, not ${shape.format}.`)
  }
  if (keyring.encrypts && encryptionOf(shape) === 'never') {
    throw configError(`Option \`key\` does not go with ${path}: a ${shape.format} log is not encrypted.`)
  }
  if (!keyring.encrypts && encryptionOf(shape) === 'always') {
    const message = `${path} is a ${shape.format} log, and no key was given. Pass its \`key\`. Nothing was changed.`
    throw new WalError('WrongKey', message, { file: path })
  }
}
