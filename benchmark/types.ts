/** The figures of one measurement. `report/tables.js` says how each is shown. */
export type Sample = Partial<Record<Metric, number>>
export type Metric =
  | 'perSecond'
  | 'megabytesPerSecond'
  | 'p50Ms'
  | 'p99Ms'
  | 'cpuPerEntryUs'
  | 'loopDelayP99Ms'
  | 'loopDelayMaxMs'
  | 'diskBytesPerEntry'
  | 'peakMemoryMiB'
  | 'openMs'
  | 'recoveryMs'
  | 'idleCpuMsPerSecond'

export interface Context {
  /** Belongs to this measurement alone. Empty, or a copy of what the case's `prepare` left. */
  dir: string
  /** Lasts for the whole run. */
  runDir: string
  seconds: number
  /** How long a writer in Node works before it is measured. */
  warmUpSeconds: number
}

export interface Shape {
  keyBytes: number
  valueBytes: number
}

/** `writers` loops, each of which awaits `batch` durable entries at a time. */
export interface Work extends Shape {
  writers: number
  batch: number
}

export interface Put {
  type: 'put'
  key: Buffer
  value: Buffer
}

export type Visit = (key: Uint8Array | undefined, value: Uint8Array) => void
export type ScanMode = 'batches' | 'entries'

/** A log inside the Node process. A write resolves once it is durable. */
export interface Store {
  put(entry: Put): Promise<unknown>
  batch(entries: Put[]): Promise<unknown>
  scan?(mode: ScanMode, visit: Visit): Promise<void>
  stream?: { enqueue(entry: Put): void; flush(): Promise<unknown> }
  close(): Promise<unknown>
}

export interface Subject {
  name: string
  /** "Best peer" is the best `peer` or `node-peer`. A `reference` is never a peer. */
  role: 'forelog' | 'reference' | 'node-peer' | 'peer'
  tuning: string
  /** Installs what it needs and returns its version. If it throws, the subject is skipped. */
  setUp(runDir: string): string | Promise<string>
  open?(dir: string): Promise<Store>
  write?(work: Work, context: Context): Promise<Sample>
  /** Leaves a log of `count` durable entries. The process is then killed, as in a crash. */
  fill?(count: number, context: Context): Promise<void>
  replay?(count: number, mode: ScanMode, context: Context): Promise<Sample>
}

export interface Case {
  name: string
  subjects: Subject[]
  /** Runs once per subject in a process of its own; every round gets a copy of its directory. */
  prepare?(subject: Subject, context: Context): Promise<void>
  measure(subject: Subject, context: Context): Promise<Sample>
  /** Part of `--quick`. */
  quick?: boolean
  /** Drawn in the chart. */
  charted?: boolean
}

export interface Summary {
  median: number
  min: number
  max: number
}

export interface Row {
  scenario: string
  case: string
  subject: string
  role: Subject['role']
  charted: boolean
  metrics: Partial<Record<Metric, Summary>>
  samples: Sample[]
}

export interface Target {
  case: string
  subject: string
  /** `perSecond` unless given. */
  metric?: Metric
  /** The fastest of these is the divisor. Without it, the bound is on the figure itself. */
  against?: { label: string; matches(row: Row): boolean; cases?: string[] }
  atLeast?: number
  atMost?: number
}

/** What a file in `scenarios/` exports. Its file name is its name. */
export interface Scenario {
  title: string
  /** Checks for the programs that it needs. If it throws, the scenario is skipped. */
  setUp?(): unknown
  cases(seconds: number): Case[]
  targets?: Target[]
}

export interface Verdict {
  work: string
  subject: string
  target: string
  measured: number | null
  against: string | null
  result: 'met' | 'missed' | 'not measured'
}

export interface Job {
  scenario: string
  case: string
  subject: string
  step: 'prepare' | 'measure'
  context: Context
}
