const assert = require('node:assert/strict')

const NODEDB_SEQ_AT = 10
const NODEDB_LENGTH_AT = 30

const hex = (bytes) => Buffer.from(bytes).toString('hex')

/** The counters (sepia) or nonces (nodedb) that sealing `bytes` uses up, as ranges. */
function rangesOf(spec, bytes, position) {
  if (spec.format === 'sepia') return [[position, position + bytes.length]]
  const ranges = []
  for (let at = 0; at < bytes.length; at += spec.headerSize + bytes.readUInt32LE(at + NODEDB_LENGTH_AT)) {
    const seq = Number(bytes.readBigUInt64LE(at + NODEDB_SEQ_AT))
    if (seq > 0) ranges.push([seq, seq + 1])
  }
  return ranges
}

function streamOf(spec) {
  if (spec.format === 'sepia') return hex(spec.cipherKey)
  return spec.preamble && hex(spec.keys[0]) + hex(spec.preamble)
}

/** Notes every nonce that a log and all of its crash images use, and every lane and key left behind. */
class Watch {
  #used = new Map()
  #reused = false
  #lanes = new Set()
  #keyedCodecs = new Set()

  over({ backend, locking }) {
    const createCodec = (spec) => this.#watchCodec(backend.createCodec(spec), spec)
    const openLane = () => this.#watchLane(backend.openLane())
    return { backend: { ...backend, createCodec, openLane }, locking }
  }

  /** Call when every log is closed. */
  check() {
    assert.ok(!this.#reused, 'a key and nonce were used twice')
    assert.equal(this.#lanes.size, 0, 'leak: a lane was left open')
    assert.equal(this.#keyedCodecs.size, 0, "leak: a file's key was not wiped")
  }

  #watchLane(lane) {
    const close = lane.close.bind(lane)
    this.#lanes.add(lane)
    lane.close = () => {
      this.#lanes.delete(lane)
      close()
    }
    return lane
  }

  #watchCodec(codec, spec) {
    const stream = streamOf(spec)
    if (stream === undefined) return codec
    this.#keyedCodecs.add(codec)
    return {
      seal: (bytes, position) => {
        for (const range of rangesOf(spec, bytes, position)) this.#use(stream, range)
        codec.seal(bytes, position)
      },
      verify: (bytes, position, nextSeq) => codec.verify(bytes, position, nextSeq),
      dispose: () => {
        this.#keyedCodecs.delete(codec)
        codec.dispose()
      },
    }
  }

  #use(stream, [from, to]) {
    const used = this.#used.get(stream) ?? []
    this.#reused ||= used.some((range) => from < range[1] && range[0] < to)
    this.#used.set(stream, [...used, [from, to]])
  }
}

module.exports = { Watch }
