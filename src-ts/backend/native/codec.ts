import type { Codec, CodecSpec, Verified } from '../backend'
import type { Addon, AddonCodec, AddonVerified } from './addon'

export class NativeCodec implements Codec {
  readonly #codec: AddonCodec

  constructor(addon: Addon, spec: CodecSpec) {
    this.#codec = createAddonCodec(addon, spec)
  }

  /** Returns the addon's object for a codec, which this backend must have made. */
  static unwrap(codec: Codec): AddonCodec {
    return (codec as NativeCodec).#codec
  }

  seal(bytes: Uint8Array, position: number): void {
    this.#codec.seal(bytes, position)
  }

  verify(bytes: Uint8Array, position: number, nextSeq: number): Verified {
    return toVerified(this.#codec.verify(bytes, position, nextSeq))
  }

  dispose(): void {
    this.#codec.dispose()
  }
}

export function toVerified(verified: AddonVerified): Verified {
  const { length, offsets, nextSeq, stop, stopAt, unfinished, detail } = verified
  const view = new Uint32Array(offsets.buffer, offsets.byteOffset, offsets.length / 4)
  return { length, offsets: view, nextSeq, stop, stopAt, unfinished, detail }
}

function createAddonCodec(addon: Addon, spec: CodecSpec): AddonCodec {
  switch (spec.format) {
    case 'kv':
      return addon.kvCodec(spec.tag)
    case 'wal-db':
      return addon.walDbCodec()
    case 'sepia':
      return addon.sepiaCodec(spec.cipherKey, spec.macKey, spec.iv, spec.tag)
    case 'nodedb':
      return addon.nodedbCodec(spec.headerSize, spec.preamble, spec.keys)
  }
}
