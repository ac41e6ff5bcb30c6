/**
 * The Rust backend, as TypeScript sees it. `load.ts` finds the addon for this platform, and `addon.ts`
 * declares what it exports. The other files wrap those exports in the contract's interfaces, and
 * allocate the memory that results go into. The work itself is done in `crates/forelog-core`.
 */
import type { Backend } from '../backend'
import { MAX_LZ4_RATIO, readLayout } from '../lz4-layout'
import type { Addon } from './addon'
import { NativeCachedFile } from './cached-file'
import { NativeCodec } from './codec'
import { NativeLane } from './lane'
import { loadAddon } from './load'

/** A block that claims to give more than this is measured before memory is taken for it. */
const TRUSTED_BYTES = 16 * 2 ** 20

let backend: Backend | undefined

/** Throws an `Error` that says why, if the addon is missing or does not fit. */
export function loadNativeBackend(): Backend {
  backend ??= createBackend(loadAddon())
  return backend
}

function createBackend(addon: Addon): Backend {
  return {
    name: 'native',
    warmUp: () => Promise.resolve(),
    openLane: () => new NativeLane(addon),
    openCached: (path) => new NativeCachedFile(addon.openCached(path)),
    cachedId: (path) => addon.cachedId(path) ?? undefined,
    createCodec: (spec) => new NativeCodec(addon, spec),
    crc32c: (bytes, seed = 0) => addon.crc32c(bytes, seed),
    blake3: (bytes, key) => addon.blake3(bytes, key),
    createMac: (key) => addon.createMac(key),
    deriveKey: (context, material) => addon.deriveKey(context, material),
    compress(bytes) {
      const block = Buffer.allocUnsafe(addon.compressBound(bytes.length))
      return block.subarray(0, addon.compress(bytes, block))
    },
    decompress(block, length) {
      // The length comes from the file, so it is checked before memory is taken for it.
      if (length > block.length * MAX_LZ4_RATIO) return undefined
      if (length > TRUSTED_BYTES && readLayout(block)?.length !== length) return undefined
      const bytes = Buffer.allocUnsafe(length)
      return addon.decompress(block, bytes) ? bytes : undefined
    },
  }
}
