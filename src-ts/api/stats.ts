import type { LogState, Writer } from '../engine'
import { diskUsageOf, Metrics } from '../engine'
import type { Stats } from '../types/stats'

/** A read-only log has no `writer`, and so has written nothing. */
export function statsOf(state: LogState, writer: Writer | undefined): Stats {
  const metrics = writer?.files.metrics ?? new Metrics()
  const { files, diskBytes } = diskUsageOf(state)
  const spareBytes = writer?.files.spareBytes ?? 0
  return {
    entriesWritten: metrics.entries,
    bytesWritten: metrics.bytes,
    commits: metrics.commits,
    rotations: metrics.rotations,
    checkpoints: metrics.checkpoints,
    truncations: metrics.truncations,
    ...metrics.distributions(),
    pendingEntries: writer?.pendingEntries ?? 0,
    pendingBytes: writer?.pendingBytes ?? 0,
    files,
    diskBytes: diskBytes + spareBytes,
    spareFiles: writer?.files.spares.count ?? 0,
    spareBytes,
  }
}
