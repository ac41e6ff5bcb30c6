const CODES = {
  DiskFull: 'WAL_001',
  CorruptedEntry: 'WAL_002',
  InvalidVersion: 'WAL_003',
  MaxFilesExceeded: 'WAL_004',
  MetadataCorrupted: 'WAL_005',
  IoError: 'WAL_006',
  ConfigError: 'WAL_007',
  Locked: 'WAL_008',
  WrongKey: 'WAL_009',
  MissingFile: 'WAL_010',
  NotALog: 'WAL_011',
  TooLarge: 'WAL_012',
  QueueFull: 'WAL_013',
  OutOfRange: 'WAL_014',
  Closed: 'WAL_015',
} as const

export type WalErrorKind = keyof typeof CODES
export type WalErrorCode = (typeof CODES)[WalErrorKind]

type Details = Partial<
  Pick<
    WalError,
    'file' | 'position' | 'lastGoodSeq' | 'expected' | 'found' | 'limit' | 'firstSeq' | 'lastSeq' | 'cause'
  >
>

/** Every failure that forelog reports. Branch on `code` or `kind`; the message is for people. */
export class WalError extends Error {
  override readonly name = 'WalError'
  readonly code: WalErrorCode
  readonly kind: WalErrorKind
  /** The path of the damaged or missing file. */
  declare readonly file?: string
  /** `WAL_002`: the offset of the damage in `file`. */
  declare readonly position?: number
  /** `WAL_002`: the last entry before the damage that can be read. */
  declare readonly lastGoodSeq?: number
  /** `WAL_003`: the version that this release reads. */
  declare readonly expected?: number
  /** `WAL_003`: the version, or the unknown flags, in the file. */
  declare readonly found?: number
  /** `WAL_004`, `WAL_012` and `WAL_013`: the limit that was reached. */
  declare readonly limit?: number
  /** `WAL_014`: the first entry that the log holds. */
  declare readonly firstSeq?: number
  /** `WAL_014`: the last entry that the log holds. */
  declare readonly lastSeq?: number

  constructor(kind: WalErrorKind, message: string, { cause, ...details }: Details = {}) {
    super(message, cause === undefined ? undefined : { cause })
    this.kind = kind
    this.code = CODES[kind]
    Object.assign(this, details)
  }
}

const REPAIR = 'Nothing was changed. Run `forelog repair` on the log to see what can be saved.'

export function configError(message: string, cause?: unknown): WalError {
  return new WalError('ConfigError', message, { cause })
}

export function corrupted(what: string, file: string, position: number, lastGoodSeq: number): WalError {
  const message = `${file} is damaged at byte ${position}, after sequence ${lastGoodSeq}: ${what}. ${REPAIR}`
  return new WalError('CorruptedEntry', message, { file, position, lastGoodSeq })
}

export function badMetadata(file: string, what: string): WalError {
  return new WalError('MetadataCorrupted', `${file} ${what}. ${REPAIR}`, { file })
}

export function missingFile(file: string): WalError {
  return new WalError('MissingFile', `${file} is missing, and the log needs it. ${REPAIR}`, { file })
}

export function unknownVersion(file: string, what: string, expected: number, found: number): WalError {
  const message = `${file} has ${what} ${found}, which this release does not know. Upgrade forelog to read it.`
  return new WalError('InvalidVersion', message, { file, expected, found })
}

export function notALog(path: string, why: string): WalError {
  return new WalError('NotALog', `${path} is not a log: ${why}. Nothing was changed. Check the path.`)
}

export function wrongKey(file: string, keysGiven: boolean): WalError {
  const advice = keysGiven
    ? 'none of the given keys fits it. Pass the key that wrote it as `key` or in `previousKeys`'
    : 'no key was given. Pass its `key`'
  return new WalError('WrongKey', `${file} is encrypted, and ${advice}. Nothing was changed.`, { file })
}

export function closedError(): WalError {
  return new WalError('Closed', 'The log is closed. Open it again to use it.')
}

/** The system's name for a failure (`ENOENT`), also from inside a `WalError`. */
export function systemCode(error: unknown): string | undefined {
  const source = error instanceof WalError ? error.cause : error
  const code = (source as { code?: unknown } | null | undefined)?.code
  return typeof code === 'string' ? code : undefined
}

export function messageOf(error: unknown): string {
  const message = (error as { message?: unknown } | null | undefined)?.message
  return typeof message === 'string' ? message : String(error)
}

/** Turns whatever was thrown while `doing` something ("sync /a/b") into a `WalError`. */
export function toWalError(error: unknown, doing: string): WalError {
  if (error instanceof WalError) return error
  const code = systemCode(error)
  const what = `Could not ${doing}: ${messageOf(error)}.`
  if (code === 'ENOSPC' || code === 'EDQUOT') {
    const advice = 'The disk is full. Free some space, or reopen the log and checkpoint it.'
    return new WalError('DiskFull', `${what} ${advice}`, { cause: error })
  }
  return new WalError('IoError', `${what} Fix the cause, then reopen the log.`, { cause: error })
}
