const { execFile, spawnSync } = require('node:child_process')
const fs = require('node:fs')
const { promisify } = require('node:util')
const { Unavailable } = require('./set-up')

const CLOCK_TICK_US = 10_000

/**
 * @param {string} command
 * @param {string} flag The one that prints the version.
 */
function programVersion(command, flag) {
  const { error, stdout, stderr } = spawnSync(command, [flag], { encoding: 'utf8' })
  if (error) throw new Unavailable(`${command.split('/').pop()} is not installed`)
  return /\d+\.\d+(\.\d+)?/.exec(stdout + stderr)?.[0] ?? 'unknown'
}

/**
 * @param {number | 'self'} pid
 * @param {string} name
 */
function readProc(pid, name) {
  try {
    return fs.readFileSync(`/proc/${pid}/${name}`, 'utf8')
  } catch {
    // The process has ended, or the system has no /proc. Either way the figure is left out.
    return ''
  }
}

/**
 * The CPU time of a process's finished children, or NaN where the system doesn't tell.
 * @param {number | 'self'} pid
 */
function childrenCpuUs(pid) {
  const fields = readProc(pid, 'stat').split(') ').pop()?.split(' ') ?? []
  return (Number(fields[13]) + Number(fields[14])) * CLOCK_TICK_US
}

/**
 * @param {string} command
 * @param {string[]} args
 */
async function runProgram(command, args) {
  const cpuBeforeUs = childrenCpuUs('self')
  const running = promisify(execFile)(command, args, { maxBuffer: 2 ** 26 })
  /** @type {number | undefined} */
  let peakMemoryMiB
  const timer = setInterval(() => {
    const kibibytes = /VmHWM:\s+(\d+)/.exec(readProc(running.child.pid ?? 0, 'status'))?.[1]
    if (kibibytes) peakMemoryMiB = Number(kibibytes) / 1024
  }, 50)
  const { stdout } = await running.finally(() => clearInterval(timer))
  return { stdout, cpuUs: childrenCpuUs('self') - cpuBeforeUs, peakMemoryMiB }
}

/**
 * The number that the pattern's first group captures. Output that changed its form is an error.
 * @param {string} output
 * @param {RegExp} pattern
 */
function readFigure(output, pattern) {
  const figure = Number(pattern.exec(output)?.[1])
  if (Number.isNaN(figure)) throw new Error(`Found no ${pattern} in:\n${output}`)
  return figure
}

module.exports = { childrenCpuUs, programVersion, readFigure, runProgram }
