import { clearTimeout, setTimeout } from 'node:timers'
import { Thread } from './thread.js'

/** Starting a thread takes tens of milliseconds, and keeping one takes several megabytes. */
const MAX_IDLE_THREADS = 4
const IDLE_TIMEOUT_MS = 10_000

const idle = new Map<Thread, NodeJS.Timeout>()

export function acquireThread(): Thread {
  for (const [thread, timeout] of idle) {
    idle.delete(thread)
    clearTimeout(timeout)
    if (!thread.ended) return thread
  }
  return new Thread()
}

/** Takes a thread with no request open. */
export function releaseThread(thread: Thread): void {
  // Queued writes must not land after the caller has given up its lock, so a busy thread is ended.
  if (thread.mailbox.backlog > 0 || idle.size >= MAX_IDLE_THREADS) {
    thread.end()
    return
  }
  thread.mailbox.post({ op: 'reset' })
  const timeout = setTimeout(() => {
    idle.delete(thread)
    thread.end()
  }, IDLE_TIMEOUT_MS)
  idle.set(thread, timeout.unref())
}
