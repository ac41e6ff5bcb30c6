import { ignoreKind, type Steps, statOf } from '../../disk/steps'
import { startOf } from '../../engine'
import { badMetadata, missingFile, WalError } from '../../errors'
import { EMPTY } from '../../formats/bytes'
import { type ByteRange, type Cursor, endOfRangeAt } from '../../formats/layout'
import type { Storage } from '../../storage'
import {
  anywhere,
  currentTimeline,
  damageAt,
  endOf,
  endOfData,
  FIRST_READ_BYTES,
  findResumePoint,
  freedThrough,
  isFrameAt,
  judgeTail,
  metaPath,
  nextPartId,
  type Part,
  reopened,
  type Scanner,
} from '../../storage'
import type { Listing } from './listing'
import { orDamage } from './problem'
import { addRun, openDamagedPart, type Run, type RunEnd, RunReader } from './runs'

export interface PartRange extends ByteRange {
  part: number
}

/** What the data files hold. */
export interface Findings {
  /** These are the intact entries, in order, before and beyond any damage. */
  runs: Run[]
  /** Each has the file at fault, and the sequence that the runs had got to when it was met. */
  faults: { error: WalError; file: string | undefined; nextSeq: number }[]
  /** These bytes ought to hold entries, and cannot be read. */
  damaged: PartRange[]
  /** A crash tore this write before it was acknowledged, so it is no damage. */
  torn: PartRange | undefined
  /** These are the parts before the first fault, the last of them as far as it is whole. */
  prefix: Part[]
  /** The log is known to have reached this far. */
  end: Cursor
}

/** What is expected of the bytes of one part, or of one unlisted file. */
interface Region {
  scanner: Scanner
  /** These positions are on the disk. */
  ranges: ByteRange[]
  /** The entries must get this far. Nothing says how far those of an unlisted file go. */
  listedEnd: Cursor | undefined
  /** After `listedEnd` there may be nothing, more entries, or more entries and then a torn write. */
  ending: 'fixed' | 'open' | 'log'
}

/** Reads every byte of a log's data files, and goes on beyond damage wherever intact entries follow. */
export class Walk {
  private readonly found: Findings
  private readonly reader: RunReader
  private readonly noted = new Set<string>()
  /** This is the file that was read last, if it ended as it should. */
  private previous: Pick<Part, 'id' | 'end'> | undefined
  /** The files beyond the listed ones are taken to be the log's, and not strays. */
  private hasUnlistedParts: boolean

  constructor(
    private readonly storage: Storage,
    private readonly listing: Listing,
    onRead: (bytes: number) => void,
  ) {
    this.found = { runs: [], faults: [], damaged: [], torn: undefined, prefix: [], end: endOf(listing.meta) }
    this.reader = new RunReader(storage, freedThrough(listing.meta) + 1, onRead)
    this.hasUnlistedParts = listing.adopted
  }

  *all(): Steps<Findings> {
    const { found, storage } = this
    const { meta, damage, adopted, unlisted, hasWriter, stored } = this.listing
    // A live writer, or a truncation that is under way, accounts for whatever follows the listed end.
    const endsAsListed = hasWriter || meta.pending !== undefined
    const lastId = meta.parts.at(-1)?.id ?? nextPartId(storage, meta) - 1
    const later = endsAsListed ? [] : unlisted.filter((id) => id > lastId)
    const lastEnding = endsAsListed ? 'fixed' : adopted && later.length > 0 ? 'open' : 'log'
    for (const part of meta.parts)
      yield* this.guarded(
        part.id,
        part.start.position,
        this.listed(part, part.id === lastId ? lastEnding : 'fixed'),
      )
    // The engine's own finding stands if the walk has no better one, or if it is about a stray file.
    if (damage !== undefined && (found.faults.length === 0 || damage.kind === 'MetadataCorrupted'))
      this.note(damage)
    for (const id of later)
      yield* this.guarded(id, 0, this.unlisted(id, id === later.at(-1) ? 'log' : 'open'))

    // Without damage, what the side files claim beyond the end was cut on purpose by another tool.
    const claims = found.faults.length === 0 ? [] : [stored && endOf(stored.meta), this.mark]
    for (const claim of [found.runs.at(-1)?.end, ...claims])
      if (claim && claim.nextSeq > found.end.nextSeq) found.end = claim
    return found
  }

  /** This is the mark, unless a truncation has outdated it. */
  private get mark(): Cursor | undefined {
    const { mark, meta } = this.listing
    return mark?.history === currentTimeline(meta.history) ? mark : undefined
  }

  /** A file that cannot be read must not keep the next one from being checked. */
  private *guarded(id: number, position: number, steps: Steps<void>): Steps<void> {
    try {
      yield* steps
    } catch (error) {
      if (!(error instanceof WalError)) throw error
      this.note(error, this.storage.layout.locate(id, position).path)
    }
  }

  private *listed(part: Part, ending: Region['ending']): Steps<void> {
    const { found, storage } = this
    const { id, start, end } = part
    this.previous = undefined
    const { scanner, fault, excess } = yield* openDamagedPart(storage, this.listing.meta, id, start.lastSeq)
    if (fault !== undefined) {
      this.note(fault)
      this.lose(id, storage.layout.firstByteOf(part), scanner ? start.position : end.position)
    }
    if (scanner === undefined) return
    try {
      const onDisk = yield* scanner.layout.rangesOf(id)
      const ranges =
        ending !== 'fixed'
          ? onDisk
          : onDisk.flatMap(({ from, to }) =>
              from > end.position ? [] : { from, to: Math.min(to, end.position) },
            )
      const limit = endOfRangeAt(ranges, start.position) ?? start.position
      let reach = yield* this.follow(scanner, start, Math.min(limit, end.position))
      if (isAt(reach.end, end) && ending !== 'fixed') reach = yield* this.follow(scanner, end, limit)
      const wasWhole = found.faults.length === 0
      yield* this.finish({ scanner, ranges, listedEnd: end, ending }, reach)
      if (excess !== undefined) this.note(excess)
      if (wasWhole)
        found.prefix.push(found.faults.length === 0 && ending === 'fixed' ? part : reopened(part, reach.end))
    } finally {
      scanner.coding.dispose()
    }
  }

  private *unlisted(id: number, ending: Region['ending']): Steps<void> {
    const { format, layout, keyring, sideDir } = this.storage
    const { stored, meta, adopted } = this.listing
    const size = (yield* layout.extent(id)) ?? 0
    const head = (yield* layout.readHeader(id)) ?? EMPTY
    const framing = format.framingOf(head)
    // A crash can leave a file that has no entry yet. A reused file whose first tag is destroyed looks
    // like one, but has its tag further on.
    const hasLaterBlock =
      framing.isReused && (yield* endOfData({ layout, part: id, framing }, head.length, size)) > head.length
    if (format.isBlank(head) && !hasLaterBlock) return
    if (!adopted) this.note(badMetadata(metaPath(sideDir), `does not list ${layout.locate(id, 0).path}`))
    const before = this.found.runs.at(-1)?.end ?? this.found.end
    this.hasUnlistedParts ||= yield* this.continues(
      id,
      before.nextSeq > this.found.end.nextSeq ? before : this.found.end,
      size,
    )
    if (!this.hasUnlistedParts) return

    const { previous } = this
    this.previous = undefined
    const { scanner, fault } = yield* openDamagedPart(this.storage, stored?.meta ?? meta, id, before.lastSeq)
    if (fault !== undefined) {
      this.note(fault)
      this.lose(id, 0, scanner?.coding.start ?? size)
    }
    if (scanner === undefined) return
    try {
      const { start, salt } = scanner.coding
      if (keyring.encrypts && salt === '' && !stored?.meta.parts.some((part) => part.id === id)) {
        this.lose(id, 0, size)
        return this.note(
          damageAt(layout, id, 0, before.lastSeq, 'it is a plain file that nothing vouches for'),
        )
      }
      // With no metadata to list the files, only their sequences show that one is missing.
      const joint = previous && (yield* orDamage(startOf(scanner, { id }, previous, size)))
      if (joint instanceof WalError) this.note(joint)
      const { run, reach } = yield* this.reader.read(scanner, anywhere(start), size)
      const isTaken = run !== undefined && run.start.nextSeq > meta.freedSeq && addRun(this.found.runs, run)
      const unread: RunEnd = {
        ...reach,
        end: { ...before, position: start },
        ...(run && { stop: 'misplaced', stopAt: start }),
      }
      // If nothing can be read after a damaged header, the coding may be wrong, so the rest is no torn write.
      const isUnknown = fault !== undefined && !isTaken
      yield* this.finish(
        {
          scanner,
          ranges: [{ from: 0, to: size }],
          listedEnd: undefined,
          ending: isUnknown ? 'open' : ending,
        },
        isTaken ? reach : unread,
      )
    } finally {
      scanner.coding.dispose()
    }
  }

  /** Whether an unlisted file goes on exactly where the log ends. Any other is a stray, whatever it holds. */
  private *continues(id: number, end: Cursor, size: number): Steps<boolean> {
    const opened = yield* ignoreKind(
      'WrongKey',
      ignoreKind('InvalidVersion', openDamagedPart(this.storage, this.listing.meta, id, end.lastSeq)),
    )
    const scanner = opened?.scanner
    if (scanner === undefined) return false
    try {
      return (
        (yield* scanner.chunk({ ...end, position: scanner.coding.start }, size, FIRST_READ_BYTES)).offsets
          .length > 0
      )
    } finally {
      scanner.coding.dispose()
    }
  }

  private *follow(scanner: Scanner, from: Cursor, limit: number): Steps<RunEnd> {
    const { run, reach } = yield* this.reader.read(scanner, from, limit)
    if (run !== undefined) addRun(this.found.runs, run)
    return reach
  }

  /** Judges each place where intact entries stop, and looks for more beyond it, until the region ends. */
  private *finish(region: Region, first: RunEnd): Steps<void> {
    const { part } = region.scanner
    for (let reach: RunEnd | undefined = first; reach !== undefined; ) {
      const fault: WalError | undefined = reach.fault ?? (yield* this.faultAt(region, reach))
      if (fault === undefined) {
        this.previous = { id: part, end: reach.end }
        return
      }
      this.note(fault)
      // The start of an entry that runs into a missing file is not itself damaged.
      const soundTo: number | undefined =
        fault.kind === 'MissingFile' ? endOfRangeAt(region.ranges, reach.stopAt) : undefined
      reach = yield* this.resume(region, reach, soundTo ?? reach.end.position)
    }
  }

  /** Returns what is wrong where intact entries stop, or undefined if they may end there. */
  private *faultAt(
    { scanner, ranges, listedEnd, ending }: Region,
    reach: RunEnd,
  ): Steps<WalError | undefined> {
    const { layout, format, part } = scanner
    const { end, stop, stopAt } = reach
    if (stop === 'key' || stop === 'version') throw scanner.errorFor(reach)
    const limit = endOfRangeAt(ranges, end.position)
    if (limit === undefined || limit < Math.max(listedEnd?.position ?? 0, ranges.at(-1)?.to ?? 0)) {
      if (stop !== 'short') return scanner.errorFor(reach)
      // An entry that runs into a missing or short file is that file's fault, wherever it starts.
      const { path } = layout.locate(part, limit ?? stopAt)
      if ((yield* statOf(path)) === undefined) return missingFile(path)
      // A file that ends before several of its parts is still only one problem.
      const earlier = this.found.faults.at(-1)
      if (limit === undefined && earlier?.file === path) return earlier.error
      return scanner.errorFor(
        path === layout.locate(part, stopAt).path ? reach : { ...reach, stopAt: limit ?? stopAt },
      )
    }
    if (listedEnd !== undefined && end.position <= listedEnd.position && !isAt(end, listedEnd))
      return scanner.errorFor(reach)
    if (ending === 'fixed') return undefined
    if (ending === 'open') {
      const isSlack = stop !== 'misplaced' && format.allowsSlack?.(end.position, limit)
      return isSlack || (yield* endOfData(scanner, end.position, limit)) === end.position
        ? undefined
        : scanner.errorFor(reach)
    }

    const { adopted, damage, mark } = this.listing
    const { path, offset } = layout.locate(part, stopAt)
    if (damage?.file === path && damage.position === offset) return damage
    const isBelowMark = damage !== undefined && end.nextSeq < (this.mark?.nextSeq ?? 0)
    const relation = isBelowMark
      ? 'below the mark'
      : mark === undefined || adopted
        ? 'no mark'
        : 'beyond the mark'
    const judged = yield* judgeTail(scanner, reach, limit, relation)
    if (judged.tornBytes > 0)
      this.found.torn = { part, from: end.position, to: end.position + judged.tornBytes }
    return judged.damage
  }

  /** Finds and reads the next run after the damage at `failed`. Returns where that stops, or undefined if there is none. */
  private *resume(region: Region, failed: RunEnd, damagedFrom: number): Steps<RunEnd | undefined> {
    const { scanner, ranges, listedEnd } = region
    const listedTo = listedEnd?.position ?? 0
    let lostFrom = damagedFrom
    let readTo = failed.stopAt
    for (const { from, to } of ranges.filter(({ to }) => to >= failed.stopAt)) {
      if (from > readTo) {
        // Beyond the listed end, a gap is as long as a stray file's name makes it, so only its start is reported.
        yield* this.loseGap(scanner.part, lostFrom, readTo, Math.min(from, Math.max(listedTo, readTo + 1)))
        lostFrom = from
      }
      for (let at: number | undefined = Math.max(from, failed.stopAt); at !== undefined && at < to; ) {
        const read = (yield* isFrameAt(scanner, at, to))
          ? yield* this.reader.read(scanner, anywhere(at), to)
          : undefined
        if (
          read?.run !== undefined &&
          isCredible(region, failed, read.run) &&
          addRun(this.found.runs, read.run)
        ) {
          this.lose(scanner.part, lostFrom, at)
          return read.reach
        }
        const stopAt: number = read?.reach.stopAt ?? at
        at = stopAt > at ? stopAt : yield* findResumePoint(scanner, at, to, Math.max(failed.end.nextSeq, 0))
      }
      readTo = to
    }
    // The old bytes at the end of a reused file are not part of the damage.
    if (scanner.framing.isReused) readTo = yield* endOfData(scanner, lostFrom, readTo)
    yield* this.loseGap(scanner.part, lostFrom, readTo, Math.max(readTo, listedTo))
    return undefined
  }

  /** Records that the bytes from `from` on are damaged, and that those from `gapFrom` to `gapTo` are not on the disk. */
  private *loseGap(part: number, from: number, gapFrom: number, gapTo: number): Steps<void> {
    this.lose(part, from, gapTo)
    for (let at = gapFrom; at < gapTo; ) {
      const { path, room } = this.storage.layout.locate(part, at)
      if ((yield* statOf(path)) === undefined) this.note(missingFile(path))
      at += room
    }
  }

  private lose(part: number, from: number, to: number): void {
    if (from < to) this.found.damaged.push({ part, from, to })
  }

  /** Notes a fault once. `path` is the file that was being read, for an error that names none. */
  private note(error: WalError, path?: string): void {
    const { faults, runs } = this.found
    const { code, file = path, position, summary } = error
    const key = position === undefined ? summary : [code, file, position].join()
    if (!this.noted.has(key)) faults.push({ error, file, nextSeq: runs.at(-1)?.end.nextSeq ?? 0 })
    this.noted.add(key)
  }
}

function isAt(a: Cursor, b: Cursor): boolean {
  return a.position === b.position && a.nextSeq === b.nextSeq
}

/** Whether the sequences of a run that was found after the damage at `failed` can be the true ones. */
function isCredible({ scanner, listedEnd, ending }: Region, failed: RunEnd, { start, end }: Run): boolean {
  if (start.nextSeq < failed.end.nextSeq) return false
  if (ending === 'fixed' && end.nextSeq > (listedEnd as Cursor).nextSeq) return false
  const mostSkipped = scanner.framing.mostEntriesIn?.(start.position - failed.end.position)
  if (mostSkipped === undefined || end.nextSeq - start.nextSeq > 1) return true
  // No checksum covers this entry's sequence, and no neighbour confirms it. If checking stopped at
  // this very entry, the sequence is the damage. Otherwise the bytes before it must account for it.
  if (start.position === failed.stopAt || start.nextSeq > failed.end.nextSeq + mostSkipped) return false
  return end.position !== listedEnd?.position || end.nextSeq === listedEnd.nextSeq
}
