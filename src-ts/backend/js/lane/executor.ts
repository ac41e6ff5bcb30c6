import type { Codec, FileHandle, Operations, Request, Scanned } from '../../backend.js'

interface Stats {
  size: number
  isFile(): boolean
  isDirectory(): boolean
}

/** The part of `node:fs` that a lane uses. */
export interface FileSystem {
  constants: { O_RDONLY: number; O_WRONLY: number; O_CREAT: number }
  openSync(path: string, flags: number, mode?: number): number
  closeSync(descriptor: number): void
  readSync(descriptor: number, bytes: Uint8Array, start: number, length: number, position: number): number
  writeSync(descriptor: number, bytes: Uint8Array, start: number, length: number, position: number): number
  ftruncateSync(descriptor: number, size: number): void
  /** libuv makes this F_FULLFSYNC on macOS and FlushFileBuffers on Windows. */
  fdatasyncSync(descriptor: number): void
  fsyncSync(descriptor: number): void
  fstatSync(descriptor: number): Stats
  statSync(path: string): Stats
  readdirSync(path: string): string[]
  renameSync(path: string, to: string): void
  unlinkSync(path: string): void
  mkdirSync(path: string, mode: number): unknown
  rmdirSync(path: string): void
}

export interface System {
  fs: FileSystem
  platform: string
  /** What `prepare` writes, at most this many at a time. */
  zeros: Uint8Array
  sleep(durationMs: number): void
}

/**
 * Carries out one lane's work, on the calling thread. A lane's thread gets this class as source text,
 * so it may name nothing outside itself but globals.
 */
export class Executor {
  private readonly system: System
  private readonly fs: FileSystem
  /** Handles are never reused, so a stale one cannot reach another file. */
  private readonly descriptors = new Map<FileHandle, number>()
  private nextHandle = 0
  private appendFailure: { error: unknown } | undefined

  constructor(system: System) {
    this.system = system
    this.fs = system.fs
  }

  append(codec: Codec | undefined, file: FileHandle, position: number, bytes: Uint8Array): void {
    if (this.appendFailure) return
    try {
      codec?.seal(bytes, position)
      this.write(file, position, bytes)
    } catch (error) {
      this.failAppend(error)
    }
  }

  /** Also stands in for an append whose bytes could not be sealed before they came here. */
  failAppend(error: unknown): void {
    this.appendFailure ??= { error }
  }

  prepare(file: FileHandle, position: number, length: number, pieceBytes: number): void {
    const zeros = this.system.zeros.subarray(0, pieceBytes)
    try {
      for (let done = 0; done < length; done += zeros.length) {
        this.write(file, position + done, zeros.subarray(0, length - done))
      }
    } catch {
      // The space is only an aid to speed. If the disk is full or failing, an append will say so.
    }
  }

  execute(request: Request): unknown {
    const { fs } = this
    switch (request.op) {
      case 'open':
        return this.open(request.path, request.create)
      case 'close':
        return this.close(request.file)
      case 'write':
        return this.write(request.file, request.position, request.bytes)
      case 'resize':
        return fs.ftruncateSync(this.descriptorOf(request.file), request.size)
      case 'sync':
        return fs.fdatasyncSync(this.descriptorOf(request.file))
      case 'commit':
        return this.commit(request)
      case 'read':
        return this.read(request)
      case 'scan':
        return this.scan(request)
      case 'syncPath':
        return this.syncPath(request.path)
      case 'stat':
        return this.stat(request.path)
      case 'list':
        return fs.readdirSync(request.path)
      case 'rename':
        return fs.renameSync(request.path, request.to)
      case 'unlink':
        return fs.unlinkSync(request.path)
      case 'mkdir':
        return void fs.mkdirSync(request.path, 0o700)
      case 'rmdir':
        return fs.rmdirSync(request.path)
      case 'sleep':
        return this.system.sleep(request.durationMs)
      default:
        throw new TypeError(`unknown request: ${(request as Request).op}`)
    }
  }

  /** Closes every file and forgets every failure, so that another lane can take over. */
  reset(): void {
    for (const file of this.descriptors.keys()) {
      try {
        this.close(file)
      } catch {
        // The descriptor is gone either way, and the lane that could be told has ended.
      }
    }
    this.appendFailure = undefined
  }

  /** The system's name for a failure, or `EPANIC` if the fault is not the system's. */
  static describe(error: unknown): { code: string; message: string } {
    const { code, message } = Object(error) as { code?: unknown; message?: unknown }
    const fromSystem = typeof code === 'string' && !code.startsWith('ERR_')
    return { code: fromSystem ? code : 'EPANIC', message: String(message ?? error) }
  }

  private descriptorOf(file: FileHandle): number {
    const descriptor = this.descriptors.get(file)
    if (descriptor !== undefined) return descriptor
    throw Object.assign(new Error(`EBADF: file ${file} is not open in this lane`), { code: 'EBADF' })
  }

  private open(path: string, create: boolean): FileHandle {
    const { O_WRONLY, O_CREAT } = this.fs.constants
    this.descriptors.set(this.nextHandle, this.fs.openSync(path, O_WRONLY | (create ? O_CREAT : 0), 0o600))
    return this.nextHandle++
  }

  private close(file: FileHandle): void {
    const descriptor = this.descriptorOf(file)
    this.descriptors.delete(file)
    this.fs.closeSync(descriptor)
  }

  private write(file: FileHandle, position: number, bytes: Uint8Array): void {
    const descriptor = this.descriptorOf(file)
    for (let done = 0; done < bytes.length; ) {
      // node:fs takes at most 2^31 - 1 bytes in a call.
      const length = Math.min(bytes.length - done, 2 ** 30)
      const written = this.fs.writeSync(descriptor, bytes, done, length, position + done)
      if (written === 0) throw Object.assign(new Error('EIO: a write made no progress'), { code: 'EIO' })
      done += written
    }
  }

  private commit({ file, markFile, markPosition, mark }: Operations['commit']['request']): void {
    if (this.appendFailure) throw this.appendFailure.error
    if (file === -1) return
    this.fs.fdatasyncSync(this.descriptorOf(file))
    this.write(markFile, markPosition, mark)
  }

  private read({ path, position, length }: Operations['read']['request']): Buffer {
    const descriptor = this.fs.openSync(path, this.fs.constants.O_RDONLY)
    try {
      const stats = this.fs.fstatSync(descriptor)
      const size = stats.isFile() ? Math.max(0, Math.min(length, stats.size - position)) : length
      const bytes = Buffer.allocUnsafeSlow(size)
      for (let done = 0; done < size; ) {
        const read = this.fs.readSync(
          descriptor,
          bytes,
          done,
          Math.min(size - done, 2 ** 30),
          position + done,
        )
        if (read === 0) return bytes.fill(0, done).subarray(0, done)
        done += read
      }
      return bytes
    } finally {
      this.fs.closeSync(descriptor)
    }
  }

  private scan(request: Operations['scan']['request']): Scanned {
    const bytes = this.read(request)
    return { ...request.codec.verify(bytes, request.logPosition, request.nextSeq), bytes }
  }

  private syncPath(path: string): void {
    if (this.system.platform === 'win32') return
    const descriptor = this.fs.openSync(path, this.fs.constants.O_RDONLY)
    try {
      this.fs.fsyncSync(descriptor)
    } finally {
      this.fs.closeSync(descriptor)
    }
  }

  private stat(path: string): Operations['stat']['result'] {
    const stats = this.fs.statSync(path)
    return { kind: stats.isFile() ? 'file' : stats.isDirectory() ? 'directory' : 'other', size: stats.size }
  }
}
