import { join } from 'node:path'
import type { Codec } from '../../backend.js'
import * as kv from './kv.js'
import * as walDb from './wal-db.js'

export const kvCodec: Codec = { seal: kv.seal, verify: kv.verify, dispose() {} }
export const walDbCodec: Codec = { seal: walDb.seal, verify: walDb.verify, dispose() {} }

/** The codecs with no state, which a lane's thread can run from its own copy of this module. */
export const KEYLESS_CODECS: readonly Codec[] = [kvCodec, walDbCodec]

/** Undefined in a bundle, where `__filename` is the application and loading it would run it again. */
export const KEYLESS_MODULE_PATH =
  typeof __filename === 'string' && __filename.endsWith(join('backend', 'js', 'codecs', 'keyless.js'))
    ? __filename
    : undefined
