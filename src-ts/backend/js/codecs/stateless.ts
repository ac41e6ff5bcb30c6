import { join } from 'node:path'
import type { Codec } from '../../backend.js'
import * as kv from './kv.js'
import * as walDb from './wal-db.js'

/** Compressing needs no state either. */
export { compressRanges } from '../lz4.js'

export const kvCodec: Codec = { seal: kv.seal, verify: kv.verify, dispose() {} }
export const walDbCodec: Codec = { seal: walDb.seal, verify: walDb.verify, dispose() {} }

/** The codecs with no state, which a lane's thread can run from its own copy of this module. */
export const STATELESS_CODECS: readonly Codec[] = [kvCodec, walDbCodec]

/**
 * Where a worker can load this module from. It is undefined in a bundle, where `__filename` is the
 * application, which loading would run again. If this file moves, the path below must follow it.
 */
export const STATELESS_MODULE_PATH =
  typeof __filename === 'string' && __filename.endsWith(join('backend', 'js', 'codecs', 'stateless.js'))
    ? __filename
    : undefined
