// One copy of the code serves `import` and `require`, so `instanceof WalError` holds across both.
export type * from './index.js'
export { openSegment, openWal, parseKey, sealSegment, WalError } from './index.js'
