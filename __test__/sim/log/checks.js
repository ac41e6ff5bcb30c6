/** Compares a log that is at rest with the model. `reading.js` checks reads of a log that is changing. */
const assert = require('node:assert/strict')
const { entriesAfter, isSame } = require('./entries.js')
const { rangeIn } = require('./model.js')

async function readAll(entries) {
  const all = []
  for await (const batch of entries.batches()) all.push(...batch)
  return all
}

/** Whether `found` are exactly the entries after `seq` of the log that ends at `last`. */
function holds(last, seq, found) {
  const expected = entriesAfter(last, seq)
  return expected.length === found.length && expected.every((entry, index) => isSame(entry, found[index]))
}

function covers(ranges, last, seq) {
  return ranges.some(
    (range) => range && rangeIn(range, last).least.seq <= seq && seq <= rangeIn(range, last).most.seq,
  )
}

function describeRanges(ranges, last) {
  const describe = ({ least, most }) => (least === most ? least.seq : `${least.seq} to ${most.seq}`)
  return [...new Set(ranges.map((range) => (range ? describe(rangeIn(range, last)) : 'none')))].join(', ')
}

/** Reads the whole log, and returns the earliest possible end that it has, as `{ version, last }`. */
async function findEnd(wal, model) {
  const { end, checkpoint } = model.parts
  const found = await readAll(wal.read())
  const { lastSeq, lastCheckpoint } = wal
  // Whatever precedes the checkpoint may have been freed.
  const freedSeq = Math.min((found[0]?.seq ?? Infinity) - 1, lastCheckpoint)
  const matches = end.possible
    .map(({ last }, index) => ({ version: end.promised + index, last }))
    .filter(({ last }) => last.seq === lastSeq && holds(last, freedSeq, found))
  if (matches.length === 0) {
    const ends = end.possible.map(({ last }) => last.seq)
    const held = `${found.length} entries from ${found[0]?.seq} to ${lastSeq}, checkpoint ${lastCheckpoint}`
    assert.fail(`lost, wrong or resurrected entries: the log has ${held}, and may end at ${ends}`)
  }
  const match = matches.find(({ last }) => covers(model.checkpointsAfterCrash, last, lastCheckpoint))
  if (match === undefined)
    assert.fail(
      `wrong checkpoint: ${lastCheckpoint}, not ${describeRanges(checkpoint.possible, matches[0].last)}`,
    )
  return match
}

async function checkRecover(wal, last) {
  assert.ok(holds(last, wal.lastCheckpoint, await readAll(wal.recover())), 'wrong `recover`')
}

/** A position must be in one of `ranges`, in one of the logs that end at `lasts`. */
function checkPosition({ name, position }, ranges, lasts) {
  if (lasts.some((last) => covers(ranges, last, position))) return
  const last = lasts.at(-1)
  const behind = ranges.every((range) => !range || position < rangeIn(range, last).least.seq)
  const fault = behind ? 'lost acknowledgement' : 'skipped entries'
  assert.fail(`${fault}: ${name} is at ${position}, not ${describeRanges(ranges, last)}`)
}

/** A consumer must get every entry after its position, or be told which ones retention has dropped. */
async function checkUnread(consumer, last) {
  const { name, handle } = consumer
  const unread = await readAll(handle.read()).catch((error) => {
    if (!consumer.noteMissed(error)) throw error
    return readAll(handle.read())
  })
  const after = Math.max(handle.position, consumer.missedThrough)
  assert.ok(holds(last, after, unread), `${name} does not get the entries after ${after}`)
  if (unread.length > 0) consumer.handed.push(last)
}

module.exports = { checkPosition, checkRecover, checkUnread, findEnd }
