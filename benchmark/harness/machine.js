const fs = require('node:fs')
const os = require('node:os')

const FILE_SYSTEMS = new Map([
  [0xef53, 'ext4'],
  [0x58465342, 'XFS'],
  [0x9123683e, 'Btrfs'],
  [0x2fc12fc1, 'ZFS'],
  [0x794c7630, 'overlayfs'],
  [0x01021994, 'tmpfs (in memory: syncs are free, so these figures say nothing of a disk)'],
])

/** @param {string} dir */
function describeMachine(dir) {
  return {
    cpu: `${os.availableParallelism()} × ${os.cpus()[0]?.model.trim() ?? os.arch()}`,
    memory: `${Math.round(os.totalmem() / 2 ** 30)} GiB`,
    system: `${os.type()} ${os.release().split('-')[0]}`,
    fileSystem: FILE_SYSTEMS.get(fs.statfsSync(dir).type) ?? 'unknown file system',
    node: `Node ${process.versions.node}`,
  }
}

module.exports = { describeMachine }
