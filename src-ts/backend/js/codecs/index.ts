/**
 * The js backend's codecs, one file for each format. They read frames and gather their results with
 * `frames.ts`. `kv` 1 and `wal-db` need nothing but the bytes, so a worker can run them (`stateless.ts`).
 * `sepia` and `nodedb` may hold keys, and extend `EncryptingCodec`, which knows when to wipe them.
 * `tagged.ts` has the blocks of `kv` 2 and `sepia` 3.
 */
import type { Codec, CodecSpec } from '../../backend.js'
import { NodedbCodec } from './nodedb.js'
import { SepiaCodec } from './sepia.js'
import { kvCodec, walDbCodec } from './stateless.js'
import { CRC, TaggedCodec } from './tagged.js'

export function createCodec(spec: CodecSpec): Codec {
  switch (spec.format) {
    case 'kv':
      return spec.tag === undefined ? kvCodec : new TaggedCodec(spec.tag, CRC)
    case 'wal-db':
      return walDbCodec
    case 'sepia':
      return new SepiaCodec(spec)
    case 'nodedb':
      return new NodedbCodec(spec)
  }
}
