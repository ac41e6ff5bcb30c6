/**
 * The contract between the engine and a backend. The engine lays out every byte and decides every
 * step. A backend does the work that costs time: a `Codec` fills in checksums, encrypts and verifies,
 * and a `Lane` makes system calls on another thread.
 *
 * `native/` implements the contract with the Rust addon and `js/` with Node alone, and `load.ts` chooses
 * between them. The two must give the same results, byte for byte. The tests have a third
 * implementation of `Lane`, on a simulated disk.
 */
import type { CachedFile } from './cached-file'

export interface Backend {
  readonly name: 'native' | 'js'
  /** Loads what cannot be loaded synchronously. Every open awaits this before any other call. */
  warmUp(encrypted: boolean): Promise<void>
  /** Opening a lane takes microseconds, and an idle one holds no thread. */
  openLane(): Lane
  /** This neither waits nor throws. If the file cannot be opened without waiting, its reads miss. */
  openCached?(path: string): CachedFile
  /** The `FileStat.id` of the file at `path`, if that can be had without waiting. */
  cachedId?(path: string): string | undefined
  createCodec(spec: CodecSpec): Codec
  /** The result is unsigned. `crc32c(b, crc32c(a))` is the CRC of `a` then `b`. This needs no `warmUp`. */
  crc32c(bytes: Uint8Array, seed?: number): number
  /** Returns 32 bytes of BLAKE3, which is keyed if a 32-byte key is given. */
  blake3(bytes: Uint8Array, key?: Uint8Array): Buffer
  /** Starts a keyed BLAKE3 of input that comes in pieces. */
  createMac(key: Uint8Array): Mac
  /** Returns 32 bytes from BLAKE3's `derive_key`. */
  deriveKey(context: string, material: Uint8Array): Buffer
  /** Returns one LZ4 block, with no length in front. */
  compress(bytes: Uint8Array): Uint8Array
  /** Returns undefined unless `block` is one LZ4 block that gives exactly `length` bytes. A false length takes little memory. */
  decompress(block: Uint8Array, length: number): Buffer | undefined
}

export interface Mac {
  update(bytes: Uint8Array): void
  /** Ends the MAC and wipes its key. */
  digest(): Buffer
}

/** What a codec needs to know of one file. The backend copies the keys. A file with a `tag` holds tagged blocks. */
export type CodecSpec =
  | { format: 'kv'; tag?: Uint8Array }
  | { format: 'wal-db' }
  | { format: 'sepia'; cipherKey: Uint8Array; macKey: Uint8Array; iv: Uint8Array; tag?: Uint8Array }
  | {
      format: 'nodedb'
      headerSize: 54 | 63
      /** These 16 bytes are associated data. A file that is not encrypted has none. */
      preamble?: Uint8Array
      /** The first key encrypts, and each is tried to decrypt a record. A plain file has no keys. */
      keys: readonly Uint8Array[]
    }

/**
 * The per-byte work of one format. A frame is what one checksum covers: an entry, or a block of
 * entries. `position` is always the file offset of `bytes[0]` (the log offset in `wal-db`).
 */
export interface Codec {
  /**
   * Finishes whole frames in place. They arrive in their stored layout with every length and flag
   * final, plaintext where ciphertext goes, and arbitrary bytes where CRCs, MACs and tags of either kind go. In
   * `nodedb` a record is encrypted if its type has 0x4000, and its length then counts the tag.
   * Throws if the lengths do not add up to `bytes`.
   */
  seal(bytes: Uint8Array, position: number): void
  /**
   * Checks frames from `bytes[0]` on and decrypts them in place. `nextSeq` is the sequence that the
   * first entry must have, or -1 for any (`wal-db` ignores it). Never throws on bad bytes and never
   * allocates by a length that it read, apart from the offsets of a tagged block's entries.
   */
  verify(bytes: Uint8Array, position: number, nextSeq: number): Verified
  /** Wipes the keys as soon as no queued work needs them. */
  dispose(): void
}

/**
 * Why `verify` stopped at a frame. The checks run in this order, and the first to fail decides:
 *
 * | Format | Checks |
 * |---|---|
 * | kv | 24 bytes (short); sequence (damaged); whole frame (short); CRC (damaged); version, operation, flags (version); a delete has no value (damaged) |
 * | sepia | 4 bytes (short); length of 21 or more (damaged); whole frame (short); MAC (damaged); every record's lengths add up and its sequence follows (misplaced); every type (version) |
 * | tagged blocks | less than `EXPANDED_BYTES_PER_CALL` in the compressed blocks so far, and 12 bytes (short); tag, and a length above 16 (damaged); whole frame (short); CRC or MAC (damaged); the count and the expanded length are possible, and the sequences follow (misplaced) |
 * | nodedb | header (short); magic, and the sequence unless type and sequence are 0, which is padding (damaged); whole frame (short); CRC (damaged); version (version); 0x4000 set exactly when the file has a preamble, padding aside, and room for a tag (misplaced); tag under some key (key) |
 * | wal-db | 8 bytes (short); whole frame (short); CRC (damaged) |
 *
 * A sequence of 0, or above 2^53 - 1, never follows. With a 54-byte `nodedb` header, a `damaged`
 * frame at a position that is no multiple of 4,096 gets one more try at the next multiple (short,
 * if a header there is beyond `bytes`): with the magic and the next sequence there, checking goes
 * on from that frame. That try is not made while the sequence is still "any".
 */
export type Stop = 'short' | 'damaged' | 'misplaced' | 'version' | 'key'

export interface Verified {
  /** Bytes through the last whole batch, and through padding that follows it. */
  length: number
  /** Where in `bytes` each entry of those batches starts. In `sepia` 2 that is inside a block. In a tagged block, it is the block's start. */
  offsets: Uint32Array
  /** The sequence after the last of `offsets`, or as given if none. In `wal-db`, `position + length`. */
  nextSeq: number
  /** Reaching the end of `bytes` between two frames is `short` too. */
  stop: Stop
  /** Where in `bytes` the frame that stopped it starts. Inside a batch, that is beyond `length`. */
  stopAt: number
  /** If it is `short`: how many entries of an unfinished batch lie between `length` and `stopAt`. */
  unfinished: number
  /**
   * For `short`, how many bytes from `stopAt` on the failed check needs. For `version`, the value
   * that is not known: the version, operation, flags or type. Otherwise it is 0.
   */
  detail: number
}

/** An open file. It means something only to the lane that opened it. */
export type FileHandle = number

export interface Scanned extends Verified {
  /** All that was read. It starts at offset 0 of an `ArrayBuffer` of its own, or is a view of one. */
  bytes: Buffer
}

export interface FileStat {
  /** `file` is a regular file. */
  kind: 'file' | 'directory' | 'other'
  size: number
  /**
   * The device and the inode, which stay the same through renames. The system may give them to a new
   * file once this one is deleted and closed, and the device may change when it is mounted again. The
   * birth time is left out, since some file systems report a time for it that changes. On Windows the
   * device is always 0, since the number that it gives for a volume can depend on how a file was opened.
   */
  id: string
  /** The permission bits, without the file's type. */
  mode: number
  uid: number
  gid: number
  /** How many names the file has. An open file that was deleted has none. */
  links: number
}

/**
 * These apply only to a file or directory that the request creates, and not on Windows. If the system
 * refuses one of them, the others still apply and the request succeeds.
 */
export interface Permissions {
  /**
   * The mode is set exactly, whatever the umask, but a directory keeps a set-group-id bit that it has
   * inherited. With no mode, a file gets 0600 and a directory 0700.
   */
  mode?: number | undefined
  owner?: { uid: number; gid: number } | undefined
}

/**
 * Every request, with its result. Reads and writes go on until they are complete or fail. `why`
 * names the step that a sync belongs to, for error messages; a backend ignores it.
 */
export interface Operations {
  /** Opens a file for writing. `create` makes it if it is missing, and never empties it. */
  open: { request: { path: string; create: boolean } & Permissions; result: FileHandle }
  close: { request: { file: FileHandle }; result: undefined }
  write: { request: { file: FileHandle; position: number; bytes: Uint8Array }; result: undefined }
  resize: { request: { file: FileHandle; size: number }; result: undefined }
  /**
   * Makes the data and the size durable, by fdatasync, F_FULLFSYNC or FlushFileBuffers. On macOS, the
   * native backend uses fsync where a file system has no F_FULLFSYNC. The js backend has to leave the
   * choice to Node, which falls back to a weaker sync after any failure of F_FULLFSYNC.
   */
  sync: { request: { file: FileHandle; why: string }; result: undefined }
  /** A `write` and then a `sync`. Like theirs, its failure has no effect on appends and commits. */
  writeAndSync: {
    request: { file: FileHandle; position: number; bytes: Uint8Array; why: string }
    result: undefined
  }
  /**
   * Fails with the error of any earlier `append` or `commit`. Otherwise syncs `file` and then writes `mark`,
   * unsynced, at `markPosition` of `markFile`. With a `file` of -1 it does neither, and so only
   * reports that the appends are written.
   */
  commit: {
    request: { file: FileHandle; markFile: FileHandle; markPosition: number; mark: Uint8Array; why: string }
    result: undefined
  }
  /** Opens, reads and closes a file. The result is shorter than `length` only at the file's end. */
  read: { request: { path: string; position: number; length: number }; result: Buffer }
  /** A `read`, then `codec.verify(bytes, logPosition, nextSeq)`. */
  scan: {
    request: {
      path: string
      position: number
      length: number
      codec: Codec
      logPosition: number
      nextSeq: number
    }
    result: Scanned
  }
  /**
   * Compresses ranges of `bytes`, whose starts and ends take turns in `bounds`. For each range, the
   * result has the length of its LZ4 block as a u32, and then that block. This touches no file.
   */
  compress: { request: { bytes: Uint8Array; bounds: Uint32Array }; result: Buffer }
  /**
   * Opens a file or directory, syncs it and closes it. On Windows that takes the right to write to it,
   * and a file system that can flush it. Without those, the request does nothing and succeeds.
   */
  syncPath: { request: { path: string; why: string }; result: undefined }
  /** Follows symbolic links. */
  stat: { request: { path: string }; result: FileStat }
  statFile: { request: { file: FileHandle }; result: FileStat }
  /** The absolute path with every symbolic link resolved, as realpath(3) gives it. */
  realPath: { request: { path: string }; result: string }
  /** What a symbolic link points to. It fails with `EINVAL` if the path is no link. */
  readLink: { request: { path: string }; result: string }
  list: { request: { path: string }; result: string[] }
  rename: { request: { path: string; to: string }; result: undefined }
  unlink: { request: { path: string }; result: undefined }
  /** Makes one directory, whose parent must exist. */
  mkdir: { request: { path: string } & Permissions; result: undefined }
  rmdir: { request: { path: string }; result: undefined }
  sleep: { request: { durationMs: number }; result: undefined }
}

export type Request = { [Op in keyof Operations]: { op: Op } & Operations[Op]['request'] }[keyof Operations]

/**
 * A queue of work for the disk, which another thread does in order. All of the engine's I/O goes
 * through lanes. A lane has a thread only while it has work, and never waits long for another lane.
 * A caller can block on it, which is what lets `flushSync` finish work that is in flight. Unless the
 * lane is inline, only `block`, `ready` and `close` wait. No call keeps the bytes that it is given.
 */
export interface Lane {
  /**
   * While this is on and the lane has nothing queued or running, `append`, `prepare` and `submit` do
   * their work on the calling thread, so that `ready(0)` is true at once. Behind unfinished work they
   * queue as usual, and so they do on Deno's js backend while a worker has the lane's files open. A lane
   * that is always inline starts no thread. Switching costs next to nothing.
   */
  setInline(on: boolean): void
  /**
   * Seals `bytes` (unless `codec` is null) and writes them, with no reply. After one fails, every
   * later one is dropped and every later `commit` fails. The caller's `bytes` may be sealed in place.
   */
  append(codec: Codec | null, file: FileHandle, position: number, bytes: Uint8Array): void
  /**
   * Writes zeros over a range, at most `pieceBytes` at a time, with no reply. A failure is ignored:
   * the space is only an aid to speed.
   */
  prepare(file: FileHandle, position: number, length: number, pieceBytes: number): void
  /** At most one request is open at a time: from `submit` until `take`. */
  submit(request: Request): void
  /** Whether the open request has finished, after spinning for up to `spinUs` microseconds. */
  ready(spinUs: number): boolean
  /** Returns when the open request has finished. This needs no event loop. */
  block(): void
  /**
   * Calls back once, from the event loop, when the open request has finished, and keeps the process
   * alive until then. `take` cancels it. At no other time does a lane keep the process alive.
   */
  whenReady(callback: () => void): void
  /**
   * Returns the finished request's result, or throws its failure. That is an `Error` whose `code` is the
   * system's name for it, such as `ENOSPC`, or `EPANIC` for a fault in the backend itself. If no thread
   * can be had for a request, either `submit` or this throws, with `EAGAIN` or `EMFILE`.
   */
  take(): unknown
  /** Says that nobody uses the scan's result that `bytes` are part of, so a later scan may overwrite it. */
  recycle?(bytes: Uint8Array): void
  /**
   * Keeps a descriptor of the lock open until the lane has stopped, even if Node closes it first, as it
   * does when a worker is terminated or the process ends. The lock then outlasts the last write. A
   * backend for which that is true anyway leaves this out.
   */
  hold?(descriptor: number): void
  /**
   * Ends the lane, which must have no request open. Queued appends may be dropped. When it returns,
   * nothing more reaches the disk and the lane's files are closed.
   */
  close(): void
}
