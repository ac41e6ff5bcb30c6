// One use of a log, from open to close.
const { openWal } = require('../../dist')
const { collect } = require('./logs')

async function withLog(log, options, use) {
  // Waiting on the event loop only burns the time of the tests that run beside these.
  const wal = await openWal(log, { spinWaitMs: 0, ...options })
  try {
    return await use(wal)
  } finally {
    await wal.close()
  }
}

/** Resolves with their sequences. */
const appendEach = (wal, values) => Promise.all(values.map((value) => wal.append(value)))
const writeLog = (log, options, values) => withLog(log, options, (wal) => appendEach(wal, values))
const readLog = (log, options) => withLog(log, { ...options, readOnly: true }, (wal) => collect(wal.read()))
const readValues = async (log, options) => (await readLog(log, options)).map(({ value }) => value.toString())

module.exports = { appendEach, readLog, readValues, withLog, writeLog }
