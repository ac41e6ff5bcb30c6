// The log gets ahead of its shipper's pin, by retention or by `startAfter`.
const { everyKind } = require('../support/logs.js')
const { describeWithNats } = require('../support/nats.js')
const { contentAt, contentOf, expectSameLiveContent, fill } = require('../support/nats-logs.js')
const { streamCases } = require('./stream-case.js')

const RETENTION = { retention: { maxBytes: 16_384, dropUnread: true } }
const GAP = { code: 'WAL_014', message: expect.stringContaining('has freed the entries through') }

describeWithNats('a log that has a gap after what was shipped', () => {
  const each = streamCases('')

  for (const [kind, options] of everyKind('kv', 'sepia', 'nodedb', 'wal-db segments', 'sepia reused')) {
    each(
      `${kind}: after \`dropUnread\`, the shipper and a standby go on from what the log has`,
      async (c) => {
        const wal = await c.open({ ...options, ...RETENTION })
        await fill(wal, 10)
        const shippedSeq = await c.shipOnce(wal)
        const standby = c.follow()
        await standby.reaches(shippedSeq)
        for (let i = 0; i < 12; i++) await fill(wal, 25)
        expect(wal.firstSeq).toBeGreaterThan(shippedSeq + 1)
        await expect(c.ship(wal.path, { keepHistory: true })).rejects.toMatchObject(GAP)

        const shipper = await c.ship(wal.path)
        for (let i = 0; i < 12; i++) await fill(wal, 25)
        await standby.reaches(await shipper.replicated())
        await wal.close()
        await shipper.replicated()
        expectSameLiveContent(await c.restored(options), await contentAt(wal.path, options))
      },
    )
  }

  for (const [kind, options] of everyKind('kv', 'sepia', 'nodedb')) {
    each(`${kind}: a running shipper and a standby follow \`startAfter\``, async (c) => {
      const wal = await c.open(options)
      const shipper = await c.ship(wal)
      await shipper.replicated()
      const standby = c.follow()
      await standby.reaches(wal.lastSeq)
      await wal.startAfter(5000)
      await standby.reaches(await shipper.replicated())
      await fill(wal, 30)
      await standby.reaches(await shipper.replicated())
      expect(await contentAt(standby.path, options)).toEqual(await contentOf(wal))
      expect(await c.restored(options)).toEqual(await contentOf(wal))
    })
  }
})
