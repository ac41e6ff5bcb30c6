import { buildAside } from '../../copy'
import type { StepRunner } from '../../disk/runner'
import { WalError } from '../../errors'
import type { AnyEntry } from '../../formats/entry'
import { CHUNK_BYTES, createStorage, freedThrough, type ScannedChunk, unfinishedBytes } from '../../storage'
import type { Diagnosis } from '../diagnose/diagnose'
import { openDamagedPart } from '../diagnose/runs'
import { type Rewrite, rewriteLog } from '../rewrite'
import type { SeqRange } from './report'

/** A one-file log always starts at offset 0, so a copy that starts later is divided into segments of this size. */
const SEGMENT_BYTES = 64 * 2 ** 20

/** Entries `from` to `to` of the damaged log start at `newFrom` in the new one, in the same steps. */
export interface Mapping extends SeqRange {
  newFrom: number
}

export interface Salvaged {
  path: string
  entries: number
  mapping: Mapping[]
  checkpoint: number
}

export interface SalvageOptions extends Pick<Rewrite, 'options' | 'host'> {
  keepDoubtful: boolean
  /** Only the entries from this one on are copied. They have no gap, so they keep their sequences. */
  firstSeq?: number
  onRead(bytes: number): void
}

/** Copies intact entries into a new log, which appears at `destination` only once it is complete. */
export function salvage(
  runner: StepRunner,
  diagnosis: Diagnosis,
  destination: string,
  how: SalvageOptions,
): Promise<Salvaged> {
  const { storage, listing } = diagnosis
  const { firstSeq } = how
  const needsSegments = firstSeq !== undefined && !storage.layout.canStartAt(firstSeq)
  const shape = needsSegments ? { ...storage.shape, segmentSize: SEGMENT_BYTES } : storage.shape
  const like = createStorage(storage.backend, storage.keyring, destination, shape)
  const mapping: Mapping[] = []
  return buildAside(runner, destination, like, async (staged) => {
    const { entries, checkpoint } = await rewriteLog(runner, staged, {
      meta: listing.meta,
      pins: listing.pins,
      start: firstSeq === undefined ? undefined : { lastSeq: firstSeq - 1, nextSeq: firstSeq },
      options: { ...how.options, ...shape },
      host: how.host,
      batches: intactBatches(runner, diagnosis, how),
      onCopied(from, to, newFrom) {
        const last = mapping.at(-1)
        if (last !== undefined && last.newFrom - last.from === newFrom - from) last.to = to
        else mapping.push({ from, to, newFrom })
      },
    })
    return { path: destination, entries, mapping, checkpoint }
  })
}

async function* intactBatches(
  runner: StepRunner,
  { storage, listing: { meta }, runs }: Diagnosis,
  how: SalvageOptions,
): AsyncGenerator<AnyEntry[][]> {
  for (const { part, start, end, certainFrom } of runs) {
    const firstSeq = how.firstSeq ?? Math.max(freedThrough(meta) + 1, how.keepDoubtful ? 0 : certainFrom)
    if (end.nextSeq <= firstSeq) continue
    const { scanner, fault } = await runner.run(openDamagedPart(storage, meta, part, start.lastSeq))
    if (scanner === undefined) throw fault
    try {
      for (let from = start, wanted = CHUNK_BYTES; from.position < end.position; ) {
        const chunk = await runner.run(scanner.chunk(from, end.position, wanted))
        if (chunk.end.position === from.position) throw scanner.errorFor(chunk)
        const entries = chunk.framing.entries(chunk, 0, chunk.offsets.length)
        if (entries.length < chunk.offsets.length)
          throw new WalError('IoError', `${storage.path} changed while it was read.`)
        const batches = splitIntoBatches(chunk, entries)
        yield batches
          .map((batch) => batch.filter(({ seq }) => seq >= firstSeq))
          .filter(({ length }) => length > 0)
        how.onRead(chunk.end.position - from.position)
        from = chunk.end
        wanted = Math.max(CHUNK_BYTES, unfinishedBytes(chunk))
      }
    } finally {
      scanner.coding.dispose()
    }
  }
}

/** A block counts as one batch, since it does not say where those in it end. */
function splitIntoBatches(chunk: ScannedChunk, entries: AnyEntry[]): AnyEntry[][] {
  const ends = entries.flatMap((_, index) => (chunk.framing.endsBatch(chunk, index) ? index + 1 : []))
  return ends.map((end, index) => entries.slice(ends[index - 1] ?? 0, end))
}
