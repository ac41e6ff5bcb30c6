const fs = require('node:fs')
const path = require('node:path')
const { describeMachine } = require('./harness/machine')
const { HELP, parseOptions, UsageError } = require('./harness/options')
const { planRun } = require('./harness/plan')
const { runRounds } = require('./harness/rounds')
const { createRunDir } = require('./harness/scratch')
const { setUpScenario, setUpSubjects } = require('./harness/set-up')
const { drawChart } = require('./report/chart')
const { caseTable, subjectTable, verdictTable } = require('./report/tables')
const { judge } = require('./report/verdicts')

async function main() {
  const options = parseOptions(process.argv.slice(2))
  if (options.help) return console.log(HELP)
  const plan = planRun(options)
  fs.mkdirSync(options.out, { recursive: true })
  const runDir = createRunDir(options.dir)
  const machine = describeMachine(runDir)
  const everySubject = plan.flatMap(({ cases }) => cases.flatMap((each) => each.subjects))
  const subjects = await setUpSubjects(everySubject, runDir)
  const ready = new Set(subjects.filter((each) => !each.skipped).map((each) => each.name))

  const { rounds, seconds, warmUpSeconds } = options
  console.log(`# forelog benchmark\n\n${Object.values(machine).join(', ')}.`)
  console.log(`Medians of ${rounds} interleaved rounds of ${seconds} s; ± is half the range.`)
  console.log(`Writers in Node warm up for ${warmUpSeconds} s first.\n`)
  console.log(subjectTable(subjects))

  const startedMs = performance.now()
  const rows = []
  const failures = []
  const targets = []
  for (const { name, scenario, cases } of plan) {
    console.log(`## ${scenario.title}\n`)
    /** @type {import('./types').Row[]} */
    const scenarioRows = []
    const skipped = await setUpScenario(scenario)
    if (skipped) console.log(`Skipped: ${skipped}.\n`)
    for (const each of skipped ? [] : cases) {
      const runnable = { ...each, subjects: each.subjects.filter((subject) => ready.has(subject.name)) }
      const outcome = await runRounds(name, runnable, { runDir, rounds, seconds, warmUpSeconds })
      scenarioRows.push(...outcome.rows)
      failures.push(...outcome.failures)
      if (outcome.rows.length > 0) console.log(`### ${each.name}\n\n${caseTable(outcome.rows)}`)
    }
    rows.push(...scenarioRows)
    targets.push(...(scenario.targets ?? []).map((target) => judge(target, scenarioRows)))
  }

  const shown = options.quick ? targets.filter((each) => each.measured !== null) : targets
  if (shown.length > 0) console.log(`## Targets\n\n${verdictTable(shown)}`)
  for (const failure of failures) console.log(`Failed: ${failure}`)

  const tookSeconds = Math.round((performance.now() - startedMs) / 1000)
  const date = new Date().toISOString()
  const results = {
    date,
    machine,
    rounds,
    seconds,
    warmUpSeconds,
    tookSeconds,
    subjects,
    targets,
    failures,
    rows,
  }
  fs.writeFileSync(path.join(options.out, 'results.json'), `${JSON.stringify(results, null, 2)}\n`)
  fs.writeFileSync(path.join(options.out, 'chart.svg'), drawChart(rows))
  console.error(`Measured for ${tookSeconds} s. Wrote results.json and chart.svg to ${options.out}`)
  const oursSkipped = subjects.some((each) => each.role === 'forelog' && each.skipped)
  if (failures.length > 0 || oursSkipped) process.exitCode = 1
}

main().catch((error) => {
  console.error(error instanceof UsageError ? `${error.message}\nSee --help.` : error)
  process.exitCode = error instanceof UsageError ? 2 : 1
})
