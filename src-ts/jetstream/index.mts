export type * from './index.js'
export { restore, ship, unship } from './index.js'
