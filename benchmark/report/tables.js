/** @import { Metric, Row, Summary, Verdict } from '../types' */

/** @type {Record<Metric, string>} */
const COLUMNS = {
  perSecond: 'entries/s',
  megabytesPerSecond: 'MB/s',
  p50Ms: 'p50 ms',
  p99Ms: 'p99 ms',
  openMs: 'open ms',
  recoveryMs: 'open and replay ms',
  cpuPerEntryUs: 'CPU µs/entry',
  idleCpuMsPerSecond: 'CPU ms/s',
  loopDelayP99Ms: 'loop delay p99 ms',
  loopDelayMaxMs: 'loop delay max ms',
  diskBytesPerEntry: 'disk B/entry',
  peakMemoryMiB: 'peak MiB',
}

/** @type {Metric[]} */
const SHOWN_WITH_SPREAD = ['perSecond', 'p99Ms', 'recoveryMs', 'idleCpuMsPerSecond']

/** @param {number} value */
const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 })

/**
 * @param {string[]} header
 * @param {string[][]} body
 * @param {(column: number) => boolean} isNumeric
 */
function markdown(header, body, isNumeric) {
  const widths = header.map((title, at) =>
    Math.max(3, title.length, ...body.map((row) => row[at]?.length ?? 0)),
  )
  const rule = widths.map((width, at) => '-'.repeat(width - 1) + (isNumeric(at) ? ':' : '-'))
  /** @type {(text: string, at: number) => string} */
  const pad = (text, at) => (isNumeric(at) ? text.padStart(widths[at] ?? 0) : text.padEnd(widths[at] ?? 0))
  return [header, rule, ...body].map((row) => `| ${row.map(pad).join(' | ')} |\n`).join('')
}

/**
 * @param {Metric} metric
 * @param {Summary | undefined} summary
 */
function cell(metric, summary) {
  if (!summary) return ''
  const { median, min, max } = summary
  if (!SHOWN_WITH_SPREAD.includes(metric) || min === max || median === 0) return figure(median)
  return `${figure(median)} ±${Math.round((50 * (max - min)) / median)}%`
}

/** @param {Row[]} rows */
function caseTable(rows) {
  const known = /** @type {Metric[]} */ (Object.keys(COLUMNS))
  const metrics = known.filter((metric) => rows.some((row) => row.metrics[metric]))
  const body = rows.map((row) => [row.subject, ...metrics.map((metric) => cell(metric, row.metrics[metric]))])
  return markdown(['subject', ...metrics.map((metric) => COLUMNS[metric])], body, (at) => at > 0)
}

/** @param {{ name: string, tuning: string, version: string | null, skipped: string | null }[]} subjects */
function subjectTable(subjects) {
  const lines = subjects.map(({ name, version, tuning, skipped }) =>
    skipped ? `| ${name} | skipped | ${skipped} |\n` : `| ${name} | ${version} | ${tuning} |\n`,
  )
  return `| subject | version | how it runs |\n| --- | --- | --- |\n${lines.join('')}`
}

/** @param {Verdict[]} verdicts */
function verdictTable(verdicts) {
  const body = verdicts.map(({ work, subject, target, measured, against, result }) => {
    return [work, subject, target, measured === null ? '' : figure(measured), against ?? '', result]
  })
  return markdown(['work', 'subject', 'target', 'measured', 'against', 'result'], body, (at) => at === 3)
}

module.exports = { COLUMNS, caseTable, figure, subjectTable, verdictTable }
