/**
 * A hit makes up for two misses, because on a crowded host sleeping gets dearer just as misses get
 * commoner. From this many misses on, each doubles the pause.
 */
const TOLERATED_MISSES = 8
const MAX_MISSES = 16
const MISSES_PER_HIT = 2

/**
 * When the event loop should poll for a lane's answer instead of sleeping. Two thread wake-ups cost
 * a fast disk a third of its commits. Spinning saves them, and is worth its CPU only while requests
 * come back to back and are answered within the limit, which a slow disk or a busy machine prevents.
 */
export class SpinPolicy {
  /** When spinning for the open request ends. 0 if there is none. */
  untilMs = 0
  private answeredAtMs = Number.NEGATIVE_INFINITY
  private misses = 0
  /** Requests to let pass before the next try. */
  private pause = 0

  constructor(private readonly limitMs: number) {}

  submitted(nowMs: number): void {
    if (this.pause > 0) this.pause--
    else if (nowMs - this.answeredAtMs < this.limitMs) this.untilMs = nowMs + this.limitMs
  }

  answered(nowMs: number): void {
    this.answeredAtMs = nowMs
    if (this.untilMs === 0) return
    if (nowMs <= this.untilMs) {
      this.misses = Math.max(0, this.misses - MISSES_PER_HIT)
    } else {
      this.misses = Math.min(MAX_MISSES, this.misses + 1)
      if (this.misses > TOLERATED_MISSES) this.pause = 2 ** (this.misses - TOLERATED_MISSES)
    }
    this.untilMs = 0
  }
}
