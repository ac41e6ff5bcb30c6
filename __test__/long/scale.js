const { execFileSync } = require('node:child_process')
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')
const { parseArgs } = require('node:util')
const { BACKENDS, KINDS } = require('../support/logs.js')

const USAGE = `Usage: node __test__/long/scale.js [MEGABYTES] [--kind KIND] [--backend native|js]

Writes, opens and replays a log of MEGABYTES (default 500) and one ten times as large, in the
temporary directory. KIND is one of: ${Object.keys(KINDS).join(', ')}.`
const PHASES = ['write', 'open', 'replay', 'replay slowly']
/** What noise may account for. A cost that grew with the log would be near 10. */
const MOST_RATIO = 1.5

/** Each phase has a process to itself, so that its peak is its own. */
function measure(sizeBytes, settings) {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'forelog-scale-'))
  const run = (phase) => {
    const job = JSON.stringify({ ...settings, phase, sizeBytes, log: path.join(scratch, 'log') })
    return JSON.parse(execFileSync(process.execPath, [path.join(__dirname, 'scale-phase.js'), job]))
  }
  try {
    return Object.fromEntries(PHASES.map((phase) => [phase, run(phase)]))
  } finally {
    fs.rmSync(scratch, { recursive: true })
  }
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { kind: { type: 'string', default: 'kv' }, backend: { type: 'string', default: 'native' } },
})
const megabytes = Number(positionals[0] ?? 500)
if (!(megabytes >= 1 && values.kind in KINDS && BACKENDS.includes(values.backend))) {
  console.error(USAGE)
  process.exit(2)
}

const [small, large] = [megabytes, 10 * megabytes].map((size) => measure(size * 1e6, values))
const rows = [
  ...PHASES.map((phase) => [
    `${phase}: peak memory, MB`,
    small[phase].peakBytes / 1e6,
    large[phase].peakBytes / 1e6,
  ]),
  ['open: median time, ms', small.open.openMs, large.open.openMs],
]
const line = (title, ...cells) =>
  console.log(title.padEnd(34) + cells.map((cell) => cell.padStart(10)).join(''))
line(`${values.kind} on ${values.backend}`, `${megabytes} MB`, `${10 * megabytes} MB`, 'ratio')
for (const [title, a, b] of rows) line(title, a.toFixed(1), b.toFixed(1), (b / a).toFixed(2))
if (rows.some(([, a, b]) => b / a > MOST_RATIO)) {
  console.log(`FAILED: a ratio is above ${MOST_RATIO}`)
  process.exitCode = 1
}
