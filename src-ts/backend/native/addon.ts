import type { FileHandle, Mac, Request, Stop } from '../backend'

/** What `crates/forelog-node` exports. */
export interface Addon extends LaneCalls {
  readonly VERSION: string
  openLane(wake: () => void): LaneHandle
  openCached(path: string): AddonCachedFile
  cachedId(path: string): string | null
  kvCodec(tag: Uint8Array | undefined): AddonCodec
  walDbCodec(): AddonCodec
  sepiaCodec(
    cipherKey: Uint8Array,
    macKey: Uint8Array,
    iv: Uint8Array,
    tag: Uint8Array | undefined,
  ): AddonCodec
  nodedbCodec(headerSize: number, preamble: Uint8Array | undefined, keys: readonly Uint8Array[]): AddonCodec
  crc32c(bytes: Uint8Array, seed: number): number
  blake3(bytes: Uint8Array, key: Uint8Array | undefined): Buffer
  createMac(key: Uint8Array): Mac
  deriveKey(context: string, material: Uint8Array): Buffer
  /** The room that `compress` needs. */
  compressBound(length: number): number
  /** Returns the length of the block. */
  compress(bytes: Uint8Array, block: Uint8Array): number
  /** Whether `block` filled `bytes` exactly. */
  decompress(block: Uint8Array, bytes: Uint8Array): boolean
}

/** A negative result is a miss. `crates/forelog-node/src/page_cache.rs` describes the others. */
export interface AddonCachedFile {
  read(bytes: Uint8Array, position: number): number
  scan(
    memory: Uint8Array,
    position: number,
    length: number,
    codec: AddonCodec,
    logPosition: number,
    nextSeq: number,
  ): number
  close(): void
}

export interface AddonCodec {
  seal(bytes: Uint8Array, position: number): void
  verify(bytes: Uint8Array, position: number, nextSeq: number): AddonVerified
  dispose(): void
}

export interface AddonVerified {
  bytesRead: number
  length: number
  /** The memory of a `Uint32Array`. */
  offsets: Buffer
  nextSeq: number
  stop: Stop
  stopAt: number
  unfinished: number
  detail: number
}

/** The lane ends when this is closed or collected. */
export interface LaneHandle {
  readonly id: number
  close(): void
}

/** The calls of `Lane`, on the lane with this `id`. */
interface LaneCalls {
  laneSetInline(id: number, on: boolean): void
  /** Chooses the codec for the appends that follow with `seal`. */
  laneSetCodec(id: number, codec: AddonCodec): void
  laneAppend(id: number, seal: boolean, file: FileHandle, position: number, bytes: Uint8Array): void
  lanePrepare(id: number, file: FileHandle, position: number, length: number, pieceBytes: number): void
  laneCommit(id: number, file: FileHandle, markFile: FileHandle, markPosition: number, mark: Uint8Array): void
  laneWrite(id: number, file: FileHandle, position: number, bytes: Uint8Array, sync: boolean): void
  laneCompress(id: number, bytes: Uint8Array, bounds: Uint32Array): void
  /** The lane's thread fills `buffer`. Nothing may touch or detach it until `laneTake`. */
  laneScan(
    id: number,
    path: string,
    position: number,
    buffer: Buffer,
    codec: AddonCodec,
    logPosition: number,
    nextSeq: number,
  ): void
  laneSubmit(
    id: number,
    request: Exclude<Request, { op: 'commit' | 'write' | 'writeAndSync' | 'compress' | 'scan' }>,
  ): void
  laneReady(id: number, spinUs: number): boolean
  laneBlock(id: number): void
  /** Asks for a call of `wake`, and keeps the process alive until `laneCancelWake` or `laneTake`. */
  laneRequestWake(id: number): void
  laneCancelWake(id: number): void
  laneTake(id: number): unknown
  laneHold(id: number, descriptor: number): void
}
