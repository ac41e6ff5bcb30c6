export type * from './index.js'
export { openStore } from './index.js'
