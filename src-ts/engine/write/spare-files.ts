import { join } from 'node:path'
import type { Request } from '../../backend/backend'
import { bestEffort, io, remove, type Steps, statOf, syncDirectory, withFile } from '../../disk/steps'
import { WalError } from '../../errors'
import type { Coding } from '../../formats/format'
import { idsAmong } from '../../formats/numbered-files'
import type { Part, Storage } from '../../storage'

const NAMING = { pattern: /^forelog\.spare-(\d{1,15})$/, name: (id: number) => `forelog.spare-${id}` }
/** These can be made again after a failure. A sync cannot, since the system may have dropped its data. */
const REPEATABLE: readonly Request['op'][] = ['open', 'write', 'rename', 'mkdir']

interface Spare {
  path: string
  size: number
}

/**
 * Keeps freed data files, so that new ones can be written over them. A sync of bytes that overwrite
 * others need not wait for the file system to find space and to journal that.
 *
 * Only a file that this writer has created is kept, and no spare outlives the writer. So a spare is
 * always tagged, has the current mode, and holds nothing under an earlier key.
 */
export class SpareFiles {
  /** The oldest is first, and is the next to be overwritten. */
  private readonly spares: Spare[] = []
  /** This writer has created the files from this id on. */
  private firstOwnId = Number.POSITIVE_INFINITY
  private hasKeptAny = false

  constructor(
    private readonly storage: Storage,
    private capacity: number,
  ) {}

  /** This is false without the option, and once the disk has been full. */
  get isEnabled(): boolean {
    return this.capacity > 0
  }

  get count(): number {
    return this.spares.length
  }

  get bytes(): number {
    return this.spares.reduce((sum, { size }) => sum + size, 0)
  }

  /**
   * Renames as many of the files of `freed` as there is room for. The metadata no longer lists them. A
   * reader that is inside one finds it missing, or finds blocks with another tag and then that it was freed.
   */
  *keep(freed: readonly Part[]): Steps<void> {
    const { layout, sideDir } = this.storage
    for (const { id } of freed) {
      if (id < this.firstOwnId || this.count >= this.capacity) continue
      const { path } = layout.locate(id, 0)
      const to = join(sideDir, NAMING.name(id))
      // A file that cannot be kept is deleted with the others.
      const found = yield* bestEffort(renamed(path, to))
      if (found === undefined) continue
      this.spares.push({ path: to, size: found.size })
      this.hasKeptAny = true
    }
  }

  /**
   * Durably makes a spare the file of the new part `id`, and returns its coding and its length. If there
   * is none, the caller creates the file.
   */
  *reuseFor(id: number): Steps<{ coding: Coding; size: number } | undefined> {
    const { format, layout } = this.storage
    this.firstOwnId = Math.min(this.firstOwnId, id)
    for (let spare = this.spares.shift(); spare !== undefined; spare = this.spares.shift()) {
      const { header, coding } = format.newFile(id, 'reused')
      try {
        const size = yield* writeHeader(spare.path, header)
        if (size !== undefined) {
          yield* io('rename', { path: spare.path, to: layout.locate(id, 0).path })
          yield* syncDirectory(layout.directory, 'the name of a reused file')
          return { coding, size }
        }
        yield* remove(spare.path)
      } catch (error) {
        coding.dispose()
        throw error
      }
      coding.dispose()
    }
    return undefined
  }

  /** Deletes spares until they take at most `bytes`, and are no more than the option allows. */
  *shrinkTo(bytes: number): Steps<void> {
    while (this.count > this.capacity || this.bytes > Math.max(0, bytes))
      yield* remove((this.spares.shift() as Spare).path)
  }

  /** Deletes all spares, and keeps no more. */
  giveUp(): Steps<void> {
    this.capacity = 0
    return this.shrinkTo(0)
  }

  /** Durably leaves no spare. */
  *close(): Steps<void> {
    yield* this.giveUp()
    // If a power cut brought a freed file back under its old name, a closed log would take it for somebody else's.
    if (this.hasKeptAny) yield* syncDirectory(this.storage.sideDir, 'the deletion of spare files')
  }

  /** Runs `steps`. If one of their requests meets a full disk, the spares are given up and it is made again. */
  *makingRoomFor(steps: Steps<void>): Steps<void> {
    for (let step = steps.next(); !step.done; ) {
      let reply: unknown
      try {
        reply = yield* this.attempt(step.value)
      } catch (error) {
        step = steps.throw(error)
        continue
      }
      step = steps.next(reply)
    }
  }

  private *attempt(request: Request): Steps<unknown> {
    try {
      return yield request
    } catch (error) {
      if (!(error instanceof WalError) || error.kind !== 'DiskFull') throw error
      const hadSpares = this.count > 0
      yield* this.giveUp()
      if (!hadSpares || !REPEATABLE.includes(request.op)) throw error
      return yield request
    }
  }
}

/** Deletes the spares of a writer that has died. The caller syncs the directory. */
export function* removeLeftoverSpares(sideDir: string): Steps<void> {
  for (const id of idsAmong(yield* io('list', { path: sideDir }), NAMING))
    yield* remove(join(sideDir, NAMING.name(id)))
}

function* renamed(path: string, to: string): Steps<{ size: number }> {
  const found = yield* io('stat', { path })
  yield* io('rename', { path, to })
  return found
}

/** Durably starts a spare with `header`. Returns its length, or undefined if it must not be written over. */
function* writeHeader(path: string, header: Buffer): Steps<number | undefined> {
  const found = yield* statOf(path)
  // A second name may be somebody's backup, made with hard links.
  if (found?.kind !== 'file' || found.links !== 1) return undefined
  // This comes before the file is renamed, since one with the old header would pass for a file of entries.
  yield* withFile(path, false, (file) =>
    io('writeAndSync', { file, position: 0, bytes: header, why: 'the header of a reused file' }),
  )
  return found.size
}
