import { messageOf, WalError } from '../errors'

/** The library's messages name its options. Here the user has flags. */
const FLAG_FOR_OPTION: Record<string, string> = {
  key: '--key-file (or FORELOG_KEY)',
  previousKeys: '--previous-key-file',
  allowPlaintext: '--allow-plaintext',
  format: '--format',
  segmentSize: '--segment-size',
  headerSize: '--header-size',
  maxFileSize: '--max-file-size',
  maxEntrySize: '--max-entry-size',
  compression: '--compression',
}

export function explain(error: unknown): string {
  return messageOf(error).replace(/`(\w+)`/g, (quoted, option: string) =>
    Object.hasOwn(FLAG_FOR_OPTION, option) ? (FLAG_FOR_OPTION[option] as string) : quoted,
  )
}

export function isWrongCall(error: unknown): boolean {
  return error instanceof WalError && error.kind === 'ConfigError'
}
