import type { Codec, CodecSpec } from '../../backend.js'
import { kvCodec, walDbCodec } from './keyless.js'
import { NodedbCodec } from './nodedb.js'
import { SepiaCodec } from './sepia.js'

export function createCodec(spec: CodecSpec): Codec {
  switch (spec.format) {
    case 'kv':
      return kvCodec
    case 'wal-db':
      return walDbCodec
    case 'sepia':
      return new SepiaCodec(spec)
    case 'nodedb':
      return new NodedbCodec(spec)
  }
}
