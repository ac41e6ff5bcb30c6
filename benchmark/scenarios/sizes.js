const { everyWriter, lmdbSync } = require('../subjects')
const { writeCase } = require('../workloads/write')

const subjects = everyWriter.filter((subject) => subject !== lmdbSync)

/** @type {import('../types').Scenario} */
module.exports = {
  title: 'Long keys and large values',
  cases: () => [
    writeCase('1 KiB keys, 64 writers', subjects, { writers: 64, keyBytes: 1024 }),
    writeCase('4 KiB values, 64 writers', subjects, { writers: 64, valueBytes: 4096 }),
    writeCase('1 MiB values, 8 writers', subjects, { writers: 8, valueBytes: 2 ** 20 }),
  ],
}
