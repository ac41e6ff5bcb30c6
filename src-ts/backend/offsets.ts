/**
 * The one table of offsets for each format's frames, as docs/formats.md lists them. The formats lay
 * frames out by it, and the JavaScript codecs seal and verify them by it. Rust has its own copy, and
 * the codec tests hold both to the same bytes. A name that ends in `_AT` is an offset in a header.
 */

/** In `kv` 1, an entry is this header, a key and a value. */
export const KV = {
  SEQ_AT: 0,
  CRC_AT: 8,
  VERSION_AT: 12,
  OPERATION_AT: 14,
  FLAGS_AT: 15,
  KEY_SIZE_AT: 16,
  VALUE_SIZE_AT: 20,
  HEADER_BYTES: 24,
  VERSION: 1,
  FLAG_MORE: 1,
  FLAG_COMPRESSED: 2,
} as const

/** In `sepia` 2, a block is a length, records and a MAC. A record is this header, a key and a value. */
export const SEPIA = {
  LENGTH_BYTES: 4,
  MAC_BYTES: 32,
  TYPE_AT: 4,
  SEQ_AT: 5,
  KEY_SIZE_AT: 13,
  VALUE_SIZE_AT: 17,
  RECORD_HEADER_BYTES: 21,
} as const

/**
 * In `kv` 2 and `sepia` 3, a block is the file's tag, a length, a body of that length, and a CRC or a
 * MAC. The body ends in records, which may be compressed. A record is a header, a key and a value.
 */
export const TAGGED = {
  TAG_BYTES: 8,
  LENGTH_AT: 8,
  BODY_AT: 12,
  SEQ_AT: 12,
  COUNT_AT: 20,
  /** This is the length of the records before they were compressed, or 0 if they are not. */
  EXPANDED_AT: 24,
  RECORDS_AT: 28,
  CRC_BYTES: 4,
  KEY_SIZE_AT: 1,
  VALUE_SIZE_AT: 5,
  RECORD_HEADER_BYTES: 9,
  /** Without this limit, a short block could claim entries whose offsets fill the memory. */
  MAX_COMPRESSED_ENTRIES: 2 ** 20,
  /** One call of `verify` takes no further block once its compressed ones stand for this many bytes. */
  EXPANDED_BYTES_PER_CALL: 2 * 2 ** 20,
} as const

/** A record is this header, whose last four bytes are its CRC, and a payload. */
export const NODEDB = {
  VERSION_AT: 4,
  TYPE_AT: 6,
  SEQ_AT: 10,
  TENANT_AT: 18,
  VSHARD_AT: 26,
  LENGTH_AT: 30,
  DATABASE_AT: 34,
  APPLY_KEY_AT: 42,
  EVENT_SOURCE_AT: 50,
  COMMIT_HLC_AT: 51,
  CRC_BYTES: 4,
  MAGIC: 0x53594e57,
  VERSION: 1,
  TYPE_ENCRYPTED: 0x4000,
  TAG_BYTES: 16,
  /** The crate's direct I/O rounds each commit up to this. Its 0.4.0 leaves stale bytes in the gap. */
  ALIGNMENT: 4096,
  PREAMBLE_BYTES: 16,
  EPOCH_AT: 8,
  EPOCH_BYTES: 4,
} as const

/** A record is this header and a payload. */
export const WAL_DB = { CRC_AT: 0, LENGTH_AT: 4, HEADER_BYTES: 8 } as const
