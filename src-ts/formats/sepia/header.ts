import { randomFillSync, timingSafeEqual } from 'node:crypto'
import type { Backend } from '../../backend/backend'
import { corrupted, unknownVersion, wrongKey } from '../../errors'
import { readInt64, setInt64, startsWith, viewOf } from '../bytes'
import type { FileKind, FoundFile } from '../format'

/** The last two characters of the magic are the version again. */
export const SEPIA_MAGIC = 'SEPIAWALMAGICV'
export const SEPIA_HEADER_BYTES = 104
const UNTAGGED_VERSION = 2
const TAGGED_VERSION = 3
const AES_256_CTR = 1
const BLAKE3 = 1

const VERSION_AT = 16
const FILE_ID_AT = 17
const CREATED_AT = 25
const CIPHER_AT = 33
const HASH_AT = 34
const IV_AT = 35
const KEY_CHECK_AT = 51
const HEADER_CHECK_AT = 67
/** Version 3 has 1 here if the file is reused. The rest of the header is zeros. */
const REUSED_AT = 83
const CHECK_BYTES = 16

export function newSepiaHeader(backend: Backend, key: Buffer, id: number, kind: FileKind): Buffer {
  const version = kind === 'untagged' ? UNTAGGED_VERSION : TAGGED_VERSION
  const header = Buffer.alloc(SEPIA_HEADER_BYTES)
  header.write(`${SEPIA_MAGIC}0${version}`, 'latin1')
  header[VERSION_AT] = version
  setInt64(viewOf(header), FILE_ID_AT, id)
  header.writeBigUInt64LE(BigInt(Date.now()) * 1_000_000n, CREATED_AT)
  header[CIPHER_AT] = AES_256_CTR
  header[HASH_AT] = BLAKE3
  header[REUSED_AT] = kind === 'reused' ? 1 : 0
  randomFillSync(ivOf(header))
  header.set(keyCheck(backend, key, header), KEY_CHECK_AT)
  header.set(headerCheck(backend, header), HEADER_CHECK_AT)
  return header
}

/** Checks a file's header and returns the one of `keys` that wrote it. */
export function keyOfSepiaFile(backend: Backend, keys: readonly Buffer[], file: FoundFile): Buffer {
  const { path, head } = file
  const damaged = (what: string) => corrupted(what, path, 0, file.lastSeq)
  if (head.length < SEPIA_HEADER_BYTES || !startsWith(head, SEPIA_MAGIC)) {
    throw damaged('its header is not that of a sepia file')
  }
  const version = head.readUInt8(VERSION_AT)
  if (version !== UNTAGGED_VERSION && version !== TAGGED_VERSION)
    throw unknownVersion(path, 'version', UNTAGGED_VERSION, version)
  const zerosAt = kindOf(head) === 'reused' ? REUSED_AT + 1 : REUSED_AT
  const intact =
    startsWith(head, `${SEPIA_MAGIC}0${version}`) &&
    headerCheck(backend, head).equals(head.subarray(HEADER_CHECK_AT, REUSED_AT)) &&
    head.subarray(zerosAt, SEPIA_HEADER_BYTES).every((byte) => byte === 0)
  if (!intact) throw damaged('its header fails its check')
  if (head[CIPHER_AT] !== AES_256_CTR) throw unknownVersion(path, 'cipher', 1, head.readUInt8(CIPHER_AT))
  if (head[HASH_AT] !== BLAKE3) throw unknownVersion(path, 'hash', 1, head.readUInt8(HASH_AT))
  if (readInt64(head, FILE_ID_AT) !== file.id) throw damaged("it has another file's header")
  const stored = head.subarray(KEY_CHECK_AT, HEADER_CHECK_AT)
  const key = keys.find((candidate) => timingSafeEqual(keyCheck(backend, candidate, head), stored))
  if (key === undefined) throw wrongKey(path, keys.length > 0)
  return key
}

export function kindOf(head: Buffer): FileKind {
  if (head.length < SEPIA_HEADER_BYTES || head[VERSION_AT] !== TAGGED_VERSION) return 'untagged'
  return head[REUSED_AT] === 1 ? 'reused' : 'tagged'
}

export function ivOf(header: Buffer): Buffer {
  return header.subarray(IV_AT, KEY_CHECK_AT)
}

export function deriveFileKey(
  backend: Backend,
  purpose: 'cipher key' | 'mac key' | 'key check',
  key: Buffer,
  header: Buffer,
): Buffer {
  const material = Buffer.alloc(key.length + KEY_CHECK_AT)
  key.copy(material)
  header.copy(material, key.length, 0, KEY_CHECK_AT)
  const derived = backend.deriveKey(`forelog sepia v2 ${purpose}`, material)
  material.fill(0)
  return derived
}

function keyCheck(backend: Backend, key: Buffer, header: Buffer): Buffer {
  return deriveFileKey(backend, 'key check', key, header).subarray(0, CHECK_BYTES)
}

function headerCheck(backend: Backend, header: Buffer): Buffer {
  const reused = header.subarray(REUSED_AT, kindOf(header) === 'untagged' ? REUSED_AT : REUSED_AT + 1)
  return backend.blake3(Buffer.concat([header.subarray(0, HEADER_CHECK_AT), reused])).subarray(0, CHECK_BYTES)
}
