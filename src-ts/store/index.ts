export { openStore } from './open'
export type { StoreOptions } from './options'
export type { Store, StoreStats } from './types'
