/** The memory that a lane scans into. A stream of new megabytes costs more to collect than to read. */
export class ScanBuffers {
  readonly #made = new WeakSet<ArrayBufferLike>()
  /** Weak, so that an idle lane holds none. */
  readonly #spare: WeakRef<ArrayBufferLike>[] = []

  take(length: number): Buffer {
    const spare = this.#spare.pop()?.deref()
    const buffer = spare?.byteLength === length ? Buffer.from(spare) : Buffer.allocUnsafeSlow(length)
    this.#made.add(buffer.buffer)
    return buffer
  }

  /** Ignores memory that it did not hand out, which may be shared. */
  giveBack({ buffer }: Uint8Array): void {
    if (this.#made.delete(buffer)) this.#spare.push(new WeakRef(buffer))
  }
}
