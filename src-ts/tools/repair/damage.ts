import type { Steps } from '../../disk/steps'
import { WalError } from '../../errors'
import { isDamage } from '../examine/findings'

/** The result of `steps`, or the damage that stopped them. A wrong key or a failed read is no verdict, and is thrown. */
export function* orDamage<T>(steps: Steps<T>): Steps<T | WalError> {
  try {
    return yield* steps
  } catch (error) {
    if (error instanceof WalError && isDamage(error)) return error
    throw error
  }
}
