const { survivePowerCuts } = require('../real-disk/power-cut.js')
const { FILE_SYSTEMS, Volume, whyNoVolumes } = require('../real-disk/volume.js')
const { KINDS, TAGGED_KINDS } = require('../support/logs.js')

const CUTS_PER_LOG = 5
const USAGE = `Usage: node __test__/long/power-cuts.js [--tagged] [COUNT] [FILE-SYSTEM...]

Cuts the power COUNT times (default 100) on each of ${Object.keys(FILE_SYSTEMS).join(', ')}, or on those named.
With --tagged, the logs are kv and sepia with compression, reuseFiles or both.`
const TAGGED = process.argv.includes('--tagged')

async function cutPowerOn(fileSystem, count) {
  const unsynced = { cuts: 1, seed: 1, fileSystem, skipsFlush: true }
  const control = await survivePowerCuts('kv', unsynced).catch((error) => error)
  if (!control.message?.startsWith('lost entries'))
    throw new Error(`Unsynced writes were not lost on ${fileSystem}: ${control}`)
  console.log(`${fileSystem}\n  control, with no sync: ${control.message}`)

  const kinds = Object.keys(TAGGED ? TAGGED_KINDS : KINDS)
  const totals = { acknowledged: 0, consumed: 0, torn: 0, reused: 0 }
  for (let seed = 0, done = 0; done < count; seed++, done += CUTS_PER_LOG) {
    const kind = kinds[seed % kinds.length]
    console.error(`${done} power cuts so far; next ${kind}, seed ${seed}`)
    const result = await survivePowerCuts(kind, {
      cuts: Math.min(CUTS_PER_LOG, count - done),
      seed,
      fileSystem,
    })
    for (const name of Object.keys(totals)) totals[name] += result[name]
  }
  console.log(
    `  power cuts recovered and checked: ${count} (${totals.torn} left a torn tail, ${totals.reused} met a reused file)`,
  )
  console.log(`  entries acknowledged, none of them lost or wrong: ${totals.acknowledged}`)
  console.log(`  entries that a consumer acknowledged, none of them skipped: ${totals.consumed}`)
}

async function main(count, named) {
  if (!Number.isSafeInteger(count) || count < 1 || !named.every((name) => Object.hasOwn(FILE_SYSTEMS, name)))
    throw new Error(USAGE)
  for (const fileSystem of named.length > 0 ? named : Object.keys(FILE_SYSTEMS)) {
    const obstacle = whyNoVolumes(fileSystem)
    if (obstacle === undefined) await cutPowerOn(fileSystem, count)
    else if (named.length === 0 && fileSystem !== 'ext4') console.log(`${fileSystem}\n  skipped: ${obstacle}`)
    else throw new Error(`Cannot cut the power here: ${obstacle}.`)
  }
}

process.on('exit', Volume.disposeAll)
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))
const [count = 100, ...named] = process.argv.slice(2).filter((arg) => arg !== '--tagged')
main(Number(count), named).catch((error) => {
  console.error(error.code === undefined ? error.message : error)
  process.exitCode = 1
})
