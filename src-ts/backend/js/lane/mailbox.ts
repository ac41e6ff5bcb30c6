import { availableParallelism } from 'node:os'
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads'
import type { FileHandle, Operations } from '../../backend.js'
import { KEYLESS_MODULE_PATH } from '../codecs/keyless.js'
import { type Job, LAYOUT, type Reply, type Shared } from './protocol.js'

const { word, field, kind } = LAYOUT

/** Long enough for a lone writer to come back with its next entry, which saves a wake-up per commit. */
const SPIN_MS = 0.1

/** The lane's end of the queue of jobs. */
export class Mailbox {
  readonly words = new Int32Array(new SharedArrayBuffer(LAYOUT.wordCount * 4))
  /** The other end, for the thread. */
  readonly shared: Shared
  private readonly slots = new Float64Array(new SharedArrayBuffer(LAYOUT.slotCount * LAYOUT.fieldCount * 8))
  private readonly arena = new Uint8Array(new SharedArrayBuffer(LAYOUT.arenaBytes))
  private readonly port: MessagePort
  private posted = 0
  private arenaUsed = 0

  constructor() {
    const { port1, port2 } = new MessageChannel()
    this.port = port1
    this.shared = {
      layout: LAYOUT,
      words: this.words,
      slots: this.slots,
      arena: this.arena,
      port: port2,
      spinMs: availableParallelism() > 1 ? SPIN_MS : 0,
      keylessModulePath: KEYLESS_MODULE_PATH,
    }
  }

  /** How many jobs are posted and not yet done. */
  get backlog(): number {
    return (this.posted - Atomics.load(this.words, word.done)) | 0
  }

  postAppend(codec: number, file: FileHandle, position: number, bytes: Uint8Array): void {
    const slot = this.fillSlot(kind.append, file, position, bytes)
    if (slot < 0) {
      const copy = copyOf(bytes)
      this.post({ op: 'append', codec, file, position, bytes: copy }, copy)
      return
    }
    this.slots[slot + field.codec] = codec
    this.wake()
  }

  postCommit(request: Operations['commit']['request']): void {
    const slot = this.fillSlot(kind.commit, request.file, request.markPosition, request.mark)
    if (slot < 0) {
      const mark = copyOf(request.mark)
      this.post({ ...request, op: 'commit', mark }, mark)
      return
    }
    this.slots[slot + field.markFile] = request.markFile
    this.wake()
  }

  /** `moved` is handed over to the thread, not copied. */
  post(job: Job, moved?: Uint8Array<ArrayBuffer>): void {
    this.port.postMessage(job, moved && [moved.buffer])
    this.wake()
  }

  takeReply(): Reply {
    if (Atomics.load(this.words, word.replied) === 0) return { result: undefined }
    return receiveMessageOnPort(this.port)?.message as Reply
  }

  wake(): void {
    this.posted = (this.posted + 1) | 0
    Atomics.store(this.words, word.posted, this.posted)
    Atomics.notify(this.words, word.posted)
  }

  /** Returns where the next job's slot starts, or -1 if the slots or the arena are full. */
  private fillSlot(slotKind: number, file: FileHandle, position: number, bytes: Uint8Array): number {
    const { backlog, slots } = this
    if (backlog === 0) this.arenaUsed = 0
    if (backlog >= LAYOUT.slotCount) return -1
    // V8 copies into shared memory a word at a time only where both sides are aligned alike.
    const start = this.arenaUsed + ((bytes.byteOffset - this.arenaUsed) & 7)
    if (start + bytes.length > LAYOUT.arenaBytes) return -1
    this.arena.set(bytes, start)
    this.arenaUsed = start + bytes.length
    const slot = (this.posted & (LAYOUT.slotCount - 1)) * LAYOUT.fieldCount
    slots[slot + field.kind] = slotKind
    slots[slot + field.file] = file
    slots[slot + field.position] = position
    slots[slot + field.start] = start
    slots[slot + field.length] = bytes.length
    return slot
  }
}

/** Posting a view would clone all of the buffer behind it. */
export function copyOf(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  copy.set(bytes)
  return copy
}
