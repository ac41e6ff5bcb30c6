const { closeSync, openSync, readSync } = require('node:fs')

const CHUNK_BYTES = 1024 * 1024
const GROUP_BYTES = 8 * CHUNK_BYTES
const NEWLINE = 0x0a

/**
 * The lines of a file, each with its line ending, so that together they are the file.
 * @param {string} path
 * @returns {Generator<Buffer, undefined>}
 */
function* linesOf(path) {
  const file = openSync(path, 'r')
  try {
    /** @type {Buffer[]} */
    let unfinished = []
    for (;;) {
      const space = Buffer.allocUnsafe(CHUNK_BYTES)
      const chunk = space.subarray(0, readSync(file, space))
      if (chunk.length === 0) break
      let start = 0
      for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
        const rest = chunk.subarray(start, end + 1)
        yield unfinished.length === 0 ? rest : Buffer.concat([...unfinished, rest])
        unfinished = []
        start = end + 1
      }
      if (start < chunk.length) unfinished.push(chunk.subarray(start))
    }
    if (unfinished.length > 0) yield Buffer.concat(unfinished)
  } finally {
    closeSync(file)
  }
}

/**
 * Appends the lines of a file that the log does not have yet, `inFlight` at a time, as that many
 * concurrent requests would. Yields the last sequence each time that a group is durable.
 * @param {import('forelog').Wal} wal
 * @param {string} path
 * @param {{ lastLine: number, inFlight: number }} plan
 * @returns {AsyncGenerator<number>}
 */
async function* appendLines(wal, path, { lastLine, inFlight }) {
  /** @type {Promise<number>[]} */
  let group = []
  let groupBytes = 0
  let number = 0
  const present = wal.lastSeq
  for (const line of linesOf(path)) {
    if (++number <= present) continue
    if (number > lastLine) break
    group.push(wal.append(line))
    groupBytes += line.length
    if (group.length < inFlight && groupBytes < GROUP_BYTES && number < lastLine) continue
    yield Math.max(...(await Promise.all(group)))
    group = []
    groupBytes = 0
  }
}

module.exports = { appendLines, linesOf }
