const { subjectNamed } = require('../report/rivals')
const { floor, forelog } = require('../subjects')
const { writeCase } = require('../workloads/write')

const NAME = 'Rotation under 64 writers'

// Files far below the default size, so that a short measurement crosses several.
const rotating = forelog('native-rotating', { backend: 'native', maxFileSize: 4 * 2 ** 20 })
const oneFile = forelog('native-one-file', { backend: 'native', maxFileSize: 2 ** 30 })

// The floor has its space ready beforehand, so it shows what preparing space adds.
const work = writeCase(NAME, [rotating, oneFile, floor], { writers: 64 })

/** @type {import('../types').Scenario} */
module.exports = {
  title: 'Latency with rotation and without',
  // A 99th percentile needs more commits than a rate does.
  cases: (seconds) => [
    { ...work, measure: (subject, context) => work.measure(subject, { ...context, seconds: 2 * seconds }) },
  ],
  // The allowance is for the noise between two runs of the same thing.
  targets: [
    { case: NAME, subject: rotating.name, metric: 'p99Ms', against: subjectNamed(oneFile.name), atMost: 1.1 },
  ],
}
