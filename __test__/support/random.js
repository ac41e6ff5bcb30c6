/** A seeded generator (mulberry32): the same seed gives the same run. */
function createRandom(seed) {
  let state = (seed ^ Math.imul(seed / 2 ** 32, 0x9e3779b9)) | 0

  function next() {
    state = (state + 0x6d2b79f5) | 0
    let mixed = Math.imul(state ^ (state >>> 15), state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return (mixed ^ (mixed >>> 14)) >>> 0
  }

  /** `int(n)` is one of 0 to n - 1. `int(low, high)` includes both ends. */
  function int(low, high) {
    if (high === undefined) return Math.floor((next() / 2 ** 32) * low)
    return low + int(high - low + 1)
  }

  function bytes(length) {
    const result = Buffer.allocUnsafe(length)
    for (let at = 0, word = 0; at < length; at++, word >>>= 8) {
      if (at % 4 === 0) word = next()
      result[at] = word
    }
    return result
  }

  return {
    int,
    bytes,
    pick: (choices) => choices[int(choices.length)],
    chance: (probability) => next() < probability * 2 ** 32,
  }
}

module.exports = { createRandom }
