const { StreamClient } = require('../../dist/jetstream/wire/stream-client.js')
const { loadBackend } = require('../../dist/backend/load.js')
const { describeWithNats, eventually, startCluster } = require('../support/nats.js')
const { streamCases } = require('./stream-case.js')

const MESSAGES = 9

describeWithNats('a cluster whose followers have yet to apply a deletion', () => {
  const each = streamCases(undefined, 300_000)

  each("only the leader's count shows that the stream is whole", async (c) => {
    await c.use((await startCluster()).map((server) => c.keep(server))[0])
    const succeeds = (request) => eventually(() => request().catch(() => false))
    await succeeds(() => c.createStream({ num_replicas: 3 }))
    await succeeds(async () => {
      if ((await c.streamState()).last_seq >= MESSAGES) return true
      await c.connection.request(`forelog.${c.stream}.data`, 'x')
    })
    await succeeds(() => c.manager.streams.deleteMessage(c.stream, 5))
    const client = await StreamClient.open(loadBackend('js'), c.target)
    // A real follower lags too briefly for a test, so the first counts of each call are made to be a follower's.
    const addConsumer = client.addConsumer.bind(client)
    let staleCounts
    client.addConsumer = async (seq, headersOnly) => {
      const info = await addConsumer(seq, headersOnly)
      expect(info.cluster.leader).toBeTruthy()
      if (staleCounts-- <= 0) return info
      const { last_seq } = await c.streamState()
      return { ...info, num_pending: last_seq - seq + 1, cluster: { leader: 'a follower' } }
    }
    const holdsAllFrom = (seq) =>
      succeeds(async () => {
        staleCounts = 3
        return { isWhole: await client.holdsAllFrom(seq, await c.streamState(), 0) }
      })
    expect(await holdsAllFrom(3)).toEqual({ isWhole: false })
    // A real follower may still lack the last messages, which only makes a shipper send them again.
    await eventually(async () => (await holdsAllFrom(6)).isWhole)
  })
})
