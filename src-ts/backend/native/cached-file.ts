import type { Codec } from '../backend'
import { type CachedFile, type CachedScan, type CacheMiss, MAX_CACHED_BYTES } from '../cached-file'
import type { AddonCachedFile } from './addon'
import { NativeCodec } from './codec'

const UNSUPPORTED = -2
/** The addon puts this many words before the offsets of a scan. */
const HEAD_WORDS = 3

/** Every read goes into this memory. No entry is shorter than two offsets unless it is compressed, so it has room for those too. */
let shared: { bytes: Buffer; buffer: ArrayBuffer; words: Uint32Array } | undefined

function sharedMemory(): NonNullable<typeof shared> {
  if (shared !== undefined) return shared
  const buffer = new ArrayBuffer(1.5 * MAX_CACHED_BYTES + 4 * HEAD_WORDS)
  shared = { bytes: Buffer.from(buffer), buffer, words: new Uint32Array(buffer) }
  return shared
}

function missOf(code: number): CacheMiss {
  return code === UNSUPPORTED ? 'unsupported' : 'not cached'
}

export class NativeCachedFile implements CachedFile {
  constructor(private readonly file: AddonCachedFile) {}

  read(position: number, length: number): Buffer | CacheMiss {
    const bytes = sharedMemory().bytes.subarray(0, length)
    const code = this.file.read(bytes, position)
    return code < 0 ? missOf(code) : bytes
  }

  scan(
    position: number,
    length: number,
    codec: Codec,
    logPosition: number,
    nextSeq: number,
  ): CachedScan | CacheMiss {
    const { bytes, buffer, words } = sharedMemory()
    const count = this.file.scan(bytes, position, length, NativeCodec.unwrap(codec), logPosition, nextSeq)
    if (count < 0) return missOf(count)
    const head = (length + 3) >>> 2
    return {
      bytes,
      offsets: new Uint32Array(buffer, 4 * (head + HEAD_WORDS), count),
      length: words[head] as number,
      stopAt: words[head + 1] as number,
      unfinished: words[head + 2] as number,
    }
  }

  close(): void {
    this.file.close()
  }
}
