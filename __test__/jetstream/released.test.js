// Streams that a released version wrote are restored and continued for ever. Never change a fixture for this.
const fs = require('node:fs')
const path = require('node:path')
const { gunzipSync } = require('node:zlib')
const { headers } = require('@nats-io/transport-node')
const { restore } = require('../../dist/jetstream')
const { KINDS } = require('../support/logs.js')
const { describeWithNats, eventually, startHubAndLeaf } = require('../support/nats.js')
const { contentAt, contentOf, fill } = require('../support/nats-logs.js')
const { streamCases } = require('./stream-case.js')

function unpack(files, directory) {
  for (const [name, base64] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(directory, name)), { recursive: true })
    fs.writeFileSync(path.join(directory, name), base64, 'base64')
  }
  return directory
}

/** Stores each message under its recorded sequence. */
async function replay(c, messages) {
  const js = c.manager.jetstream()
  await c.createStream()
  for (let seq = 1; seq < messages[0].seq; seq++) await js.publish(`forelog.${c.stream}.data`)
  await c.manager.streams.purge(c.stream)
  for (const message of messages) {
    const sent = headers()
    for (const [name, value] of Object.entries(message.headers)) sent.set(name, value)
    const ack = await js.publish(message.subject, Buffer.from(message.payload, 'base64'), { headers: sent })
    expect(ack.seq).toBe(message.seq)
  }
}

describeWithNats('a stream that a release wrote', () => {
  const each = streamCases()

  for (const [version, kind] of ['0.1.0', '0.2.0', '0.3.0'].flatMap((version) => [
    [version, 'kv'],
    [version, 'sepia'],
  ])) {
    each(
      `${version}, ${kind}: it is restored and continued through a leaf node, as is its standby`,
      async (c) => {
        const file = path.join(__dirname, `../fixtures/${version}/stream-${kind}.json.gz`)
        const fixture = JSON.parse(gunzipSync(fs.readFileSync(file)))
        const options = KINDS[kind]
        const { hub, leaf } = await startHubAndLeaf(`max_payload: ${fixture.maxPayloadBytes}`)
        c.stream = kind
        await c.use(c.keep(hub))
        await replay(c, fixture.messages)
        const { manager } = c
        await c.use(c.keep(leaf))
        const viaLeaf = { domain: 'hub' }
        await eventually(() => c.connection.request('$JS.hub.API.INFO').catch(() => false))
        // Since 0.2.0, the files that are checkpointed before they are shipped stay out of the stream.
        const skipped = version !== '0.1.0' && kind === 'kv' ? fixture.content.checkpoint : 0
        expect(await c.restored(options, viaLeaf)).toEqual({
          ...fixture.content,
          entries: fixture.content.entries.slice(skipped),
        })

        const wal = await c.open(options, unpack(fixture.log, c.scratch()))
        await fill(wal, 3)
        const before = (await manager.streams.info(kind)).state
        await c.shipOnce(wal, viaLeaf)
        // Only what is new has been sent.
        expect((await manager.streams.info(kind)).state.last_seq - before.last_seq).toBeLessThan(12)
        await c.expectRestorable(wal, options, viaLeaf)

        const standby = unpack(fixture.standby, c.scratch())
        await restore(standby, { ...c.target, ...viaLeaf })
        const promoted = await c.open(options, standby)
        expect((await contentAt(standby, options)).entries.slice(-25)).toEqual(
          (await contentOf(wal)).entries.slice(-25),
        )
        expect((await promoted.consumer('mail')).position).toBe(6)
        await fill(promoted, 2)
        await c.shipOnce(promoted, viaLeaf)
        await c.expectRestorable(promoted, options, viaLeaf)
        expect(leaf.printed).not.toMatch(/maximum payload/i)
      },
    )
  }
})
