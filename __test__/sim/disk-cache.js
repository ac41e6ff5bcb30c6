const { SimFile } = require('./disk-file.js')

/** The bytes that the last read gave. The next read spoils them, as the real backend's does. */
let lent = Buffer.alloc(0)

/**
 * A backend's `CachedFile` on a simulated disk. It passes no fault, since a real one would only miss.
 * It misses wherever the disk's `isCached(call)` says no. Like the real one, it opens nothing on Windows.
 */
class SimCachedFile {
  constructor(disk, path) {
    Object.assign(this, { disk, path })
    const node = disk.exists(path) ? disk.tree.find(path) : undefined
    if (!(node instanceof SimFile) || disk.platform === 'win32') return
    this.descriptor = disk.nextDescriptor++
    disk.handles.set(this.descriptor, { node, path })
  }

  read(position, length) {
    return this.#read(position, length)
  }

  #read(position, length) {
    const { disk, path } = this
    lent.fill(0xee)
    const node = disk.handles.get(this.descriptor)?.node
    if (node === undefined || disk.isCached?.({ path, position, length }) === false) return 'not cached'
    lent = Buffer.alloc(length)
    return node.read(lent, position) === length ? lent : 'not cached'
  }

  scan(position, length, codec, logPosition, nextSeq) {
    const bytes = this.#read(position, length)
    if (typeof bytes === 'string') return bytes
    const verified = codec.verify(bytes, logPosition, nextSeq)
    return verified.stop === 'short' ? { ...verified, bytes } : 'not cached'
  }

  close() {
    this.disk.handles.delete(this.descriptor)
  }
}

function cachedId(disk, path) {
  if (!disk.exists(path) || disk.isCached?.({ path }) === false) return undefined
  return `1:${disk.tree.find(path).attributes.inode}`
}

module.exports = { SimCachedFile, cachedId }
