const { Versions } = require('../versions.js')
const { earlier, entryAt, lastShared, later } = require('./entries.js')

const exactly = (entry) => ({ least: entry, most: entry })

/**
 * What a log should hold. The model applies each call at the moment that it is made, which is how it
 * demands that calls take effect in order. It has `Versions` of each of its `parts`:
 *
 * - `end` is `{ last, cuts }`: the last entry, and whether a truncation or `startAfter` made it so.
 * - `checkpoint` is a range of entries, `{ least, most }`. It is a range because acknowledgements
 *   checkpoint whole files, and the model does not know where files end.
 * - Each consumer, by name, is such a range for its position, or undefined while it does not exist.
 *
 * A moment gives a version number for each part.
 */
class LogModel {
  /** Whether some open has succeeded. */
  created = false
  /** Whether `retention` may checkpoint any entry at any time. */
  #retains = false

  constructor(tree, acksCheckpoint, parts) {
    Object.assign(this, { tree, acksCheckpoint, parts })
    this.none = tree.root.seq
  }

  static empty(tree, acksCheckpoint) {
    const parts = { end: new Versions([{ last: tree.root }]), checkpoint: new Versions([exactly(tree.root)]) }
    for (const name of Object.keys(acksCheckpoint)) parts[name] = new Versions([undefined])
    return new LogModel(tree, acksCheckpoint, parts)
  }

  get consumerNames() {
    return Object.keys(this.acksCheckpoint)
  }

  get last() {
    return this.parts.end.latest.last
  }

  /** The furthest that the checkpoint can be once every call so far has taken effect. */
  get highestCheckpoint() {
    return this.rangeOf('checkpoint').most
  }

  /** The latest range of a part, in today's timeline. */
  rangeOf(part) {
    return rangeIn(this.parts[part].latest, this.last)
  }

  /** Whether some consumer may still need the entry `seq`. */
  mayHold(seq) {
    return this.#existingConsumers().some((name) => this.rangeOf(name).least.seq < seq)
  }

  /**
   * The ranges in which the checkpoint may be after a crash. An acknowledgement shares its turn with an
   * earlier checkpoint, and may be durable without it. It then moves the checkpoint on from the promised one.
   */
  get checkpointsAfterCrash() {
    const { possible } = this.parts.checkpoint
    const { least } = possible[0]
    return [...possible, ...possible.flatMap(({ passed }) => (passed ? { least, most: passed } : []))]
  }

  hasCutsAfter(version) {
    return this.parts.end.from(version + 1).some(({ cuts }) => cuts)
  }

  now() {
    return this.#mapParts((versions) => versions.newest)
  }

  promised() {
    return this.#mapParts((versions) => versions.promised)
  }

  /** A copy in which everything from one moment through another is possible. */
  between(first, last = this.now()) {
    const parts = this.#mapParts((versions, part) => versions.slice(first[part], last[part]))
    return Object.assign(new LogModel(this.tree, this.acksCheckpoint, parts), { created: this.created })
  }

  snapshot() {
    return this.between(this.promised())
  }

  /** Adds a batch of `count` entries, and returns them. */
  write(count, makeOperation) {
    const { end } = this.parts
    const entries = []
    while (entries.length < count)
      entries.push(this.tree.add(entries.at(-1) ?? this.last, end.newest + 1, makeOperation))
    end.add({ last: entries.at(-1) })
    if (this.#retains) this.#release()
    return entries
  }

  truncate(last) {
    this.parts.end.add({ last, cuts: true })
  }

  startAfter(seq) {
    const { end, checkpoint } = this.parts
    const gap = this.tree.addGap(this.last, end.newest + 1, seq)
    end.add({ last: gap, cuts: true })
    checkpoint.add(exactly(gap))
    for (const name of this.#existingConsumers()) this.parts[name].add(exactly(gap))
  }

  /** Takes back the calls since a moment, which the log has refused. */
  undo(moment) {
    this.#mapParts((versions, part) => {
      if (versions.newest === moment[part]) return
      const [value] = versions.from(moment[part])
      versions.add(part === 'end' ? { last: value.last } : value)
    })
  }

  /** Call before a writer opens the log. Its retention applies at once, to whichever end it finds. */
  setRetention(retains) {
    const { end, checkpoint } = this.parts
    this.#retains = retains
    if (retains)
      for (const { last } of end.possible) checkpoint.add({ ...checkpoint.possible[0], most: last })
  }

  checkpoint(entry) {
    this.#moveForward('checkpoint', entry)
  }

  /** A new consumer starts at the end, or where the log's files do, which is not after the checkpoint. */
  openConsumer(name, start) {
    if (this.parts[name].latest !== undefined) return
    this.parts[name].add(
      start === 'end' ? exactly(this.last) : { least: this.tree.root, most: this.highestCheckpoint },
    )
    this.#release()
  }

  ack(name, entry) {
    this.#moveForward(name, lastShared(entry, this.last))
    this.#release()
  }

  /** From now on `process` may acknowledge `entry` at any time. */
  mayAck(name, entry) {
    const { least, most } = this.rangeOf(name)
    this.parts[name].add({ least, most: later(most, lastShared(entry, this.last)) })
    this.#release()
  }

  seek(name, entry) {
    this.parts[name].add(exactly(entry))
    this.#release()
  }

  removeConsumer(name) {
    this.parts[name].add(undefined)
    this.#release()
  }

  /** Takes the log's word that it is durable through `seq`, unless a truncation makes that ambiguous. */
  promiseThrough(seq) {
    const { end } = this.parts
    const { possible, promised } = end
    if (this.hasCutsAfter(promised)) return
    end.promise(promised + possible.findLastIndex(({ last }) => last.seq <= seq))
  }

  /** A reader has shown this version. It makes entries durable, but leaves a truncation to the next writer. */
  promiseShown(version) {
    const { end } = this.parts
    if (!end.from(version)[0].cuts) end.promise(version)
  }

  /** Records what a writer has found at its open, which is all there is, and is durable. */
  settle(last, checkpointSeq, hasConsumer) {
    const { parts } = this
    this.created = true
    parts.end.settle({ last })
    parts.checkpoint.settle(exactly(entryAt(last, checkpointSeq)))
    for (const name of this.consumerNames)
      parts[name].settle(hasConsumer(name) ? spanOf(parts[name].possible, [last]) : undefined)
    this.#release()
  }

  #existingConsumers() {
    return this.consumerNames.filter((name) => this.parts[name].latest !== undefined)
  }

  /** Lets the checkpoint go as far as retention may take it, or as every consumer has gone if they all allow that. */
  #release() {
    const names = this.#existingConsumers()
    if (!this.#retains && (names.length === 0 || !names.every((name) => this.acksCheckpoint[name]))) return
    const passed = this.#retains ? this.last : names.map((name) => this.rangeOf(name).most).reduce(earlier)
    const { least, most } = this.rangeOf('checkpoint')
    const { checkpoint } = this.parts
    const promised = rangeIn(checkpoint.possible[0], this.last)
    if (passed.seq > earlier(most, promised.most).seq)
      checkpoint.add({ least, most: later(most, passed), passed })
  }

  #moveForward(part, entry) {
    const { least, most } = this.rangeOf(part)
    this.parts[part].add({ least: later(least, entry), most: later(most, entry) })
  }

  #mapParts(map) {
    const mapped = {}
    for (const part in this.parts) mapped[part] = map(this.parts[part], part)
    return mapped
  }
}

/** What is left of `range` in the log that ends at `last`. */
function rangeIn(range, last) {
  return range && { least: lastShared(range.least, last), most: lastShared(range.most, last) }
}

/** One range that covers each of `ranges` in each of the logs that end at `lasts`. */
function spanOf(ranges, lasts) {
  const all = lasts.flatMap((last) => ranges.flatMap((range) => rangeIn(range, last) ?? []))
  return {
    least: all.map(({ least }) => least).reduce(earlier),
    most: all.map(({ most }) => most).reduce(later),
  }
}

module.exports = { LogModel, exactly, rangeIn, spanOf }
