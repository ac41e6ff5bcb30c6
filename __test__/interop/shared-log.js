const { BACKENDS, collect, copyLog, digestsOf } = require('../support/logs')
const { PAIRS } = require('./crates')
const { appendEach, readLog, withLog } = require('../support/with-log')

const plain = (entries) => entries.map(({ seq, value }) => ({ seq, value: value.toString() }))

/** A log that forelog ("we") and a crate ("they") take turns at, beside a list of what it should hold. */
class SharedLog {
  entries = []
  #count = 0

  constructor(path, { crate, options }) {
    this.path = path
    this.crate = crate
    this.options = options
  }

  get seqs() {
    return this.entries.map(({ seq }) => seq)
  }

  after(seq) {
    return this.entries.filter((entry) => entry.seq > seq)
  }

  we(use) {
    return withLog(this.path, this.options, use)
  }

  /** Goes on with what `use` leaves on the disk before the log is closed, as a killed process does. */
  async weAreKilledAfter(use) {
    this.path = await this.we(async (wal) => {
      await use(wal)
      return copyLog(this.path, `${this.path}-killed`)
    })
  }

  async append(wal, count, valueBytes) {
    const values = this.#values(count, valueBytes)
    this.#add(await appendEach(wal, values), values)
  }

  weWrite(count, valueBytes) {
    return this.we((wal) => this.append(wal, count, valueBytes))
  }

  /** In commits of two. */
  theyWrite(count, valueBytes) {
    const values = this.#values(count, valueBytes)
    const commits = values.flatMap((_, i) => (i % 2 === 0 ? [values.slice(i, i + 2)] : []))
    this.#add(this.crate.write(this.path, commits), values)
  }

  async weCutAfter(wal, seq) {
    await wal.truncateAfter(seq)
    this.entries = this.entries.filter((entry) => entry.seq <= seq)
  }

  theyCutAfter(seq) {
    this.crate.truncateAfter(this.path, seq)
    this.entries = this.entries.filter((entry) => entry.seq <= seq)
  }

  /** Follows what a checkpoint or an acknowledgement freed, which is never past `seq`. */
  freed(wal, seq) {
    const isEmpty = wal.firstSeq === (wal.format === 'wal-db' ? -1 : 0)
    const kept = isEmpty ? [] : this.after(wal.firstSeq - 1)
    expect(kept.length).toBeGreaterThanOrEqual(this.after(seq).length)
    this.entries = kept
  }

  /** `nodedb-wal` frees whole files, so some entries before `seq` may stay. */
  theyPruneBefore(seq) {
    this.crate.truncateBefore(this.path, seq)
    const first = this.crate.read(this.path)[0]?.seq ?? seq
    expect(first).toBeLessThanOrEqual(seq)
    this.entries = this.after(first - 1)
  }

  async expectWeRead() {
    expect(plain(await readLog(this.path, this.options))).toEqual(this.entries)
  }

  expectTheyRead() {
    expect(plain(this.crate.read(this.path))).toEqual(this.entries)
  }

  async expectBothRead() {
    await this.expectWeRead()
    this.expectTheyRead()
  }

  async expectRefused(code) {
    const before = digestsOf(this.path)
    await expect(this.weWrite(0)).rejects.toMatchObject({ code })
    expect(digestsOf(this.path)).toEqual(before)
  }

  async expectAfter(seq, entries) {
    expect(plain(await collect(entries))).toEqual(this.after(seq))
  }

  #values(count, valueBytes = 92) {
    return Array.from({ length: count }, () =>
      `value ${this.#count++} `.padEnd(valueBytes, '.').slice(0, valueBytes),
    )
  }

  #add(seqs, values) {
    this.entries.push(...values.map((value, i) => ({ seq: seqs[i], value })))
  }
}

/** Rows of `[title, pair]` for `describe.each`: the named pairs, or all, on both backends. */
function everyPair(...names) {
  return BACKENDS.flatMap((backend) =>
    (names.length > 0 ? names : Object.keys(PAIRS)).map((name) => [
      `${name} with ${backend}`,
      { crate: PAIRS[name].crate, options: { ...PAIRS[name].options, backend } },
    ]),
  )
}

/** The pairs whose crate can go on with a log that exists. */
const RESUMING = Object.keys(PAIRS).filter((name) => !name.startsWith('0.4.0') || name === '0.4.0 buffered')

module.exports = { RESUMING, SharedLog, everyPair }
