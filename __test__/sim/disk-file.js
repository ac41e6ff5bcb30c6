const SECTOR_BYTES = 512

/** Writes from this array are known to be zeros without a look, which makes prepared space free. */
const ZEROS = new Uint8Array(4 << 20)

function copySector(sector) {
  const copy = Buffer.allocUnsafe(SECTOR_BYTES)
  copy.set(sector ?? ZEROS.subarray(0, SECTOR_BYTES))
  return copy
}

/** A file's bytes. Sectors never change once stored, so copies share them. A missing one is zeros. */
class Contents {
  constructor(sectors = [], size = 0) {
    this.sectors = sectors
    this.size = size
  }

  copy() {
    return new Contents(this.sectors.slice(), this.size)
  }

  resize(size) {
    if (size < this.size) this.clearFrom(size)
    this.size = size
  }

  clearFrom(position) {
    const count = Math.ceil(position / SECTOR_BYTES)
    if (this.sectors.length > count) this.sectors.length = count
    const last = this.sectors[count - 1]
    if (last && position % SECTOR_BYTES) {
      this.sectors[count - 1] = copySector(last).fill(0, position % SECTOR_BYTES)
    }
  }

  read(target, position) {
    const end = Math.min(position + target.length, this.size)
    if (end <= position) return 0
    target.fill(0, 0, end - position)
    const count = Math.min(Math.ceil(end / SECTOR_BYTES), this.sectors.length)
    for (let index = Math.floor(position / SECTOR_BYTES); index < count; index++) {
      const sector = this.sectors[index]
      if (!sector) continue
      const base = index * SECTOR_BYTES
      const from = Math.max(position - base, 0)
      const whole = from === 0 && base + SECTOR_BYTES <= end
      target.set(whole ? sector : sector.subarray(from, end - base), base + from - position)
    }
    return end - position
  }

  /** A change is a new size, or a sector as it stood after a write to its bytes `from` to `to`. */
  apply(change) {
    if (isResize(change)) this.resize(change.size)
    else this.sectors[change.index] = change.sector
  }
}

function isResize(change) {
  return change.size !== undefined
}

/** A file: what the page cache shows, what the medium holds, and the changes between the two. */
class SimFile {
  constructor(durable = new Contents(), cached = durable.copy(), pending = []) {
    this.durable = durable
    this.cached = cached
    this.pending = pending
  }

  get size() {
    return this.cached.size
  }

  read(target, position) {
    return this.cached.read(target, position)
  }

  resize(size) {
    if (size !== this.size) this.change({ size })
  }

  write(bytes, position) {
    const zeros = bytes.buffer === ZEROS.buffer
    let end = position + bytes.length
    if (end > this.size) this.resize(end)
    if (zeros) {
      end = Math.min(end, Math.max(this.cached.sectors.length, this.durable.sectors.length) * SECTOR_BYTES)
    }
    for (let at = position; at < end; ) {
      const index = Math.floor(at / SECTOR_BYTES)
      const from = at % SECTOR_BYTES
      const to = Math.min(SECTOR_BYTES, from + end - at)
      if (!zeros || this.cached.sectors[index] || this.durable.sectors[index]) {
        const sector = copySector(this.cached.sectors[index])
        sector.set(bytes.subarray(at - position, at - position + to - from), from)
        this.change({ index, sector, from, to })
      }
      at += to - from
    }
  }

  change(change) {
    this.cached.apply(change)
    this.pending.push(change)
  }

  sync() {
    for (const change of this.pending) this.durable.apply(change)
    this.pending = []
  }

  /** No later sync will write the unsynced sectors. With `evict`, reads stop showing them too. */
  abandonWrites(evict) {
    this.pending = this.pending.filter(isResize)
    if (!evict) return
    this.cached = this.durable.copy()
    for (const change of this.pending) this.cached.apply(change)
  }

  copy() {
    return new SimFile(this.durable.copy(), this.cached.copy(), this.pending.slice())
  }

  /** Sizes reach the medium in order, and sectors in any order and regardless of the size. */
  afterPowerCut(random) {
    const image = this.durable.copy()
    if (this.pending.length === 0) return new SimFile(image)
    const survives = pickSurvivors(random, this.pending.length)
    const garbling = random.pick([0, 0, 0.1, 0.5])
    const resizes = this.pending.filter(isResize).length
    let resizesLeft = random.chance(0.5) ? resizes : random.int(0, resizes)
    this.pending.forEach((change, order) => {
      if (!isResize(change)) {
        if (!survives(order)) return
        image.apply(random.chance(garbling) ? garble(change, image.sectors[change.index], random) : change)
      } else if (resizesLeft-- > 0) image.apply(change)
      else if (resizesLeft === -1 && change.size > image.size) growPartly(image, change.size, random)
    })
    image.clearFrom(image.size)
    return new SimFile(image)
  }
}

/** Which of `count` changes a power cut keeps: none, all, the first few, all but one, or any. */
function pickSurvivors(random, count) {
  const pivot = random.int(count)
  const share = random.pick([0.2, 0.5, 0.8])
  const any = () => random.chance(share)
  return random.pick([
    () => false,
    () => true,
    (order) => order < pivot,
    (order) => order !== pivot,
    any,
    any,
  ])
}

/** A write stops inside a sector. What follows is noise, or the old bytes, which in a reused file are valid entries. */
function garble(change, old, random) {
  const sector = copySector(change.sector)
  const keepsOld = random.chance(0.5)
  for (let at = random.int(change.from, change.to - 1); at < change.to; at++) {
    const before = old?.[at] ?? 0
    if (sector[at] !== before) sector[at] = keepsOld ? before : random.int(256)
  }
  return { index: change.index, sector }
}

function growPartly(image, size, random) {
  if (random.chance(0.5)) image.resize(random.int(image.size, size))
}

module.exports = { SimFile, ZEROS, pickSurvivors }
