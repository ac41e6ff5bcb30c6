const path = require('node:path')
const { openOn } = require('../../dist/api/open')
const { repair } = require('../../dist/tools/repair/repair')
const { verify } = require('../../dist/tools/verify')
const { SimDisk } = require('../sim/disk.js')
const { SMALL_FILES, appendAll, hostOn, outcomeOf, pairsIn, valuesFor } = require('../support/damage.js')
const { FULL, KINDS, everyKind } = require('../support/logs.js')
const { createRandom } = require('../support/random.js')

const LOG = '/data/log'
const SAVED = '/data/saved'
const SEEDS = FULL ? 150 : 24

/** Writes a log on a simulated disk, and returns the disk as a close leaves it and as a kill does. */
async function writeDisks(options, count) {
  const disk = new SimDisk()
  const wal = await openOn(hostOn(disk, options.backend), LOG, options)
  const written = await appendAll(wal, valuesFor(count))
  await wal.consumer('mailer', { checkpoint: false })
  const killed = disk.processCrash()
  await wal.close()
  return { written, disks: [disk, killed], files: [...new Set(written.map(({ file }) => file))] }
}

function change(disk, file, edit) {
  const bytes = disk.readFile(file)
  disk.writeFile(file, edit(bytes) ?? bytes)
}

function flip(disk, file, at, bit = 0) {
  change(disk, file, (bytes) => void bytes.writeUInt8(bytes[at] ^ (1 << bit), at))
}

const isIn = (ranges, seq) => ranges.some(({ from, to }) => from <= seq && seq <= to)
const bySite = (problems) => problems.map((problem) => JSON.stringify(problem)).sort()

/** Each does one thing to a log, and returns the file that it did it to. */
const FAULTS = {
  'a flipped bit'(disk, { written }, random) {
    const { file, start, end } = random.pick(written)
    // Headers are short, and have the fields that a report must not believe.
    const at = random.chance(0.5)
      ? random.int(0, end - 1)
      : Math.min(end - 1, Math.max(0, start) + random.int(24))
    flip(disk, file, at, random.int(8))
    return file
  },
  'zeros over some entries'(disk, { written }, random) {
    const { file, end } = random.pick(written)
    change(disk, file, (bytes) => bytes.fill(0, Math.max(0, end - random.int(8, 200)), end))
    return file
  },
  'a short file'(disk, { written }, random) {
    const { file, end } = random.pick(written)
    change(disk, file, (bytes) => bytes.subarray(0, Math.max(0, end - random.int(1, 30))))
    return file
  },
  'a long file'(disk, { files }, random) {
    const file = random.pick(files)
    change(disk, file, (bytes) => Buffer.concat([bytes, random.bytes(random.int(1, 40))]))
    return file
  },
  'a missing file'(disk, { files }, random) {
    const file = random.pick(files)
    disk.remove(file)
    return file
  },
  'a stray file'(disk, { files }, random) {
    // A stray segment cannot be told from one that another tool wrote, so the copy goes beside no wal-db log.
    if (!path.basename(files[0]).startsWith('wal-')) return undefined
    disk.writeFile(files[0].replace(/\d\d\./, '90.'), disk.readFile(random.pick(files)))
    return undefined
  },
  'a damaged side file'(disk, _log, random) {
    const sideDir = disk.exists(`${LOG}.forelog`) ? `${LOG}.forelog` : LOG
    const file = `${sideDir}/forelog.${random.pick(['meta', 'meta', 'mark', 'pin-mailer'])}`
    if (random.chance(0.5)) change(disk, file, (bytes) => bytes.subarray(0, 30))
    else disk.remove(file)
    return file
  },
}

/** Holds `verify` and `repair` to each other, to what was written, to the engine, and to what the remedies then do. */
async function expectAgreement(disk, options, { written, files }, victim) {
  const host = hostOn(disk, options.backend)
  const engine = await outcomeOf(LOG, options, hostOn(disk.processCrash(), options.backend))
  const report = await verify(LOG, options, { host }).catch((error) => ({
    verdict: 'unreadable',
    problems: [error],
  }))
  if (report.verdict === 'unreadable') {
    // A damaged version or key id looks like a newer release's file, or like another key's.
    expect(['WAL_003', 'WAL_009']).toContain(report.problems[0].code)
    return expect(repair(LOG, options, { host })).rejects.toMatchObject({ code: report.problems[0].code })
  }
  const remedy = { name: 'salvage', destination: SAVED, keepDoubtful: true }
  const { problems, remedies, salvaged } = await repair(LOG, options, { host, remedy })
  expect(bySite(problems)).toEqual(bySite(report.problems))
  expect(salvaged.entries).toBe(report.entries)
  if (problems.length === 0)
    return expect([engine.error, engine.pairs.length]).toEqual([undefined, report.entries])

  // An entry in segments can start in the file before the one with the damage.
  const suspects = options.segmentSize ? files.filter((file) => file <= victim).slice(-2) : []
  if (victim !== undefined) expect([victim, ...suspects]).toContain(problems[0].file)
  const { lost = [] } = remedies.salvage ?? {}
  for (const { from, to } of lost)
    expect([from >= written[0].seq, to <= written.at(-1).seq]).toEqual([true, true])
  const saved = written.filter(({ seq }) => !isIn(lost, seq))
  expect((await pairsIn(SAVED, options, host)).map(([, value]) => value)).toEqual(
    saved.map(({ value }) => value),
  )
  expect([report.firstSeq, report.lastSeq]).toEqual([saved[0]?.seq ?? null, saved.at(-1)?.seq ?? null])

  await repair(LOG, options, { host, remedy: { name: 'cut' } })
  const kept = written.filter(({ seq }) => !isIn((remedies.cut ?? remedies.rebuild).lost, seq))
  expect(kept.length).toBeGreaterThanOrEqual(engine.pairs.length)
  expect(await verify(LOG, options, { host })).toMatchObject({ verdict: 'intact', entries: kept.length })
}

test.each([...everyKind(), ...everyKind('kv lz4', 'sepia lz4')])(
  '%s: verify and repair agree on every single fault',
  async (_, kind) => {
    const options = { ...kind, ...SMALL_FILES }
    const log = await writeDisks(options, 22)
    const names = Object.keys(FAULTS)
    for (let seed = 0; seed < SEEDS; seed++) {
      const random = createRandom(seed)
      const disk = random.pick(log.disks).processCrash()
      const name = seed % 3 === 0 ? 'a flipped bit' : names[seed % names.length]
      await expectAgreement(disk, options, log, FAULTS[name](disk, log, random)).catch((error) => {
        error.message = `Seed ${seed}, ${name}: ${error.message}`
        throw error
      })
    }
  },
)

describe('no report believes the sequence of a kv entry, which no checksum covers', () => {
  test.each([
    ['the last entry', 9, 9, []],
    ['the last entry but one', 9, 8, []],
    ['the first entry', 9, 1, []],
    ['the last entry, without metadata', 9, 9, ['meta']],
    ['the first entry, without metadata', 9, 1, ['meta']],
    ['the only entry of the last file, without metadata', 10, 10, ['meta']],
  ])('%s', async (_, count, seq, lostFiles) => {
    const { written, disks } = await writeDisks(SMALL_FILES, count)
    const { file, start } = written[seq - 1]
    for (const [byte, bit] of [
      [0, 0],
      [0, 1],
      [0, 4],
      [4, 0],
      [7, 7],
    ]) {
      const disk = disks[0].processCrash()
      flip(disk, file, start + byte, bit)
      for (const name of lostFiles) disk.remove(`${LOG}/forelog.${name}`)
      const { remedies, problems } = await repair(LOG, {}, { host: hostOn(disk) })
      expect([remedies.cut.lost, remedies.salvage.lost]).toEqual([
        [{ from: seq, to: count }],
        [{ from: seq, to: seq }],
      ])
      expect(problems.at(-1)).toMatchObject({ file, position: start, lastGoodSeq: seq - 1 })
    }
  })
})

test.each(['kv', 'sepia'])(
  "a stray %s file of another log adds nothing to a report's counts",
  async (format) => {
    const options = { ...KINDS[format], ...SMALL_FILES }
    const [ours, theirs] = [await writeDisks(options, 3), await writeDisks(options, 30)]
    const [disk] = ours.disks
    disk.writeFile(theirs.files.at(-1), theirs.disks[0].readFile(theirs.files.at(-1)))
    const host = hostOn(disk)
    expect(await verify(LOG, options, { host })).toMatchObject({ verdict: 'damaged', entries: 3, lastSeq: 3 })
    expect((await repair(LOG, options, { host })).remedies).toMatchObject({
      cut: { lost: [] },
      salvage: { lost: [] },
    })
  },
)

test('a stray segment far beyond the end is one problem, not one for each segment before it', async () => {
  const options = { format: 'wal-db', segmentSize: 512 }
  const [disk] = (await writeDisks(options, 20)).disks
  disk.writeFile(`${LOG}/00000000009999999999.wal`, 'stray')
  const { problems, entries } = await verify(LOG, {}, { host: hostOn(disk) })
  expect([problems.length, entries]).toEqual([1, 20])
})

test('a one-file log that is cut short before several of its parts has one problem', async () => {
  const [disk] = (await writeDisks({ format: 'wal-db', ...SMALL_FILES }, 40)).disks
  change(disk, LOG, (bytes) => bytes.subarray(0, 250))
  expect((await verify(LOG, {}, { host: hostOn(disk) })).problems).toMatchObject([
    { file: LOG, position: 240 },
  ])
})

test('a missing segment is the only file at fault, though an entry of the one before runs into it', async () => {
  const { disks, files } = await writeDisks({ format: 'wal-db', segmentSize: 512 }, 22)
  disks[0].remove(files.at(-1))
  const report = await verify(LOG, {}, { host: hostOn(disks[0]) })
  expect(report.problems).toMatchObject([{ code: 'WAL_010', file: files.at(-1) }])
  expect(report.files.map(({ state }) => state)).toEqual(['intact', 'intact', 'missing'])
})

test('missing metadata is a problem in a format that other tools write, once a consumer depends on it', async () => {
  const [disk] = (await writeDisks({ format: 'nodedb' }, 3)).disks
  disk.remove(`${LOG}/forelog.meta`)
  expect((await verify(LOG, {}, { host: hostOn(disk) })).problems).toMatchObject([
    { file: `${LOG}/forelog.meta` },
  ])
  disk.remove(`${LOG}/forelog.pin-mailer`)
  expect((await verify(LOG, {}, { host: hostOn(disk) })).verdict).toBe('intact')
})

test.each(everyKind())(
  '%s: a log that has lost its only data file is damaged, with or without metadata',
  async (_, options) => {
    const { disks, files, written } = await writeDisks(options, 3)
    for (const disk of disks) {
      const host = hostOn(disk, options.backend)
      disk.remove(files[0])
      expect((await repair(LOG, options, { host })).remedies.cut.lost).toEqual([
        { from: written[0].seq, to: written[2].seq },
      ])
      for (const name of ['meta', 'pin-mailer'])
        disk.remove(`${disk.exists(LOG) ? LOG : `${LOG}.forelog`}/forelog.${name}`)
      expect((await verify(LOG, options, { host })).verdict).toBe('damaged')
    }
  },
)
