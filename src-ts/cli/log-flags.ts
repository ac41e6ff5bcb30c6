import type { WalOptions } from '../api/options'
import { FORMAT_NAMES } from '../formats/format'
import { choice, type Flags, type FlagValues, wholeNumber } from './command'
import { KEY_FLAGS, keyOptions } from './keys'

export const LOG = { name: 'LOG', help: "The log's directory, or its file" } as const

/** What it takes to read any log. */
export const READ_FLAGS = {
  ...KEY_FLAGS,
  'segment-size': { value: 'BYTES', help: "wal-db: the size of a segment, if the log's files do not tell" },
} as const satisfies Flags

export async function readOptions(flags: FlagValues<typeof READ_FLAGS>): Promise<WalOptions> {
  const segmentSize = wholeNumber('segment-size', flags['segment-size'], 1)
  return { ...(await keyOptions(flags)), segmentSize, readOnly: true }
}

/** How a log is laid out and written. */
export const WRITE_FLAGS = {
  format: {
    value: 'NAME',
    help: `Of a new log: ${FORMAT_NAMES.join(', ')}. Default: kv, or sepia with a key`,
  },
  compression: { value: 'NAME', help: 'kv and sepia: none or lz4. Default: none' },
  'max-file-size': { value: 'BYTES', help: 'When the next file starts. Default: 64 MiB' },
  'segment-size': { value: 'BYTES', help: 'wal-db: make a directory of segments, not one file' },
  'header-size': { value: 'BYTES', help: 'nodedb: 54 or 63. Default: 63' },
} as const satisfies Flags

export function writeOptions(flags: FlagValues<typeof WRITE_FLAGS>): WalOptions {
  const headerSize = choice('header-size', flags['header-size'], ['54', '63'])
  return {
    format: choice('format', flags.format, FORMAT_NAMES),
    compression: choice('compression', flags.compression, ['none', 'lz4']),
    maxFileSize: wholeNumber('max-file-size', flags['max-file-size'], 1),
    segmentSize: wholeNumber('segment-size', flags['segment-size'], 1),
    headerSize: headerSize && (Number(headerSize) as 54 | 63),
  }
}
