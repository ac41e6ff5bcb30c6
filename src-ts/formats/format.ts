/**
 * The formats that a log can have. Each is two objects: a `Format` (this file) knows its bytes, and a
 * `Layout` (layout.ts) knows which files hold them. The engine works through these two contracts, so
 * whatever is special about a format belongs in its folder. registry.ts builds both objects from a
 * `FormatSpec`, and detect.ts works out the spec of an existing log. A format only lays frames out:
 * its codec, in the backend, fills in the checksums, encrypts and verifies.
 *
 * The files of one log can differ in version. So a `Format` knows only their headers, and hands out a
 * `Packer` to lay entries out in a new file, and a `Framing` to take those of a given file apart.
 */
import type { Codec } from '../backend/backend'
import { countWhile } from '../binary-search'
import type { Steps } from '../disk/steps'
import type { RecordFields } from '../types/entry'
import type { FormatName } from '../types/options'
import type { AnyEntry } from './entry'
import type { WriteBatch } from './write-batch'
import type { WriteBuffer } from './write-buffer'

export const FORMAT_NAMES = ['kv', 'sepia', 'nodedb', 'wal-db'] as const satisfies FormatName[]

/** The most bytes that a key and its value, or a batch of them, may hold. */
export const MAX_ENTRY_BYTES = 2 ** 30
/** The most bytes that an entry or a batch may take on disk. A longer one is damage. */
export const MAX_FRAMED_BYTES = MAX_ENTRY_BYTES + 2 ** 28

/** What is settled when a log is created. The metadata stores it as `shape`. */
export interface FormatSpec {
  format: FormatName
  /** Only `nodedb` has this. */
  headerSize?: 54 | 63
  /** Only a `wal-db` log that is a directory has this. */
  segmentSize?: number
}

/** Whole batches, verified and decrypted. */
export interface Chunk {
  bytes: Buffer
  framing: Framing
  /** Each entry starts at one of these offsets in `bytes`. The entries of a tagged block all have the block's. */
  offsets: Uint32Array
  /** This is the position of `bytes[0]`, as in a `Cursor`. */
  position: number
  firstSeq: number
}

/** How the entries of one file are sealed and verified. */
export interface Coding {
  /** The file's first entry starts at this offset. */
  start: number
  codec: Codec
  framing: Framing
  /** These are the random bytes of the file's header, in hex, if it has any. */
  salt: string
  /** Starts the check of a frame that is too long to be trusted with memory, given its first 64 bytes. */
  checkInPieces(head: Buffer, frameBytes: number): PieceCheck
  dispose(): void
}

/** The caller feeds `update` a frame's bytes from `from` to `to`, then gives `passes` the rest. */
export interface PieceCheck {
  from: number
  to: number
  update(bytes: Buffer): void
  passes(trailer: Buffer): boolean
}

/** How a format gives sequences to its entries. */
export interface Numbering {
  /** Every whole number from the first sequence to the last is an entry's, so none needs looking up. */
  readonly hasNoGaps: boolean
  /** Returns the sequence that follows `entries` entries of `bytes` bytes, of which the first has `seq`. */
  advance(seq: number, entries: number, bytes: number): number
}

export const BY_COUNT: Numbering = { hasNoGaps: true, advance: (seq, entries) => seq + entries }
export const BY_OFFSET: Numbering = { hasNoGaps: false, advance: (seq, _entries, bytes) => seq + bytes }

/** The bytes of one format. */
export interface Format {
  readonly name: FormatName
  /** It has puts, deletes and atomic batches. */
  readonly hasKeyValue: boolean
  /** Its entries have room for these header fields. */
  readonly recordFields: readonly (keyof RecordFields)[]
  /** Other tools write it too, so its files may have changed, or may have no side files, with no damage done. */
  readonly shared: boolean
  readonly numbering: Numbering
  /** This sequence stands for no entry. The first entry's is one more. */
  readonly none: number

  /** Only `kv` and `sepia` can write `tagged` blocks. */
  packer(tagged: boolean): Packer
  newFile(id: number, kind: FileKind): { header: Buffer; coding: Coding }
  /** Throws if `file.head` is no header of this format, or no key fits it. */
  openFile(file: FoundFile): Coding
  /** Returns the framing of the file that starts with `head`. This needs no key, and checks nothing. */
  framingOf(head: Buffer): Framing
  /**
   * Returns the coding of a plain file whose header is damaged, by the `salt` that the metadata has
   * for it, or else by what is left in `head`. A format that has no plain file with a header lacks this.
   */
  plainCoding?(head: Buffer, salt?: string): Coding
  /** Whether the file that starts with `head` has never been given an entry. */
  isBlank(head: Buffer): boolean

  /** Returns what a clean close appends to a last file that ends at `position`, not yet sealed. */
  padding?(position: number): Buffer | undefined
  /** Returns an entry's CRC. Formats that other tools write have this, to show that one has replaced the entry. */
  storedCrc?(chunk: Chunk, index: number): number
  /** Returns how many stale bytes another tool may have left between a frame that ends at `position` and the next. */
  slackAt?(position: number): number
  /** Whether another tool may have left stale bytes from `position` to the end of a finished file. */
  allowsSlack?(position: number, size: number): boolean
}

/** A `reused` file is a tagged one that is written over an older file, whose bytes follow its own. */
export type FileKind = 'untagged' | 'tagged' | 'reused'

/** Lays entries out for the files of one version. */
export interface Packer {
  /** Such a file starts with a header of this length. */
  readonly headerBytes: number
  /** Returns the most bytes that `pack` adds to a file for `batch`. It is exact if sequences are offsets. */
  framedBytes(batch: WriteBatch): number
  /** Lays out `batch` as `Codec.seal` wants it. The caller has reserved the room in `buffer`. */
  pack(batch: WriteBatch, buffer: WriteBuffer, seq: number): void
  /** Ends the block that `pack` left open, before `buffer` is emptied. */
  finish?(buffer: WriteBuffer): void
  /** Only a packer of tagged blocks has this. */
  readonly compressor?: Compressor
}

/**
 * Compresses whole packed blocks. Neither method changes `bytes`. Each returns a function that does, in
 * place, and that returns what is left of them. So a failure spoils nothing, and a result can be dropped.
 */
export interface Compressor {
  compressNow(bytes: Buffer): () => Buffer
  compressOnLane(bytes: Buffer): Steps<() => Buffer>
}

/** Takes apart the verified entries of one file. */
export interface Framing {
  /** In a file of tagged blocks, each starts with these bytes. */
  readonly tag?: Buffer
  /** The file was written over an older one, so what follows its last block means nothing. */
  readonly isReused?: boolean

  /** Returns entries `from` up to `to` of `chunk`. It stops before a value or a block that does not decompress. */
  entries(chunk: Chunk, from: number, to: number): AnyEntry[]
  /** Whether entry `index` is the last of its batch or block, so that a file can end after it as it is. */
  endsBatch(chunk: Chunk, index: number): boolean
  /**
   * Returns the chunk's bytes through entry `index`, or undefined if that does not decompress. Unless
   * it `endsBatch`, they are altered so that it does, and need sealing anew. This may spoil `chunk`.
   */
  cutAfter(chunk: Chunk, index: number): Buffer | undefined
  /** Where entries share a checksum, returns where in the chunk each such block starts. Otherwise every entry starts a frame. */
  blockStarts?(chunk: Chunk): number[]
  /** Returns the length of the frame at `at` if its header is plausible for `nextSeq` or later, else 0. */
  claimedBytes(bytes: Buffer, at: number, nextSeq: number): number
  /** Returns the most entries that fit in `bytes`. Only a framing whose checksum leaves out the sequence has this. */
  mostEntriesIn?(bytes: number): number
  /** Counts the first entries of a chunk that follows damage which may be the rest of a damaged batch. */
  doubtfulEntries?(chunk: Chunk): number
}

export interface FoundFile {
  path: string
  id: number
  /** These are its first `HEAD_BYTES`, or all that it has. */
  head: Buffer
  /** An error names this as the last sequence before the file. */
  lastSeq: number
}

/** This many bytes hold the file header of any format, and the tag of its first block. */
export const HEAD_BYTES = 128

export function seqAt(format: Format, chunk: Chunk, index: number): number {
  return format.numbering.advance(chunk.firstSeq, index, chunk.offsets[index] as number)
}

/** Returns the index of the chunk's first entry at or after `seq`, or the number of its entries. */
export function indexFrom(format: Format, chunk: Chunk, seq: number): number {
  return countWhile(chunk.offsets.length, (index) => seqAt(format, chunk, index) < seq)
}
