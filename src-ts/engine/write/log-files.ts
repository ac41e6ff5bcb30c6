import { performance } from 'node:perf_hooks'
import type { Lane, Request } from '../../backend/backend'
import { ignoreErrno, type Steps } from '../../disk/steps'
import { WalError } from '../../errors'
import type { Packer } from '../../formats/format'
import { hasOwnFile } from '../../formats/layout'
import type { MarkWriter, Ownership, Storage } from '../../storage'
import {
  type CheckpointRecord,
  cursorAt,
  endingAt,
  endOf,
  fingerprintOf,
  isEmpty,
  type Meta,
  nextPartId,
  type Part,
  type Point,
  Scanner,
  writeMeta,
} from '../../storage'
import type { RetentionOptions } from '../../types/options'
import type { LogState } from '../read/log-state'
import { PartReader } from '../read/part-reader'
import { BATCH_SPACING_BYTES, insertAnchor, STORED_SPACING_BYTES } from '../read/seek-index'
import { channels, emit } from './events'
import { assertInvariant } from './invariant'
import { Metrics } from './metrics'
import { Preallocator, zeroingPiece, zerosWhileIdle } from './preallocator'
import { SpareFiles } from './spare-files'
import { CONFIRM_APPENDS, Tail } from './tail'

/** A writer that has not checked its ownership of the log for this long does so before it writes. */
const OWNERSHIP_CHECK_MS = 250
const LEAST_EARLY_ROTATION_BYTES = 64 * 1024
const MOST_EARLY_ROTATION_BYTES = 4 * 2 ** 20
/** A file that will be reused gives no space back when it is freed, so it is worth fewer rotations. */
const MOST_EARLY_ROTATION_BYTES_WITH_REUSE = 16 * 2 ** 20

/** A piece is a run of packed batches on its way to the last file. */
export interface Piece {
  bytes: Buffer
  entries: number
  lastSeq: number
  nextSeq: number
}

export interface FileLimits {
  maxFileSize: number
  maxActiveFiles: number
  /** Returns how much space the log's volume has left. */
  freeBytes?: () => number
}

export interface FileSettings extends FileLimits {
  compression: 'none' | 'lz4'
  reuseFiles: number
  retention?: RetentionOptions
}

/** Opens a part that exists, to go on writing at `position`. */
export function* openTail(
  { format, layout }: Storage,
  lane: Lane,
  part: Part,
  position: number,
): Steps<Tail> {
  const { coding } = yield* Scanner.open(format, layout, part.id, part.start.lastSeq)
  return yield* Tail.open(layout, lane, part.id, coding, position)
}

/**
 * Manages the files of a log that this process writes: the last data file, the mark and the metadata.
 * Every change of them is ordered here. The procedures run one at a time, on the writer's lane.
 */
export class LogFiles {
  readonly storage: Storage
  readonly metrics = new Metrics()
  readonly reader: PartReader
  readonly spares: SpareFiles
  /** This lays out all the entries that this writer accepts. */
  readonly packer: Packer

  // Only this class changes these five fields.
  /** The lane has been given the entries up to here. */
  end: Point
  /** The last file can take entries. See `canResume`. */
  appendable: boolean
  lastCommitMs = 0
  /** This is set once the log at the path has turned out not to be the one that was locked. */
  lostOwnership: WalError | undefined
  /**
   * Once everybody has passed this much of the open file, the writer moves on to a new one, so that
   * the old one can go. Otherwise a log that is never behind would still fill `maxFileSize`.
   */
  earlyRotationBytes = MOST_EARLY_ROTATION_BYTES

  /** Both compression and reuse need files of tagged blocks. */
  private readonly writesTagged: boolean
  private unsyncedEntries = 0
  private lastCommitBytes = 0
  /** Each of the last two commits had at least this many bytes. */
  private lastTwoCommitsBytes = 0
  /** This much has been appended since the seek index was last told where the log ends. */
  private unindexedBytes = 0
  private ownershipCheckedMs = performance.now()
  /** The last part takes no more entries, although it has room. */
  private rotatesEarly = false
  /** These describe the commit between `beginCommit` and `endCommit`. */
  private readonly inFlight: { end: Point; sync: boolean; entries: number; startedMs: number }
  private readonly preallocator = new Preallocator()

  constructor(
    readonly state: LogState,
    private readonly lane: Lane,
    readonly mark: MarkWriter,
    private tail: Tail | undefined,
    readonly limits: FileSettings,
    private readonly ownership: Ownership,
  ) {
    this.storage = state.storage
    this.reader = new PartReader(state)
    this.spares = new SpareFiles(this.storage, limits.reuseFiles)
    this.writesTagged = limits.compression !== 'none' || limits.reuseFiles > 0
    this.packer = this.storage.format.packer(this.writesTagged)
    this.end = state.durable
    this.appendable = tail !== undefined && this.canResume(tail)
    this.inFlight = { end: this.end, sync: false, entries: 0, startedMs: 0 }
    this.fitToFreeSpace()
  }

  get lastPart(): Part | undefined {
    return this.state.meta.parts.at(-1)
  }

  /** This is how much of `maxFileSize` the last part has used. */
  get usedBytes(): number {
    const { lastPart } = this
    return lastPart === undefined ? 0 : this.end.position - this.storage.layout.firstByteOf(lastPart)
  }

  /** This is how many more bytes the last part takes. */
  get room(): number {
    return this.rotatesEarly ? -1 : this.limits.maxFileSize - this.usedBytes
  }

  get roomInNewPart(): number {
    return this.limits.maxFileSize - this.packer.headerBytes
  }

  /** This says whether the last file takes no more entries only because it has another version than this writer's. */
  get changesVersion(): boolean {
    return this.tail !== undefined && !this.appendable && !this.storage.keyring.encrypts
  }

  /** Freed files take this much: the spares, and what is left to overwrite of the one in use. */
  get spareBytes(): number {
    return this.spares.bytes + (this.tail?.inheritedBytes ?? 0)
  }

  /**
   * This says whether the last file holds no entry that a caller can read, so that it goes when the
   * next one starts.
   */
  get isLastPartUnneeded(): boolean {
    return (
      this.lastPart !== undefined &&
      Math.max(this.lastPart.start.nextSeq, this.state.firstHeld) === this.end.nextSeq
    )
  }

  /** Makes the next write start a new part, so that the last one can be freed sooner. */
  rotateEarly(): void {
    this.rotatesEarly = true
  }

  isOwnershipCheckDue(): boolean {
    return performance.now() - this.ownershipCheckedMs >= OWNERSHIP_CHECK_MS
  }

  /**
   * Throws unless the log at the path is still the one that was locked. A `quick` check is for a
   * change that touches only open files. It costs one request, unless a full check is due.
   */
  *checkOwnership(depth: 'quick' | 'full' = 'full'): Steps<void> {
    const { tail, mark } = this
    const isFull = depth === 'full' || this.isOwnershipCheckDue()
    if (isFull) this.ownershipCheckedMs = performance.now()
    try {
      yield* this.ownership.verify(!isFull ? [] : tail === undefined ? [mark.slots] : [mark.slots, tail])
    } catch (error) {
      if (error instanceof WalError && error.kind !== 'IoError') this.lostOwnership = error
      throw error
    }
  }

  /** Returns whether `append` can take `length` bytes with no other request before it. */
  canAppendNow(length: number): boolean {
    return this.appendable && this.canWriteUnchecked(length) && !this.isOwnershipCheckDue()
  }

  /** Hands a piece that fits in the last file to the lane. A failure to write it shows at the next commit. */
  append(piece: Piece): void {
    // This comes first, because the lane may seal the bytes in place.
    if (this.state.tailCache.wanted) this.state.tailCache.note(this.end.part, this.end.position, piece.bytes)
    ;(this.tail as Tail).append(piece.bytes)
    this.noteAppended(piece)
  }

  /** Works like `append`, for a piece that may run on into the next segment, or need the spares' space. */
  *write(piece: Piece): Steps<void> {
    const tail = this.tail as Tail
    const { bytes } = piece
    if (this.canWriteUnchecked(bytes.length)) return this.append(piece)
    tail.coding.codec.seal(bytes, this.end.position)
    yield* tail.fits(bytes.length) ? tail.writeSealed(bytes) : tail.appendSealed(bytes)
    this.noteAppended(piece)
  }

  /** Returns whether the operating system has all that was appended, or with `sync`, whether the disk has. */
  isCommitted(sync: boolean): boolean {
    return this.end.nextSeq === (sync ? this.state.durable : this.state.written).nextSeq
  }

  /**
   * Returns the one request that commits all that was appended, or undefined if there is nothing to
   * commit. The lane writes the appends, syncs the file, and only then writes the mark, so the mark
   * never claims more than is durable. The caller calls `endCommit` once the request has succeeded.
   */
  beginCommit(sync: boolean): Request | undefined {
    const { tail, end, mark, inFlight } = this
    if (tail === undefined || this.isCommitted(sync)) return undefined
    inFlight.end = end
    inFlight.sync = sync
    if (!sync) return CONFIRM_APPENDS
    inFlight.entries = this.unsyncedEntries
    inFlight.startedMs = performance.now()
    this.unsyncedEntries = 0
    const bytes = end.position - this.state.durable.position
    if (tail.preparedBytes < bytes) this.preallocate(tail, this.preallocator.step(bytes), bytes)
    const { file: markFile, position: markPosition } = mark.slots
    return { op: 'commit', file: tail.file, markFile, markPosition, mark: mark.next(end), why: 'a commit' }
  }

  endCommit(): void {
    const { state } = this
    const { end, sync, entries, startedMs } = this.inFlight
    if (sync) {
      const bytes = end.position - state.durable.position
      const durationMs = performance.now() - startedMs
      this.lastCommitMs = durationMs
      this.lastTwoCommitsBytes = Math.min(bytes, this.lastCommitBytes)
      this.lastCommitBytes = bytes
      this.metrics.recordCommit(entries, bytes, durationMs)
      if (channels.commit.hasSubscribers)
        emit('commit', this.storage.path, { entries, bytes, lastSeq: end.lastSeq, durationMs })
    }
    state.advance(end, sync)
  }

  /** Returns once the operating system has all that was appended, or with `sync`, once the disk has. */
  *commit(sync: boolean): Steps<void> {
    const request = this.beginCommit(sync)
    if (request === undefined) return
    yield request
    this.endCommit()
  }

  /** The queue calls this after a commit of that size, if nothing is waiting to be written. */
  expectMore(bytes: number, entries: number): void {
    const { tail } = this
    const zeros = zerosWhileIdle(this.lastTwoCommitsBytes, entries)
    if (zeros > 0 && tail !== undefined) this.preallocate(tail, zeros - tail.preparedBytes, bytes)
  }

  /** Finishes the last part and starts the next. */
  *startPart(): Steps<void> {
    const { storage, lastPart } = this
    if (lastPart !== undefined && this.appendable && lastPart.start.nextSeq === this.end.nextSeq) return
    yield* this.checkOwnership()
    // The old file is whole on disk before the new one exists, so a crash leaves a prefix.
    yield* this.commit(true)
    const meta = yield* this.finishLastPart()
    const id = nextPartId(storage, meta)
    const start = cursorAt(endOf(meta))
    assertInvariant(start.nextSeq === this.end.nextSeq, 'a new part starts where the last one ends')
    if (this.tail === undefined) start.position = yield* this.createFile(id)
    const { salt } = (this.tail as Tail).coding
    const keyId = storage.keyring.sideKeys(meta.logId)[0]?.id
    const part: Part = { id, start, end: start, salt, keyId, anchors: [] }
    yield* this.commitMeta({ ...meta, parts: [...meta.parts, part], partCounter: meta.partCounter + 1 })
    this.appendable = true
    this.rotatesEarly = false
    if (this.earlyRotationBytes !== this.mostEarlyRotationBytes) this.fitToFreeSpace()
    if (start.lastSeq === storage.format.none) return
    this.metrics.rotations++
    emit('rotate', storage.path, {
      file: storage.layout.locate(id, start.position).path,
      firstSeq: start.nextSeq,
    })
  }

  /** Deletes the spares that `retention.maxBytes` has no room for, once the last file is full or has `incomingBytes` more. */
  *fitSpares(incomingBytes = 0): Steps<void> {
    const { spares, limits, usedBytes } = this
    if (spares.count === 0) return
    let room = limits.retention?.maxBytes ?? Number.POSITIVE_INFINITY
    for (const { size = 0 } of this.state.meta.parts) room -= size
    room -= Math.max(limits.maxFileSize, usedBytes + Math.max(incomingBytes, this.tail?.inheritedBytes ?? 0))
    yield* spares.shrinkTo(room)
  }

  /** Returns the metadata as of the last sync. */
  currentMeta(): Meta {
    return endingAt(this.state.meta, this.state.durable)
  }

  /** Durably records a checkpoint that deletes no file, with one sync. */
  *commitCheckpoint(record: CheckpointRecord): Steps<void> {
    const { state } = this
    assertInvariant(record.checkpoint <= state.durable.lastSeq, 'a checkpoint covers only durable entries')
    yield* this.mark.storeCheckpoint(state.durable, record)
    state.noteCheckpoint(record)
  }

  /** Durably replaces the metadata. */
  *commitMeta(meta: Meta): Steps<void> {
    const { state, storage } = this
    const { maxActiveFiles } = this.limits
    assertInvariant(this.isCommitted(true), 'the metadata is replaced only when all entries are durable')
    assertInvariant(meta.checkpoint >= state.meta.checkpoint, 'a checkpoint never moves back')
    assertInvariant(meta.freedSeq <= meta.checkpoint, 'only checkpointed entries are freed')
    assertInvariant(meta.checkpoint < meta.nextSeq, 'the checkpoint is within the log')
    yield* writeMeta(storage, {
      ...meta,
      maxActiveFiles: Number.isFinite(maxActiveFiles) ? maxActiveFiles : undefined,
    })
    this.mark.forgetCheckpoint()
    this.end = endOf(meta)
    state.replace(meta, this.end)
  }

  *closeTail(): Steps<void> {
    const { tail } = this
    this.tail = undefined
    this.appendable = this.rotatesEarly = false
    if (tail !== undefined) yield* tail.close()
  }

  /** Opens the last part again after `closeTail`, once a truncation has cut it. */
  *reopenTail(): Steps<void> {
    const { lastPart, storage } = this
    if (lastPart === undefined) return
    this.tail = yield* openTail(storage, this.lane, lastPart, this.end.position)
    this.appendable = this.canResume(this.tail)
  }

  /** Leaves the last file as other tools expect it, and says in the mark that the log is closed. */
  *close(): Steps<void> {
    yield* this.commit(true)
    yield* ignoreErrno(['ENOSPC', 'EDQUOT'], this.pad())
    if (this.tail !== undefined) yield* this.tail.trim()
    yield* this.spares.close()
    const last = endingAt(this.state.meta, this.end).parts.at(-1)
    const fingerprint = last === undefined ? '' : yield* fingerprintOf(this.storage.layout, last)
    yield* this.mark.close(this.end, fingerprint)
  }

  dispose(): void {
    this.tail?.coding.dispose()
    this.reader.dispose()
  }

  /** A file that is opened again must have this writer's version, and not be encrypted, as that would reuse nonces. */
  private canResume({ coding }: Tail): boolean {
    return !this.storage.keyring.encrypts && (coding.framing.tag !== undefined) === this.writesTagged
  }

  /**
   * An append reports its failure only at the commit, which ends the writer. So while there are spares to
   * give up on a full disk, bytes that need new space are written by a request of their own.
   */
  private canWriteUnchecked(length: number): boolean {
    const tail = this.tail as Tail
    return tail.fits(length) && (this.spares.count === 0 || length <= tail.inheritedBytes)
  }

  private get mostEarlyRotationBytes(): number {
    return this.spares.isEnabled ? MOST_EARLY_ROTATION_BYTES_WITH_REUSE : MOST_EARLY_ROTATION_BYTES
  }

  /** On a volume with little space, the open file would fill it before it was large enough to be freed. */
  private fitToFreeSpace(): void {
    const spaceBytes = this.usedBytes + (this.limits.freeBytes?.() ?? Number.POSITIVE_INFINITY)
    const bytes = Math.min(this.mostEarlyRotationBytes, spaceBytes / 4)
    this.earlyRotationBytes = Math.max(LEAST_EARLY_ROTATION_BYTES, bytes)
  }

  private preallocate(tail: Tail, bytes: number, commitBytes: number): void {
    const limit = this.end.position - this.usedBytes + this.limits.maxFileSize
    if (bytes > 0) tail.prepare(bytes, zeroingPiece(commitBytes), limit)
  }

  private noteAppended({ bytes, entries, lastSeq, nextSeq }: Piece): void {
    const end = { lastSeq, nextSeq, position: this.end.position + bytes.length, part: this.end.part }
    assertInvariant(nextSeq > this.end.nextSeq, 'entries are written in the order of their sequences')
    this.end = end
    this.unsyncedEntries += entries
    this.metrics.entries += entries
    this.metrics.bytes += bytes.length
    this.unindexedBytes += bytes.length
    if (this.unindexedBytes < BATCH_SPACING_BYTES) return
    const part = this.lastPart as Part
    this.unindexedBytes = 0
    this.state.index.note(part, end)
    insertAnchor(part.anchors, part.start.position, end, STORED_SPACING_BYTES)
  }

  /** Returns the metadata with the last part finished, or without it if it is empty. */
  private *finishLastPart(): Steps<Meta> {
    const { layout } = this.storage
    const meta = this.currentMeta()
    const last = meta.parts.at(-1)
    if (last === undefined) return meta
    if (isEmpty(last)) {
      // The file is unlisted before it is deleted, because the next file may have the same name.
      yield* this.closeTail()
      yield* this.commitMeta({ ...meta, parts: meta.parts.slice(0, -1) })
      yield* layout.removeAfter(this.lastPart)
      return this.state.meta
    }
    if (hasOwnFile(layout, last.id)) {
      yield* (this.tail as Tail).trim()
      yield* this.closeTail()
      last.size = last.end.position
    }
    last.fingerprint = yield* fingerprintOf(layout, last)
    return meta
  }

  /** Creates the file of a new part, and returns where its first entry goes. */
  private *createFile(id: number): Steps<number> {
    const { format, layout } = this.storage
    const reused = yield* this.spares.reuseFor(id)
    if (reused !== undefined) {
      this.tail = yield* Tail.open(layout, this.lane, id, reused.coding, reused.coding.start)
      this.tail.inherit(reused.size)
      return reused.coding.start
    }
    const { header, coding } = format.newFile(id, this.writesTagged ? 'tagged' : 'untagged')
    this.tail = yield* Tail.open(layout, this.lane, id, coding, 0)
    if (header.length === 0) return 0
    yield* this.tail.appendSealed(header)
    // The header is durable before the metadata lists the file, because a listed file without one is damage.
    yield* this.tail.sync('the header of a new file')
    return header.length
  }

  /** Appends what the format wants at the end of a closed log. */
  private *pad(): Steps<void> {
    const { tail, end, lastPart } = this
    const padding = this.storage.format.padding?.(end.position)
    if (tail === undefined || padding === undefined || lastPart?.start.nextSeq === end.nextSeq) return
    tail.coding.codec.seal(padding, end.position)
    yield* tail.writeSealed(padding)
    yield* tail.sync('padding')
    this.end = { ...end, position: end.position + padding.length }
  }
}
