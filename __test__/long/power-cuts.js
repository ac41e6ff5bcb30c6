const { survivePowerCuts } = require('../real-disk/power-cut.js')
const { Volume, whyNoVolumes } = require('../real-disk/volume.js')
const { KINDS } = require('../support/logs.js')

const CUTS_PER_LOG = 5

async function main(count) {
  if (!Number.isSafeInteger(count) || count < 1)
    throw new Error('Usage: node __test__/long/power-cuts.js [COUNT]')
  const obstacle = whyNoVolumes()
  if (obstacle !== undefined) throw new Error(`Cannot cut the power here: ${obstacle}.`)

  const control = await survivePowerCuts('kv', { cuts: 1, seed: 1, skipsFlush: true }).catch((error) => error)
  if (!control.message?.startsWith('lost entries'))
    throw new Error(`Unsynced writes were not lost: ${control}`)
  console.log(`control, with no sync: ${control.message}`)

  const kinds = Object.keys(KINDS)
  const totals = { cuts: 0, acknowledged: 0, torn: 0 }
  for (let seed = 0; totals.cuts < count; seed++) {
    const kind = kinds[seed % kinds.length]
    const cuts = Math.min(CUTS_PER_LOG, count - totals.cuts)
    console.error(`${totals.cuts} power cuts so far; next ${kind}, seed ${seed}`)
    const { acknowledged, torn } = await survivePowerCuts(kind, { cuts, seed })
    totals.cuts += cuts
    totals.acknowledged += acknowledged
    totals.torn += torn
  }
  console.log(`power cuts on ext4, recovered and checked: ${totals.cuts} (${totals.torn} left a torn tail)`)
  console.log(`entries acknowledged, none of them lost or wrong: ${totals.acknowledged}`)
}

process.on('exit', Volume.disposeAll)
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))
main(Number(process.argv[2] ?? 200)).catch((error) => {
  console.error(error.code === undefined ? error.message : error)
  process.exitCode = 1
})
