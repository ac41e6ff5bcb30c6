type ViewConstructor = new (buffer: ArrayBufferLike, offset: number, length: number) => Buffer

/**
 * The constructor behind `Buffer#subarray`. Making views is most of the cost of a replay, and
 * calling it directly takes half the time.
 */
export const View = (Buffer as unknown as Record<symbol, ViewConstructor>)[Symbol.species] as ViewConstructor

export const EMPTY = Buffer.alloc(0)

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
}

/** Writes a safe integer, negative ones too, as 64 bits without making a bigint. */
export function setInt64(view: DataView, at: number, value: number): void {
  view.setUint32(at, value >>> 0, true)
  view.setInt32(at + 4, Math.floor(value / 2 ** 32), true)
}

/** Exact for safe integers. */
export function readInt64(bytes: Buffer, at: number): number {
  return bytes.readInt32LE(at + 4) * 2 ** 32 + bytes.readUInt32LE(at)
}

export function startsWith(bytes: Buffer, magic: string): boolean {
  return bytes.toString('latin1', 0, magic.length) === magic
}
