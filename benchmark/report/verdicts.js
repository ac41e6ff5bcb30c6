const { COLUMNS } = require('./tables')

/** @import { Row, Target, Verdict } from '../types' */

/**
 * @param {Target} target
 * @param {Row[]} rows Those of the target's scenario.
 * @returns {Verdict}
 */
function judge(target, rows) {
  const { against, atLeast, atMost, metric = 'perSecond' } = target
  const ours = rows.find((row) => row.case === target.case && row.subject === target.subject)
  const rival = rows
    .filter((row) => against?.matches(row) && (against.cases ?? [target.case]).includes(row.case))
    .sort((a, b) => (b.metrics.perSecond?.median ?? 0) - (a.metrics.perSecond?.median ?? 0))[0]
  const figure = ours?.metrics[metric]?.median
  const divisor = against ? rival?.metrics[metric]?.median : 1
  const measured = figure === undefined || divisor === undefined ? null : figure / divisor
  const bound = atLeast === undefined ? `≤ ${atMost}` : `≥ ${atLeast.toLocaleString('en-US')}`

  /** @type {Verdict['result']} */
  let result = 'not measured'
  if (measured !== null)
    result = measured >= (atLeast ?? 0) && measured <= (atMost ?? Infinity) ? 'met' : 'missed'
  return {
    work: target.case,
    subject: target.subject,
    target: `${COLUMNS[metric]} ${bound}${against ? ` × ${against.label}` : ''}`,
    measured,
    against: rival ? `${rival.subject}${rival.case === target.case ? '' : ` (${rival.case})`}` : null,
    result,
  }
}

module.exports = { judge }
