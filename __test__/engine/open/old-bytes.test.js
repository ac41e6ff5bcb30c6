// A reused file ends in the valid entries of its earlier life. Here they have the size of the new ones.
const { backup } = require('../../../dist/copy')
const { repair } = require('../../../dist/tools/repair/repair')
const { verify } = require('../../../dist/tools/verify')
const { simHost } = require('../../sim/host')
const { LOG, expectOneOf, valuesFrom } = require('../../sim/scene')
const { outcomeOf } = require('../../support/damage')
const { FULL, TAGGED_KINDS, everyKind, refusal } = require('../../support/logs')
const { sceneWithReusedFile, writeValues } = require('../../support/reuse')

const COPY = '/backups/log'
/** A quick run tries every byte of a block's header, and some of the rest. */
const isTried = (offset) => FULL || offset < 30 || offset % 11 === 0

describe.each(everyKind('kv reused', 'sepia reused'))('%s', (_, options) => {
  const headerBytes = options.key ? 104 : 24
  const blockBytes = options.key ? 169 : 141
  const endOf = (blocks) => headerBytes + blocks * blockBytes
  const hostOf = ({ disk }) => simHost(disk, options.backend)
  const outcome = async (scene, more) => {
    const { pairs, ...rest } = await outcomeOf(LOG, { ...options, ...more }, hostOf(scene))
    return { values: pairs.map(([, value]) => value), ...rest }
  }

  function killedWith(scene, file, edit) {
    const killed = scene.killed()
    const bytes = killed.disk.readFile(file)
    edit(bytes)
    killed.disk.writeFile(file, bytes)
    return killed
  }

  test.each([
    ['its side files', []],
    ['no side files', ['forelog.meta', 'forelog.mark']],
  ])('after a kill, with %s, old bytes are neither entries nor a torn write', async (_, removed) => {
    const { scene, file } = await sceneWithReusedFile(options)
    const killed = scene.killed()
    expect(killed.disk.readFile(file)).toHaveLength(endOf(6))
    for (const name of removed) killed.disk.remove(`${LOG}/${name}`)
    expect(await outcome(killed, { readOnly: true })).toMatchObject({
      values: valuesFrom(7, 8),
      error: undefined,
      truncatedBytes: 0,
    })
    const report = await verify(LOG, options, { host: hostOf(killed) })
    expect([report.entries, report.tornTail, report.files.map(({ state }) => state)]).toEqual([
      8,
      null,
      ['intact', 'intact'],
    ])
  })

  test('a backup with no key copies what lies beyond the mark, and no old bytes', async () => {
    const { scene, wal, file } = await sceneWithReusedFile({ ...options, sync: 'manual' })
    await writeValues(wal, 15, 1)
    const killed = scene.killed()
    const { backend, locking } = hostOf(killed)
    await backup(backend, LOG, COPY, { locking })
    expect(killed.disk.readFile(`${COPY}/wal-003.log`)).toEqual(
      killed.disk.readFile(file).subarray(0, endOf(3)),
    )
  })

  test('a write that is torn at any byte brings back no old entry', async () => {
    const { scene, wal, file } = await sceneWithReusedFile(options)
    const before = scene.killed()
    await writeValues(wal, 15, 1)
    const after = scene.disk.readFile(file)
    for (let offset = 1; offset < blockBytes - 8; offset++) {
      if (!isTried(offset)) continue
      const at = endOf(2) + offset
      const start = killedWith(before, file, (bytes) => after.copy(bytes, endOf(2), endOf(2), at))
      const end = killedWith(before, file, (bytes) => after.copy(bytes, at, at))
      const [fromStart, fromEnd] = [await outcome(start), await outcome(end)]
      expect([offset, fromStart.values, fromStart.error]).toEqual([offset, valuesFrom(7, 8), undefined])
      // The few bytes that were not written may happen to be the same as the new ones.
      const isWhole = after.subarray(0, at).equals(before.disk.readFile(file).subarray(0, at))
      expect([offset, fromEnd.values, fromEnd.error]).toEqual([
        offset,
        valuesFrom(7, isWhole ? 9 : 8),
        undefined,
      ])
      if (offset >= 4) expect(fromStart.truncatedBytes).toBe(blockBytes)
    }
  })

  test('a power cut at any step of freeing, reusing and closing loses nothing', async () => {
    const { scene, wal } = await sceneWithReusedFile(options)
    await writeValues(wal, 15, 4)
    const crashes = await scene.crashesDuring(async () => {
      await wal.checkpoint(12)
      await writeValues(wal, 19, 1)
      await wal.close()
    })
    for (const crash of crashes)
      expect((await verify(LOG, options, { host: hostOf(crash) })).problems).toEqual([])
    await expectOneOf(crashes, valuesFrom(7, 12), valuesFrom(13, 6), valuesFrom(13, 7))
  })

  test('damage to any byte of the last block is found, and does not take in the old bytes', async () => {
    const { scene, file } = await sceneWithReusedFile(options)
    for (let offset = 0; offset < blockBytes; offset++) {
      if (!isTried(offset)) continue
      const at = endOf(1) + offset
      const damaged = killedWith(scene, file, (bytes) => bytes.writeUInt8(bytes[at] ^ 1, at))
      expect((await outcome(damaged)).error).toEqual(
        refusal('WAL_002', { position: endOf(1), lastGoodSeq: 13 }),
      )
      const { files } = await verify(LOG, options, { host: hostOf(damaged) })
      const isLength = offset >= 8 && offset < 12
      if (!isLength) expect(files[1].damaged).toEqual([{ from: endOf(1), to: endOf(2) }])
      // With no mark, the block cannot be told from a torn one, but it is not dropped in silence.
      for (const name of ['meta', 'mark']) damaged.disk.remove(`${LOG}/forelog.${name}`)
      expect((await outcome(damaged, { readOnly: true })).truncatedBytes).toBeGreaterThan(0)
    }
  })

  test.each([1, 8])(
    'with no side files, %d bad bytes in the first tag cost only that block',
    async (count) => {
      const { scene, file } = await sceneWithReusedFile(options)
      const damaged = killedWith(scene, file, (bytes) => {
        for (let at = headerBytes; at < headerBytes + count; at++) bytes[at] ^= 1
      })
      // With an earlier file damaged too, nothing lists this one.
      const earlier = damaged.disk.readFile(`${LOG}/wal-002.log`)
      damaged.disk.writeFile(`${LOG}/wal-002.log`, earlier.fill(0, endOf(1) + 40, endOf(1) + 60))
      damaged.disk.remove(`${LOG}/forelog.meta`)
      const { remedies } = await repair(LOG, options, { host: hostOf(damaged) })
      expect(remedies.salvage.lost).toEqual([8, 13].map((seq) => ({ from: seq, to: seq })))
    },
  )

  test('a block that the disk has lost for the old one in its place is damage', async () => {
    const { scene, wal, file } = await sceneWithReusedFile(options)
    const old = scene.disk.readFile(file)
    await writeValues(wal, 15, 2)
    const damaged = killedWith(scene, file, (bytes) => old.copy(bytes, endOf(2), endOf(2), endOf(3)))
    expect((await outcome(damaged)).error).toEqual(refusal('WAL_002', { lastGoodSeq: 14 }))
    const { remedies } = await repair(LOG, options, { host: hostOf(damaged) })
    expect(remedies.salvage.lost).toEqual([{ from: 15, to: 15 }])
    for (const name of ['meta', 'mark']) damaged.disk.remove(`${LOG}/forelog.${name}`)
    expect((await outcome(damaged, { readOnly: true })).error).toEqual(
      refusal('WAL_002', { lastGoodSeq: 14 }),
    )
  })
})

describe('with no side files, a damaged kv 2 header', () => {
  async function reportOn(edit, blank) {
    const { scene, wal, file } = await sceneWithReusedFile(TAGGED_KINDS['kv reused'])
    const old = scene.disk.readFile(`${LOG}/wal-002.log`)
    await wal.close()
    const bytes = scene.disk.readFile(file)
    if (blank) old.copy(bytes, 24, 24)
    edit(bytes)
    scene.disk.writeFile(file, bytes)
    for (const name of ['meta', 'mark']) scene.disk.remove(`${LOG}/forelog.${name}`)
    const { entries, tornTail, files } = await verify(LOG, {}, { host: simHost(scene.disk) })
    return { entries, tornTail, damagedTo: files[1].damaged.at(-1)?.to }
  }

  test.each([2, 10, 12, 19, 21])(
    'costs no entry for a bad byte %d, and brings back no old one',
    async (at) => {
      const flip = (bytes) => bytes.writeUInt8(bytes[at] ^ 1, at)
      expect(await reportOn(flip)).toEqual({ entries: 8, tornTail: null, damagedTo: 24 })
      expect(await reportOn(flip, true)).toMatchObject({ entries: 6, tornTail: null })
    },
  )

  test('that is gone altogether does not make its blocks a torn write', async () => {
    expect(await reportOn((bytes) => bytes.fill(0, 0, 24))).toEqual({
      entries: 6,
      tornTail: null,
      damagedTo: 24 + 2 * 141,
    })
  })
})
