/** The spread of a measurement since the log was opened. Each field is 0 before the first sample. */
export interface Distribution {
  mean: number
  p50: number
  p99: number
  max: number
}

export interface Stats {
  /** The counts start when the log is opened. */
  entriesWritten: number
  bytesWritten: number
  /** The number of syncs of the log's data. */
  commits: number
  rotations: number
  checkpoints: number
  truncations: number
  /** What each commit made durable. */
  commitEntries: Distribution
  commitBytes: Distribution
  /** The time from the start of a commit until the event loop saw it end. */
  syncLatencyMs: Distribution
  /** What is accepted, and not yet written. */
  pendingEntries: number
  pendingBytes: number
  /** The number of data files that the log holds. */
  files: number
  /** Their length and `spareBytes`, without prepared zeros and forelog's own small files. */
  diskBytes: number
  /** The number of freed files that `reuseFiles` keeps. */
  spareFiles: number
  /** Their length, and what is still to be overwritten of the one in use. */
  spareBytes: number
}
