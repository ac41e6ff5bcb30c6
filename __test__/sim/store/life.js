const assert = require('node:assert/strict')
const { openStoreOn } = require('../../../dist/store/open.js')
const { Life, PAUSES } = require('../life.js')
const { Versions } = require('../versions.js')

const KEYS = 12

/** What a store should hold: `Versions` of a `Map`, one for each write. */
class StoreModel {
  constructor(contents, created) {
    Object.assign(this, { contents, created })
  }

  snapshot() {
    return this.between(this.contents.promised)
  }

  between(first, last) {
    return new StoreModel(this.contents.slice(first, last), this.created)
  }

  promiseShown(version) {
    this.contents.promise(version)
  }

  /** The number of the earliest version from `first` on that `store` equals. */
  find(store, first = this.contents.promised) {
    const pairs = [...store].map(([key, value]) => [key.toString(), value])
    const equals = (map) =>
      map.size === pairs.length && pairs.every(([key, value]) => map.get(key)?.equals(value))
    const index = this.contents.from(first).findIndex(equals)
    assert.ok(index >= 0, `lost, wrong or revived keys: the store has ${pairs.map(([key]) => key)}`)
    return first + index
  }
}

function change(life, count, call) {
  const { random, profile } = life
  const { contents } = life.model
  const map = new Map(contents.latest)
  const operations = Array.from({ length: count }, () => {
    const key = `key ${random.int(KEYS)}`
    return random.chance(0.25) ? { type: 'delete', key } : { type: 'put', key, value: profile.value() }
  })
  for (const { key, value } of operations) {
    if (value === undefined) map.delete(key)
    else map.set(key, value)
  }
  map.deleted = operations.flatMap(({ type, key }) => (type === 'delete' ? key : []))
  const version = contents.add(map)
  life.trace?.(`  ${operations.map(({ type, key }) => `${type} ${key}`)}`)
  life.change(call(operations), () => contents.promise(version))
}

function write(life) {
  const store = life.writer
  change(life, 1, ([{ type, key, value }]) => (type === 'put' ? store.put(key, value) : store.delete(key)))
}

function batch(life) {
  change(life, life.random.int(2, 5), (operations) => life.writer.batch(operations))
}

/** A store shows only what is durable. */
function read({ model, writer, random }) {
  const version = model.find(writer)
  const key = `key ${random.int(KEYS)}`
  assert.deepEqual(writer.get(key), model.contents.from(version)[0].get(key))
  model.contents.promise(version)
}

/** A loop over a range, between whose steps other calls go on. */
async function scan(life) {
  const { model, writer, random } = life
  const [gte, lt] = [`key ${random.int(KEYS)}`, random.pick([`key ${random.int(KEYS)}`, 'z'])]
  const range = { gte, lt, reverse: random.chance(0.5), limit: random.pick([2, KEYS]) }
  const first = model.contents.promised
  const visited = []
  for (const [key, value] of writer.entries(range)) {
    const now = model.contents.from(model.find(writer))[0]
    assert.ok(now.get(key.toString())?.equals(value), `a loop got an outdated value of ${key}`)
    visited.push(key.toString())
    await life.pause(10)
    if (life.closing) return
  }
  const maps = model.contents.from(first)
  // A key that is deleted and put again counts as added, even within one batch.
  const lasting = [...maps[0].keys()].filter(
    (key) => !maps.slice(1).some(({ deleted }) => deleted?.includes(key)),
  )
  const expected = [...new Set([...visited, ...lasting])].filter((key) => key >= gte && key < lt).sort()
  if (range.reverse) expected.reverse()
  assert.deepEqual(visited, expected.slice(0, range.limit))
}

function readBeside(life) {
  const { model } = life
  const first = model.contents.promised
  const check = async (reader) => {
    const version = model.find(reader, first)
    if (!life.faulty) model.contents.promise(version)
    await reader.close()
  }
  // A snapshot may free a file under the open.
  const overtaken = (error) => error.code === 'WAL_014' || Promise.reject(error)
  life.read(life.open({ readOnly: true }).then(check, overtaken))
}

function backup(life) {
  const { model } = life
  const { promised, newest } = model.contents
  const copying = life.backUp(life.writer, () => model.between(life.faulty ? promised : newest, newest))
  life.change(copying.catch((error) => life.excuses(error) || Promise.reject(error)))
}

/** A process that uses a store. */
class StoreLife extends Life {
  static CALLS = {
    write: [8, write],
    batch: [3, batch],
    snapshot: [1, (life) => void life.change(life.writer.snapshot())],
    read: [2, read],
    scan: [1, (life) => life.read(scan(life))],
    readBeside: [1, readBeside],
    backup: [1, backup],
    wait: [1, (life) => life.changesSettled()],
    ...PAUSES,
  }

  static FREEING_CALLS = ['batch', 'snapshot']

  static newModel() {
    return new StoreModel(new Versions([new Map()]), false)
  }

  static randomOptions({ random }) {
    return { snapshotAfterBytes: random.pick([1, 2000, 2 ** 20]) }
  }

  openOn(host, options) {
    return openStoreOn(host, this.path, options)
  }

  checkReadOnly(reader) {
    return this.model.find(reader)
  }

  recover() {
    const { model } = this
    model.contents.settle(model.contents.from(model.find(this.writer))[0])
    model.created = true
    this.recovered = true
  }

  promiseAll() {
    this.model.contents.promise(this.model.contents.newest)
  }
}

module.exports = { StoreLife }
