const { openOn } = require('../../dist/api/open.js')
const { loadBackend } = require('../../dist/backend/load.js')
const { WalError } = require('../../dist/errors.js')
const { simBackend } = require('./disk.js')

/** By disk, so that a crash, which gives a new disk, frees every lock. */
const heldLocks = new WeakMap()

function simLocking(disk) {
  if (!heldLocks.has(disk)) heldLocks.set(disk, new Set())
  const held = heldLocks.get(disk)
  return {
    async acquire(sideDir) {
      if (held.has(sideDir)) throw new WalError('Locked', `${sideDir} is locked by another writer.`)
      held.add(sideDir)
      return { release: () => void held.delete(sideDir) }
    },
    isHeld: async (sideDir) => held.has(sideDir),
  }
}

/** A `Host` on `disk`, with the codecs of the named backend. `isSlow` is as for `simBackend`. */
function simHost(disk, backend = 'js', { isSlow } = {}) {
  return { backend: simBackend(disk, loadBackend(backend), { isSlow }), locking: simLocking(disk) }
}

/** `openWal` on a simulated disk. */
function openSim(disk, path, options = {}) {
  return openOn(simHost(disk, options.backend), path, { spinWaitMs: 0, ...options })
}

module.exports = { openSim, simHost }
