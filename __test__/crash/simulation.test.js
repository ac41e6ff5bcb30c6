const { spawnSync } = require('node:child_process')
const path = require('node:path')
const { SUBJECTS } = require('../sim/profile')
const { simulate } = require('../sim/simulation')

/** In a process of its own, where it runs much faster than under jest. */
function crashes(...args) {
  return spawnSync(process.execPath, [path.join(__dirname, '../long/crashes.js'), ...args], {
    encoding: 'utf8',
  })
}

test('overlapping calls keep the guarantees through 600 power cuts', () => {
  const { status, stdout } = crashes('600', '--share', '0.02')
  expect(stdout).toMatch(/^failures: 0$/m)
  // Seeds take the kinds of log and store in turn.
  expect(Number(stdout.match(/^seeds: 1 to (\d+)/m)[1])).toBeGreaterThanOrEqual(3 * SUBJECTS.length)
  expect(status).toBe(0)
})

test('they keep them with compression and reused files too', () => {
  const { status, stdout } = crashes('200', '--share', '0.01', '--tagged')
  expect(stdout).toMatch(/^failures: 0$/m)
  expect(Number(stdout.match(/^files reused: (\d+)/m)[1])).toBeGreaterThan(20)
  expect(status).toBe(0)
})

test('a failure prints a seed, and that seed fails in the same way', () => {
  const without = ['--without', 'a commit']
  const first = crashes(...without)
  expect(first.status).toBe(1)
  const [failure, seed] = first.stdout.match(/^FAILED: seed (\d+).*$/m)
  expect(crashes('1', '--seed', seed, '--trace', ...without).stdout).toContain(failure)
})

test('a seed decides every step of a run, in an encrypted log too', async () => {
  const traceOf = async () => {
    const lines = []
    await simulate(1, { trace: (line) => lines.push(line), without: 'no such sync' })
    return lines
  }
  const first = await traceOf()
  expect(first.length).toBeGreaterThan(100)
  expect(await traceOf()).toEqual(first)
})
