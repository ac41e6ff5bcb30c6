/** In the formats that have them, every batch has this many entries. */
const BATCH_ENTRIES = 3

/** The value of a log's entry number `index`, counted from 0. */
function valueAt(index) {
  return Buffer.alloc(12 + ((index * 7919) % 1500), `${index};`)
}

module.exports = { BATCH_ENTRIES, valueAt }
