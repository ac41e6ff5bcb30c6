import { ENCODING_RULE, type Encoders, encodersOf } from '../api/encodings/encoder'
import { parseOptions } from '../api/options'
import type { Encoding } from '../types/encodings'
import type { WalOptions } from '../types/options'
import { anything, checkFields, flag, integer, oneOf, type Rule } from '../validate/rules'
import type { StoreOptions } from './types'

const DEFAULT_SNAPSHOT_AFTER_BYTES = 4 * 2 ** 20

/** The log checks those that are `anything` here. */
const RULES: Record<keyof StoreOptions, Rule> = {
  snapshotAfterBytes: integer(1),
  assumeStore: flag,
  keyEncoding: ENCODING_RULE,
  valueEncoding: ENCODING_RULE,
  format: oneOf(['kv', 'sepia']),
  sync: {
    takes: "only 'always', since a store shows a write once it is durable",
    fits: (value) => value === 'always',
  },
  key: anything,
  previousKeys: anything,
  backend: anything,
  readOnly: anything,
  lockTimeoutMs: anything,
  mode: anything,
  batchSize: anything,
  batchTimeoutMs: anything,
  spinWaitMs: anything,
  blocking: anything,
  maxFileSize: anything,
  maxEntrySize: anything,
  maxPendingBytes: anything,
  compression: anything,
  reuseFiles: anything,
}

export const STORE_OPTION_NAMES = Object.keys(RULES)

export interface StoreSettings {
  snapshotAfterBytes: number
  assumeStore: boolean
  maxPendingBytes: number
  encoders: Encoders
  logOptions: WalOptions
}

export function parseStoreOptions(options: unknown): StoreSettings {
  const {
    snapshotAfterBytes = DEFAULT_SNAPSHOT_AFTER_BYTES,
    assumeStore = false,
    keyEncoding,
    valueEncoding,
    ...logOptions
  } = checkFields<StoreOptions<Encoding, Encoding>>(options, RULES, 'store option')
  return {
    snapshotAfterBytes,
    assumeStore,
    maxPendingBytes: parseOptions(logOptions).maxPendingBytes,
    encoders: encodersOf(keyEncoding, valueEncoding),
    // The log would count a compaction's entries against callers, so `Writes` applies the limit in its place.
    logOptions: { ...logOptions, maxPendingBytes: Number.MAX_SAFE_INTEGER },
  }
}
