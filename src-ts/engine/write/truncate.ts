import { bestEffort, io, remove, type Steps, syncDirectory, unlessMissing, withFile } from '../../disk/steps'
import type { MarkWriter, Storage } from '../../storage'
import {
  CHUNK_BYTES,
  currentTimeline,
  endOf,
  type Meta,
  type Part,
  reopened,
  rewritePath,
  withNewTimeline,
} from '../../storage'
import { bytesThrough, type Located } from '../read/part-reader'
import type { Change } from './commit-group'
import { emit } from './events'
import { assertInvariant } from './invariant'
import type { LogFiles } from './log-files'

/** Works out where a truncation after `seq` cuts. All that was accepted before it is durable. */
export function* planTruncation(
  files: LogFiles,
  seq: number,
  pinnedTimelines: ReadonlySet<string>,
): Steps<Change | undefined> {
  const { state, storage } = files
  const { format } = storage
  const meta = files.currentMeta()
  if (seq < meta.checkpoint) {
    throw state.outOfRange(
      `Sequence ${seq} is before the checkpoint at ${meta.checkpoint}, so it cannot end the log`,
    )
  }
  if (seq > state.durable.lastSeq && seq < meta.nextSeq) throw state.insideRecord(seq)
  if (seq >= state.durable.lastSeq) return undefined

  const first = meta.parts[0] as Part
  const cut = (last: Part, how: Meta['pending']) => apply(files, cutTo(meta, last, how, pinnedTimelines))
  if (seq === meta.freedSeq) return cut(reopened(first, first.start), 'cut')
  if (seq < first.start.nextSeq) throw state.insideRecord(seq)
  const located = yield* files.reader.locate(seq)
  const endsBatch = located.chunk.framing.endsBatch(located.chunk, located.index)
  const kept = bytesThrough(storage, located)
  const { length } = kept
  const position = located.chunk.position + length
  const last = reopened(located.part, {
    lastSeq: seq,
    nextSeq: format.numbering.advance(located.chunk.firstSeq, located.index + 1, length),
    position,
  })
  if (endsBatch) return cut(last, 'cut')
  const salt = yield* rewrite(storage, located, kept)
  const keyId = storage.keyring.sideKeys(meta.logId)[0]?.id
  return cut({ ...last, salt, keyId }, 'rewrite')
}

/** Returns the metadata of a truncation that is under way and leaves `last` as the last part. */
export function cutTo(
  meta: Meta,
  last: Part,
  pending: Meta['pending'],
  pinnedTimelines?: ReadonlySet<string>,
): Meta {
  const kept = meta.parts.slice(
    0,
    meta.parts.findIndex(({ id }) => id === last.id),
  )
  const history = withNewTimeline(meta.history, last.end.lastSeq, meta.freedSeq, pinnedTimelines)
  return { ...meta, parts: [...kept, last], nextSeq: last.end.nextSeq, history, pending }
}

function* apply(files: LogFiles, meta: Meta): Change {
  assertInvariant(endOf(meta).lastSeq >= files.state.meta.checkpoint, 'a truncation spares the checkpoint')
  assertInvariant(meta.nextSeq < files.end.nextSeq, 'a truncation makes the log shorter')
  yield* files.closeTail()
  // From here on the truncation has happened: whoever opens the log next finishes it.
  yield* files.commitMeta(meta)
  yield* files.commitMeta(yield* finishTruncation(files.storage, files.mark, meta))
  yield* files.reopenTail()
  files.metrics.truncations++
  emit('truncate', files.storage.path, { seq: endOf(meta).lastSeq })
}

/** Makes the files match `meta`, and returns the metadata that says so. This is safe to repeat. */
export function* finishTruncation({ layout, sideDir }: Storage, mark: MarkWriter, meta: Meta): Steps<Meta> {
  // The mark changes before any file does, because readers in other processes watch it for a new timeline.
  yield* mark.store(endOf(meta), currentTimeline(meta.history))
  const last = meta.parts.at(-1)
  if (meta.pending === 'rewrite' && last !== undefined) {
    yield* unlessMissing(io('rename', { path: rewritePath(sideDir), to: layout.locate(last.id, 0).path }))
    yield* syncDirectory(layout.directory, 'the renaming of a rewritten file')
  }
  yield* layout.removeAfter(last)
  return { ...meta, pending: undefined }
}

/**
 * Writes what survives of a file anew, and returns its salt. Changing its last batch or block in
 * place could tear acknowledged entries, and would reuse keystream.
 */
function* rewrite({ format, sideDir }: Storage, located: Located, kept: Buffer): Steps<string> {
  const { part, scanner, chunk: last } = located
  const path = rewritePath(sideDir)
  const { header, coding } = format.newFile(
    part.id,
    scanner.framing.tag === undefined ? 'untagged' : 'tagged',
  )
  try {
    // A reader may still have one from an earlier truncation open.
    yield* remove(path)
    yield* withFile(path, true, function* (file) {
      const write = (bytes: Buffer, position: number) => {
        coding.codec.seal(bytes, position)
        return io('write', { file, position, bytes })
      }
      yield* io('write', { file, position: 0, bytes: header })
      for (let from = part.start; from.position < last.position; ) {
        const chunk = yield* scanner.chunk(from, last.position, CHUNK_BYTES)
        if (chunk.end.position === from.position) throw scanner.errorFor(chunk)
        yield* write(chunk.bytes.subarray(0, chunk.end.position - from.position), from.position)
        from = chunk.end
      }
      yield* write(kept, last.position)
      yield* io('sync', { file, why: 'a rewritten file' })
    })
    // Once the metadata names it, its absence means that it has been renamed.
    yield* syncDirectory(sideDir, 'the name of a rewritten file')
    return coding.salt
  } catch (error) {
    yield* bestEffort(remove(path))
    throw error
  } finally {
    coding.dispose()
  }
}
