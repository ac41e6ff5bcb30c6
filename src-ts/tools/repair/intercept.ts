import type { Request } from '../../backend/backend'
import type { Steps } from '../../disk/steps'
import { toWalError } from '../../errors'

/** Runs `steps` with `answer` standing between them and the disk. */
function* intercepting<T>(steps: Steps<T>, answer: (request: Request) => Steps<unknown>): Steps<T> {
  let step = steps.next()
  while (!step.done) {
    let result: unknown
    try {
      result = yield* answer(step.value)
    } catch (error) {
      step = steps.throw(error)
      continue
    }
    step = steps.next(result)
  }
  return step.value
}

/** Runs `steps` as if the files at `paths` did not exist, so that the engine's rules for a lost file serve a damaged one. */
export function hiding<T>(paths: readonly string[], steps: Steps<T>): Steps<T> {
  return intercepting(steps, function* (request) {
    if (!('path' in request) || !paths.includes(request.path)) return yield request
    throw toWalError({ code: 'ENOENT', message: 'it is damaged' }, `read ${request.path}`)
  })
}

/** The bytes of a file from an offset on. */
export interface Removal {
  path: string
  from: number
}

/** What `steps` would delete or cut off. Nothing is changed. */
export function* removalsOf(steps: Steps<void>): Steps<Removal[]> {
  const removals: Removal[] = []
  const opened: string[] = []
  yield* intercepting(steps, function* (request) {
    if (['stat', 'list', 'read'].includes(request.op)) return yield request
    if (request.op === 'open') return opened.push(request.path) - 1
    if (request.op === 'unlink') removals.push({ path: request.path, from: 0 })
    if (request.op === 'resize') removals.push({ path: opened[request.file] as string, from: request.size })
    return undefined
  })
  return removals
}
