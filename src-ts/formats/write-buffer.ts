import { configError } from '../errors'
import { View } from './bytes'
import type { WriteBatch } from './write-batch'

const FIRST_BYTES = 4096
/** A buffer that one large entry has grown past this size is not kept. */
const KEPT_BYTES = 4 * 2 ** 20
/** Up to this length, a loop copies a string faster than a call into Node does. */
const SHORT_STRING = 40

/** A block ends with the batch that takes it past this length. */
export const BLOCK_TARGET_BYTES = 64 * 1024

/** This is what `Buffer#write` calls once it has checked its arguments. A runtime need not have it. */
type StringWriter = (this: Buffer, text: string, at: number, length: number) => number

function stringWriter(encoding: 'latin1' | 'utf8'): StringWriter {
  const direct = (Buffer.prototype as Record<string, StringWriter | undefined>)[`${encoding}Write`]
  return (
    direct ??
    function (text, at, length) {
      return this.write(text, at, length, encoding)
    }
  )
}

const writeLatin1 = stringWriter('latin1')
const writeUtf8 = stringWriter('utf8')

/**
 * Writes `text`, which has `length` bytes in UTF-8. Node 22.7.0 writes too few bytes for some
 * strings, which would leave stale ones under a valid checksum, so the count is checked.
 */
function writeText(bytes: Buffer, text: string, at: number, length: number): void {
  // A string with as many bytes as characters is ASCII, which is the same in both encodings.
  if ((length === text.length ? writeLatin1 : writeUtf8).call(bytes, text, at, length) === length) return
  const { read, written } = new TextEncoder().encodeInto(text, bytes.subarray(at, at + length))
  if (read !== text.length || written !== length)
    throw configError(
      'This release of the runtime cannot encode the string as UTF-8. Upgrade it, or pass bytes.',
    )
}

/** Works like `Buffer.from(text)`, with the check of `writeText`. */
export function bytesOfText(text: string): Buffer {
  const bytes = Buffer.allocUnsafe(Buffer.byteLength(text))
  writeText(bytes, text, 0, bytes.length)
  return bytes
}

/** The buffer in which accepted entries are laid out until they go to the lane. */
export class WriteBuffer {
  bytes = Buffer.allocUnsafeSlow(FIRST_BYTES)
  view = new DataView(this.bytes.buffer)
  length = 0
  /** This is where the block that is still open starts, or -1. */
  blockStart = -1
  /** Ending that block will add this many bytes. */
  owedBytes = 0

  /** Makes room for `more` bytes, and returns how many are taken now. */
  reserve(more: number): number {
    const taken = this.length + this.owedBytes
    if (taken + more <= this.bytes.length) return taken
    const old = this.bytes
    this.replace(Math.max(taken + more, Math.min(2 * old.length, KEPT_BYTES)))
    old.copy(this.bytes, 0, 0, this.length)
    return taken
  }

  /** Copies one of a batch's keys or values to `at`, and returns where it ends. */
  copy(batch: WriteBatch, item: number, at: number): number {
    const data = batch.items[item] as string | Uint8Array
    const length = batch.lengths[item] as number
    const { bytes } = this
    if (typeof data !== 'string') {
      if (data.length !== length) throw configError('A key or a value changed its length during the call.')
      if (length > 0) bytes.set(data, at)
    } else if (length > SHORT_STRING || length !== data.length) {
      writeText(bytes, data, at, length)
    } else {
      for (let i = 0; i < length; i++) bytes[at + i] = data.charCodeAt(i)
    }
    return at + length
  }

  /** Ends the open block, if there is one. It holds at `lengthAt` how many bytes it has from `bodyAt` on. */
  endBlock(lengthAt: number, bodyAt: number): void {
    if (this.blockStart < 0) return
    this.view.setUint32(this.blockStart + lengthAt, this.length - this.blockStart - bodyAt, true)
    this.length += this.owedBytes
    this.blockStart = -1
    this.owedBytes = 0
  }

  /** Forgets a batch whose packing has failed, with the block that was opened for it. */
  abandonBatch(): void {
    if (this.blockStart !== this.length) return
    this.blockStart = -1
    this.owedBytes = 0
  }

  /** Empties the buffer. The result is valid until the next `reserve`. */
  lend(): Buffer {
    const filled = new View(this.bytes.buffer, 0, this.length)
    this.length = 0
    if (this.bytes.length > KEPT_BYTES) this.replace(FIRST_BYTES)
    return filled
  }

  /** Empties the buffer. The result is the caller's to keep. */
  take(): Buffer {
    const source = this.bytes
    const filled = this.lend()
    return source === this.bytes ? Buffer.from(filled) : filled
  }

  private replace(size: number): void {
    this.bytes = Buffer.allocUnsafeSlow(size)
    this.view = new DataView(this.bytes.buffer)
  }
}
