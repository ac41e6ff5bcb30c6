const { spawn } = require('node:child_process')
const path = require('node:path')

const MAIN = path.join(__dirname, '../../dist/cli/main.js')

/** Starts a program with its stdin open. `done` resolves with all that it printed, once it has ended. */
function startProgram(program, args, { env, cwd } = {}) {
  const { FORELOG_KEY: _, ...inherited } = process.env
  const child = spawn(program, args, { cwd, env: { ...inherited, ...env } })
  const out = []
  const err = []
  child.stdout.on('data', (chunk) => out.push(chunk))
  child.stderr.on('data', (chunk) => err.push(chunk))
  // A command that fails early leaves its input unread.
  child.stdin.on('error', () => {})
  const printed = () => {
    const bytes = Buffer.concat(out)
    return { bytes, stdout: bytes.toString(), stderr: Buffer.concat(err).toString() }
  }
  const done = new Promise((resolve, reject) => {
    child.on('error', reject)
    child.on('close', (status, signal) => resolve({ status, signal, ...printed() }))
  })
  return { child, done, printed }
}

/** Starts `forelog ...args` as a child process: `{ child, done, printed }`. */
function startCli(args, options) {
  return startProgram(process.execPath, [MAIN, ...args.map(String)], options)
}

/** Runs `forelog ...args` to its end: `{ status, signal, stdout, bytes, stderr }`. */
function cli(args, { input, ...options } = {}) {
  const { child, done } = startCli(args, options)
  child.stdin.end(input)
  return done
}

module.exports = { MAIN, cli, startCli, startProgram }
