import type { Steps } from '../../disk/steps'
import { WalError } from '../../errors'
import { EMPTY } from '../../formats/bytes'
import { indexFrom, seqAt } from '../../formats/format'
import type { Cursor } from '../../formats/layout'
import type { Meta, Storage } from '../../storage'
import {
  CANNOT_EXPAND,
  CHUNK_BYTES,
  damageAt,
  FIRST_READ_BYTES,
  openPart,
  type ScannedChunk,
  Scanner,
  type ScanResult,
  unfinishedBytes,
} from '../../storage'
import { orDamage } from './problem'

/** Intact entries that follow each other in one part. */
export interface Run {
  part: number
  /** Its `nextSeq` is the first entry's sequence. */
  start: Cursor
  end: Cursor
  /** The run follows damage, so only its own bytes say that it belongs there. */
  followsDamage: boolean
  /** The entries below this sequence may be the rest of a batch whose start is lost. */
  certainFrom: number
  /** These count the entries that start in each file, by its path. Entries that a checkpoint has freed do not count. */
  tallies: Map<string, Tally>
}

export interface Tally {
  entries: number
  firstSeq: number
  lastSeq: number
}

/** Where reading stopped. It has a `fault` if the checksum there holds, and the value is wrong all the same. */
export interface RunEnd extends ScanResult {
  fault?: WalError
}

/** A part or an unlisted file, opened as far as its damage allows. */
export interface OpenedPart {
  /** This is absent if no entry in the part can be trusted. The caller disposes of its coding. */
  scanner?: Scanner
  /** This is what is wrong before its first entry. */
  fault?: WalError
  /** This is what is wrong after its last entry. */
  excess?: WalError
}

export function* openDamagedPart(
  storage: Storage,
  meta: Meta,
  id: number,
  lastSeq: number,
): Steps<OpenedPart> {
  const { format, layout, keyring } = storage
  const part = meta.parts.find((part) => part.id === id)
  const listed = part && (yield* orDamage(openPart(storage, meta, part)))
  if (listed !== undefined && !(listed instanceof WalError)) return listed
  const bare = yield* orDamage(Scanner.open(format, layout, id, lastSeq))
  if (bare instanceof WalError) {
    // All that a plain file's entries need of its header is the salt, which the metadata has too.
    const isReadable = bare.kind === 'CorruptedEntry' && !keyring.encrypts
    const coding = isReadable
      ? format.plainCoding?.((yield* layout.readHeader(id)) ?? EMPTY, part?.salt)
      : undefined
    return { fault: bare, scanner: coding && new Scanner(format, layout, id, coding) }
  }
  // A part can lack one of several segments, which shows when the walk gets there.
  if (listed === undefined || listed.kind === 'MissingFile') return { scanner: bare }
  bare.coding.dispose()
  return { fault: listed }
}

/** Reads runs of entries, and counts those from `firstHeld` on. */
export class RunReader {
  constructor(
    private readonly storage: Storage,
    private readonly firstHeld: number,
    private readonly onRead: (bytes: number) => void,
  ) {}

  /** Verifies all that it can from `from` to `limit`. It expands compressed blocks too, to see that they are valid. */
  *read(scanner: Scanner, from: Cursor, limit: number): Steps<{ run: Run | undefined; reach: RunEnd }> {
    const { format, layout, part } = scanner
    let run: Run | undefined
    let reach: RunEnd = { end: from, stop: 'short', stopAt: from.position, detail: 0 }
    for (let oneBatch = false; reach.end.position < limit; ) {
      const start = reach.end
      // More damage often follows soon, so a run that follows some starts with short reads.
      const usual =
        from.nextSeq < 0
          ? Math.min(CHUNK_BYTES, FIRST_READ_BYTES + start.position - from.position)
          : CHUNK_BYTES
      const chunk = yield* scanner.chunk(start, limit, oneBatch ? 1 : Math.max(usual, unfinishedBytes(reach)))
      const count = chunk.offsets.length
      const expanded = format.hasKeyValue ? chunk.framing.entries(chunk, 0, count).length : count
      if (expanded < count && !oneBatch) {
        // From here on it reads one batch at a time, so that the run ends just before the bad one.
        oneBatch = true
        continue
      }
      if (expanded < count) {
        const stopAt = chunk.position + (chunk.offsets[expanded] as number)
        const fault = damageAt(layout, part, stopAt, chunk.firstSeq - 1, CANNOT_EXPAND)
        return { run, reach: { end: start, stop: 'damaged', stopAt, detail: 0, fault } }
      }
      reach = { end: chunk.end, stop: chunk.stop, stopAt: chunk.stopAt, detail: chunk.detail }
      if (chunk.end.position === start.position) break
      this.onRead(chunk.end.position - start.position)
      if (count > 0) run ??= startOfRun(scanner, from, chunk)
      if (run !== undefined) this.extend(run, chunk)
    }
    return { run, reach }
  }

  private extend(run: Run, chunk: ScannedChunk): void {
    const { format, layout } = this.storage
    const { offsets } = chunk
    run.end = chunk.end
    for (let first = indexFrom(format, chunk, this.firstHeld); first < offsets.length; ) {
      const offset = offsets[first] as number
      const { path, room } = layout.locate(run.part, chunk.position + offset)
      const inNextFile =
        offset + room < chunk.bytes.length ? offsets.findIndex((at) => at >= offset + room) : -1
      const next = inNextFile < 0 ? offsets.length : inNextFile
      const { entries = 0, firstSeq = seqAt(format, chunk, first) } = run.tallies.get(path) ?? {}
      run.tallies.set(path, {
        entries: entries + next - first,
        firstSeq,
        lastSeq: seqAt(format, chunk, next - 1),
      })
      first = next
    }
  }
}

function startOfRun({ framing, part, coding }: Scanner, from: Cursor, chunk: ScannedChunk): Run {
  const { firstSeq, position, end } = chunk
  const followsDamage = from.nextSeq < 0
  // No batch lies across two files, so a file's first entry always starts one.
  const doubtful = followsDamage && position > coding.start ? (framing.doubtfulEntries?.(chunk) ?? 0) : 0
  const start = { lastSeq: firstSeq - 1, nextSeq: firstSeq, position }
  return { part, start, end, followsDamage, certainFrom: firstSeq + doubtful, tallies: new Map() }
}

/**
 * Adds a run unless it repeats sequences, and returns whether it did. Of two runs that conflict, one
 * that follows damage loses to one that does not, and otherwise the shorter loses to the longer.
 */
export function addRun(runs: Run[], run: Run): boolean {
  const length = ({ start, end }: Run) => end.position - start.position
  const rivals = runs.slice(runs.findLastIndex(({ end }) => end.nextSeq <= run.start.nextSeq) + 1)
  if (rivals.some((rival) => !rival.followsDamage || (run.followsDamage && length(rival) >= length(run))))
    return false
  runs.splice(runs.length - rivals.length, rivals.length, run)
  return true
}
