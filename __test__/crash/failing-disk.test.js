const { setImmediate: turn } = require('node:timers/promises')
const { Scene, valuesFrom } = require('../sim/scene')
const { World } = require('../sim/world')
const { KINDS, OTHER_KEY, collect, everyKind, valuesOf } = require('../support/logs')

const isCommit = ({ why }) => why === 'a commit'

async function codesOf(promises) {
  return (await Promise.allSettled(promises)).map(({ reason }) => reason?.code)
}

describe.each(everyKind())('%s', (_, options) => {
  test('after a sync fails and drops its data, all who wait are rejected and no more is acknowledged', async () => {
    const scene = new Scene(options)
    const { wal } = await scene.openWith(['safe'])
    scene.disk.fail(isCommit, { unsynced: 'dropped' })
    const hold = scene.disk.holdSync()
    const waiting = [wal.append('in the commit')]
    await hold.reached
    waiting.push(wal.append('behind it'), wal.flush(), wal.checkpoint(wal.durableSeq))
    hold.release()
    expect(await codesOf(waiting)).toEqual(Array(4).fill('WAL_006'))
    expect(await codesOf([wal.append('later'), wal.flush()])).toEqual(['WAL_006', 'WAL_006'])
    expect(() => wal.enqueue('later')).toThrow(expect.objectContaining({ code: 'WAL_006' }))
    await wal.close()
    expect(await scene.recovered()).toEqual(['safe'])
  })

  test('a read of entries that a failed sync has dropped reports that failure, and no damage', async () => {
    const scene = new Scene(options)
    const { wal } = await scene.openWith(['safe'], { sync: 'manual' })
    await wal.flush()
    await wal.append('never durable')
    scene.disk.fail(isCommit, { unsynced: 'dropped' })
    expect(await codesOf([wal.flush()])).toEqual(['WAL_006'])
    const reads = [collect(wal.read()), collect(wal.read({ reverse: true })), wal.get(wal.lastSeq)]
    expect(await codesOf(reads)).toEqual(Array(3).fill('WAL_006'))
  })

  test('a position that a failed sync left in the cache is durable once a consumer shows it', async () => {
    const scene = new Scene(options)
    const { wal } = await scene.openWith(['a', 'b'])
    const consumer = await wal.consumer('mail')
    scene.disk.fail(({ why }) => why === 'a pin', { unsynced: 'cached' })
    expect(await codesOf([consumer.ack(wal.firstSeq)])).toEqual(['WAL_006'])
    await wal.close()
    expect((await (await scene.open()).consumer('mail')).position).toBe(wal.firstSeq)
    for (const after of scene.powerCuts())
      expect((await (await after.open()).consumer('mail')).position).toBe(wal.firstSeq)
  })

  test('bytes that a failed sync left in the cache make no hole before a later write', async () => {
    const scene = new Scene(options)
    const { wal } = await scene.openWith(['safe'])
    const cached = 'cached'.repeat(options.segmentSize ? 50 : 500)
    scene.disk.fail(isCommit, { unsynced: 'cached' })
    await expect(wal.append(cached)).rejects.toMatchObject({ code: 'WAL_006' })
    await wal.close()
    await scene.openWith(['acknowledged'])
    for (const cut of scene.powerCuts(4))
      expect(await cut.recovered()).toEqual(['safe', cached, 'acknowledged'])
  })

  test('files whose deletion met a full disk at its sync do not come back to a closed log', async () => {
    const scene = new Scene(options)
    const values = valuesFrom(1, 12)
    const { wal, seqs } = await scene.openWith(values, { maxFileSize: 1 })
    scene.disk.fail(({ why }) => why === 'the deletion of old files', { code: 'ENOSPC' })
    await wal.checkpoint(seqs[10])
    await wal.close()
    for (const cut of scene.powerCuts(4)) expect(await cut.recovered()).toEqual(values.slice(11))
  })

  test('a flush waits for a sync that began after its write', async () => {
    const scene = new Scene(options)
    const { wal } = await scene.openWith(['first'], { sync: 'manual' })
    const holdCommit = () => scene.disk.holdSync((why) => isCommit({ why }))
    const earlier = holdCommit()
    const earlierFlush = wal.flush()
    await earlier.reached
    wal.enqueue('second')
    const flushed = jest.fn()
    const flush = wal.flush().then(flushed)
    const later = holdCommit()
    earlier.release()
    await Promise.all([earlierFlush, later.reached])
    for (let count = 0; count < 10; count++) await turn()
    expect(flushed).not.toHaveBeenCalled()
    later.release()
    await flush
    for (const cut of scene.powerCuts(4)) expect(await cut.recovered()).toEqual(['first', 'second'])
  })

  test("two quick writes under sync: 'interval' are synced within the interval", async () => {
    const scene = new Scene(options)
    // Loads the backend, which takes real time.
    await scene.recovered()
    await World.run(1, async (world) => {
      const { wal } = await scene.openWith(['first'], { sync: 'interval', syncIntervalMs: 100 })
      world.advance(10)
      const seq = await wal.append('second')
      expect(wal.durableSeq).toBeLessThan(seq)
      world.advance(90)
      for (let count = 0; count < 10; count++) await world.turn()
      expect(wal.durableSeq).toBe(seq)
    })
    for (const cut of scene.powerCuts(4)) expect(await cut.recovered()).toEqual(['first', 'second'])
  })

  test('all completes when every read and write moves only a few bytes', async () => {
    const scene = new Scene(options)
    scene.disk.maxIoBytes = 13
    const values = valuesFrom(1, 6)
    const { wal, seqs } = await scene.openWith(values, { maxFileSize: 700 })
    await wal.checkpoint(seqs[0])
    await wal.truncateAfter(seqs[4])
    await wal.close()
    expect(await scene.recovered()).toEqual(values.slice(1, 5))
  })

  test.each([
    ['a write', 2 ** 20],
    ['a rotation', 1],
  ])(
    'a disk that fills during %s is WAL_001, and the log opens, reads and checkpoints',
    async (_, maxFileSize) => {
      const scene = new Scene(options)
      const { disk } = scene
      const values = valuesFrom(1, 6)
      const { wal: first, seqs } = await scene.openWith(values, { maxFileSize })
      disk.capacityBytes = disk.usedBytes + 5
      await expect(first.append('x'.repeat(200))).rejects.toMatchObject({ code: 'WAL_001' })
      await first.close()
      disk.capacityBytes = disk.usedBytes

      const wal = await scene.open({ maxFileSize })
      expect(await valuesOf(wal.recover())).toEqual(values)
      await wal.checkpoint(seqs.at(-1))
      // A log that is one file has nothing to delete.
      if (options.format === 'wal-db' && !options.segmentSize) disk.capacityBytes += 100
      await wal.append('again')
      await wal.close()
      expect(await scene.recovered()).toEqual(['again'])
    },
  )

  test('a consumer that throws, a read that fails and a wrong key are three errors, and cut nothing', async () => {
    const first = new Scene(options)
    const values = valuesFrom(1, 3)
    await first.openWith(values)
    const scene = first.killed()
    const contents = () => scene.dataFiles().map((path) => scene.disk.readFile(path))
    const before = contents()
    const failReads = () =>
      scene.disk.fail(({ op, path }) => op === 'read' && scene.dataFiles().includes(path), {
        times: Infinity,
      })
    const ioError = { code: 'WAL_006', cause: { code: 'EIO' } }

    const atOpen = failReads()
    await expect(scene.open()).rejects.toMatchObject(ioError)
    atOpen.cancel()
    if (options.key) await expect(scene.open({ key: OTHER_KEY })).rejects.toMatchObject({ code: 'WAL_009' })
    const wal = await scene.open()
    const own = new Error("the consumer's own")
    const consume = async () => {
      for await (const _ of wal.recover()) throw own
    }
    await expect(consume()).rejects.toBe(own)
    const inReplay = failReads()
    await expect(collect(wal.recover())).rejects.toMatchObject(ioError)
    inReplay.cancel()
    expect(await valuesOf(wal.recover())).toEqual(values)
    expect(contents()).toEqual(before)
  })
})

test('a consumer whose creation failed at its last sync is durable once a second call has opened it', async () => {
  const scene = new Scene(KINDS.kv)
  const { wal } = await scene.openWith(['a', 'b'])
  const open = () => wal.consumer('mail', { checkpoint: false })
  scene.disk.fail(({ why }) => why === 'the name of a new pin')
  expect(await codesOf([open()])).toEqual(['WAL_006'])
  await (await open()).ack(1)
  for (const cut of scene.powerCuts()) expect((await (await cut.open()).consumer('mail')).position).toBe(1)
})

test('a consumer whose removal failed at its sync does not come back to a closed log', async () => {
  const scene = new Scene(KINDS.kv)
  const { wal } = await scene.openWith(['a', 'b'])
  const consumer = await wal.consumer('mail')
  scene.disk.fail(({ why }) => why === 'the removal of a pin')
  expect(await codesOf([consumer.remove()])).toEqual(['WAL_006'])
  await wal.close()
  for (const cut of scene.powerCuts()) expect(await (await cut.open()).consumers()).toEqual([])
})

test('damage to a durable entry is still reported as damage once a sync has failed', async () => {
  const scene = new Scene(KINDS.kv)
  const { wal } = await scene.openWith(['first', 'second'])
  scene.disk.fail(isCommit)
  expect(await codesOf([wal.append('third')])).toEqual(['WAL_006'])
  const [path] = scene.dataFiles()
  const bytes = Buffer.from(scene.disk.readFile(path))
  bytes[bytes.indexOf('second')] ^= 1
  scene.disk.writeFile(path, bytes)
  await expect(collect(wal.read())).rejects.toMatchObject({ code: 'WAL_002', lastGoodSeq: 1 })
})

test('no segment goes before the marker of the new start is durable, though its sync met a full disk', async () => {
  const scene = new Scene(KINDS['wal-db segments'])
  const values = Array.from({ length: 12 }, (_, index) => String(index).repeat(200))
  const { wal, seqs } = await scene.openWith(values)
  const fault = scene.disk.fail(({ why }) => why === 'the name of a wal-db marker', { code: 'ENOSPC' })
  const cuts = []
  scene.disk.before = () => {
    if (fault.count > 0) cuts.push(...scene.powerCuts(8))
  }
  await wal.checkpoint(seqs[10])
  await wal.close()
  scene.disk.before = undefined
  expect(cuts).not.toEqual([])
  for (const cut of cuts) expect(await cut.recovered()).toEqual(values.slice(11))
})
