import { join } from 'node:path'
import { shorten } from '../disk/files'
import { io, readStart, remove, type Steps, statOf, syncDirectory } from '../disk/steps'
import { EMPTY } from './bytes'
import { type Format, HEAD_BYTES } from './format'
import type {
  Audit,
  ByteRange,
  Cursor,
  Expected,
  FileOffset,
  FileTail,
  FoundSpan,
  Layout,
  Span,
} from './layout'

/** How a format names its files. */
export interface Naming {
  pattern: RegExp
  name(id: number): string
  /** A file's number is its first sequence. */
  bySequence: boolean
  /** Names a file that must be deleted when this one is cut or deleted. */
  companion?(name: string): string
}

export const LOG_NAMING: Naming = {
  pattern: /^wal-(\d{3,15})\.log$/,
  name: (id) => `wal-${String(id).padStart(3, '0')}.log`,
  bySequence: false,
}

export const NODEDB_NAMING: Naming = {
  pattern: /^wal-(\d{20})\.seg$/,
  name: (id) => `wal-${String(id).padStart(20, '0')}.seg`,
  bySequence: true,
  // The crate restores records from this file, which would bring a removed one back.
  companion: (name) => name.replace(/seg$/, 'dwb'),
}

/** Returns the numbers in those `names` that follow `naming`, in order. */
export function idsAmong(names: readonly string[], naming: Pick<Naming, 'pattern' | 'name'>): number[] {
  const ids: number[] = []
  for (const name of names) {
    const id = Number(naming.pattern.exec(name)?.[1])
    if (Number.isSafeInteger(id) && naming.name(id) === name) ids.push(id)
  }
  return ids.sort((a, b) => a - b)
}

/** A directory with one file for each span: `kv`, `sepia` and `nodedb`. */
export class NumberedFiles implements Layout {
  constructor(
    readonly directory: string,
    private readonly naming: Naming,
    private readonly format: Pick<Format, 'isBlank'>,
    private readonly elsewhere?: { id: number; path: string },
  ) {}

  idFor(counter: number, firstSeq: number): number {
    return this.naming.bySequence ? firstSeq : counter
  }

  addressSpaceOf(id: number): number {
    return id
  }

  firstByteOf(): number {
    return 0
  }

  locate(id: number, position: number): FileOffset {
    return { path: this.pathOf(id), offset: position, room: Number.POSITIVE_INFINITY }
  }

  fileCount(spans: readonly Span[], more: number): number {
    return spans.length + more
  }

  canStartAt(): boolean {
    return true
  }

  lastFreeable(spans: readonly Span[], end: Cursor, seq: number): number | undefined {
    let freeable: number | undefined
    for (const span of spans) {
      const { lastSeq, nextSeq } = span === spans.at(-1) ? end : span.end
      if (lastSeq > seq) break
      if (nextSeq > span.start.nextSeq) freeable = lastSeq
    }
    return freeable
  }

  spansFrom<S extends Span>(spans: readonly S[], start: Cursor): S[] {
    return spans.filter((span) => span.start.nextSeq >= start.nextSeq)
  }

  spansOfEmptyLog(): Span[] {
    return []
  }

  readingFrom(id: number, path: string): Layout {
    return new NumberedFiles(this.directory, this.naming, this.format, { id, path })
  }

  readHeader(id: number): Steps<Buffer | undefined> {
    return readStart(this.pathOf(id), HEAD_BYTES)
  }

  *discover(): Steps<FoundSpan[]> {
    return (yield* this.ids()).map((id) => (this.naming.bySequence ? { id, firstSeq: id } : { id }))
  }

  *extent(id: number): Steps<number | undefined> {
    const found = yield* statOf(this.pathOf(id))
    return found?.kind === 'file' ? found.size : undefined
  }

  *rangesOf(id: number): Steps<ByteRange[]> {
    const to = yield* this.extent(id)
    return to === undefined ? [] : [{ from: 0, to }]
  }

  *audit({ spans, nextId, closed, cutting }: Expected): Steps<Audit> {
    const names = yield* io('list', { path: this.directory })
    const unlisted = new Set(idsAmong(names, this.naming))
    const audit: Audit = {}
    for (const { id } of spans) if (!unlisted.delete(id)) audit.missing ??= this.pathOf(id)
    for (const id of unlisted) {
      const checkpointed = id < (spans[0]?.id ?? nextId)
      // A file is listed before its first entry is written, so one that a crash left unlisted is empty.
      const unfinished =
        id > (spans.at(-1)?.id ?? 0) &&
        (cutting || this.format.isBlank((yield* this.readHeader(id)) ?? EMPTY))
      if (closed || !(checkpointed || unfinished)) audit.unlisted ??= this.pathOf(id)
    }
    const companion = this.naming.companion?.(this.naming.name(spans.at(-1)?.id ?? 0))
    audit.isTidy = unlisted.size === 0 && (companion === undefined || !names.includes(companion))
    return audit
  }

  *files(): Steps<string[]> {
    return (yield* this.ids()).map((id) => this.pathOf(id))
  }

  *filesAfter(last: Span | undefined): Steps<FileTail[]> {
    const { id: lastId = 0, end } = last ?? {}
    const later = (yield* this.ids()).filter((id) => id > lastId)
    const companions = [lastId, ...later].flatMap((id) => this.companionOf(id) ?? [])
    const tails = [...later.map((id) => this.pathOf(id)), ...companions].map((path) => ({ path, from: 0 }))
    const isCut = end !== undefined && ((yield* this.extent(lastId)) ?? 0) > end.position
    return isCut ? [{ path: this.pathOf(lastId), from: end.position }, ...tails] : tails
  }

  *establish(): Steps<void> {}

  *removeBefore(first: Span | undefined, nextId: number): Steps<void> {
    const doomed = (yield* this.ids()).filter((id) => id < (first?.id ?? nextId))
    for (const id of doomed) yield* this.delete(id)
    // If a power cut brought these files back, a closed log would take them for somebody else's.
    if (doomed.length > 0) yield* syncDirectory(this.directory, 'the deletion of old files')
  }

  *removeAfter(last: Span | undefined): Steps<void> {
    const doomed = (yield* this.ids()).filter((id) => id > (last?.id ?? 0))
    for (const id of doomed.reverse()) yield* this.delete(id)
    const companion = last && this.companionOf(last.id)
    const hadCompanion = companion !== undefined && (yield* statOf(companion)) !== undefined
    if (hadCompanion) yield* remove(companion)
    // Without this sync, a power cut could bring back entries that were removed.
    if (doomed.length > 0 || hadCompanion) yield* syncDirectory(this.directory, 'the deletion of cut files')
    if (last !== undefined) yield* shorten(this.pathOf(last.id), last.end.position)
  }

  private *delete(id: number): Steps<void> {
    const companion = this.companionOf(id)
    if (companion !== undefined) yield* remove(companion)
    yield* remove(this.pathOf(id))
  }

  private *ids(): Steps<number[]> {
    return idsAmong(yield* io('list', { path: this.directory }), this.naming)
  }

  private pathOf(id: number): string {
    return id === this.elsewhere?.id ? this.elsewhere.path : join(this.directory, this.naming.name(id))
  }

  private companionOf(id: number): string | undefined {
    return this.naming.companion?.(this.pathOf(id))
  }
}
