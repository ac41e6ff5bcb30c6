/** The entries from the first through `last`. Each entry points to the one before it. */
function chainTo(last) {
  const entries = []
  for (let entry = last; entry.previous !== undefined; entry = entry.previous) entries.push(entry)
  return entries.reverse()
}

/** The entry of `last`'s chain that has the greatest sequence up to `seq`. */
function entryAt(last, seq) {
  let entry = last
  while (entry.previous !== undefined && entry.seq > seq) entry = entry.previous
  return entry
}

/**
 * What a log may hold after a crash. Each accepted batch or truncation makes a state, and recovery
 * must give one of them: the last that was promised to be durable, or a later one. Fields are
 * replaced and never changed, so a shallow copy is a snapshot.
 */
class Model {
  /** Some open has succeeded. */
  created = false
  /** The last checkpoint that was promised, and those asked for since. */
  checkpoints
  /** How far acknowledgements may have checkpointed the log. */
  releasedThrough
  /** By name: `{ exists, least, asked }`. `exists` is true, false or 'maybe'; `asked` lists entries. */
  consumers = {}

  constructor(format) {
    this.byOffset = format === 'wal-db'
    this.none = this.byOffset ? -1 : 0
    this.states = [{ last: { seq: this.none, nextSeq: this.none + 1 } }]
    this.checkpoints = [this.none]
    this.releasedThrough = this.none
  }

  snapshot() {
    return Object.assign(Object.create(Model.prototype), this)
  }

  get state() {
    return this.states.at(-1)
  }

  /** No truncation or checkpoint may go below this. */
  get highestCheckpoint() {
    return Math.max(this.checkpoints.at(-1), this.releasedThrough)
  }

  /** Returns the sequences that the operations must get. */
  write(operations) {
    let { last } = this.state
    const seqs = operations.map(({ type, key, value = Buffer.alloc(0) }) => {
      const seq = last.nextSeq
      last = { seq, nextSeq: seq + (this.byOffset ? 8 + value.length : 1), type, key, value, previous: last }
      return seq
    })
    this.states = [...this.states, { last }]
    return seqs
  }

  truncate(seq) {
    this.states = [...this.states, { last: entryAt(this.state.last, seq), cuts: true }]
    for (const [name, { least }] of Object.entries(this.consumers))
      this.changeConsumer(name, { least: Math.min(least, seq) })
  }

  /** Nothing before `state` may come back. */
  promise(state) {
    const index = this.states.indexOf(state)
    if (index > 0) this.states = this.states.slice(index)
  }

  /** Takes the log's word that it is durable through `seq`, unless a truncation makes that ambiguous. */
  promiseThrough(seq) {
    if (this.states.some(({ cuts }, index) => cuts && index > 0)) return
    this.promise(this.states.findLast(({ last }) => last.seq <= seq))
  }

  askCheckpoint(seq) {
    this.checkpoints = [...this.checkpoints, seq]
  }

  promiseCheckpoint(seq) {
    const least = Math.max(seq, this.checkpoints[0])
    this.checkpoints = [least, ...this.checkpoints.filter((other) => other > least)]
  }

  changeConsumer(name, change) {
    const old = this.consumers[name] ?? { exists: false, least: this.none, asked: [] }
    this.consumers = { ...this.consumers, [name]: { ...old, ...change } }
  }

  /** A writer has opened the log and shown this much, so it is all there is, and it is durable. */
  settle(state, checkpoint) {
    this.created = true
    this.states = [state]
    this.checkpoints = [checkpoint]
    this.releasedThrough = this.none
  }
}

module.exports = { Model, chainTo, entryAt }
