import { createHash } from 'node:crypto'
import type { Steps } from '../../disk/steps'
import type { Layout, Span } from '../../formats/layout'
import { readRaw } from './raw'

export const SAMPLE_BYTES = 4096
const HALF_DIGITS = 16

/** Tells a span from another of its size: a hash of its first bytes, then one of its last. In hex. */
export function* fingerprintOf(layout: Layout, { id, start, end }: Span): Steps<string> {
  const length = Math.min(SAMPLE_BYTES, end.position - start.position)
  let fingerprint = ''
  for (const position of [start.position, end.position - length]) {
    const sample = yield* readRaw(layout, id, position, length)
    fingerprint += createHash('sha256').update(sample).digest('hex').slice(0, HALF_DIGITS)
  }
  return fingerprint
}

export function startAlike(a: string, b: string): boolean {
  return a.slice(0, HALF_DIGITS) === b.slice(0, HALF_DIGITS)
}
