const { parseArgs } = require('node:util')
const { newCounts, simulate } = require('../sim/simulation.js')

const USAGE = `Usage: node __test__/long/crashes.js [COUNT] [OPTIONS]

Simulates COUNT power cuts (default 1,000,000), in runs that each have a seed.
  --seed S       starts at this seed (default 1)
  --share S      cuts the power at this share of the steps; a low one tries more orders of calls
  --tagged       runs only kv and sepia, always with compression, reuseFiles or both
  --trace        prints each call and each change to the disk
  --without WHY  leaves out the sync of that name, to show that its absence is noticed
  --skip CALLS   leaves out these calls (backup,truncate), to find those that a failure needs
  --failures N   stops after N runs have failed (default 1)`

function parse() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      seed: { type: 'string', default: '1' },
      failures: { type: 'string', default: '1' },
      trace: { type: 'boolean' },
      tagged: { type: 'boolean' },
      without: { type: 'string' },
      skip: { type: 'string' },
      share: { type: 'string' },
    },
  })
  const [count, seed, failures] = [positionals[0] ?? 1_000_000, values.seed, values.failures].map(Number)
  const isCount = (number) => Number.isSafeInteger(number) && number > 0
  if (![count, seed, failures].every(isCount) || !(Number(values.share ?? 1) >= 0)) {
    console.error(USAGE)
    process.exit(2)
  }
  return { ...values, count, seed, failures }
}

function report(seed, { kind, error }, { without, skip, share, tagged, trace }) {
  const flags = Object.entries({ without, skip, share })
    .map(([name, value]) => (value === undefined ? '' : ` --${name} ${JSON.stringify(value)}`))
    .join('')
  console.log(`FAILED: seed ${seed}, ${kind}: ${error.code ?? ''} ${error.message}`)
  if (trace) console.log(error)
  else
    console.log(
      `  replay: node __test__/long/crashes.js 1 --seed ${seed} --trace${flags}${tagged ? ' --tagged' : ''}`,
    )
}

function cpuSeconds() {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1e6
}

async function main() {
  const settings = parse()
  // Each open meets a few missing files, and capturing their stacks would be much of its cost.
  Error.stackTraceLimit = settings.trace ? 30 : 0
  const totals = newCounts()
  let failures = 0
  let seed = settings.seed
  for (; totals.crashes < settings.count && failures < settings.failures; seed++) {
    const result = await simulate(seed, {
      without: settings.without,
      skip: settings.skip?.split(','),
      tagged: settings.tagged,
      share: settings.share && Number(settings.share),
      trace: settings.trace ? console.log : undefined,
    })
    for (const name of Object.keys(totals)) totals[name] += result.counts[name]
    if (result.error !== undefined) report(seed, result, settings)
    failures += Number(result.error !== undefined)
    if (seed % 20 === 0)
      console.error(`${totals.crashes} power cuts so far, in ${cpuSeconds().toFixed(0)} s of CPU`)
  }
  console.log(`seeds: ${settings.seed} to ${seed - 1}`)
  console.log(`power cuts recovered and checked: ${totals.crashes} (${totals.inRecovery} during an open)`)
  console.log(`backups checked: ${totals.backups}`)
  console.log(`entries checked as loops got them: ${totals.delivered}`)
  console.log(`files reused: ${totals.reused} (${totals.withSpares} power cuts met freed bytes on the disk)`)
  console.log(`killed processes: ${totals.kills}`)
  console.log(`processes on a failing or full disk: ${totals.faults}`)
  console.log(
    `CPU: ${cpuSeconds().toFixed(1)} s, ${Math.round(totals.crashes / cpuSeconds())} power cuts a second`,
  )
  console.log(`failures: ${failures}`)
  process.exitCode = failures > 0 ? 1 : 0
}

main()
