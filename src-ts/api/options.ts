import { types } from 'node:util'
import { BACKEND_CHOICES } from '../backend/load'
import type { Settings } from '../engine'
import { configError } from '../errors'
import { FORMAT_NAMES, MAX_ENTRY_BYTES } from '../formats/format'
import type { Encoding } from '../types/encodings'
import type { RetentionOptions, WalOptions } from '../types/options'
import { anything, checkFields, flag, integer, number, oneOf, orInfinity, type Rule } from '../validate/rules'
import { ENCODING_RULE } from './encodings/encoder'

export const KEY_BYTES = 32

const DEFAULTS = {
  allowPlaintext: false,
  readOnly: false,
  lockTimeoutMs: 0,
  sync: 'always',
  syncIntervalMs: 100,
  batchSize: 100,
  batchTimeoutMs: 0,
  spinWaitMs: 1,
  blocking: false,
  maxFileSize: 64 * 2 ** 20,
  maxActiveFiles: Number.POSITIVE_INFINITY,
  maxEntrySize: 64 * 2 ** 20,
  maxPendingBytes: 256 * 2 ** 20,
  compression: 'none',
  reuseFiles: 0,
} satisfies Settings

/** The longest delay that a timer takes. */
const MAX_DELAY_MS = 2 ** 31 - 1

export function isKey(value: unknown): value is Uint8Array {
  return types.isUint8Array(value) && value.length === KEY_BYTES
}

export const KEY_RULE: Rule = { takes: `${KEY_BYTES} bytes in a Uint8Array`, fits: isKey, secret: true }
export const KEYS_RULE: Rule = {
  takes: `an array of keys, each ${KEY_RULE.takes}`,
  fits: (value) => Array.isArray(value) && Array.from(value).every(isKey),
  secret: true,
}

const RULES: Record<keyof WalOptions, Rule> = {
  format: oneOf(FORMAT_NAMES),
  key: {
    takes: `${KEY_RULE.takes}, or a function that returns them (\`parseKey\` reads hex and base64)`,
    fits: (value) => isKey(value) || typeof value === 'function',
    secret: true,
  },
  previousKeys: KEYS_RULE,
  allowPlaintext: flag,
  backend: oneOf(BACKEND_CHOICES),
  readOnly: flag,
  lockTimeoutMs: orInfinity(number(0, MAX_DELAY_MS)),
  mode: {
    takes: 'an octal mode from 0o600 to 0o666 that lets the owner read and write, such as 0o640',
    fits: (value) => integer(0, 0o777).fits(value) && ((value as number) & 0o711) === 0o600,
  },
  sync: oneOf(['always', 'interval', 'manual']),
  syncIntervalMs: number(1, MAX_DELAY_MS),
  batchSize: integer(1),
  batchTimeoutMs: number(0, MAX_DELAY_MS),
  spinWaitMs: number(0, 1),
  blocking: flag,
  maxFileSize: integer(1),
  segmentSize: integer(1),
  headerSize: oneOf([54, 63]),
  maxActiveFiles: orInfinity(integer(1)),
  // `parseOptions` checks its fields.
  retention: anything,
  maxEntrySize: integer(1, MAX_ENTRY_BYTES),
  maxPendingBytes: integer(1),
  compression: oneOf(['none', 'lz4']),
  reuseFiles: integer(0),
  keyEncoding: ENCODING_RULE,
  valueEncoding: ENCODING_RULE,
}

/** Checks each option on its own. What they mean for a given log, the engine checks. */
export function parseOptions(
  options: unknown,
): Settings &
  Pick<WalOptions<Encoding, Encoding>, 'key' | 'previousKeys' | 'backend' | 'keyEncoding' | 'valueEncoding'> {
  const given = checkFields<WalOptions<Encoding, Encoding>>(options, RULES, 'option')
  if (given.key === undefined && given.previousKeys?.length) {
    throw configError('Option `previousKeys` needs a `key`.')
  }
  if (given.retention !== undefined) given.retention = parseRetention(given.retention)
  return { ...DEFAULTS, ...given }
}

function parseRetention(options: unknown): RetentionOptions {
  const rules = { maxBytes: integer(1), maxAgeMs: integer(1), dropUnread: flag }
  const retention = checkFields<RetentionOptions>(options, rules, 'retention option')
  if (retention.maxBytes === undefined && retention.maxAgeMs === undefined)
    throw configError('Option `retention` needs `maxBytes` or `maxAgeMs`.')
  return retention
}
