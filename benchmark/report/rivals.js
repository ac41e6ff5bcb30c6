/** @typedef {NonNullable<import('../types').Target['against']>} Rival */

/** @type {Rival} */
const bestPeer = { label: 'the best peer', matches: ({ role }) => role === 'peer' || role === 'node-peer' }

/** @type {Rival} */
const bestNodePeer = { label: 'the best Node peer', matches: ({ role }) => role === 'node-peer' }

/**
 * @param {string} name
 * @returns {Rival}
 */
const subjectNamed = (name) => ({ label: name, matches: ({ subject }) => subject === name })

const theFloor = { ...subjectNamed('floor'), label: 'the floor' }

module.exports = { bestNodePeer, bestPeer, subjectNamed, theFloor }
