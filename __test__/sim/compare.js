const assert = require('node:assert/strict')
const { chainTo, entryAt } = require('./model.js')

async function readAll(entries) {
  const all = []
  for await (const batch of entries.batches()) all.push(...batch)
  return all
}

function holds(last, found, firstSeq) {
  const expected = chainTo(last).filter(({ seq }) => seq >= firstSeq)
  return (
    expected.length === found.length &&
    expected.every(({ seq, type, key, value }, index) => {
      const entry = found[index]
      const sameKey = (entry.key?.toString() ?? '') === key && (entry.type ?? 'put') === type
      return entry.seq === seq && sameKey && entry.value.equals(value)
    })
  )
}

/** Reads the whole log, and returns the earliest of `states` that it equals. */
async function findState(wal, model, states = model.states) {
  const endAtFirst = wal.lastSeq
  const found = await readAll(wal.read())
  const { lastSeq, lastCheckpoint } = wal
  // Whatever precedes the checkpoint may have been freed.
  const firstSeq = Math.min(found[0]?.seq ?? Infinity, lastCheckpoint + 1)
  // Beside a writer, the end may move on during the read.
  const isEnd = ({ seq }) => seq >= endAtFirst && seq <= lastSeq
  const state = states.find(({ last }) => isEnd(last) && holds(last, found, firstSeq))
  if (state === undefined) {
    const ends = states.map(({ last }) => last.seq)
    const held = `${found.length} entries from ${found[0]?.seq} to ${lastSeq}, checkpoint ${lastCheckpoint}`
    assert.fail(`lost, wrong or resurrected entries: the log has ${held}, and may end at ${ends}`)
  }
  return state
}

function checkCheckpoint({ lastCheckpoint, lastSeq }, { checkpoints, releasedThrough }) {
  const released = lastCheckpoint >= checkpoints[0] && lastCheckpoint <= releasedThrough
  if (lastCheckpoint > lastSeq || !(released || checkpoints.includes(lastCheckpoint)))
    assert.fail(`wrong checkpoint: ${lastCheckpoint} in a log that ends at ${lastSeq}, not ${checkpoints}`)
}

async function checkRecover(wal, state) {
  assert.ok(holds(state.last, await readAll(wal.recover()), wal.lastCheckpoint + 1), 'wrong `recover`')
}

/** A position is never behind an acknowledgement, nor past an entry that was not acknowledged. */
async function checkConsumer(consumer, wal, { least, asked }, state) {
  const { position, name } = consumer
  assert.ok(position >= least, `lost acknowledgement: ${name} is at ${position}, not ${least}`)
  const entry = entryAt(state.last, position)
  const dealtWith = asked.some((acked) => entryAt(acked, position) === entry)
  const atStart = position <= wal.lastCheckpoint && (wal.firstSeq > position || wal.firstSeq <= 0)
  assert.ok(entry.seq === position && (dealtWith || atStart), `${name} skips entries through ${position}`)
  const unread = await readAll(consumer.read())
  assert.ok(holds(state.last, unread, position + 1), `${name} does not get the entries after ${position}`)
}

module.exports = { checkCheckpoint, checkConsumer, checkRecover, findState }
