// Logs the lines of a file, kills the writer in mid-stream, recovers, and checks what came back.
// Usage: npm start [-- FILE]
const { spawn } = require('node:child_process')
const { once } = require('node:events')
const { mkdtempSync, rmSync, statSync } = require('node:fs')
const { tmpdir } = require('node:os')
const { join, resolve } = require('node:path')
const { createInterface } = require('node:readline')
const { openWal } = require('forelog')
const { main, ROOT } = require('../programs')
const { appendLines, linesOf } = require('./lines')

const MOST_IN_FLIGHT = 1024

/** @typedef {{ log: string, file: string, lastLine: number, inFlight: number }} Job */

/** @param {number} number */
const pretty = (number) => Math.round(number).toLocaleString('en-US')

/**
 * @param {number} lines
 * @param {number} tookMs
 */
const rate = (lines, tookMs) =>
  `${pretty(lines)} lines in ${tookMs.toFixed(1)} ms, ${pretty((1000 * lines) / tookMs)} lines/s`

/**
 * @param {string} label
 * @param {string} text
 */
const say = (label, text) => console.log(`${label.padEnd(14)}${text}`)

function chosenFile() {
  const [given, ...extra] = process.argv.slice(2)
  if (extra.length > 0) throw new Error('Usage: npm start [-- FILE]')
  if (given === undefined) return join(ROOT, 'package-lock.json')
  // npm runs scripts in the project's root, and says here where the user was.
  const file = resolve(process.env.INIT_CWD ?? '.', given)
  if (!statSync(file, { throwIfNoEntry: false })?.isFile())
    throw new Error(`${JSON.stringify(file)} is not a file.`)
  return file
}

/**
 * Kills the writer once half of the lines are acknowledged, and returns its last report.
 * @param {Job} job
 */
async function writeAndKill(job) {
  // It is not given the last line, so it can't finish however late the signal comes.
  const args = [join(__dirname, 'writer.js'), JSON.stringify({ ...job, lastLine: job.lastLine - 1 })]
  const writer = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 'inherit'] })
  const closed = once(writer, 'close')
  let last = { acknowledged: 0, tookMs: 0 }
  for await (const report of createInterface({ input: writer.stdout })) {
    const [acknowledged = 0, tookMs = 0] = report.split(' ').map(Number)
    last = { acknowledged, tookMs }
    if (!writer.killed && acknowledged >= Math.floor(job.lastLine / 2)) writer.kill('SIGKILL')
  }
  await closed
  if (!writer.killed) throw new Error('The writer failed before it could be killed.')
  return last
}

/**
 * Compares the log with the start of the file, and returns the number of its entries.
 * @param {import('forelog').Wal} wal
 * @param {string} file
 */
async function compare(wal, file) {
  const lines = linesOf(file)
  let count = 0
  for await (const entries of wal.recover().batches()) {
    for (const { seq, value } of entries) {
      if (seq !== ++count || !lines.next().value?.equals(value))
        throw new Error(`Line ${count} came back wrong.`)
    }
  }
  lines.return(undefined)
  return count
}

/**
 * @param {import('forelog').Wal} wal
 * @param {Job} job
 */
async function finish(wal, job) {
  const before = wal.lastSeq
  let last = before
  let startedMs = performance.now()
  for await (const seq of appendLines(wal, job.file, job)) last = seq
  say('Resumed', `${rate(last - before, performance.now() - startedMs)}, all durable`)
  startedMs = performance.now()
  const count = await compare(wal, job.file)
  if (count !== job.lastLine) throw new Error(`The log has ${count} of ${job.lastLine} lines.`)
  say('Replayed', `${rate(count, performance.now() - startedMs)}, identical to the file`)
}

/** @param {Job} job */
async function demonstrate(job) {
  const { acknowledged, tookMs } = await writeAndKill(job)
  say('Acknowledged', `${rate(acknowledged, tookMs)}, ${job.inFlight} in flight, all durable`)
  say('Killed', 'the writer, with SIGKILL')
  const startedMs = performance.now()
  const wal = await openWal(job.log)
  try {
    const recovered = await compare(wal, job.file)
    say('Recovered', `${rate(recovered, performance.now() - startedMs)}, opening included`)
    if (recovered < acknowledged) throw new Error(`${acknowledged - recovered} acknowledged lines are lost.`)
    say(
      'Checked',
      `every acknowledged line came back; ${pretty(wal.recovery.truncatedBytes)} torn bytes were cut`,
    )
    await finish(wal, job)
    say('Backend', wal.backend)
  } finally {
    await wal.close()
  }
}

main(async () => {
  const file = chosenFile()
  let lastLine = 0
  for (const _ of linesOf(file)) lastLine++
  say('File', `${JSON.stringify(file)}, ${pretty(lastLine)} lines, ${pretty(statSync(file).size)} bytes`)
  // A short file still gets many commits, so that the kill falls among them.
  const inFlight = Math.min(MOST_IN_FLIGHT, 1 + Math.floor(lastLine / 100))
  const scratch = mkdtempSync(join(tmpdir(), 'forelog-start-'))
  try {
    await demonstrate({ log: join(scratch, 'log'), file, lastLine, inFlight })
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
})
