#!/usr/bin/env node
// Builds the addon with cargo and puts it at the package root as forelog.<platform>.node.
// Usage: node scripts/build-native.js [--target RUST_TARGET]
const { spawnSync } = require('node:child_process')
const { copyFileSync, renameSync } = require('node:fs')
const { join } = require('node:path')
const { parseArgs } = require('node:util')

const ROOT = join(__dirname, '..')

/**
 * The name that napi-rs gives to each of Rust's targets.
 * @type {Record<string, string | undefined>}
 */
const PLATFORMS = {
  'x86_64-unknown-linux-gnu': 'linux-x64-gnu',
  'x86_64-unknown-linux-musl': 'linux-x64-musl',
  'aarch64-unknown-linux-gnu': 'linux-arm64-gnu',
  'aarch64-unknown-linux-musl': 'linux-arm64-musl',
  'x86_64-apple-darwin': 'darwin-x64',
  'aarch64-apple-darwin': 'darwin-arm64',
  'x86_64-pc-windows-msvc': 'win32-x64-msvc',
}

/**
 * Runs a Rust tool, whose messages go to the terminal, and returns its output.
 * @param {string} command
 * @param {string[]} args
 * @param {NodeJS.ProcessEnv} [env]
 * @returns {string}
 */
function run(command, args, env) {
  const { error, status, stdout } = spawnSync(command, args, {
    cwd: ROOT,
    env,
    encoding: 'utf8',
    maxBuffer: 64 * 1024 * 1024,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  if (error) throw new Error(`${command} did not start (${error.message}). Is Rust installed?`)
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed`)
  return stdout
}

/** @returns {string} */
function hostTarget() {
  // Some distributions put their own name where Rust's targets say "unknown".
  const host = /^host: (\S+)/m.exec(run('rustc', ['-vV']))?.[1] ?? ''
  return host.replace(/-\w+-linux-/, '-unknown-linux-')
}

/**
 * A shared library can't link musl statically, which is Rust's default. On Windows a static C
 * runtime spares users the Visual C++ redistributable.
 * @param {string} target
 * @returns {NodeJS.ProcessEnv}
 */
function cargoEnvironment(target) {
  const linkage = target.endsWith('-musl') ? '-' : target.endsWith('-msvc') ? '+' : undefined
  if (linkage === undefined) return process.env
  return {
    ...process.env,
    RUSTFLAGS: `${process.env.RUSTFLAGS ?? ''} -C target-feature=${linkage}crt-static`,
  }
}

/**
 * Cargo's own report finds the library wherever the target directory has been moved to.
 * @param {string} report One JSON message a line.
 * @returns {string}
 */
function libraryPath(report) {
  for (const line of report.split('\n').filter((text) => text.startsWith('{'))) {
    /** @type {{ target?: { name: string }, filenames?: string[] }} */
    const { target, filenames } = JSON.parse(line)
    const library = filenames?.find((name) => /\.(so|dylib|dll)$/.test(name))
    if (target?.name === 'forelog_node' && library) return library
  }
  throw new Error('cargo built no shared library')
}

function main() {
  const { values } = parseArgs({ options: { target: { type: 'string' } } })
  const target = values.target ?? hostTarget()
  const platform = PLATFORMS[target]
  if (!platform) throw new Error(`${target} is not one of ${Object.keys(PLATFORMS).join(', ')}`)

  const args = ['build', '--release', '--locked', '--message-format=json-render-diagnostics']
  if (values.target) args.push('--target', target)
  const library = libraryPath(run('cargo', args, cargoEnvironment(target)))

  // Writing over a library in place would crash every process that has it loaded.
  const addon = join(ROOT, `forelog.${platform}.node`)
  const partial = join(ROOT, `partial-${process.pid}.node`)
  copyFileSync(library, partial)
  renameSync(partial, addon)
  console.error(`Built ${addon}`)
}

try {
  main()
} catch (error) {
  console.error(`build-native: ${error instanceof Error ? error.message : error}`)
  process.exitCode = 1
}
