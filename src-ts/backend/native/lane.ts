import { isMainThread } from 'node:worker_threads'
import { nextTick } from '../../timers'
import type { Codec, FileHandle, Lane, Operations, Request, Scanned } from '../backend'
import type { Addon, AddonVerified, LaneHandle } from './addon'
import { NativeCodec, toVerified } from './codec'
import { ScanBuffers } from './scan-buffers'

/**
 * The addon holds on to `wake` until the lane ends. That leads back to the lane only while somebody
 * waits, so a lane that was never closed can still be collected.
 */
class Waker {
  listener: (() => void) | undefined

  readonly wake = (): void => {
    try {
      this.listener?.()
    } catch (error) {
      // Node only warns of an exception that reaches an addon's callback.
      nextTick(() => {
        throw error
      })
    }
  }
}

/** A lane of `crates/forelog-core`. This class only passes calls on, in the form that is cheapest. */
export class NativeLane implements Lane {
  /**
   * The main thread cannot be terminated, so Node closes its sockets unasked only after the `exit`
   * event. Its lanes put off `hold` until then, which saves a descriptor for each one that they hold.
   */
  static readonly #heldAtExit = new Map<NativeLane, number[]>()

  readonly #addon: Addon
  readonly #waker = new Waker()
  readonly #buffers = new ScanBuffers()
  readonly #handle: LaneHandle
  readonly #id: number
  /** The codec that the addon was last told to seal with. */
  #codec: Codec | undefined
  /** Where the open request reads to, if it is a scan. */
  #scanBuffer: Buffer | undefined

  constructor(addon: Addon) {
    this.#addon = addon
    this.#handle = addon.openLane(this.#waker.wake)
    this.#id = this.#handle.id
  }

  setInline(on: boolean): void {
    this.#addon.laneSetInline(this.#id, on)
  }

  append(codec: Codec | null, file: FileHandle, position: number, bytes: Uint8Array): void {
    if (codec !== null && codec !== this.#codec) {
      this.#addon.laneSetCodec(this.#id, NativeCodec.unwrap(codec))
      this.#codec = codec
    }
    this.#addon.laneAppend(this.#id, codec !== null, file, position, bytes)
  }

  prepare(file: FileHandle, position: number, length: number, pieceBytes: number): void {
    this.#addon.lanePrepare(this.#id, file, position, length, pieceBytes)
  }

  submit(request: Request): void {
    switch (request.op) {
      case 'commit':
        this.#addon.laneCommit(this.#id, request.file, request.markFile, request.markPosition, request.mark)
        break
      case 'write':
      case 'writeAndSync':
        this.#addon.laneWrite(this.#id, request.file, request.position, request.bytes, request.op !== 'write')
        break
      case 'compress':
        this.#addon.laneCompress(this.#id, request.bytes, request.bounds)
        break
      case 'scan':
        this.#scan(request)
        return
      default:
        this.#addon.laneSubmit(this.#id, request)
    }
    this.#scanBuffer = undefined
  }

  ready(spinUs: number): boolean {
    return this.#addon.laneReady(this.#id, spinUs)
  }

  block(): void {
    this.#addon.laneBlock(this.#id)
  }

  whenReady(callback: () => void): void {
    this.#addon.laneRequestWake(this.#id)
    this.#waker.listener = () => {
      // The wake may be for an earlier request, which was taken before the event loop came round.
      if (!this.ready(0)) return
      this.#waker.listener = undefined
      this.#addon.laneCancelWake(this.#id)
      callback()
    }
  }

  take(): unknown {
    this.#waker.listener = undefined
    const result = this.#addon.laneTake(this.#id)
    const buffer = this.#scanBuffer
    if (buffer === undefined) return result
    this.#scanBuffer = undefined
    return toScanned(result as AddonVerified, buffer)
  }

  recycle(bytes: Uint8Array): void {
    this.#buffers.giveBack(bytes)
  }

  hold(descriptor: number): void {
    if (!isMainThread) {
      this.#addon.laneHold(this.#id, descriptor)
      return
    }
    const held = NativeLane.#heldAtExit
    if (held.size === 0) process.on('exit', NativeLane.#holdNow)
    held.set(this, [...(held.get(this) ?? []), descriptor])
  }

  close(): void {
    this.#waker.listener = undefined
    this.#handle.close()
    const held = NativeLane.#heldAtExit
    if (held.delete(this) && held.size === 0) process.off('exit', NativeLane.#holdNow)
  }

  #scan({ path, position, length, codec, logPosition, nextSeq }: Operations['scan']['request']): void {
    const buffer = this.#buffers.take(length)
    this.#addon.laneScan(this.#id, path, position, buffer, NativeCodec.unwrap(codec), logPosition, nextSeq)
    this.#scanBuffer = buffer
  }

  static #holdNow(): void {
    for (const [lane, descriptors] of NativeLane.#heldAtExit) {
      try {
        for (const descriptor of descriptors) lane.#addon.laneHold(lane.#id, descriptor)
      } catch {
        // The process is out of descriptors. An error here would only keep its other handlers from running.
      }
    }
  }
}

function toScanned(result: AddonVerified, buffer: Buffer): Scanned {
  return Object.assign(toVerified(result), { bytes: buffer.subarray(0, result.bytesRead) })
}
