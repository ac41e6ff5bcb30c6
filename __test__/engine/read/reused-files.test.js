// A file is freed and written over while a read has it open. These tests do that in the middle of each read.
const { ViewReader, firstAddress, locateLog, takeView, withSession } = require('../../../dist/copy')
const { simHost } = require('../../sim/host')
const { LOG, Scene, valuesFrom } = require('../../sim/scene')
const { FULL, collectUntilError, everyKind, refusal } = require('../../support/logs')
const { ENTRIES_PER_FILE, fileSizeFor } = require('../../support/reuse')

const FIRST_FILE = `${LOG}/wal-001.log`
/** Each system call reads this much, so that a file can change in the middle of a block. */
const IO_BYTES = FULL ? 20 : 100

describe.each(everyKind('kv reused', 'sepia reused'))('%s', (_, kind) => {
  const options = { ...kind, maxFileSize: fileSizeFor(kind) }

  /** Runs `read` once for each system call that it makes on the first file, and reuses the file before that call. */
  async function withReuseAtEachCall(read) {
    let step = 0
    for (let wasReused = true; wasReused; step++) {
      const scene = new Scene(options)
      const { wal } = await scene.openWith(valuesFrom(1, 2 * ENTRIES_PER_FILE))
      const original = scene.disk.readFile(FIRST_FILE)
      const checkpoints = []
      let calls = 0
      const arm = () => {
        scene.disk.maxIoBytes = IO_BYTES
        scene.disk.isCached = () => false
        scene.disk.fail(({ op, path }) => {
          if (op !== 'read' || path !== FIRST_FILE || calls++ !== step) return false
          checkpoints.push(wal.checkpoint(ENTRIES_PER_FILE))
          for (const value of ['', ...valuesFrom(13, ENTRIES_PER_FILE)]) {
            if (value !== '') wal.enqueue(value)
            wal.flushSync()
          }
          return false
        })
      }
      await read({ scene, wal, original, arm })
      await Promise.all(checkpoints)
      wasReused = checkpoints.length > 0
      if (wasReused) expect(wal.stats()).toMatchObject({ files: 2, spareBytes: 0 })
      await wal.close()
    }
    expect(step).toBeGreaterThan(10)
  }

  test.each(['the writer', 'a read-only log'])('a loop in %s gets the old entries or WAL_014', (where) =>
    withReuseAtEachCall(async ({ scene, wal, arm }) => {
      const reader = where === 'the writer' ? wal : await scene.open({ readOnly: true })
      arm()
      const { entries, error } = await collectUntilError(reader.read({ from: 1, to: 12 }))
      expect(entries.map(({ value }) => `${value}`)).toEqual(valuesFrom(1, entries.length))
      expect(error).toEqual(entries.length === 12 ? undefined : refusal('WAL_014'))
      if (reader !== wal) await reader.close()
    }),
  )

  // Backups and shippers read through this class, and look at the log again after either error.
  test.each(['with', 'without'])('a copy %s a key gets the old bytes, or an error', (how) =>
    withReuseAtEachCall(({ scene, original, arm }) => {
      const { backend } = simHost(scene.disk, options.backend)
      const keys = how === 'with' && options.key ? [Buffer.from(options.key)] : []
      return withSession(backend, keys, async ({ runner, keyring }) => {
        const view = await runner.run(
          takeView(await runner.run(locateLog(backend, keyring, LOG)), true, 'leave'),
        )
        const reader = new ViewReader(view, firstAddress(view))
        const next = () => runner.run(reader.next(2 ** 20)).catch((error) => ({ error }))
        arm()
        let piece = await next()
        for (; piece.part === 1; piece = await next())
          expect(piece.bytes).toEqual(original.subarray(piece.position, piece.position + piece.bytes.length))
        expect(piece.error?.code ?? 'no error').toMatch(/^(WAL_010|WAL_002|no error)$/)
        reader.dispose()
      })
    }),
  )
})
