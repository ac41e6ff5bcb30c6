const { spawnSync } = require('node:child_process')
const fs = require('node:fs')
const path = require('node:path')
const { jetstreamManager } = require('@nats-io/jetstream')
const { connect, headers } = require('@nats-io/transport-node')
const { openWal } = require('../../dist')
const { loadBackend } = require('../../dist/backend/load.js')
const { restore, ship, unship } = require('../../dist/jetstream')
const { digestOf } = require('../../dist/jetstream/wire/frame.js')
const { openStore } = require('../../dist/store')
const logs = require('../support/logs.js')
const { describeWithNats, eventually, startServer } = require('../support/nats.js')
const { SMALL_FILES, contentAt, contentOf, expectSameLiveContent, fill } = require('../support/nats-logs.js')
const { createRandom } = require('../support/random.js')
const { onPosix } = require('../support/systems.js')

const { KEY, KINDS, OTHER_KEY, copyLog, dataFilesOf, digestsOf, flipBit, sideDirOf } = logs
const scratch = logs.scratchPaths()
const MAX_PAYLOAD_BYTES = 8192
const rowsOf = (...names) => names.map((name) => [name, logs.ALL_KINDS[name]])

test('the main entry point does not load the NATS client', () => {
  const script = `require(${JSON.stringify(require.resolve('../../dist'))})
    console.log(Object.keys(require.cache).some((file) => /nats-io|dist.jetstream/.test(file)))`
  expect(spawnSync(process.execPath, ['-e', script], { encoding: 'utf8' }).stdout).toBe('false\n')
})

test.each([
  [{ stream: 'a' }, 'connection'],
  [{ stream: 'a', connection: {} }, 'servers'],
  [{ stream: '../a', connection: { servers: '127.0.0.1:1' } }, 'stream'],
  [{ stream: 'a', connection: { servers: '127.0.0.1:1' }, colour: 1 }, 'colour'],
  [{ stream: 'a', connection: { servers: '127.0.0.1:1' }, domain: 'a.b' }, 'domain'],
  [{ stream: 'a', connection: { servers: '127.0.0.1:1' }, apiPrefix: 'a.>' }, 'apiPrefix'],
  [{ stream: 'a', connection: { servers: '127.0.0.1:1' }, domain: 'a', apiPrefix: 'b' }, 'Give one'],
])('options %j are refused before any connection is made', async (options, named) => {
  for (const call of [ship, restore]) {
    const message = expect.stringContaining(named)
    await expect(call(scratch(), options)).rejects.toMatchObject({ code: 'WAL_007', message })
  }
})

describeWithNats('replication to one server', () => {
  let server
  let connection
  let manager
  let streamCount = 0
  let opened = []

  beforeAll(async () => {
    server = await startServer(`max_payload: ${MAX_PAYLOAD_BYTES}`)
    connection = await connect({ servers: server.url })
    manager = await jetstreamManager(connection)
  })
  afterEach(async () => {
    for (const each of opened.reverse()) await each.close()
    opened = []
  })
  afterAll(async () => {
    await connection.close()
    await server.remove()
  })

  const kept = async (opening) => opened[opened.push(await opening) - 1]
  const open = (options, log = scratch()) => kept(openWal(log, { ...SMALL_FILES, ...options }))
  const newStream = () => ({ connection, stream: `s${streamCount++}` })
  const stateOf = async ({ stream }) => (await manager.streams.info(stream)).state

  async function shipOnce(log, options) {
    const shipper = await ship(log, options)
    return shipper.replicated().finally(() => shipper.close())
  }

  async function restored(target, options, more) {
    const log = scratch()
    await restore(log, { ...target, key: options.key, ...more })
    return contentAt(log, { ...options, readOnly: false })
  }

  async function messagesOf(target) {
    const { first_seq, last_seq } = await stateOf(target)
    const messages = []
    for (let seq = first_seq; seq <= last_seq; seq++) {
      const { header, data } = await manager.streams.getMessage(target.stream, { seq })
      messages.push({ seq, frame: JSON.parse(header.get('Forelog-Frame')), payload: Buffer.from(data) })
    }
    return messages
  }

  /** Adds a message as a shipper would. */
  async function publish({ stream }, frame, payload, version = '1') {
    const sent = headers()
    const crc = loadBackend().crc32c(payload)
    sent.set('Forelog-Version', version)
    sent.set('Forelog-Frame', JSON.stringify({ ...frame, length: payload.length, crc }))
    return (await manager.jetstream().publish(`forelog.${stream}.${frame.kind}`, payload, { headers: sent }))
      .seq
  }

  describe.each(
    rowsOf(
      'kv',
      'sepia',
      'nodedb',
      'nodedb encrypted',
      'wal-db',
      'wal-db segments',
      'kv lz4 reused',
      'sepia reused',
    ),
  )('%s', (_, options) => {
    test('a standby and a fresh restore match the log through a random life, shipped with no key', async () => {
      const random = createRandom(streamCount)
      const target = newStream()
      const standby = scratch()
      let wal = await open(options)
      let shipper = await kept(ship(wal.path, target))
      let seqs = []
      for (let step = 0; step < 14; step++) {
        if (step > 0) seqs.push(...(await fill(wal, random.int(1, 30), `step ${step}`)))
        if (step === 5) seqs.push(await wal.append(random.bytes(3 * MAX_PAYLOAD_BYTES)))
        if (step % 3 === 2 && seqs.length > 0) {
          seqs = seqs.slice(0, random.int(1, seqs.length))
          await wal.truncateAfter(seqs.at(-1))
          if (random.chance(0.5)) seqs.push(...(await fill(wal, 25, 'after a cut')))
        }
        if (step % 4 === 3) await wal.checkpoint(seqs.splice(0, step === 7 ? seqs.length : 10).at(-1))
        if (step % 5 === 4) {
          await wal.close()
          await shipper.replicated()
          await shipper.close()
          wal = await open(options, wal.path)
          shipper = await kept(ship(wal.path, target))
        }
        if (step > 0 && random.chance(0.3)) continue
        expect(await shipper.replicated()).toBe(wal.lastSeq)
        expect(await restore(standby, target)).toEqual({
          lastSeq: wal.lastSeq,
          fullyVerified: !options.key,
        })
        expectSameLiveContent(await contentAt(standby, options), await contentOf(wal))
      }
      await shipper.replicated()
      expectSameLiveContent(await restored(target, options), await contentOf(wal))
    })
  })

  describe.each(rowsOf('kv', 'sepia', 'nodedb encrypted', 'wal-db segments', 'kv reused'))(
    '%s',
    (_, options) => {
      test('a checkpoint frees the files and the stream once they are shipped', async () => {
        const target = newStream()
        const wal = await open(options)
        await shipOnce(wal, target)
        const seqs = await fill(wal, 300)
        const { diskBytes } = wal.stats()
        await wal.checkpoint(seqs[280])
        expect(wal.firstSeq).toBe(seqs[0])
        const shipper = await kept(ship(wal, target))
        await shipper.replicated()
        await eventually(
          async () => wal.firstSeq > seqs[250] && (await stateOf(target)).bytes < diskBytes / 2,
        )
        expectSameLiveContent(await restored(target, options), await contentOf(wal))
      })

      test('a standby takes over, and the old primary is refused even if its last entry is the same', async () => {
        const target = newStream()
        const old = await open({ ...options, maxFileSize: 2 ** 20 })
        await fill(old, 20)
        await shipOnce(old, target)
        const controller = new AbortController()
        const standby = scratch()
        let lastSeq
        const onRestored = (result) => ({ lastSeq } = result)
        const following = restore(standby, { ...target, follow: true, signal: controller.signal, onRestored })
        await eventually(() => lastSeq === old.lastSeq)
        await fill(old, 5)
        await shipOnce(old, target)
        await eventually(() => lastSeq === old.lastSeq)
        await expect(openWal(standby, options)).rejects.toMatchObject({ code: 'WAL_008' })
        controller.abort()
        expect((await following).lastSeq).toBe(old.lastSeq)

        const successor = await open({ ...options, maxFileSize: 2 ** 20 }, standby)
        for (const label of ['new', 'same']) {
          await fill(successor, 3, label)
          await shipOnce(successor, target)
        }
        const before = await stateOf(target)
        const refused = { code: 'WAL_008', message: expect.stringContaining('another history') }
        await expect(ship(old, target)).rejects.toMatchObject(refused)
        const seqs = [
          ...(await fill(old, 3, 'old')),
          ...(await fill(old, 3, 'same')),
          ...(await fill(old, 9)),
        ]
        await expect(ship(old, target)).rejects.toMatchObject(refused)
        await old.truncateAfter(lastSeq)
        await fill(old, seqs.length)
        await expect(ship(old, target)).rejects.toMatchObject(refused)
        expect((await stateOf(target)).last_seq).toBe(before.last_seq)
        expect(await restored(target, options)).toEqual(await contentOf(successor))
        await successor.close()
        await expect(restore(standby, target)).rejects.toThrow('opened for writing')
      })

      test('with its history kept, a log is restored to any sequence', async () => {
        const target = newStream()
        const wal = await open(options)
        const shipper = await kept(ship(wal, { ...target, keepHistory: true }))
        const seqs = await fill(wal, 100)
        const { entries } = await contentOf(wal)
        await wal.checkpoint(seqs[70])
        await shipper.replicated()
        await eventually(() => wal.firstSeq > seqs[40])
        await shipper.replicated()
        for (const index of [10, 90]) {
          const found = (await restored(target, options, { to: seqs[index] })).entries
          expect(found.at(-1)).toBe(entries[index])
          expect(found).toEqual(entries.slice(index + 1 - found.length, index + 1))
        }
        await expect(restored(target, options, { to: wal.lastSeq + 500 })).rejects.toMatchObject({
          code: 'WAL_014',
        })
      })

      test('a restore to a sequence that a consumer has passed keeps the entries, and puts it back', async () => {
        const target = newStream()
        const wal = await open(options)
        const consumer = await wal.consumer('mail')
        await shipOnce(wal, target)
        const seqs = await fill(wal, 40)
        const { entries } = await contentOf(wal)
        await consumer.ack(seqs[39])
        await shipOnce(wal, { ...target, keepHistory: true })
        const log = scratch()
        await restore(log, { ...target, key: options.key, to: seqs[20] })
        const copy = await open(options, log)
        expect((await contentOf(copy)).entries).toEqual(entries.slice(0, 21))
        expect((await copy.consumer('mail')).position).toBe(seqs[20])
      })

      test('a damaged file is not shipped', async () => {
        const target = newStream()
        const wal = await open(options)
        await fill(wal, 60)
        flipBit(dataFilesOf(wal.path)[1] ?? wal.path, 300)
        for (const log of [wal.path, wal])
          await expect(shipOnce(log, target)).rejects.toMatchObject({ code: 'WAL_002' })
        await expect(restore(scratch(), target)).rejects.toMatchObject({ code: 'WAL_011' })
      })
    },
  )

  test.each(['sepia', 'nodedb encrypted'])(
    '%s stays encrypted, and only its key verifies it',
    async (kind) => {
      const target = newStream()
      const wal = await open({ ...KINDS[kind], backend: 'js' })
      const seqs = await fill(wal, 30, 'secret')
      await (await wal.consumer('mail', { checkpoint: false })).ack(seqs[9])
      await shipOnce(wal, target)
      const all = Buffer.concat((await messagesOf(target)).map(({ payload }) => payload))
      expect([all.length > 3000, all.includes('secret'), all.includes(KEY)]).toEqual([true, false, false])
      const log = scratch()
      await expect(restore(log, { ...target, key: OTHER_KEY })).rejects.toMatchObject({ code: 'WAL_009' })
      await expect(restore(log, { ...target, to: 5 })).rejects.toMatchObject({ code: 'WAL_009' })
      expect(await restore(log, { ...target, key: KEY, backend: 'js' })).toEqual({
        lastSeq: 30,
        fullyVerified: true,
      })
      expect((await (await open(KINDS[kind], log)).consumer('mail')).position).toBe(10)
    },
  )

  test("a store's log is restored to a sequence", async () => {
    const target = newStream()
    const [log, copy] = [scratch(), scratch()]
    const store = await kept(openStore(log))
    for (const key of ['a', 'b', 'c']) await store.put(key, key)
    await shipOnce(log, target)
    await restore(copy, { ...target, to: 2 })
    expect((await kept(openStore(copy))).size).toBe(2)
  })

  test('a shipper that stops half-way sends no byte twice, with or without its ledger', async () => {
    const target = newStream()
    const wal = await open({ maxFileSize: 2 ** 18 })
    await fill(wal, 8000)
    const shipper = await ship(wal, target)
    await eventually(async () => (await stateOf(target)).messages > 0)
    await shipper.close()
    fs.rmSync(path.join(wal.path, `forelog.ship-${target.stream}`), { recursive: true })
    await shipOnce(wal, target)
    const { last_seq } = await stateOf(target)
    await shipOnce(wal.path, target)
    const messages = await messagesOf(target)
    const data = messages.filter(({ frame }) => frame.kind === 'data').map(({ payload }) => payload.length)
    expect([messages.length, data.reduce((a, b) => a + b)]).toEqual([last_seq, wal.stats().diskBytes])
  })

  test('a batch of many messages is restored whole, and again after a cut inside it', async () => {
    const wal = await open({})
    const target = newStream()
    const batch = (label) =>
      Array.from({ length: 400 }, (_, i) => ({ type: 'put', key: '', value: `${label} ${i}`.padEnd(100) }))
    await wal.writeBatch(batch('first'))
    await shipOnce(wal.path, target)
    expect(await restored(target, {})).toEqual(await contentOf(wal))
    await wal.truncateAfter(250)
    await wal.writeBatch(batch('second'))
    await shipOnce(wal.path, target)
    expect(await restored(target, {})).toEqual(await contentOf(wal))
  })

  test('a log of more messages than are ever in flight is restored whole, split entries too', async () => {
    const wal = await open({ maxFileSize: 2 ** 26 })
    const target = newStream()
    for (let i = 0; i < 600; i++) wal.enqueue(`${i} `.padEnd(MAX_PAYLOAD_BYTES * (i % 50 ? 0.4 : 3), `${i}`))
    await shipOnce(wal, target)
    expect((await stateOf(target)).messages).toBeGreaterThan(256)
    expect(await restored(target, {})).toEqual(await contentOf(wal))
  })

  test('`replicated` is not satisfied by entries that a truncation has removed', async () => {
    const target = newStream()
    const wal = await open({ sync: 'manual' })
    const shipper = await kept(ship(wal, target))
    await fill(wal, 50)
    await shipper.replicated(50)
    await wal.truncateAfter(10)
    expect(shipper.replicatedSeq).toBe(10)
    await shipper.replicated(await wal.append('eleven again'))
    expect(await restored(target, {})).toEqual(await contentOf(wal))
    expect(await shipper.lag()).toEqual({ durableSeq: 11, replicatedSeq: 11, bytes: 0 })
    await expect(shipper.replicated(12, { signal: AbortSignal.timeout(1) })).rejects.toMatchObject({
      name: 'TimeoutError',
    })
    const waiting = expect(shipper.replicated(12)).rejects.toMatchObject({ code: 'WAL_015' })
    await shipper.close()
    await waiting
  })

  test('of two copies that ship at once, one is refused and the stream holds the other', async () => {
    const target = newStream()
    const first = await open({})
    await fill(first, 5)
    await shipOnce(first, target)
    const wals = [first, await open({}, copyLog(first.path, scratch()))]
    const shippers = await Promise.all(wals.map((wal) => kept(ship(wal, target))))
    await Promise.all(wals.map((wal, i) => fill(wal, 400, `copy ${i}`)))
    const outcomes = await Promise.allSettled(shippers.map((shipper) => shipper.replicated()))
    expect(outcomes.flatMap(({ reason }) => reason?.code ?? [])).toEqual(['WAL_008'])
    expect(await restored(target, {})).toEqual(
      await contentOf(wals[outcomes.findIndex(({ value }) => value)]),
    )
  })

  test('what a dead primary half shipped, and strays, are no part of the log', async () => {
    const target = newStream()
    const wal = await open({})
    await fill(wal, 5)
    await shipOnce(wal, target)
    const { frame } = (await messagesOf(target)).findLast(({ frame }) => frame.kind === 'data')
    const other = { ...frame, shipper: 'aa', run: 'bb' }
    await publish(target, { ...other, opens: false }, Buffer.alloc(50, 1))
    await publish(
      target,
      { ...other, opens: true, position: frame.position + frame.length, lastSeq: 6 },
      Buffer.alloc(50, 2),
    )
    expect(await restored(target, {})).toEqual(await contentOf(wal))
    await fill(wal, 5)
    await shipOnce(wal, target)
    expect(await restored(target, {})).toEqual(await contentOf(wal))
  })

  onPosix.test('a standby that is moved aside writes nothing into the log that takes its place', async () => {
    const target = newStream()
    const wal = await open({})
    const shipper = await kept(ship(wal, target))
    await shipper.replicated(await wal.append('first'))
    const standby = scratch()
    let isRestored
    const onRestored = () => {
      isRestored = true
    }
    const following = restore(standby, { ...target, follow: true, onRestored }).catch((error) => error)
    await eventually(() => isRestored)
    fs.renameSync(standby, scratch())
    await (await open({}, standby)).close()
    const before = digestsOf(standby)
    await wal.append('second')
    expect([(await following).code, digestsOf(standby)]).toEqual(['WAL_010', before])
  })

  test('a log that was put back to an older copy is refused', async () => {
    const target = newStream()
    const wal = await open({})
    await fill(wal, 5)
    const older = copyLog(wal.path, scratch())
    await fill(wal, 5)
    await wal.close()
    await shipOnce(wal.path, target)
    fs.cpSync(older, wal.path, { recursive: true })
    await fill(await open({}, wal.path), 9, 'other')
    await expect(ship(wal.path, target)).rejects.toMatchObject({ code: 'WAL_008' })
  })

  test('a crashed log ships its entries beyond the mark', async () => {
    const target = newStream()
    const wal = await open({})
    await fill(wal, 2)
    const oldMark = fs.readFileSync(path.join(wal.path, 'forelog.mark'))
    await fill(wal, 3)
    const crashed = copyLog(wal.path, scratch())
    fs.writeFileSync(path.join(crashed, 'forelog.mark'), oldMark)
    expect(await shipOnce(crashed, target)).toBe(5)
    expect(await restored(target, {})).toEqual(await contentOf(wal))
  })

  test('another log, a second shipper, a gap and a stream that drops messages are refused', async () => {
    const target = newStream()
    const [wal, stranger] = [await open({}), await open({})]
    const shipper = await ship(wal, target)
    await shipper.replicated()
    await expect(ship(wal.path, target)).rejects.toThrow('already has a running shipper')
    await expect(unship(wal, target.stream)).rejects.toMatchObject({ code: 'WAL_008' })
    await shipper.close()
    await expect(ship(stranger, target)).rejects.toThrow('holds another log')
    expect(fs.readdirSync(stranger.path).filter((name) => name.includes('ship'))).toEqual([])

    await wal.checkpoint((await fill(wal, 60))[50])
    expect([await unship(wal, target.stream), await unship(wal, target.stream)]).toEqual([true, false])
    expect(wal.firstSeq).toBeGreaterThan(1)
    await expect(ship(wal, target)).rejects.toMatchObject({ code: 'WAL_014' })

    const aging = newStream()
    await manager.streams.add({ name: aging.stream, subjects: [`forelog.${aging.stream}.*`], max_age: 1e12 })
    await expect(ship(wal, aging)).rejects.toThrow('would drop parts of the log')
  })

  test('a restore trusts no name, offset or byte in the stream, and overwrites nothing', async () => {
    const target = newStream()
    const wal = await open(KINDS['wal-db segments'])
    await fill(wal, 5)
    await shipOnce(wal, target)
    const messages = await messagesOf(target)
    const data = { ...messages[0].frame, opens: true }
    const state = messages.at(-1)
    const restate = (changes) => publish(target, { ...state.frame, ...changes }, state.payload)
    const parent = scratch()
    const attempt = () => restore(path.join(parent, 'log'), target)

    await publish(target, { ...data, position: 2 ** 40 }, Buffer.alloc(9))
    await restate()
    expect(await restored(target, {})).toEqual(await contentOf(wal))
    const pins = Buffer.from('[["../../escaped","AA=="]]')
    const seq = await publish(target, { ...data, kind: 'side' }, pins)
    await restate({ pins: { seq, count: 1, digest: digestOf(pins) } })
    await expect(attempt()).rejects.toThrow('malformed consumers')
    await restate({ end: { ...state.frame.end, position: 2 ** 40 } })
    await expect(attempt()).rejects.toThrow('more bytes than the stream has')
    await publish(target, { ...data, position: 200 }, Buffer.alloc(9))
    await restate()
    await expect(attempt()).rejects.toMatchObject({ code: 'WAL_002' })
    await publish(target, state.frame, state.payload, '2')
    await expect(attempt()).rejects.toMatchObject({ code: 'WAL_003', expected: 1, found: 2 })
    expect(fs.readdirSync(parent)).toEqual([])

    // An open log may still write its mark.
    await wal.close()
    const before = digestsOf(wal.path)
    await expect(restore(wal.path, target)).rejects.toThrow('already exists')
    expect(digestsOf(sideDirOf(wal.path))).toEqual(before)
  })

  test('while the server is away writes go on and files are kept, and then shipping catches up', async () => {
    const own = await startServer()
    const target = { connection: { servers: own.url, reconnectTimeWait: 20 }, stream: 'away', timeoutMs: 500 }
    try {
      const wal = await open({})
      const failures = []
      const shipper = await kept(ship(wal, { ...target, onRetry: (error) => failures.push(error.code) }))
      await shipper.replicated(await wal.append('first'))
      await own.kill()
      await wal.checkpoint((await fill(wal, 100))[90])
      await eventually(() => failures.includes('WAL_006'))
      expect(await shipper.lag()).toEqual({
        durableSeq: 101,
        replicatedSeq: 1,
        bytes: expect.any(Number),
        reason: expect.stringContaining('Could not use stream away'),
      })
      expect(wal.firstSeq).toBe(1)
      await own.start()
      expect(await shipper.replicated()).toBe(101)
      await eventually(() => wal.firstSeq > 1)
      await shipper.replicated()
      expectSameLiveContent(await restored(target, {}), await contentOf(wal))
    } finally {
      await own.remove()
    }
  })
})
