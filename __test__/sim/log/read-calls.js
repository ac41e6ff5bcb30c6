/** The calls that only look: reads, followers, `get` and backups, on the writer and on read-only logs beside it. */
const assert = require('node:assert/strict')
const { Versions } = require('../versions.js')
const { checkPosition } = require('./checks.js')
const { lastShared } = require('./entries.js')
const { spanOf } = require('./model.js')
const { Reading } = require('./reading.js')

const MAX_READERS = 2
const MAX_FOLLOWERS = 4

/**
 * Picks the writer or a read-only log, as `{ wal, since, plan }`. `since` is the earliest moment that a
 * call made now may see. A read-only log knows nothing of calls in flight, so it may see any of them.
 */
function pickSource(life, follow = false) {
  const { model, random, readers } = life
  const reader = readers.length > 0 && random.chance(0.6) ? random.pick(readers) : undefined
  const seesAllCalls = reader === undefined && !life.faulty && !follow
  const since = seesAllCalls ? model.now() : model.promised()
  const plan = {
    name: `${reader ? 'read-only ' : ''}${follow ? 'follower' : 'read'} ${++life.readingCount}`,
    follow,
    // What a failed sync left in the cache, a reader that finds no writer cannot make durable.
    durable: reader ? !life.faulty : follow,
    oldest: since.end,
    newest: reader || follow ? undefined : model.parts.end.newest,
    freeable: () => checkpointsSince(life, since).most.seq,
    isClosed: () => (reader ? reader.closed : life.closing),
  }
  life.trace?.(`  as ${plan.name}`)
  return { wal: reader?.wal ?? life.writer, since, plan }
}

function checkpointsSince(life, since) {
  return spanOf(life.model.parts.checkpoint.from(since.checkpoint), life.lastsSince(since))
}

/** An entry that is in every log that a call may see, so that its sequence is a fit argument. */
function pickSharedEntry(life, since) {
  const { model, random } = life
  const shared = life.lastsSince(since).reduce(lastShared)
  return life.pickEntry(shared, random.chance(0.9) ? model.highestCheckpoint.seq : model.none, 0.2)
}

function read(life, follow) {
  const { model, random } = life
  const { wal, since, plan } = pickSource(life, follow)
  const [one, other] = [pickSharedEntry(life, since), pickSharedEntry(life, since)].sort(
    (a, b) => a.seq - b.seq,
  )
  const ranges = [[{}], [{ after: one.seq }, one], [{ after: other.seq }, other]]
  if (one.previous !== undefined) ranges.push([{ from: one.seq, to: other.seq }, one.previous])
  const [bounds, after] = random.pick(ranges)
  const range = {
    ...bounds,
    reverse: !follow && random.chance(0.3),
    limit: random.pick([1, 4, Infinity, Infinity, Infinity]),
  }
  const start = () => ({ least: after?.seq ?? model.none, most: after?.seq ?? plan.freeable() })
  // A read-only log gives a sequence its meaning only once it has looked at the files.
  Object.assign(plan, range, { start, after: wal === life.writer ? after : undefined })
  life.trace?.(`  ${JSON.stringify(range)}`)
  life.startReading(plan, (options) => wal.read({ ...range, ...options }))
}

function follow(life) {
  const followers = life.readings.filter(({ plan, finished }) => plan.follow && !finished)
  if (followers.length < MAX_FOLLOWERS) read(life, true)
  else life.random.pick(followers).abort()
}

function recover(life) {
  const { wal, since, plan } = pickSource(life)
  const start = () => {
    const { least, most } = checkpointsSince(life, since)
    return { least: least.seq, most: most.seq }
  }
  life.startReading({ ...plan, start }, () => wal.recover())
}

/** A `get` is checked as a loop over one entry. */
function get(life) {
  const { wal, since, plan } = pickSource(life)
  const { seq, previous } = pickSharedEntry(life, since)
  if (previous === undefined) return
  life.trace?.(`  of ${seq}`)
  const start = () => ({ least: previous.seq, most: previous.seq })
  const found = wal.get(seq).then((entry) => (entry === undefined ? [] : [entry]))
  life.read(new Reading(life, { ...plan, start, to: seq }).run([found]))
}

function listConsumers(life) {
  const { model } = life
  const { wal, since, plan } = pickSource(life)
  const check = (listed) => {
    for (const name of model.consumerNames) {
      const ranges = model.parts[name].from(since[name])
      const found = listed.find((consumer) => consumer.name === name)
      const lasts = life.lastsSince(since)
      // A read-only log reads a position and then the log, so it may combine two moments.
      if (found === undefined) assert.ok(ranges.includes(undefined), `the list of consumers lacks ${name}`)
      else if (wal === life.writer || !ranges.some(Boolean)) checkPosition(found, ranges, lasts)
      else if (!ranges.includes(undefined)) checkPosition(found, [spanOf(ranges, lasts)], lasts)
    }
  }
  life.read(
    wal
      .consumers()
      .then(check, (error) => (error.code === 'WAL_015' && plan.isClosed()) || Promise.reject(error)),
  )
}

function openReader(life) {
  const { model, readers, random } = life
  if (readers.length >= MAX_READERS) {
    if (random.chance(0.3)) life.read(life.closeReader(readers[0]))
    return
  }
  const since = model.promised()
  const opening = life.open({ readOnly: true }).then((wal) => {
    const { lastSeq, lastCheckpoint } = wal
    // A reader stops at the mark, so it is behind if the disk has put the mark back.
    if (life.fault?.droppedMark && lastSeq < life.lastsSince(since)[0].seq) return wal.close()
    const { least, most } = checkpointsSince(life, since)
    const isEnd = life.lastsSince(since).some(({ seq }) => seq === lastSeq)
    assert.ok(isEnd, `a read-only log ends at ${lastSeq}, where the log never did while it opened`)
    assert.ok(
      least.seq <= lastCheckpoint && lastCheckpoint <= most.seq,
      'a read-only log has a wrong checkpoint',
    )
    readers.push({ wal, closed: false })
  })
  life.change(opening.catch((error) => life.excuses(error) || Promise.reject(error)))
}

/**
 * The writer's backup is of the log as of the call, unless a truncation overtakes it. A read-only log's
 * is of any moment from what had been promised.
 */
function backup(life) {
  const { model } = life
  const { wal, since } = pickSource(life)
  const atCall = model.now()
  const copying = life.backUp(wal, ({ lastSeq }) => {
    const overtaken = model.hasCutsAfter(atCall.end)
    const copy = model.between(since, wal === life.writer && !overtaken ? atCall : undefined)
    const ends = copy.parts.end.possible
    const named = ends.filter(({ last }) => last.seq === lastSeq)
    assert.ok(named.length > 0, `a backup ends at ${lastSeq}, not ${ends.map(({ last }) => last.seq)}`)
    copy.parts.end = new Versions(named, model.parts.end.newest)
    return copy
  })
  life.change(copying.catch((error) => life.excuses(error) || Promise.reject(error)))
}

const READ_CALLS = {
  read: [2, (life) => read(life, false)],
  follow: [1, follow],
  recover: [1, recover],
  get: [1, get],
  consumers: [1, listConsumers],
  openReader: [1, openReader],
  backup: [1, backup],
}

module.exports = { READ_CALLS }
