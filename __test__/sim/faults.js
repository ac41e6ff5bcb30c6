const OPS = [
  'sync',
  'sync',
  'sync',
  'sync',
  'write',
  'write',
  'any',
  'any',
  'create',
  'rename',
  'unlink',
  'read',
]

function failSomeCall(disk, random) {
  const op = random.pick(OPS)
  let spared = random.int(({ sync: 30, write: 40, any: 200, read: 20 }[op] ?? 6) * random.pick([0.3, 1]))
  const options = {
    code: ['sync', 'write', 'create'].includes(op) && random.chance(0.3) ? 'ENOSPC' : 'EIO',
    times: random.pick([1, 1, 1, 2, 3, Infinity]),
    unsynced: random.pick([undefined, 'dropped', 'cached', 'cached']),
  }
  const fault = { what: `${op} ${JSON.stringify(options)}`, droppedMark: false }
  const fails = (call) => {
    if ((op !== 'any' && call.op !== op) || spared-- > 0) return false
    fault.droppedMark ||= call.why === 'the mark' && options.unsynced === 'dropped'
    return true
  }
  fault.heal = disk.fail(fails, options).cancel
  return fault
}

function fillUp(disk, random) {
  disk.capacityBytes = disk.usedBytes + random.int(random.pick([1, 300, 3000, 20_000]))
  const heal = () => {
    disk.capacityBytes = Infinity
  }
  return { what: `${disk.freeBytes} bytes are free`, heal }
}

/**
 * Makes `disk` fail in some way. Returns `{ what, heal(), droppedMark }`. The last becomes true once a
 * failed sync has undone the latest writes to the mark.
 */
function injectFault(disk, random) {
  return random.chance(0.2) ? fillUp(disk, random) : failSomeCall(disk, random)
}

module.exports = { injectFault }
