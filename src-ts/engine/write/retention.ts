import { performance } from 'node:perf_hooks'
import type { Steps } from '../../disk/steps'
import { configError } from '../../errors'
import type { EntryAges, Meta, Storage } from '../../storage'
import { isEmpty, unchangedThrough } from '../../storage'
import type { RetentionOptions } from '../../types/options'
import { lastFreeable } from './freeing'
import { type Holder, lowestPosition } from './holds'
import type { FileLimits, LogFiles } from './log-files'

/** Space is freed a file at a time, so each limit is divided among about this many files. */
const FILES_PER_LIMIT = 8
/** One file is being written, one is being freed, and at least one is kept. */
const FEWEST_ACTIVE_FILES = 3
const SHORTEST_TICK_MS = 10
const LONGEST_TICK_MS = 2 ** 31 - 1

/** Throws if the log cannot keep to `policy`. Otherwise returns `limits` with files that are small enough for it. */
export function limitsUnder(
  policy: RetentionOptions | undefined,
  limits: FileLimits,
  { path, layout, shape }: Storage,
  meta: Meta,
): FileLimits {
  if (policy === undefined) return limits
  const refusal = (why: string) => configError(`Option \`retention\` does not go with ${path}: ${why}`)
  const { maxBytes = Number.POSITIVE_INFINITY } = policy
  const { maxActiveFiles } = limits
  if (meta.purpose === 'store')
    throw refusal("it is a store's log, whose oldest entries hold keys that are still there.")
  if (!layout.canStartAt(meta.nextSeq + 1))
    throw refusal('a log that is one file cannot free space. Use `segmentSize`.')
  if (2 * (shape.segmentSize ?? 0) > maxBytes)
    throw refusal(`\`maxBytes\` must be at least twice its segment size of ${shape.segmentSize}.`)
  if (maxActiveFiles < FEWEST_ACTIVE_FILES)
    throw refusal(`it needs a \`maxActiveFiles\` of ${FEWEST_ACTIVE_FILES} or more.`)
  const fileBytes = Math.ceil(maxBytes / Math.min(FILES_PER_LIMIT, maxActiveFiles - 1))
  return { maxActiveFiles, maxFileSize: Math.min(limits.maxFileSize, fileBytes) }
}

/**
 * Decides which entries are too old or too many to keep.
 *
 * Entries carry no time, so at every tick the writer notes how far the log has got. It does so by
 * a clock of the log's own, which runs on the system's monotonic time while the log is open. Only
 * the wall clock can tell how long the log was closed, and it may have jumped, so that time counts
 * for at most half of `maxAgeMs`.
 */
export class Retention {
  /** This is how often `stamp` should be called, if there is a limit on age. */
  readonly tickMs: number | undefined
  /** The log's clock is this far ahead of the monotonic one. */
  private readonly clockOffsetMs: number

  constructor(
    private readonly files: LogFiles,
    private readonly policy: RetentionOptions,
  ) {
    const { maxAgeMs } = policy
    const { ages } = files.state.meta
    if (maxAgeMs !== undefined)
      this.tickMs = Math.min(LONGEST_TICK_MS, Math.max(SHORTEST_TICK_MS, maxAgeMs / FILES_PER_LIMIT))
    const closedMs =
      ages === undefined ? 0 : Math.max(0, Math.min(Date.now() - ages.wallMs, (maxAgeMs ?? 0) / 2))
    this.clockOffsetMs = (ages?.clockMs ?? 0) + closedMs - performance.now()
  }

  get dropsUnread(): boolean {
    return this.policy.dropUnread === true
  }

  /** Returns the last sequence that must go and may go, given that `incomingBytes` are about to be written. */
  expiredThrough(holders: readonly Holder[], incomingBytes: number): number {
    const spared = this.dropsUnread ? holders.filter(({ kind }) => kind === 'backup') : holders
    const expired = Math.max(this.tooManyThrough(incomingBytes), this.tooOldThrough())
    return lastFreeable(this.files, Math.min(expired, lowestPosition(spared))) ?? Number.NEGATIVE_INFINITY
  }

  /** Durably notes the time, and that the log has got this far by now. */
  *stamp(): Steps<void> {
    const { files } = this
    const { state } = files
    if (this.tickMs === undefined || files.end.lastSeq <= state.freedSeq) return
    yield* files.commit(true)
    const { lastSeq } = files.end
    const clockMs = Math.ceil(this.nowMs())
    // Of the stamps that have expired, only the last still says anything.
    const oldest = Math.max(this.tooOldThrough(), state.freedSeq + 1)
    const stamps = this.stamps().filter(([seq]) => seq >= oldest)
    if (lastSeq > (stamps.at(-1)?.[0] ?? state.freedSeq)) {
      // A log that is opened and closed often still gets only about one stamp for each tick.
      if (clockMs - (stamps.at(-2)?.[1] ?? Number.NEGATIVE_INFINITY) < this.tickMs) stamps.pop()
      stamps.push([lastSeq, clockMs])
    }
    const ages = { clockMs, wallMs: Math.max(0, Date.now()), timelineId: state.timelineId, stamps }
    yield* files.commitMeta({ ...files.currentMeta(), ages })
    // Once the open file has aged, newer entries go into another, so that they do not keep it from being freed.
    const startSeq = files.lastPart?.start.nextSeq ?? Number.POSITIVE_INFINITY
    const hasAged = stamps.some(
      ([seq, atMs]) => seq >= startSeq && 2 * (clockMs - atMs) >= (this.tickMs as number),
    )
    if (hasAged && state.meta.parts.length + 1 < files.limits.maxActiveFiles) files.rotateEarly()
  }

  private nowMs(): number {
    return performance.now() + this.clockOffsetMs
  }

  /** Returns the stamps, taken back to where any truncation since has cut the log. */
  private stamps(): EntryAges['stamps'] {
    const { ages, history } = this.files.state.meta
    const kept = ages && unchangedThrough(history, ages.timelineId)
    return ages === undefined || kept === undefined
      ? []
      : ages.stamps.map(([seq, atMs]) => [Math.min(seq, kept), atMs])
  }

  private tooOldThrough(): number {
    const bornByMs = this.nowMs() - (this.policy.maxAgeMs ?? Number.POSITIVE_INFINITY)
    return this.stamps().findLast(([, atMs]) => atMs <= bornByMs)?.[0] ?? Number.NEGATIVE_INFINITY
  }

  /** Keeps the newest files that fit in `maxBytes`, with room for the last one to grow to its full size. */
  private tooManyThrough(incomingBytes: number): number {
    const { state, storage, limits, usedBytes, lastPart, spares } = this.files
    const { maxBytes } = this.policy
    if (maxBytes === undefined || lastPart === undefined) return Number.NEGATIVE_INFINITY
    let keptBytes = usedBytes + incomingBytes
    // The first segment stays whole, although the log may start near its end.
    let budget = maxBytes - Math.max(0, limits.maxFileSize - keptBytes) - (storage.shape.segmentSize ?? 0)
    // A freed file waits as a spare until the next one starts. Where files are few, entries need its room more.
    if (spares.isEnabled && limits.maxActiveFiles > FILES_PER_LIMIT) budget -= limits.maxFileSize
    let keepsEntries = incomingBytes > 0 || lastPart.start.nextSeq !== this.files.end.nextSeq
    for (const [newer, part] of state.meta.parts.slice(0, -1).reverse().entries()) {
      const bytes = (part.size ?? part.end.position) - storage.layout.firstByteOf(part)
      // A file that is too large on its own has the newest entries too, so it stays until others can stand in.
      const isNeeded = !keepsEntries || (bytes > maxBytes && 2 * keptBytes < maxBytes)
      // Large entries leave files part empty, so the log can run out of files before it reaches `maxBytes`.
      const blocksRotation = newer + 2 >= limits.maxActiveFiles && 2 * keptBytes >= maxBytes
      if ((keptBytes + bytes > budget || blocksRotation) && !isNeeded) return part.end.lastSeq
      keptBytes += bytes
      keepsEntries ||= !isEmpty(part)
    }
    return Number.NEGATIVE_INFINITY
  }
}
