const { survivePowerCuts } = require('../real-disk/power-cut')
const { FILE_SYSTEMS, whyNoVolumes } = require('../real-disk/volume')
const { ALL_KINDS, FULL } = require('../support/logs')

/** The file systems share the kinds of log between them. A cut costs least on ext4. */
const QUICK_KINDS = {
  ext4: ['kv', 'sepia', 'nodedb encrypted', 'wal-db', 'wal-db segments', 'kv reused', 'sepia lz4 reused'],
  xfs: ['nodedb'],
  btrfs: ['nodedb 54'],
}

for (const fileSystem of Object.keys(FILE_SYSTEMS)) {
  const obstacle = whyNoVolumes(fileSystem)
  if (obstacle !== undefined) process.stderr.write(`Skipping power cuts on ${fileSystem}: ${obstacle}.\n`)
  const describeIfAble = obstacle === undefined ? describe : describe.skip

  describeIfAble(`on ${fileSystem}`, () => {
    test('a power cut loses what was not synced, so the check can fail', async () => {
      const run = survivePowerCuts('kv', { cuts: 1, seed: 1, fileSystem, skipsFlush: true })
      await expect(run).rejects.toThrow(/^lost entries/)
    })

    test.each(FULL ? Object.keys(ALL_KINDS) : QUICK_KINDS[fileSystem])(
      'power cuts in mid-stream lose no write, checkpoint or position that %s has acknowledged',
      async (kind) => {
        const { acknowledged } = await survivePowerCuts(kind, { cuts: 2, seed: kind.length, fileSystem })
        expect(acknowledged).toBeGreaterThan(0)
      },
    )
  })
}
