import type { Steps } from '../../disk/steps'
import { endOf, type Meta } from '../../engine/meta'
import { judgeTail } from '../../engine/open/judge-tail'
import { endOfData } from '../../engine/open/resync'
import type { Part } from '../../engine/parts'
import { openPart } from '../../engine/read/part-reader'
import { type Reach, Scanner } from '../../engine/read/scanner'
import { readMarks } from '../../engine/side/mark'
import { missingFile, WalError } from '../../errors'
import type { Cursor, FoundSpan } from '../../formats/layout'
import { type Findings, isDamage } from './findings'
import type { Outline } from './outline'
import { Walk } from './walk'

/** Checks every part that the metadata lists, and after damage, also what the files hold beyond them. */
export function* checkDataFiles(findings: Findings, { meta, damage, tornBytes }: Outline): Steps<void> {
  yield* findings.listFiles()
  for (const part of meta?.parts ?? []) {
    yield* noting(findings, part.id, part.start.position, checkPart(findings, meta as Meta, part))
  }
  if (damage !== undefined) {
    yield* checkUnlisted(findings, meta)
    const explained = findings.problems.some(({ code, file }) => code === damage.code && file === damage.file)
    if (!explained) findings.note(damage)
  } else if (meta !== undefined && tornBytes > 0) {
    findings.torn(endOf(meta).part, endOf(meta).position, tornBytes)
  }
}

/** A file that cannot be read must not keep the next one from being checked. */
function* noting<T>(
  findings: Findings,
  part: number,
  position: number,
  steps: Steps<T>,
): Steps<T | undefined> {
  try {
    return yield* steps
  } catch (error) {
    const file = findings.file(findings.storage.layout.locate(part, position).path)
    findings.note(file.state === 'missing' ? missingFile(file.file) : error, file.file)
    if (file.state === 'damaged' && file.entries === 0) file.damaged = [{ from: 0, to: file.sizeBytes }]
    return undefined
  }
}

function* checkPart(findings: Findings, meta: Meta, part: Part): Steps<void> {
  const { storage } = findings
  let scanner: Scanner
  let excess: WalError | undefined
  try {
    ;({ scanner, excess } = yield* openPart(storage, meta, part))
  } catch (error) {
    // A segment that is gone fails the fingerprint of its whole part, whose other segments may be intact.
    if (!storage.layout.continuous || !(error instanceof WalError) || !isDamage(error)) throw error
    if (error.kind !== 'MissingFile') findings.note(error)
    scanner = yield* Scanner.open(storage.format, storage.layout, part.id, part.start.lastSeq)
  }
  try {
    const walk = new Walk(findings, scanner, part.start)
    yield* walk.through(part.end.position)
    if (walk.whole && walk.end.nextSeq !== part.end.nextSeq) {
      walk.fail(walk.end.position, `it should end with sequence ${part.end.lastSeq}`)
    }
    if (excess !== undefined) findings.note(excess)
  } finally {
    scanner.coding.dispose()
  }
}

function* checkUnlisted(findings: Findings, meta: Meta | undefined): Steps<void> {
  const { layout } = findings.storage
  const last = meta?.parts.at(-1)
  let spans: FoundSpan[] = last === undefined ? [] : [{ id: last.id, firstSeq: last.end.nextSeq }]
  try {
    if (last === undefined || !layout.continuous) {
      spans = (yield* layout.discover()).filter(({ id }) => id >= (last?.id ?? 0))
    }
  } catch (error) {
    findings.note(error)
  }
  let before: Cursor | undefined
  for (const span of spans) {
    const resumed = span.id === last?.id ? last.end : undefined
    const steps = checkSpan(findings, span, { resumed, before, isLast: span === spans.at(-1) })
    before = yield* noting(findings, span.id, resumed?.position ?? span.position ?? 0, steps)
  }
}

interface Setting {
  /** How far the span is checked already. */
  resumed: Cursor | undefined
  /** Where the file before it ends, if that is whole. */
  before: Cursor | undefined
  isLast: boolean
}

/** Returns where the span ends, if it is whole. */
function* checkSpan(findings: Findings, span: FoundSpan, setting: Setting): Steps<Cursor | undefined> {
  const { format, layout } = findings.storage
  const { resumed, before, isLast } = setting
  const lastSeq = before?.lastSeq ?? (span.firstSeq ?? format.none + 1) - 1
  const scanner = yield* Scanner.open(format, layout, span.id, lastSeq)
  try {
    const extent = (yield* layout.extent(span.id)) ?? 0
    const position = span.position ?? scanner.coding.start
    // Entries that do not follow on from the file before then show as out of place.
    const start = resumed ?? { lastSeq, nextSeq: before?.nextSeq ?? span.firstSeq ?? -1, position }
    const walk = new Walk(findings, scanner, start)
    if (start.position <= extent) {
      yield* walk.through(extent, (reach) =>
        isLast ? endsLog(findings, scanner, reach, extent) : endsFile(scanner, reach, extent),
      )
    }
    return walk.whole && walk.end.nextSeq >= 0 ? walk.end : undefined
  } finally {
    scanner.coding.dispose()
  }
}

function* endsFile(scanner: Scanner, { end: { position } }: Reach, extent: number): Steps<boolean> {
  return (
    scanner.format.allowsSlack?.(position, extent) ||
    (yield* endOfData(scanner, position, extent)) === position
  )
}

function* endsLog(findings: Findings, scanner: Scanner, reach: Reach, extent: number): Steps<boolean> {
  const [mark] = yield* readMarks(findings.storage.backend, findings.storage.sideDir)
  const standing = mark !== undefined && reach.end.nextSeq < mark.nextSeq ? 'below the mark' : 'no mark'
  const { damage, tornBytes } = yield* judgeTail(scanner, reach, extent, standing)
  if (tornBytes > 0) findings.torn(scanner.part, reach.end.position, tornBytes)
  return damage === undefined
}
