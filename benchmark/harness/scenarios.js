const fs = require('node:fs')
const path = require('node:path')

const DIRECTORY = path.join(__dirname, '..', 'scenarios')

function scenarioNames() {
  const files = fs.readdirSync(DIRECTORY).filter((file) => file.endsWith('.js'))
  return files.map((file) => path.basename(file, '.js')).sort()
}

/**
 * @param {string} name
 * @returns {import('../types').Scenario}
 */
function loadScenario(name) {
  return require(path.join(DIRECTORY, `${name}.js`))
}

module.exports = { loadScenario, scenarioNames }
