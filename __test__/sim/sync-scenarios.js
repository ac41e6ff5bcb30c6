const assert = require('node:assert/strict')
const { OpenWal } = require('../../dist/api/wal.js')
const { KINDS, TAGGED_KINDS } = require('../support/logs.js')
const { openSim } = require('./host.js')
const { REPAIR_SCENARIOS } = require('./repair-scenarios.js')
const { expectOneOf, valuesFrom } = require('./scene.js')

const VALUES = valuesFrom(1, 6)
const COPY = '/backups/today/log'

async function creation(scene) {
  await expectOneOf(await scene.cutsBeforeSyncs(() => scene.open()), [])
}

async function cutInsideBatch(scene) {
  const wal = await scene.open()
  await wal.writeBatch(VALUES.map((value) => ({ type: 'put', key: 'key', value })))
  await expectOneOf(await scene.cutsBeforeSyncs(() => wal.truncateAfter(3)), VALUES, VALUES.slice(0, 3))
}

async function cutOverFiles(scene) {
  const { wal } = await scene.openWith(VALUES, { maxFileSize: 400 })
  await expectOneOf(await scene.cutsBeforeSyncs(() => wal.truncateAfter(1)), VALUES, VALUES.slice(0, 1))
}

async function freeingSegments(scene) {
  const { wal, seqs } = await scene.openWith(VALUES)
  await expectOneOf(await scene.cutsBeforeSyncs(() => wal.checkpoint(seqs[4])), VALUES, VALUES.slice(5))
}

async function newSegment(scene) {
  await scene.openWith(VALUES)
  await expectOneOf(scene.powerCuts(), VALUES)
}

async function unsyncedFilesOfAnotherTool(scene) {
  await scene.receiveUnsynced(VALUES)
  await scene.open()
  await expectOneOf(scene.powerCuts(), VALUES)
}

/** A rotation is killed when its metadata has a name that is not yet durable, and the next writer adds to its file. */
async function killedRotation(first) {
  const { wal } = await first.openWith(VALUES.slice(0, 1), { maxFileSize: 1 })
  let scene
  first.disk.after = ({ op }) => {
    if (op === 'rename') scene ??= first.killed()
  }
  await wal.append('never written')
  await scene.openWith(VALUES.slice(1))
  await expectOneOf(scene.powerCuts(), VALUES)
}

async function readAfterKill(first) {
  await first.openWith(VALUES, { sync: 'manual' })
  const scene = first.killed()
  assert.equal((await scene.open({ readOnly: true })).lastSeq, VALUES.length)
  await expectOneOf(scene.powerCuts(), VALUES)
}

async function reopenedAfterFailedSync(scene) {
  await scene.strandInCache(await scene.open(), VALUES)
  assert.equal((await scene.open()).lastSeq, VALUES.length)
  await expectOneOf(scene.powerCuts(), VALUES)
}

async function consumerAfterFailedCreation(scene) {
  const { wal, seqs } = await scene.openWith(VALUES)
  scene.disk.fail(({ why }) => why === 'the name of a new pin')
  await assert.rejects(wal.consumer('mail', { checkpoint: false }), { code: 'WAL_006' })
  await wal.close()
  await (await (await scene.open()).consumer('mail', { checkpoint: false })).ack(seqs[2])
  for (const cut of scene.powerCuts())
    assert.equal((await (await cut.open()).consumer('mail')).position, seqs[2])
}

/** Or a power cut could take entries from the log that its backup has, and others would get their sequences. */
async function copiedAfterKill(first) {
  await first.recovered()
  const reader = await first.open({ readOnly: true })
  const { wal } = await first.openWith(VALUES, { sync: 'manual' })
  // Its lock goes as if it had been killed, while the reader stays.
  OpenWal.engineOf(wal).lock.release()
  assert.equal((await reader.backup(COPY)).lastSeq, VALUES.length)
  await expectOneOf(first.powerCuts(), VALUES)
}

/** A copy is whole or absent while it is made, and whole once `backup` has returned. */
async function backup(scene) {
  const { wal, seqs } = await scene.openWith(VALUES)
  await wal.checkpoint(seqs[1])
  const during = await scene.cutsBeforeSyncs(() => wal.backup(COPY))
  for (const { disk } of [...during.filter(({ disk }) => disk.exists(COPY)), ...scene.powerCuts()]) {
    const copy = await openSim(disk, COPY, scene.options)
    assert.deepEqual([copy.lastCheckpoint, copy.lastSeq], [seqs[1], seqs.at(-1)])
  }
}

/** A data file that had its name before its side files would open, without its checkpoint and its consumers. */
async function backupOfOneFile(scene) {
  const { wal } = await scene.openWith(VALUES)
  const cuts = []
  scene.disk.after = ({ to }) => to === COPY && cuts.push(...scene.powerCuts(60))
  await wal.backup(COPY)
  for (const { disk } of cuts.filter(({ disk }) => disk.exists(COPY)))
    assert.ok(disk.exists(`${COPY}.forelog`), 'a copy has no side files')
}

/** The first backup makes the directories and fails before it has synced them, so the second must. */
async function backupAfterFailedOne(scene) {
  const { wal } = await scene.openWith(VALUES)
  const fault = scene.disk.fail(({ op, path }) => op === 'sync' && !path.includes('srv'), { times: Infinity })
  await assert.rejects(wal.backup(COPY))
  fault.cancel()
  await wal.backup(COPY)
  for (const { disk } of scene.powerCuts()) assert.ok(disk.exists(COPY), 'the backup is gone')
}

/** A freed file is reused, or with `closes`, deleted by a close. */
function freedFile(closes) {
  return async (scene) => {
    const { wal } = await scene.openWith(VALUES.slice(0, 5), { maxFileSize: 1 })
    await wal.checkpoint(1)
    const cuts = await scene.cutsBeforeSyncs(() => (closes ? wal.close() : wal.append(VALUES[5])))
    await expectOneOf(cuts, VALUES.slice(1, 5), VALUES.slice(1))
  }
}

/** By the name of a sync: a kind of log, and steps that throw if that sync is left out. */
const SCENARIOS = {
  ...REPAIR_SCENARIOS,
  'a wal-db marker': [KINDS['wal-db segments'], freeingSegments],
  'the deletion of cut files': [KINDS.kv, cutOverFiles],
  "another tool's files": [KINDS.nodedb, unsyncedFilesOfAnotherTool],
  'the name of a new file': [KINDS['wal-db segments'], newSegment],
  'the header of a reused file': [TAGGED_KINDS['kv reused'], freedFile(false)],
  'the name of a reused file': [TAGGED_KINDS['kv reused'], freedFile(false)],
  'the deletion of spare files': [TAGGED_KINDS['kv reused'], freedFile(true)],
  'the name of a new mark': [KINDS.sepia, creation],
  'the name of a rewritten file': [KINDS.sepia, cutInsideBatch],
  'the name of a wal-db marker': [KINDS['wal-db segments'], freeingSegments],
  'the names that an earlier writer left': [KINDS.kv, killedRotation],
  'the pins that a failed call left': [KINDS.kv, consumerAfterFailedCreation],
  'the renaming of a rewritten file': [KINDS.sepia, cutInsideBatch],
  'what a reader found beyond the mark': [KINDS.kv, readAfterKill],
  'what was found beyond the mark': [KINDS.kv, reopenedAfterFailedSync],
  'a copied file': [KINDS.kv, backup],
  'a side file of a copy': [KINDS.kv, backup],
  'the directories that lead to a copy': [KINDS.kv, backupAfterFailedOne],
  'the name of a copy': [KINDS.kv, backup],
  "the name of a copy's side files": [KINDS['wal-db'], backupOfOneFile],
  'the names in a copy': [KINDS.kv, backup],
  'what a copy found beyond the mark': [KINDS.kv, copiedAfterKill],
}

module.exports = { SCENARIOS }
