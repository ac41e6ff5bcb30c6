// The process that gets killed. After each commit it prints the last acknowledged sequence and the time.
const { writeSync } = require('node:fs')
const { openWal } = require('forelog')
const { main } = require('../programs')
const { appendLines } = require('./lines')

main(async () => {
  const { log, file, lastLine, inFlight } = JSON.parse(process.argv[2] ?? '')
  const wal = await openWal(log)
  const startedMs = performance.now()
  /** @param {number} seq */
  const report = (seq) => writeSync(1, `${seq} ${performance.now() - startedMs}\n`)
  report(0)
  for await (const seq of appendLines(wal, file, { lastLine, inFlight })) report(seq)
  // Stays, with the log open, until it is killed or its parent is gone.
  process.stdin.resume()
})
