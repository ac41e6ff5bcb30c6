import type { Backend } from '../backend.js'
import { blake3, createMac, deriveKey, loadFastBlake3 } from './blake3.js'
import { createCodec } from './codecs/index.js'
import { crc32c } from './crc32c.js'
import { JsLane } from './lane/lane.js'
import { compress, decompress } from './lz4.js'

/** The backend that needs no addon. */
export function createJsBackend(): Backend {
  return {
    name: 'js',
    async warmUp(encrypted) {
      if (encrypted) await loadFastBlake3()
    },
    openLane: () => new JsLane(),
    createCodec,
    crc32c,
    blake3,
    createMac,
    deriveKey,
    compress,
    decompress,
  }
}
