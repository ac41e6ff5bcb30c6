const fs = require('node:fs')
const path = require('node:path')
const { openWal } = require('../../dist')
const { openStore } = require('../../dist/store')
const { convert } = require('../../dist/tools/convert/convert')
const { LOSSES } = require('../../dist/tools/convert/losses')
const { cli } = require('../support/cli')
const logs = require('../support/logs')

const { FULL, KEY, KINDS, OTHER_KEY, collect, dataFilesOf, digestsOf, flipBit, valuesOf } = logs
const scratch = logs.scratchPaths()

async function logWith(options, fill) {
  const wal = await openWal(scratch(), { ...options, maxFileSize: 500 })
  await fill(wal)
  await wal.close()
  return wal.path
}

/** A destination in a directory of its own, so that anything left over shows. */
function newPlace() {
  const directory = scratch('place')
  fs.mkdirSync(directory)
  return { destination: path.join(directory, 'copy'), left: () => fs.readdirSync(directory) }
}

async function stateOf(log, options) {
  // A writer would first free the applied entries, as far as its format's files allow.
  const reader = await openWal(log, { ...options, readOnly: true })
  const [firstSeq, values] = [reader.firstSeq, await valuesOf(reader.read())]
  await reader.close()
  const wal = await openWal(log, options)
  const state = {
    values,
    unapplied: await valuesOf(wal.recover()),
    unread: await valuesOf((await wal.consumer('mailer')).read()),
  }
  const seqs = [firstSeq, wal.lastCheckpoint, await wal.append('next')]
  await wal.close()
  return { state, seqs }
}

const SOURCES = ['kv', 'sepia', 'nodedb encrypted', 'wal-db segments', 'kv lz4']

describe.each(SOURCES)('a checkpointed %s log', (from) => {
  // Unless the run is full, each source goes to its own kind and to every second other one.
  const targets = Object.keys(KINDS).filter(
    (to, index) => FULL || to === from || (index + SOURCES.indexOf(from)) % 2 === 0,
  )
  let log
  let original
  beforeAll(async () => {
    log = await logWith(logs.ALL_KINDS[from], async (wal) => {
      const seqs = []
      for (let i = 0; i < 20; i++) seqs.push(await wal.append(`${i}`.padEnd(60)))
      await (await wal.consumer('mailer', { checkpoint: false })).ack(seqs[8])
      await wal.checkpoint(seqs[16])
    })
    original = await stateOf(logs.copyLog(log, scratch()), logs.ALL_KINDS[from])
  })

  test.each(targets)('keeps its entries, checkpoint and consumer as %s', async (to) => {
    const { destination } = newPlace()
    const before = digestsOf(log)
    const target = { ...KINDS[to], key: KINDS[to].key && OTHER_KEY, maxFileSize: 300 }
    const { dropped } = await convert(log, destination, {
      source: logs.ALL_KINDS[from],
      target,
      drop: LOSSES,
    })
    const copy = await stateOf(destination, target)
    expect(copy.state).toEqual(original.state)
    expect(dropped.includes('sequences')).toBe(from !== to && `${from}${to}`.includes('wal-db'))
    if (!dropped.includes('sequences')) expect(copy.seqs).toEqual(original.seqs)
    expect(digestsOf(log)).toEqual(before)
  })
})

test('a log that a checkpoint emptied goes on from the same sequence', async () => {
  const log = await logWith({}, async (wal) => wal.checkpoint(await wal.append('a')))
  const { destination } = newPlace()
  await convert(log, destination, { source: {}, target: { key: KEY }, drop: [] })
  expect((await stateOf(destination, { key: KEY })).seqs).toEqual([0, 1, 2])
})

test("a store's log stays a store's", async () => {
  const [log, destination] = [scratch(), scratch()]
  const store = await openStore(log)
  await store.put('k', 'v')
  await store.close()
  await convert(log, destination, { source: {}, target: { key: KEY }, drop: [] })
  const wal = await openWal(destination, { key: KEY })
  await expect(wal.checkpoint(1)).rejects.toMatchObject({ code: 'WAL_007' })
  await wal.close()
})

test.each([
  ['keys', 'kv', (wal) => wal.put('k', 'v'), KINDS.nodedb],
  ['deletes,sequences', 'kv', (wal) => wal.delete('k'), KINDS.nodedb],
  ['fields', 'nodedb', (wal) => wal.append('v', { tenantId: 1n }), KINDS.kv],
  ['fields', 'nodedb', (wal) => wal.append('v', { commitHlc: 1n }), KINDS['nodedb 54']],
  ['sequences', 'kv', (wal) => wal.append('v'), KINDS['wal-db']],
  ['encryption', 'sepia', (wal) => wal.append('v'), KINDS.kv],
])('losing %s of %s takes --drop', async (losses, from, fill, target) => {
  const log = await logWith(KINDS[from], fill)
  const { destination, left } = newPlace()
  const run = (drop) => convert(log, destination, { source: KINDS[from], target, drop })
  await expect(run([])).rejects.toThrow(`pass --drop ${losses}.`)
  expect(left()).toEqual([])
  expect((await run(losses.split(','))).dropped.join()).toBe(losses)
})

describe('nothing is left at the destination', () => {
  const fill = (wal) => Promise.all(Array.from({ length: 30 }, () => wal.append('x'.repeat(60))))

  test.each(['Copying', 'Verifying'])('after an interruption while %s', async (when) => {
    const { destination, left } = newPlace()
    const controller = new AbortController()
    const onProgress = (stage) => {
      expect(fs.existsSync(destination)).toBe(false)
      if (stage === when) controller.abort(new Error('stop'))
    }
    const conversion = { source: {}, target: {}, drop: [], signal: controller.signal, onProgress }
    await expect(convert(await logWith({}, fill), destination, conversion)).rejects.toThrow('stop')
    expect(left()).toEqual([])
  })

  test('when the log is damaged', async () => {
    const { destination, left } = newPlace()
    const log = await logWith({}, fill)
    flipBit(dataFilesOf(log).at(-1), 50)
    expect(await cli(['convert', log, destination])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('WAL_002'),
    })
    expect(left()).toEqual([])
  })
})

test('the command encrypts puts and deletes, and overwrites nothing', async () => {
  const log = await logWith({}, (wal) => Promise.all([wal.put('k', 'v'), wal.delete('k')]))
  const { destination, left } = newPlace()
  const keyFile = scratch('key')
  fs.writeFileSync(keyFile, KEY)
  const call = ['convert', log, destination, '--new-key-file', keyFile, '--json']
  expect(JSON.parse((await cli(call)).stdout)).toMatchObject({ format: 'sepia', entries: 2, dropped: [] })
  expect(await cli(call)).toMatchObject({ status: 2, stderr: expect.stringContaining('exists') })
  expect(left()).toEqual(['copy'])
  const wal = await openWal(destination, { key: KEY })
  expect((await collect(wal.read())).map(({ type, key }) => `${type} ${key}`)).toEqual(['put k', 'delete k'])
  await wal.close()
})
