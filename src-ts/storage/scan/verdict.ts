import type { Stop } from '../../backend/backend'

/** This is what is known where checking stopped in a log's last file. */
export interface Evidence {
  stop: Stop
  /** The mark or the metadata says that the log was durable beyond this place. */
  belowMark: boolean
  /** Something was written after the last whole batch. */
  leftover: boolean
  /** There is no mark to go by, and an intact later entry follows the damage. */
  intactLater: boolean
}

export type Verdict = 'whole' | 'torn' | 'corrupt' | 'unreadable'

/** Tells a crash from corruption. The first test that fits decides. */
export function verdictOn({ stop, belowMark, leftover, intactLater }: Evidence): Verdict {
  // Intact bytes under another key or version say nothing about damage.
  if (stop === 'key' || stop === 'version') return 'unreadable'
  // No crash moves a frame and keeps its checksum.
  if (stop === 'misplaced') return 'corrupt'
  if (belowMark) return 'corrupt'
  if (!leftover) return 'whole'
  if (intactLater) return 'corrupt'
  return 'torn'
}
