export { restore } from './restore'
export { ship, unship } from './ship'
export type { Lag, RestoreOptions, RestoreResult, ShipOptions, Shipper, StreamOptions } from './types'
