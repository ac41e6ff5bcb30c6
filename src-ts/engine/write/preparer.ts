/** Above this, writing a commit's bytes twice costs more than growing the file does. */
const SMALL_COMMIT_BYTES = 48 * 1024
/** A log that is written only a few times stays small. */
const COMMITS_BEFORE_PREPARING = 8
const FIRST_STEP_BYTES = 64 * 1024
/** Large enough that fewer than one small commit in a hundred pays for a step. */
const LAST_STEP_BYTES = 8 * 2 ** 20

/** Decides how much zeroed space to keep ahead of the writer, which makes a sync skip the journal. */
export class Preparer {
  private commits = 0
  private stepBytes = FIRST_STEP_BYTES

  /** How much to add, for a commit of `commitBytes` with `aheadBytes` of zeros still after it. */
  step(commitBytes: number, aheadBytes: number): number {
    if (commitBytes > SMALL_COMMIT_BYTES || ++this.commits < COMMITS_BEFORE_PREPARING) return 0
    if (aheadBytes >= commitBytes) return 0
    const step = this.stepBytes
    this.stepBytes = Math.min(2 * step, LAST_STEP_BYTES, Math.max(2 ** 20, 256 * commitBytes))
    return step
  }
}
