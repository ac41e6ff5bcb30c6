const { execFileSync } = require('node:child_process')
const fs = require('node:fs')
const os = require('node:os')
const path = require('node:path')

const mounted = new Set()

function run(command, ...args) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` }
  execFileSync(command, args, { env, stdio: ['ignore', 'ignore', 'pipe'] })
}

/** An ext4 file system in an image file, mounted through a loop device that goes when it is unmounted. */
class Volume {
  constructor() {
    this.scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'forelog-volume-'))
    this.image = path.join(this.scratch, 'image')
    this.root = path.join(this.scratch, 'mount')
    fs.mkdirSync(this.root)
  }

  /** Calls `use` with a new, mounted volume, and leaves nothing of it behind. */
  static async with(sizeBytes, use) {
    const volume = new Volume()
    try {
      fs.writeFileSync(volume.image, '')
      fs.truncateSync(volume.image, sizeBytes)
      const eager = 'lazy_itable_init=0,lazy_journal_init=0'
      run('mkfs.ext4', '-q', '-F', '-b', '4096', '-m', '0', '-E', eager, volume.image)
      volume.mount()
      return await use(volume)
    } finally {
      volume.dispose()
    }
  }

  /** For a process that is about to exit. */
  static disposeAll() {
    for (const volume of mounted) volume.dispose()
  }

  /** The journal's own timer is put off, so that only a sync stores anything. */
  mount(mode = 'rw') {
    run('mount', '-t', 'ext4', '-o', `loop,commit=600,${mode}`, this.image, this.root)
    mounted.add(this)
  }

  unmount() {
    run('umount', this.root)
    mounted.delete(this)
  }

  /** What the device holds, without the page cache above it. Two equal reads show that it is of one instant. */
  snapshot() {
    for (let earlier = fs.readFileSync(this.image); ; ) {
      const bytes = fs.readFileSync(this.image)
      if (bytes.equals(earlier)) return bytes
      earlier = bytes
    }
  }

  /** Mounts a snapshot in place of what is there, as a machine does when its power is back. */
  restart(snapshot) {
    this.unmount()
    fs.rmSync(this.image)
    fs.writeFileSync(this.image, snapshot)
    this.mount()
  }

  /** Takes all the free space with a file of that name. */
  fill(name) {
    const file = fs.openSync(path.join(this.root, name), 'a')
    try {
      // Blocks that were set aside for unsynced data come free at a sync, so it takes a second round.
      for (const length of [2 ** 16, 4096, 4096]) {
        appendUntilFull(file, Buffer.alloc(length))
        run('sync', '-f', this.root)
      }
    } finally {
      fs.closeSync(file)
    }
  }

  dispose() {
    // Lazily, so that it goes even if a failed test has left a file open.
    if (mounted.delete(this)) run('umount', '--lazy', this.root)
    fs.rmSync(this.scratch, { recursive: true })
  }
}

function appendUntilFull(file, bytes) {
  try {
    for (;;) fs.writeSync(file, bytes)
  } catch (error) {
    if (error.code !== 'ENOSPC') throw error
  }
}

/** Why this machine cannot mount a volume, or undefined if it can. */
function whyNoVolumes() {
  if (process.platform !== 'linux') return 'loop mounts need Linux'
  if (process.getuid() !== 0) return 'loop mounts need root'
  const volume = new Volume()
  try {
    fs.writeFileSync(volume.image, Buffer.alloc(2 ** 20))
    run('mkfs.ext4', '-q', '-F', volume.image)
    run('mount', '-o', 'loop', volume.image, volume.root)
    volume.unmount()
  } catch (error) {
    return `a loop mount failed: ${error.message.trim()}`
  } finally {
    volume.dispose()
  }
}

module.exports = { Volume, whyNoVolumes }
