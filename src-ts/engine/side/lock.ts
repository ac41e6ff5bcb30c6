import { randomBytes } from 'node:crypto'
import { chmodSync, readdirSync, renameSync, rmSync } from 'node:fs'
import type { Server } from 'node:net'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { systemCode, toWalError, WalError } from '../../errors'
import { descriptorOf, isListening, listen, outsideAddress, withAddress } from './lock-socket'

const PREFIX = 'forelog.lock-'
/** A socket has this suffix until it listens, so a name without it that refuses is dead for good. */
const UNREADY = '.new'
const ATTEMPTS = 12
const NO_SOCKETS = ['EPERM', 'EOPNOTSUPP', 'ENOTSUP', 'ENOSYS', 'EINVAL', 'EIO', 'ENOSPC', 'EDQUOT']

export interface Lock {
  /** The listening socket, where the system has descriptors. */
  descriptor?: number
  release(): void
}

/** How a log keeps to one writer. */
export interface Locking {
  /** Rejects with `WAL_008` if somebody else holds it. */
  acquire(sideDir: string): Promise<Lock>
  isHeld(sideDir: string): Promise<boolean>
}

/**
 * Node has no flock, so the lock is a listening socket, which dies with its holder. Each contender
 * listens under a name of its own and then probes the others. Of any two, the later one to probe
 * sees the other, so they cannot both win.
 */
export const socketLocking: Locking = {
  async acquire(sideDir) {
    try {
      const lock = process.platform === 'win32' ? await lockOutside(sideDir) : await lockInside(sideDir)
      if (lock !== undefined) return lock
    } catch (error) {
      throw toWalError(error, `lock ${sideDir}`)
    }
    const advice = 'Close that one first, or open the log with `readOnly`.'
    throw new WalError('Locked', `${sideDir} is locked by another writer. ${advice}`)
  },

  async isHeld(sideDir) {
    try {
      if (process.platform !== 'win32' && (await probe(sideDir)).alive.length > 0) return true
      return await isListening(outsideAddress(sideDir))
    } catch (error) {
      if (systemCode(error) === 'ENOENT') return false
      throw toWalError(error, `look for a writer of ${sideDir}`)
    }
  },
}

async function lockInside(sideDir: string): Promise<Lock | undefined> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (await socketLocking.isHeld(sideDir)) return undefined
    const name = PREFIX + randomBytes(6).toString('hex')
    let lock: Lock
    try {
      lock = await publish(sideDir, name)
    } catch (error) {
      // The winner's sweep took the socket before it had its final name.
      if (systemCode(error) === 'ENOENT') continue
      if (NO_SOCKETS.includes(systemCode(error) ?? '')) return await lockOutside(sideDir)
      throw error
    }
    try {
      if (await prevails(sideDir, name)) return lock
    } catch (error) {
      lock.release()
      throw error
    }
    lock.release()
    await sleep(1 + Math.random() * 5 * (attempt + 1))
  }
  return undefined
}

async function publish(sideDir: string, name: string): Promise<Lock> {
  const server = await withAddress(sideDir, name + UNREADY, listen)
  const path = join(sideDir, name)
  try {
    // So that a reader running as another user can probe it. The directory's mode guards it.
    chmodSync(path + UNREADY, 0o666)
    renameSync(path + UNREADY, path)
  } catch (error) {
    lockOf(server, path + UNREADY).release()
    throw error
  }
  return lockOf(server, path)
}

/** Of contenders that see each other, the lowest name waits for the others to give way. */
async function prevails(sideDir: string, name: string): Promise<boolean> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const { alive, dead } = await probe(sideDir, name)
    if (alive.length === 0) {
      for (const other of dead) discard(join(sideDir, other))
      return !(await isListening(outsideAddress(sideDir)))
    }
    if (alive.some((other) => other < name)) return false
    await sleep(2 * (attempt + 1))
  }
  return false
}

async function probe(sideDir: string, own?: string): Promise<{ alive: string[]; dead: string[] }> {
  const alive: string[] = []
  const dead: string[] = []
  for (const name of readdirSync(sideDir)) {
    if (!name.startsWith(PREFIX) || name === own) continue
    const listening = await withAddress(sideDir, name, isListening)
    if (!listening) dead.push(name)
    else if (!name.endsWith(UNREADY)) alive.push(name)
  }
  return { alive, dead }
}

/** For a directory that cannot hold a socket, or has no room for one. */
async function lockOutside(sideDir: string): Promise<Lock | undefined> {
  const address = outsideAddress(sideDir)
  // Unlike a pipe or an abstract name, a socket in the temporary directory outlives its holder.
  if (address.startsWith('/') && !(await isListening(address))) discard(address)
  let lock: Lock
  try {
    lock = lockOf(await listen(address))
  } catch (error) {
    if (systemCode(error) === 'EADDRINUSE') return undefined
    throw error
  }
  if (process.platform === 'win32' || (await probe(sideDir)).alive.length === 0) return lock
  lock.release()
  return undefined
}

function lockOf(server: Server, path?: string): Lock {
  return {
    descriptor: descriptorOf(server),
    release() {
      if (path !== undefined) discard(path)
      server.close()
    },
  }
}

function discard(path: string): void {
  try {
    rmSync(path, { force: true })
  } catch {
    // A dead socket that stays does no harm: it refuses every probe.
  }
}
