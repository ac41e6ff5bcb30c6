/** Each is a file in this folder. They run in this order. */
const SCENARIO_NAMES = [
  'writers',
  'everyday',
  'replay',
  'machine',
  'warm',
  'level',
  'store',
  'idle',
  'http',
  'sizes',
  'formats',
  'compression',
  'reuse',
  'ship',
]

/**
 * @param {string} name
 * @returns {import('../types').Scenario}
 */
function loadScenario(name) {
  return require(`./${name}.js`)
}

module.exports = { loadScenario, SCENARIO_NAMES }
