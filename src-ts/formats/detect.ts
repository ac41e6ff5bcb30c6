import { basename, join } from 'node:path'
import type { Backend } from '../backend/backend'
import { readStart, type Steps } from '../disk/steps'
import { configError, notALog } from '../errors'
import { startsWith } from './bytes'
import { type FormatSpec, HEAD_BYTES } from './format'
import { KV_MAGIC } from './kv/format'
import { idsAmong, LOG_NAMING, NODEDB_NAMING } from './numbered-files'
import { DEFAULT_HEADER_SIZE } from './registry'
import { SEPIA_MAGIC } from './sepia/header'
import { HEAD, readMarker, SEGMENT_SIZE } from './wal-db/markers'
import { findSegmentSize, SEGMENT_NAMING, UNKNOWN_SEGMENT_SIZE } from './wal-db/segments'

/** A `nodedb` file starts with a preamble if it is encrypted, and otherwise with a record. */
const NODEDB_MAGICS = ['WALP', 'WNYS']

/** What the caller said of the log. */
export interface Hints extends Partial<FormatSpec> {
  readOnly: boolean
  allowPlaintext: boolean
  compression: 'none' | 'lz4'
  reuseFiles: number
  /** A diagnosis has met damage: the metadata is ignored, and so is a marker that the files contradict. */
  afterDamage?: boolean
}

/** Returns the specs that a directory's files could have, the likeliest first, or none if it has no data file. */
export function* shapesOfDirectory(
  backend: Backend,
  directory: string,
  names: readonly string[],
  hints: Hints,
): Steps<FormatSpec[]> {
  const logs = idsAmong(names, LOG_NAMING)
  for (const id of logs) {
    const head = (yield* readStart(join(directory, LOG_NAMING.name(id)), HEAD_BYTES)) ?? Buffer.alloc(0)
    if (startsWith(head, KV_MAGIC)) return [{ format: 'kv' }]
    if (startsWith(head, SEPIA_MAGIC)) return [{ format: 'sepia' }]
  }
  if (logs.length > 0) throw notALog(directory, 'its wal-*.log files have no header that forelog knows')
  if (idsAmong(names, NODEDB_NAMING).length > 0) return variantsOf({ format: 'nodedb' }, hints)

  const segments = idsAmong(names, SEGMENT_NAMING)
  if (segments.length === 0 && typeof (yield* readMarker(backend, directory, SEGMENT_SIZE)) !== 'number')
    return []
  const segmentSize = yield* findSegmentSize(backend, directory, names, hints)
  if (segmentSize !== undefined) return [{ format: 'wal-db', segmentSize }]
  // Any size that holds it reads a lone segment 0 correctly.
  if (hints.readOnly && segments[0] === 0) return [{ format: 'wal-db', segmentSize: UNKNOWN_SEGMENT_SIZE }]
  throw configError(`The files of ${directory} do not tell their segment size. Pass it as \`segmentSize\`.`)
}

/** Whether some format gives this name to a file in a log's directory. */
export function isDirectoryFileName(name: string): boolean {
  const isData = [LOG_NAMING, NODEDB_NAMING, SEGMENT_NAMING].some(({ pattern }) => pattern.test(name))
  return isData || name === HEAD.name || name === SEGMENT_SIZE.name || name.endsWith('.dwb')
}

/** Whether a file's name and first bytes show that it is one of a directory of data files. */
export function* needsItsDirectory(path: string): Steps<boolean> {
  const head = (yield* readStart(path, HEAD_BYTES)) ?? Buffer.alloc(0)
  const startsLikeOne = [KV_MAGIC, SEPIA_MAGIC, ...NODEDB_MAGICS].some((magic) => startsWith(head, magic))
  return startsLikeOne && [LOG_NAMING, NODEDB_NAMING].some(({ pattern }) => pattern.test(basename(path)))
}

/** Returns the specs among which only a log's first record decides. */
export function variantsOf(shape: FormatSpec, hints: Hints): FormatSpec[] {
  if (shape.format !== 'nodedb') return [shape]
  const first = shape.headerSize ?? hints.headerSize ?? DEFAULT_HEADER_SIZE
  return [first, first === 63 ? 54 : 63].map((size) => ({ format: 'nodedb', headerSize: size as 54 | 63 }))
}

/** Returns the spec of a log that does not exist yet. */
export function newShape(hints: Hints, encrypted: boolean): FormatSpec {
  const format = hints.format ?? (encrypted ? 'sepia' : 'kv')
  if (format === 'nodedb') return { format, headerSize: hints.headerSize ?? DEFAULT_HEADER_SIZE }
  return format === 'wal-db' ? { format, segmentSize: hints.segmentSize } : { format }
}

/** Whether a log of this format needs a key, may have one, or has none. */
export function encryptionOf({ format }: FormatSpec): 'always' | 'optional' | 'never' {
  return format === 'sepia' ? 'always' : format === 'nodedb' ? 'optional' : 'never'
}
