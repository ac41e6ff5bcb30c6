import { existsSync } from 'node:fs'
import * as nodeModule from 'node:module'
import { dirname, join, resolve } from 'node:path'
import { VERSION } from '../../version'
import type { Addon } from './addon'
import { platformName } from './platform'

/** Loads the addon that was built in this package, or else the one in the platform's package. */
export function loadAddon(): Addon {
  const platform = platformName()
  const here = ownPath()
  const built = join(packageRoot(here), `forelog.${platform}.node`)
  const packageName = `forelog-${platform}`
  const source = existsSync(built) ? built : packageName

  let addon: Partial<Addon> | undefined
  try {
    addon = requireFrom(here)(source)
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException
    const reason =
      code === 'MODULE_NOT_FOUND'
        ? `there is no addon for ${platform}: ${built} does not exist, and the package ${packageName} is not installed`
        : `the addon ${source} does not load: ${message}`
    throw new Error(reason, { cause })
  }
  if (addon?.VERSION !== VERSION) {
    throw new Error(`the addon ${source} is version ${addon?.VERSION}, but forelog is version ${VERSION}`)
  }
  return addon as Addon
}

/** A bundle in ES module form has no `__filename`. The entry script is then the best guess. */
function ownPath(): string {
  return resolve(typeof __filename === 'string' ? __filename : (process.argv[1] ?? 'index.js'))
}

/** For a bundle it is the bundle's own directory. Those above that may be anybody's to write to. */
function packageRoot(path: string): string {
  const directory = dirname(path)
  return directory.endsWith(join('dist', 'backend', 'native')) ? join(directory, '..', '..', '..') : directory
}

/** Bundlers try to follow `require`, and some `createRequire` too. They can't follow this. */
function requireFrom(path: string): NodeJS.Require {
  return Reflect.get(nodeModule, 'createRequire')(path)
}
