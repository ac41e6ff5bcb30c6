import type { MessagePort } from 'node:worker_threads'
import type { FileHandle, Operations, Request } from '../../backend.js'

/**
 * How a lane talks to its thread. Jobs are numbered in the order they are posted. The two that lie on
 * the commit path go through shared memory while there is room: job n in slot n mod `slotCount`, its
 * bytes in the arena. Any other job is a message on the port, and its slot stays empty.
 */
export const LAYOUT = {
  /** Indexes of the control words. Those that different threads write are a cache line apart. */
  word: {
    /** How many jobs were posted. Wraps. */
    posted: 0,
    /** 1 while the lane wants a message when its request finishes. */
    bell: 1,
    /** How many jobs are done. Wraps. */
    done: 16,
    /** How many requests are finished. Wraps. */
    finished: 17,
    /** 1 if the last request left a reply on the port. With none, it succeeded and has no result. */
    replied: 18,
    state: 32,
    /** 1 once the thread has the keyless codecs. */
    hasCodecs: 33,
  },
  wordCount: 48,
  state: { starting: 0, running: 1, ended: 2 },
  /** Indexes within a slot. */
  field: { kind: 0, file: 1, position: 2, start: 3, length: 4, codec: 5, markFile: 6 },
  fieldCount: 8,
  kind: { empty: 0, append: 1, commit: 2 },
  slotCount: 64,
  arenaBytes: 2 << 20,
} as const

/** `codec` is an index into the keyless codecs, or -1 for none. */
export type Job =
  | Exclude<Request, { op: 'scan' }>
  | ({ op: 'scan'; codec: number } & Omit<Operations['scan']['request'], 'codec'>)
  | { op: 'append'; codec: number; file: FileHandle; position: number; bytes: Uint8Array }
  | { op: 'failAppend'; message: string }
  | { op: 'prepare'; file: FileHandle; position: number; length: number; pieceBytes: number }
  | { op: 'reset' }

export type Reply = { result: unknown } | { failure: { code: string; message: string } }

export interface Shared {
  layout: typeof LAYOUT
  words: Int32Array
  slots: Float64Array
  arena: Uint8Array
  port: MessagePort
  /** How long the thread looks for another job before it sleeps. */
  spinMs: number
  keylessModulePath: string | undefined
}
