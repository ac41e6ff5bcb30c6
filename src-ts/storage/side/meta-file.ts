import { join } from 'node:path'
import type { Backend } from '../../backend/backend'
import { replaceFile } from '../../disk/replace'
import {
  bestEffort,
  io,
  readStart,
  remove,
  type Steps,
  statOf,
  syncDirectory,
  withFile,
} from '../../disk/steps'
import { badMetadata, systemCode } from '../../errors'
import type { Meta } from '../model/meta'
import type { LogLocation, Storage } from '../model/storage'
import { type Envelope, EnvelopeWriter, parseEnvelope } from './envelope'
import { parseMeta } from './meta-schema'

const MAGIC = 'FORELOGM'
const MAX_BYTES = 2 ** 27
const ATTEMPTS = 3
const FIRST_BACKOFF_MS = 10
/** The metadata may grow by this much while the disk is full. */
const SPARE_MARGIN_BYTES = 4096

export interface StoredMeta {
  meta: Meta
  envelope: Envelope
}

export function metaPath(sideDir: string): string {
  return join(sideDir, 'forelog.meta')
}

function sparePath(sideDir: string): string {
  return `${metaPath(sideDir)}.spare`
}

/** Reads the metadata, or returns undefined if there is no file. It needs no key, and checks no MAC. */
export function* readMeta(backend: Backend, sideDir: string): Steps<StoredMeta | undefined> {
  const path = metaPath(sideDir)
  const bytes = yield* readStart(path, MAX_BYTES)
  if (bytes === undefined) return undefined
  const envelope = parseEnvelope(backend, MAGIC, bytes, path)
  if (envelope?.bytes.length !== bytes.length) throw badMetadata(path, 'is damaged')
  const meta = parseMeta(envelope.body.toString(), envelope.logId)
  if (meta === undefined) throw badMetadata(path, 'is malformed')
  return { meta, envelope }
}

/** Returns the bytes of the metadata's file, with a MAC if the log has a key. */
export function encodeMeta({ backend, keyring }: LogLocation, { logId, ...rest }: Meta): Buffer {
  const json = Buffer.from(JSON.stringify(rest))
  const envelope = new EnvelopeWriter(backend, MAGIC, logId, keyring.sideKeys(logId)[0], json.length)
  json.copy(envelope.body)
  return envelope.seal(0)
}

export function* writeMeta(site: LogLocation, meta: Meta): Steps<void> {
  const bytes = encodeMeta(site, meta)
  for (let attempt = 1; ; attempt++) {
    try {
      yield* replaceFile(metaPath(site.sideDir), sparePath(site.sideDir), bytes, 'the metadata')
      break
    } catch (error) {
      // Another attempt writes every byte again, so it does not rest on a sync that failed.
      if (attempt === ATTEMPTS || systemCode(error) === undefined) throw error
      yield* io('sleep', { durationMs: FIRST_BACKOFF_MS * 2 ** (attempt - 1) })
    }
  }
  yield* bestEffort(writeSpare(site.sideDir, bytes.length))
}

/** Keeps space for the next metadata, so that a full disk can still be checkpointed. Returns whether there is some. */
function* reserveSpare(sideDir: string): Steps<boolean> {
  const metaBytes = (yield* statOf(metaPath(sideDir)))?.size ?? 0
  const spareBytes = (yield* statOf(sparePath(sideDir)))?.size ?? 0
  if (spareBytes >= metaBytes + SPARE_MARGIN_BYTES) return true
  return (yield* bestEffort(writeSpare(sideDir, metaBytes))) !== undefined || spareBytes > metaBytes
}

/**
 * Returns whether the metadata can be replaced just now, which takes space and a free descriptor. A
 * failure to replace it ends the writer, so work that nobody has asked for is put off unless this
 * holds.
 */
export function* canWriteMeta(sideDir: string): Steps<boolean> {
  if (!(yield* reserveSpare(sideDir))) return false
  const file = yield* bestEffort(io('open', { path: sparePath(sideDir), create: false }))
  if (file !== undefined) yield* bestEffort(io('close', { file }))
  return file !== undefined
}

/**
 * Returns whether the spare has its full size, which it gets only once the metadata and its name are
 * durable.
 */
export function* hasWholeSpare(sideDir: string, { envelope }: StoredMeta): Steps<boolean> {
  return ((yield* statOf(sparePath(sideDir)))?.size ?? 0) >= envelope.bytes.length + SPARE_MARGIN_BYTES
}

/** The spare becomes the next metadata, so one that lacks `mode` is removed. `reserveSpare` makes another. */
export function* removeSpareWithout(mode: number, sideDir: string): Steps<void> {
  const spare = yield* statOf(sparePath(sideDir))
  if (spare !== undefined && (spare.mode & 0o777) !== mode) yield* remove(sparePath(sideDir))
}

/** Runs steps that free space but need a little first. If the disk has no other, they get the spare's. */
export function* lendingSpare({ sideDir, layout }: Storage, steps: () => Steps<void>): Steps<void> {
  try {
    yield* steps()
  } catch (error) {
    if ((error as { kind?: string }).kind !== 'DiskFull') throw error
    yield* remove(sparePath(sideDir))
    // The first attempt may have failed at a sync. The second would find that step done, be it a
    // deletion or the marker that has to precede one, and would go on without making it durable.
    yield* syncDirectory(layout.directory, 'the deletion of old files')
    yield* steps()
  }
  yield* reserveSpare(sideDir)
}

function* writeSpare(sideDir: string, metaBytes: number): Steps<true> {
  const bytes = Buffer.alloc(metaBytes + SPARE_MARGIN_BYTES)
  yield* withFile(sparePath(sideDir), true, (file) => io('write', { file, position: 0, bytes }))
  return true
}
