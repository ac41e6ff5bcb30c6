import type { Codec, FileStat, Operations, Permissions, Request, Scanned } from '../../backend.js'

/** An inode number may not fit a `number`, so the executor asks for these as `bigint`s. */
interface BigStats extends Record<'size' | 'dev' | 'ino' | 'mode' | 'uid' | 'gid' | 'nlink', bigint> {
  isFile(): boolean
  isDirectory(): boolean
}

/** The part of `node:fs` that a lane uses. */
export interface FileSystem {
  constants: Record<'O_RDONLY' | 'O_WRONLY' | 'O_RDWR' | 'O_CREAT' | 'O_EXCL', number> &
    Partial<Record<'O_DIRECTORY' | 'O_NOFOLLOW' | 'O_NONBLOCK', number>>
  openSync(path: string, flags: number, mode?: number): number
  closeSync(descriptor: number): void
  readSync(descriptor: number, bytes: Uint8Array, start: number, length: number, position: number): number
  writeSync(descriptor: number, bytes: Uint8Array, start: number, length: number, position: number): number
  ftruncateSync(descriptor: number, size: number): void
  /** libuv makes this F_FULLFSYNC on macOS and FlushFileBuffers on Windows. */
  fdatasyncSync(descriptor: number): void
  fsyncSync(descriptor: number): void
  fchmodSync(descriptor: number, mode: number): void
  fchownSync(descriptor: number, uid: number, gid: number): void
  fstatSync(descriptor: number, options: { bigint: true }): BigStats
  statSync(path: string, options: { bigint: true }): BigStats
  realpathSync: { native(path: string): string }
  readlinkSync(path: string): string
  readdirSync(path: string): string[]
  renameSync(path: string, to: string): void
  unlinkSync(path: string): void
  mkdirSync(path: string, mode: number): unknown
  rmdirSync(path: string): void
}

/** All that an executor touches. The tests' simulated disk stands in for it. */
export interface System {
  fs: FileSystem
  platform: string
  /** What `prepare` writes, at most this many at a time. */
  zeros: Uint8Array
  sleep(durationMs: number): void
  /** A worker that cannot load the library has none, and is given no `compress` request. */
  compressRanges?(bytes: Uint8Array, bounds: Uint32Array): Buffer
}

/** An error in the form in which it can pass between threads. */
export interface Failure {
  code: string
  message: string
}

/**
 * Makes the system calls for a lane's jobs, on the calling thread. Every `file` here is a descriptor.
 * A worker gets this class as source text, so it may name nothing outside itself but globals.
 */
export class Executor {
  /**
   * The first failure of an append or a commit. It stays for the lane's life: a failed append leaves a
   * hole, and a sync that follows a failed one can succeed although the data is gone.
   */
  appendFailure: Failure | undefined
  private readonly system: System
  private readonly fs: FileSystem

  constructor(system: System) {
    this.system = system
    this.fs = system.fs
  }

  static realSystem(fs: FileSystem): System {
    const neverSet = new Int32Array(new SharedArrayBuffer(4))
    return {
      fs,
      platform: process.platform,
      zeros: new Uint8Array(256 * 1024),
      sleep(durationMs) {
        if (durationMs > 0) Atomics.wait(neverSet, 0, 0, durationMs)
      },
    }
  }

  /** The code is the system's name for the failure, or `EPANIC` if the fault is not the system's. */
  static describe(error: unknown): Failure {
    const { code, message } = Object(error) as { code?: unknown; message?: unknown }
    const fromSystem = typeof code === 'string' && !code.startsWith('ERR_')
    return { code: fromSystem ? code : 'EPANIC', message: String(message ?? error) }
  }

  static toError({ code, message }: Failure): Error {
    return Object.assign(new Error(message), { code })
  }

  append(codec: Codec | undefined, file: number, position: number, bytes: Uint8Array): void {
    if (this.appendFailure) return
    try {
      codec?.seal(bytes, position)
      this.write(file, position, bytes)
    } catch (error) {
      this.fail(error)
    }
  }

  prepare(file: number, position: number, length: number, pieceBytes: number): void {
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
      case 'commit':
        return this.commit(request)
      case 'open':
        return this.open(request)
      case 'close':
        return fs.closeSync(this.checked(request.file))
      case 'write':
        return this.write(request.file, request.position, request.bytes)
      case 'writeAndSync':
        this.write(request.file, request.position, request.bytes)
        return fs.fdatasyncSync(request.file)
      case 'resize':
        return fs.ftruncateSync(this.checked(request.file), request.size)
      case 'sync':
        return fs.fdatasyncSync(this.checked(request.file))
      case 'read':
        return this.read(request)
      case 'scan':
        return this.scan(request)
      case 'compress':
        return this.system.compressRanges?.(request.bytes, request.bounds)
      case 'syncPath':
        return this.syncPath(request.path)
      case 'stat':
        return this.toFileStat(fs.statSync(request.path, { bigint: true }))
      case 'statFile':
        return this.toFileStat(fs.fstatSync(this.checked(request.file), { bigint: true }))
      case 'realPath':
        return fs.realpathSync.native(request.path)
      case 'readLink':
        return fs.readlinkSync(request.path)
      case 'list':
        return fs.readdirSync(request.path)
      case 'rename':
        return fs.renameSync(request.path, request.to)
      case 'unlink':
        return fs.unlinkSync(request.path)
      case 'mkdir':
        return this.mkdir(request)
      case 'rmdir':
        return fs.rmdirSync(request.path)
      case 'sleep':
        return this.system.sleep(request.durationMs)
      default:
        throw new TypeError(`unknown request: ${(request as Request).op}`)
    }
  }

  /** Opens a file that another thread has just opened. Should it be a pipe, this does not wait. */
  reopen(path: string): number {
    const { O_WRONLY, O_NONBLOCK = 0 } = this.fs.constants
    return this.fs.openSync(path, O_WRONLY | O_NONBLOCK)
  }

  /** A bundler may rename the class, so its methods reach the static ones through the instance. */
  private get statics(): typeof Executor {
    return this.constructor as typeof Executor
  }

  private fail(error: unknown): void {
    this.appendFailure ??= this.statics.describe(error)
  }

  private checked(file: number): number {
    if (file >= 0) return file
    throw this.statics.toError({ code: 'EBADF', message: 'EBADF: the file is not open in this lane' })
  }

  private open(request: Operations['open']['request']): number {
    const { fs } = this
    const { O_WRONLY, O_CREAT, O_EXCL } = fs.constants
    if (request.create && this.hasPermissions(request)) {
      let created: number | undefined
      try {
        // Only an exclusive open tells whether the file is new.
        created = fs.openSync(request.path, O_WRONLY | O_CREAT | O_EXCL, 0o600)
        this.applyPermissions(created, request)
        return created
      } catch (error) {
        if (created !== undefined) fs.closeSync(created)
        if (this.statics.describe(error).code !== 'EEXIST') throw error
      }
    }
    return fs.openSync(request.path, O_WRONLY | (request.create ? O_CREAT : 0), 0o600)
  }

  private mkdir(request: Operations['mkdir']['request']): void {
    const { O_RDONLY, O_DIRECTORY = 0, O_NOFOLLOW = 0 } = this.fs.constants
    this.fs.mkdirSync(request.path, 0o700)
    if (!this.hasPermissions(request)) return
    // If somebody has put a link in the directory's place, its target must not be given away.
    const flags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW
    this.withOpen(request.path, flags, (file) => this.applyPermissions(file, request))
  }

  private hasPermissions({ mode, owner }: Permissions): boolean {
    return this.system.platform !== 'win32' && (mode !== undefined || owner !== undefined)
  }

  /**
   * The group is set before the mode opens the file to it. The user is set last, because a process that
   * has given a file away may no longer change it.
   */
  private applyPermissions(file: number, { mode, owner }: Permissions): void {
    if (owner !== undefined) this.ignoreRefusal(() => this.fs.fchownSync(file, -1, owner.gid))
    if (mode !== undefined) {
      // A directory inherits the set-group-id bit from its parent, and passes its group on by it.
      const inherited = Number(this.fs.fstatSync(file, { bigint: true }).mode) & 0o2000
      this.ignoreRefusal(() => this.fs.fchmodSync(file, mode | inherited))
    }
    if (owner !== undefined) this.ignoreRefusal(() => this.fs.fchownSync(file, owner.uid, -1))
  }

  /**
   * The process may lack the right, the id may have no meaning in its container (`EINVAL`), or the file
   * system may keep no owners or modes.
   */
  private ignoreRefusal(change: () => void): void {
    this.ignoreCodes(['EPERM', 'EACCES', 'EINVAL', 'ENOTSUP', 'ENOSYS'], change)
  }

  private ignoreCodes(codes: readonly string[], work: () => void): void {
    try {
      work()
    } catch (error) {
      if (!codes.includes(this.statics.describe(error).code)) throw error
    }
  }

  private write(file: number, position: number, bytes: Uint8Array): void {
    this.checked(file)
    for (let done = 0; done < bytes.length; ) {
      // node:fs takes at most 2^31 - 1 bytes in a call.
      const length = Math.min(bytes.length - done, 2 ** 30)
      const written = this.fs.writeSync(file, bytes, done, length, position + done)
      if (written === 0) throw this.statics.toError({ code: 'EIO', message: 'EIO: a write made no progress' })
      done += written
    }
  }

  private commit({ file, markFile, markPosition, mark }: Operations['commit']['request']): void {
    if (this.appendFailure) throw this.statics.toError(this.appendFailure)
    if (file === -1) return
    try {
      // The mark may reach the disk as soon as it is written, so the data has to be there first.
      this.fs.fdatasyncSync(this.checked(file))
      this.write(markFile, markPosition, mark)
    } catch (error) {
      this.fail(error)
      throw error
    }
  }

  private read({ path, position, length }: Operations['read']['request']): Buffer {
    return this.withOpen(path, this.fs.constants.O_RDONLY, (file) => {
      const stats = this.fs.fstatSync(file, { bigint: true })
      const size = stats.isFile() ? Math.max(0, Math.min(length, Number(stats.size) - position)) : length
      const bytes = Buffer.allocUnsafeSlow(size)
      for (let done = 0; done < size; ) {
        const read = this.fs.readSync(file, bytes, done, Math.min(size - done, 2 ** 30), position + done)
        if (read === 0) return bytes.fill(0, done).subarray(0, done)
        done += read
      }
      return bytes
    })
  }

  private scan(request: Operations['scan']['request']): Scanned {
    const bytes = this.read(request)
    return { ...request.codec.verify(bytes, request.logPosition, request.nextSeq), bytes }
  }

  private syncPath(path: string): void {
    const { O_RDONLY, O_RDWR } = this.fs.constants
    const sync = (flags: number) => this.withOpen(path, flags, (file) => this.fs.fsyncSync(file))
    // Windows flushes only a handle that is open for writing. The process may have no right to one, and
    // not every file system can flush a directory, so a refusal is no failure there.
    if (this.system.platform !== 'win32') sync(O_RDONLY)
    else this.ignoreCodes(['EPERM', 'EACCES', 'EROFS', 'EISDIR', 'EINVAL', 'ENOTSUP'], () => sync(O_RDWR))
  }

  private withOpen<T>(path: string, flags: number, use: (file: number) => T): T {
    const file = this.fs.openSync(path, flags)
    try {
      return use(file)
    } finally {
      this.fs.closeSync(file)
    }
  }

  private toFileStat(stats: BigStats): FileStat {
    return {
      kind: stats.isFile() ? 'file' : stats.isDirectory() ? 'directory' : 'other',
      size: Number(stats.size),
      id: `${this.system.platform === 'win32' ? 0 : BigInt.asUintN(64, stats.dev)}:${BigInt.asUintN(64, stats.ino)}`,
      mode: Number(stats.mode) & 0o7777,
      uid: Number(stats.uid),
      gid: Number(stats.gid),
      links: Number(stats.nlink),
    }
  }
}
