import { messageOf, systemCode, WalError } from '../errors'
import type { Flags } from './command'
import { clearProgress } from './progress'
import { safeJson, safeText } from './safe-text'

export const JSON_FLAG = { json: { help: 'Print the result as JSON' } } as const satisfies Flags

// Each write hears of its own failure. With no listener, the event would also end the process.
process.stdout.on('error', () => {})
process.stderr.on('error', () => {})

/** Writes to stdout as it is. Resolves false if the reader has gone, which is no failure. */
export function write(data: string | Uint8Array): Promise<boolean> {
  if (process.stdout.isTTY) clearProgress()
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error) => {
      if (!error) resolve(true)
      else if (['EPIPE', 'ERR_STREAM_DESTROYED'].includes(systemCode(error) ?? '')) resolve(false)
      else
        reject(new WalError('IoError', `Could not write the output: ${messageOf(error)}.`, { cause: error }))
    })
  })
}

/** Lines for people, on stdout. Control characters in them are spelled out, line feeds too. */
export async function print(...lines: string[]): Promise<void> {
  await write(lines.map((line) => `${safeText(line)}\n`).join(''))
}

/** One line of JSON, on stdout. */
export async function printJson(value: unknown): Promise<void> {
  await write(`${safeJson(value)}\n`)
}

/** Like `print`, on stderr. */
export function say(...lines: string[]): void {
  clearProgress()
  process.stderr.write(lines.map((line) => `${safeText(line)}\n`).join(''))
}
