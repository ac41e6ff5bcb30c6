/** Its message goes into the results, so it names no path. */
class Unavailable extends Error {}

/** @param {unknown} error */
function reasonToSkip(error) {
  if (error instanceof Unavailable) return error.message
  console.error(error)
  return 'its set-up failed'
}

/**
 * @param {import('../types').Subject[]} subjects
 * @param {string} runDir
 */
async function setUpSubjects(subjects, runDir) {
  const states = []
  for (const subject of new Map(subjects.map((each) => [each.name, each])).values()) {
    const { name, role, tuning } = subject
    try {
      states.push({ name, role, tuning, version: await subject.setUp(runDir), skipped: null })
    } catch (error) {
      states.push({ name, role, tuning, version: null, skipped: reasonToSkip(error) })
    }
  }
  return states
}

/**
 * @param {import('../types').Scenario} scenario
 * @returns {Promise<string | null>} Why it can't run, if it can't.
 */
async function setUpScenario(scenario) {
  try {
    await scenario.setUp?.()
    return null
  } catch (error) {
    return reasonToSkip(error)
  }
}

module.exports = { setUpScenario, setUpSubjects, Unavailable }
