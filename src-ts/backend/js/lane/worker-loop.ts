import type { Codec, Request, Scanned } from '../../backend.js'
import type { Executor, FileSystem, System } from './executor.js'
import type { Job, WorkerData, WorkerMessage } from './protocol.js'

/**
 * The loop that a worker of the pool runs. The worker gets this class as source text, so that it
 * survives bundling. It may therefore name nothing outside itself but globals.
 */
export class WorkerLoop {
  private readonly shared: WorkerData
  private readonly threads: typeof import('node:worker_threads')
  private readonly executor: Executor
  private readonly describe: typeof Executor.describe
  private codecs: readonly Codec[] = []

  constructor(load: (name: string) => unknown, ExecutorClass: typeof Executor) {
    this.threads = load('node:worker_threads') as typeof import('node:worker_threads')
    this.shared = this.threads.workerData as WorkerData
    this.describe = ExecutorClass.describe
    const system = ExecutorClass.realSystem(load('node:fs') as FileSystem)
    this.executor = new ExecutorClass(system)
    this.loadCodecs(load, system)
  }

  run(): void {
    const { words } = this.shared
    const { word, state } = this.shared.layout
    Atomics.compareExchange(words, word.state, state.starting, state.running)
    try {
      for (let done = 0; this.awaitJob(done); ) {
        // Once the flag is cleared, the failure is that of a lane which has left this worker.
        if (Atomics.load(words, word.appendFailed) === 0) this.executor.appendFailure = undefined
        const wasRequest = this.perform(this.takeSlot(done) ?? this.takeMessage())
        this.reportAppendFailure()
        done = (done + 1) | 0
        Atomics.store(words, word.done, done)
        if (wasRequest) this.wakeCaller()
      }
    } finally {
      Atomics.store(words, word.state, state.ended)
      Atomics.notify(words, word.done)
    }
  }

  private loadCodecs(load: (name: string) => unknown, system: System): void {
    const { statelessModulePath, words, layout } = this.shared
    if (statelessModulePath === undefined) return
    try {
      const { STATELESS_CODECS, compressRanges } = load(
        statelessModulePath,
      ) as typeof import('../codecs/stateless.js')
      // Using each once loads its library now, while a failure is still harmless.
      for (const codec of STATELESS_CODECS) codec.seal(new Uint8Array(24), 0)
      compressRanges(new Uint8Array(0), Uint32Array.of(0, 0))
      system.compressRanges = compressRanges
      this.codecs = STATELESS_CODECS
      Atomics.store(words, layout.word.hasCodecs, 1)
    } catch {
      // Only the application's own loader can reach the files, so its thread runs the codecs.
    }
  }

  /** Returns false if the worker is to end instead. */
  private awaitJob(done: number): boolean {
    const { words, spinMs } = this.shared
    const { word, state } = this.shared.layout
    const sleepAt = performance.now() + spinMs
    while (Atomics.load(words, word.posted) === done) {
      if (performance.now() >= sleepAt) Atomics.wait(words, word.posted, done)
    }
    return Atomics.load(words, word.state) === state.running
  }

  private takeSlot(number: number): Job | undefined {
    const { slots, arena } = this.shared
    const { field, fieldCount, slotCount, kind } = this.shared.layout
    const slot = (number & (slotCount - 1)) * fieldCount
    const slotKind = slots[slot + field.kind]
    if (slotKind === kind.empty) return undefined
    slots[slot + field.kind] = kind.empty
    const file = slots[slot + field.file] as number
    const position = slots[slot + field.position] as number
    const extra = slots[slot + field.extra] as number
    const bytes = new Uint8Array(arena.buffer, slots[slot + field.start], slots[slot + field.length])
    if (slotKind === kind.append) return { op: 'append', codec: extra, file, position, bytes }
    if (slotKind === kind.writeAndSync) return { op: 'writeAndSync', file, position, bytes, why: '' }
    return { op: 'commit', file, markFile: extra, markPosition: position, mark: bytes, why: '' }
  }

  private takeMessage(): Job {
    return this.threads.receiveMessageOnPort(this.shared.port)?.message as Job
  }

  /** Returns whether the job was a request. */
  private perform(job: Job): boolean {
    const { executor, codecs } = this
    const isWanted = Atomics.load(this.shared.words, this.shared.layout.word.discarding) === 0
    switch (job.op) {
      case 'append':
        if (isWanted) {
          executor.append(job.codec < 0 ? undefined : codecs[job.codec], job.file, job.position, job.bytes)
        }
        return false
      case 'failAppend':
        executor.appendFailure ??= job.failure
        return false
      case 'prepare':
        if (isWanted) executor.prepare(job.file, job.position, job.length, job.pieceBytes)
        return false
      default:
        this.answer(job.op === 'scan' ? { ...job, codec: codecs[job.codec] as Codec } : job)
        return true
    }
  }

  private answer(request: Request): void {
    const { port, words, layout, callerOwnsFiles } = this.shared
    let replied = 1
    try {
      let result = this.executor.execute(request)
      if (request.op === 'open' && callerOwnsFiles) {
        result = this.executor.execute({ op: 'close', file: result as number })
      }
      const bytes = request.op === 'scan' ? (result as Scanned).bytes : result
      const moved = bytes instanceof Uint8Array ? [bytes.buffer as ArrayBuffer] : []
      if (result === undefined) replied = 0
      else port.postMessage({ result } satisfies WorkerMessage, moved)
    } catch (error) {
      port.postMessage({ failure: this.describe(error) } satisfies WorkerMessage)
    }
    Atomics.store(words, layout.word.replied, replied)
  }

  /** The lane's next commit may run on another thread, so the lane has to learn of the failure. */
  private reportAppendFailure(): void {
    const { port, words, layout } = this.shared
    const { appendFailure } = this.executor
    if (appendFailure === undefined || Atomics.exchange(words, layout.word.appendFailed, 1) === 1) return
    port.postMessage({ appendFailure } satisfies WorkerMessage)
  }

  private wakeCaller(): void {
    const { words } = this.shared
    const { word } = this.shared.layout
    Atomics.notify(words, word.done)
    if (Atomics.exchange(words, word.wakeWanted, 0) === 1) this.threads.parentPort?.postMessage(0)
  }
}
