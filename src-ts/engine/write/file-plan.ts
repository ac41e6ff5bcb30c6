import type { LogFiles } from './log-files'

/** Decides which file each entry goes to. It does so when the entry is accepted, ahead of the disk. */
export class FilePlan {
  /** This is how many more bytes fit in the part that the next entry would join. */
  private room = 0
  /** That part has no entry yet, so it takes a batch of any size. */
  private empty = false
  /** This counts the parts that are planned and not yet started. */
  private plannedParts = 0
  /**
   * The last part on disk has no entry that is needed and will get none, so it is deleted when the next
   * starts.
   */
  private replacesLast = false

  constructor(private readonly files: LogFiles) {
    this.reset(0)
  }

  /** Takes the files as they are now. The `pendingBytes` that are accepted go to their last part, or to the next. */
  reset(pendingBytes: number): void {
    const { files } = this
    if (this.plannedParts > 0) return
    const isIdle = pendingBytes === 0
    this.replacesLast = isIdle && files.isLastPartUnneeded
    if (files.appendable) {
      this.empty = isIdle && files.lastPart?.start.nextSeq === files.end.nextSeq
      this.room = files.room - pendingBytes
    } else {
      this.empty = false
      this.room = isIdle ? -1 : files.roomInNewPart - pendingBytes
    }
  }

  get hasPlannedParts(): boolean {
    return this.plannedParts > 0
  }

  needsPart(bytes: number): boolean {
    return bytes > this.room && !this.empty
  }

  /**
   * Returns whether a batch of `bytes` at `nextSeq` would need a file that `maxActiveFiles` does not
   * allow.
   */
  exceedsLimit(bytes: number, nextSeq: number): boolean {
    const { limits, storage, state } = this.files
    const fileCount = (newParts: number, position: number) =>
      storage.layout.fileCount(
        state.meta.parts,
        newParts > 0 && this.replacesLast ? newParts - 1 : newParts,
        position,
      )
    const after = fileCount(this.plannedParts + (this.needsPart(bytes) ? 1 : 0), nextSeq + bytes)
    // A change of version needs a file that the caller could not have foreseen, so that one is exempt.
    const isExempt = this.files.changesVersion && this.plannedParts === 0
    return after > limits.maxActiveFiles + Number(isExempt) && after > fileCount(this.plannedParts, nextSeq)
  }

  /** Plans a new part for the entries from now on. */
  addPart(): void {
    this.plannedParts++
    this.empty = true
    this.room = this.files.roomInNewPart
  }

  /** Notes that the first of the planned parts now exists. */
  partStarted(): void {
    this.plannedParts--
    this.replacesLast = false
  }

  /** Notes that compression has saved `bytes`. All entries are compressed before the next part is planned. */
  giveBack(bytes: number): void {
    this.room += bytes
  }

  use(bytes: number): void {
    this.room -= bytes
    this.empty = false
    if (this.plannedParts === 0) this.replacesLast = false
  }
}
