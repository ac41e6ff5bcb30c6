import { lstat, mkdtemp, rename, rm } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { resolvePath } from '../api/arguments'
import { openOn } from '../api/open'
import { parseOptions, type WalOptions } from '../api/options'
import { syncDirectory } from '../disk/steps'
import { identify } from '../engine/open/identify'
import { createStorage, type Storage, sideDirOf } from '../engine/storage'
import { configError, messageOf, toWalError } from '../errors'
import { encryptionOf } from '../formats/detect'
import type { FormatName } from '../formats/format'
import { compareCopy, startLogAt, writeCopy } from './convert/copy'
import { keepsNumbering, type Loss, lossesOf } from './convert/losses'
import { Original, type Watch } from './convert/original'
import { type Bench, withLane } from './lane'

export interface Conversion extends Watch {
  /** How to open the log. */
  source: WalOptions
  /** What the copy changes. The rest is as in the log, its key included. */
  target: WalOptions
  /** What the copy may lack. */
  drop: readonly Loss[]
}

export interface Converted {
  path: string
  format: FormatName
  encrypted: boolean
  entries: number
  firstSeq: number | null
  lastSeq: number | null
  checkpoint: number | null
  dropped: Loss[]
}

/** Copies a log into another format or under another key. Nothing is at `destination` until the copy is verified. */
export async function convert(path: string, destination: string, conversion: Conversion): Promise<Converted> {
  const absolute = resolvePath(destination, 'The destination')
  await refuseExisting(absolute)
  const wal = await openOn(undefined, path, { ...conversion.source, readOnly: true })
  try {
    const original = new Original(wal, conversion)
    const options = targetOptions(original.storage, conversion)
    return await withLane(options, async (bench) => {
      const target = await bench.runner.run(
        identify(bench.backend, bench.keyring, absolute, parseOptions(options)),
      )
      const losses = await lossesOf(original, target)
      refuseLosses(losses, conversion.drop)
      const dropped = [...losses.keys()]
      const copied = await staged(bench, target, (stage) => build(bench, original, stage, options, dropped))
      return {
        path: absolute,
        format: target.format.name,
        encrypted: bench.keyring.encrypts,
        ...copied,
        dropped,
      }
    })
  } catch (error) {
    throw conversion.signal?.aborted ? error : toWalError(error, `convert ${path}`)
  } finally {
    await wal.close()
  }
}

function targetOptions({ shape }: Storage, { source, target, drop }: Conversion): WalOptions {
  const wanted = target.key ?? (drop.includes('encryption') ? undefined : source.key)
  const keyed = shape.format === 'kv' || shape.format === 'sepia'
  const format = target.format ?? (keyed ? (wanted === undefined ? 'kv' : 'sepia') : shape.format)
  const encryption = encryptionOf({ format })
  if (encryption === 'never' && target.key !== undefined) {
    throw configError(`A ${format} log is not encrypted. With --new-key-file, --format is sepia or nodedb.`)
  }
  if (encryption === 'always' && wanted === undefined)
    throw configError(`A ${format} log needs --new-key-file.`)
  const alike = target.format === undefined && format === shape.format
  return {
    ...target,
    format,
    key: encryption === 'never' ? undefined : wanted,
    headerSize: target.headerSize ?? (alike ? shape.headerSize : undefined),
    segmentSize: target.segmentSize ?? (alike ? shape.segmentSize : undefined),
  }
}

function refuseLosses(losses: Map<Loss, string>, drop: readonly Loss[]): void {
  const refused = [...losses].filter(([loss]) => !drop.includes(loss))
  if (refused.length === 0) return
  const list = refused.map(([loss, why]) => `${loss} (${why})`).join('; ')
  throw configError(
    `The copy would lose: ${list}. To accept that, pass --drop ${[...losses.keys()].join(',')}.`,
  )
}

async function refuseExisting(path: string): Promise<void> {
  for (const taken of [path, sideDirOf(path, true)]) {
    if (await lstat(taken).catch(() => undefined))
      throw configError(`${taken} exists. The copy needs a new path.`)
  }
}

async function build(bench: Bench, original: Original, stage: Storage, options: WalOptions, dropped: Loss[]) {
  const { none } = stage.format
  if (keepsNumbering(original, stage) && original.firstSeq > none + 1) {
    await bench.runner.run(startLogAt(stage, original.firstSeq))
  }
  await writeCopy(original, stage.path, options)
  const copy = await openOn(undefined, stage.path, { ...options, readOnly: true })
  try {
    const entries = await compareCopy(original, copy, !dropped.includes('sequences'))
    const [firstSeq, lastSeq] = entries === 0 ? [null, null] : [copy.firstSeq, copy.lastSeq]
    return {
      entries,
      firstSeq,
      lastSeq,
      checkpoint: copy.lastCheckpoint === none ? null : copy.lastCheckpoint,
    }
  } finally {
    await copy.close()
  }
}

/** Has `make` build the log in a directory beside `target`, then moves it into place. */
async function staged<T>(bench: Bench, target: Storage, make: (stage: Storage) => Promise<T>): Promise<T> {
  const { backend, keyring, runner } = bench
  const parent = dirname(target.path)
  const directory = await mkdtemp(`${target.path}.partial-`).catch((error) => {
    throw configError(`Could not create the copy in ${parent}: ${messageOf(error)}.`, error)
  })
  try {
    const stage = createStorage(backend, keyring, join(directory, basename(target.path)), target.shape)
    const result = await make(stage)
    await refuseExisting(target.path)
    // A single file's side files go first, so that the log never appears without its checkpoint.
    for (const name of new Set([stage.sideDir, stage.path])) {
      await rename(name, join(parent, basename(name)))
      await runner.run(syncDirectory(parent, 'the name of a converted log'))
    }
    return result
  } finally {
    await rm(directory, { recursive: true, force: true })
  }
}
