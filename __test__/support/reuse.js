// Logs on a simulated disk whose last file has been written over a freed one.
const { LOG, Scene, valuesFrom } = require('../sim/scene')

/** Six of the values of `valuesFrom`, each in a block of its own, fill a file of any tagged kind. */
const ENTRIES_PER_FILE = 6

function fileSizeFor({ key }) {
  return key === undefined ? 24 + ENTRIES_PER_FILE * 141 : 104 + ENTRIES_PER_FILE * 169
}

/** Writes values `first` and on, each in a commit of its own. */
async function writeValues(wal, first, count) {
  for (const value of valuesFrom(first, count)) await wal.append(value)
}

/**
 * Leaves entries 7 to 12 in the second file, and 13 and 14 in the third, which was the first. Its old
 * entries 3 to 6 are still there, just where 15 to 18 will go.
 */
async function sceneWithReusedFile(options, disk) {
  const scene = new Scene({ ...options, maxFileSize: fileSizeFor(options) }, disk)
  const { wal } = await scene.openWith(valuesFrom(1, 12))
  await wal.checkpoint(6)
  await writeValues(wal, 13, 2)
  return { scene, wal, file: `${LOG}/wal-003.log` }
}

module.exports = { ENTRIES_PER_FILE, fileSizeFor, sceneWithReusedFile, writeValues }
