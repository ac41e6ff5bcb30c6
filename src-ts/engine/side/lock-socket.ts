import { randomBytes } from 'node:crypto'
import { closeSync, existsSync, openSync, statSync, symlinkSync, unlinkSync } from 'node:fs'
import { connect, createServer, type Server } from 'node:net'
import { join } from 'node:path'
import { systemCode } from '../../errors'

/** A longer socket address is silently cut short on some systems. */
const MAX_ADDRESS_BYTES = 100
/** Any other failure to connect, such as a full backlog, does not show that the holder is gone. */
const NOBODY_LISTENS = ['ECONNREFUSED', 'ENOENT', 'ENOTSOCK']

/** A socket that answers probes and keeps no process alive. */
export function listen(address: string): Promise<Server> {
  return new Promise((resolve, reject) => {
    const server = createServer((probe) => probe.destroy()).unref()
    // Once it listens, an error is a probe that could not be accepted, which the lock survives.
    server.on('error', reject)
    // Without `exclusive`, a cluster's primary would hold the socket for all its workers.
    server.listen({ path: address, exclusive: true }, () => resolve(server))
  })
}

export function isListening(address: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = connect(address, () => {
      probe.destroy()
      resolve(true)
    })
    probe.on('error', (error) => resolve(!NOBODY_LISTENS.includes(systemCode(error) ?? '')))
  })
}

export function descriptorOf(server: Server): number | undefined {
  const descriptor = (server as { _handle?: { fd?: number } })._handle?.fd
  return descriptor !== undefined && descriptor >= 0 ? descriptor : undefined
}

/** Calls `use` with an address for the socket `name` in `directory`, however long that path is. */
export async function withAddress<T>(
  directory: string,
  name: string,
  use: (address: string) => Promise<T>,
): Promise<T> {
  const direct = join(directory, name)
  if (Buffer.byteLength(direct) <= MAX_ADDRESS_BYTES) return use(direct)
  if (existsSync('/proc/self/fd')) {
    const descriptor = openSync(directory, 'r')
    return use(`/proc/self/fd/${descriptor}/${name}`).finally(() => closeSync(descriptor))
  }
  const link = `/tmp/forelog-${randomBytes(8).toString('hex')}`
  symlinkSync(directory, link)
  return use(join(link, name)).finally(() => unlinkSync(link))
}

/** An address that stands for `directory`, under any of its paths, and is not in it. */
export function outsideAddress(directory: string): string {
  const { dev, ino } = statSync(directory, { bigint: true })
  const name = `forelog-${dev}-${ino}.lock`
  if (process.platform === 'win32') return `\\\\?\\pipe\\${name}`
  // Some releases of Node pad an abstract name with zeros and some do not. This one needs none.
  return process.platform === 'linux' ? `\0${name}`.padEnd(108, '_') : `/tmp/${name}`
}
