import type { Steps } from '../../disk/steps'
import type { WalError } from '../../errors'
import type { Cursor } from '../../formats/layout'
import { endOfData } from './data-end'
import { findIntactLater } from './resync'
import type { Scanner, ScanResult } from './scanner'
import { verdictOn } from './verdict'

/** Fewer zeros than this at the end of a torn tail are more likely part of it than prepared space. */
const PREPARED_RUN_BYTES = 64

export interface Ending {
  /** The last whole batch ends here. */
  end: Cursor
  /** A crash left this many bytes after it. Prepared zeros and a reused file's old bytes do not count. */
  tornBytes: number
  /** This is set if the log ought to go on. */
  damage?: WalError
}

/** This is what the side files say of the place where checking stopped. */
export type MarkRelation = 'below the mark' | 'beyond the mark' | 'no mark'

/** Gathers the evidence on the end of a log's last part, and applies the verdict. */
export function* judgeTail(
  scanner: Scanner,
  result: ScanResult,
  extent: number,
  relation: MarkRelation,
): Steps<Ending> {
  const { end, stop } = result
  const belowMark = relation === 'below the mark'
  const dataEnd = belowMark ? extent : yield* endOfData(scanner, end.position, extent)
  const leftover = dataEnd > end.position
  const intactLater =
    relation === 'no mark' && leftover && (yield* findIntactLater(scanner, result, extent)) !== undefined
  switch (verdictOn({ stop, belowMark, leftover, intactLater })) {
    case 'whole':
      return { end, tornBytes: 0 }
    case 'torn':
      return { end, tornBytes: (extent - dataEnd < PREPARED_RUN_BYTES ? extent : dataEnd) - end.position }
    case 'corrupt':
      return { end, tornBytes: 0, damage: scanner.errorFor(result) }
    case 'unreadable':
      throw scanner.errorFor(result)
  }
}
