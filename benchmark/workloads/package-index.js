// Real records: Debian's package index, as this machine's `apt` has it, with each package as one JSON object.
const { execFileSync } = require('node:child_process')
const { Unavailable } = require('../harness/set-up')

/** These come to about 190 bytes a package. */
const FIELDS = ['Package', 'Version', 'Architecture', 'Maintainer', 'Section', 'Priority']
/** With fewer than this, the lists have not been fetched, and `apt` knows only the installed packages. */
const FEWEST_PACKAGES = 10_000

/** Returns the records in the index's order. */
function readPackageRecords() {
  let index = ''
  try {
    index = execFileSync('apt-cache', ['dumpavail'], { encoding: 'utf8', maxBuffer: 2 ** 29 })
  } catch {
    throw new Unavailable('apt-cache is not installed')
  }
  const packages = index.split('\n\n').filter((text) => text !== '')
  if (packages.length < FEWEST_PACKAGES) throw new Unavailable('the package lists need `apt-get update`')
  const patterns = FIELDS.map((field) => new RegExp(`^${field}: (.*)$`, 'm'))
  return packages.map((text) =>
    JSON.stringify(Object.fromEntries(FIELDS.map((field, at) => [field, patterns[at]?.exec(text)?.[1]]))),
  )
}

module.exports = { readPackageRecords }
