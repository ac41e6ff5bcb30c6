import { fstatSync } from 'node:fs'
import { open } from 'node:fs/promises'
import type { Readable } from 'node:stream'
import { configError, messageOf } from '../../errors'

const CHUNK_BYTES = 256 * 1024

export interface Source {
  name: string
  stream: Readable
  /** Of a regular file. */
  sizeBytes: number | undefined
}

/** The file at `path`, or stdin for none or `-`. */
export async function openSource(path: string | undefined): Promise<Source> {
  if (path === undefined || path === '-') {
    const stats = fstatSync(0)
    if (stats.isDirectory()) throw configError('stdin is a directory, not a file of lines.')
    return { name: 'stdin', stream: process.stdin, sizeBytes: stats.isFile() ? stats.size : undefined }
  }
  const file = await open(path).catch((error) => {
    throw configError(`Could not read the input: ${messageOf(error)}.`, error)
  })
  const stats = await file.stat()
  if (stats.isDirectory()) {
    await file.close()
    throw configError(`${path} is a directory, not a file of lines. The log comes first, then the file.`)
  }
  // The files in /proc claim to be empty.
  const sizeBytes = stats.isFile() && stats.size > 0 ? stats.size : undefined
  return { name: path, stream: file.createReadStream({ highWaterMark: CHUNK_BYTES }), sizeBytes }
}
