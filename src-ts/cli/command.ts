import { configError } from '../errors'

export interface Flag {
  help: string
  /** What the help calls its value, such as `FILE`. A flag without one is a switch. */
  value?: string
  repeatable?: boolean
}

export type Flags = Record<string, Flag>

type ValueOf<F extends Flag> = F extends { value: string }
  ? F extends { repeatable: true }
    ? string[]
    : string | undefined
  : boolean

/** A switch is true or false, a repeatable flag an array, and any other a string or undefined. */
export type FlagValues<F extends Flags> = { [Name in keyof F]: ValueOf<F[Name]> }

export interface Positional {
  name: string
  help: string
  optional?: boolean
}

type Arguments<P extends readonly Positional[]> = {
  [I in keyof P]: P[I] extends { optional: true } ? string | undefined : string
}

/** 0 fine, 1 damaged or failed. A wrong call, status 2, is a thrown `configError`. */
export type Status = 0 | 1

export interface Command<P extends readonly Positional[] = readonly Positional[], F extends Flags = Flags> {
  /** One line, with no full stop. */
  summary: string
  /** Paragraphs for `--help`. */
  details?: readonly string[]
  positionals: P
  flags: F
  /** What each does, and its command line. */
  examples: readonly (readonly [does: string, line: string])[]
  run(positionals: Arguments<P>, flags: FlagValues<F>): Promise<Status>
}

/** Infers the types of what `run` gets from `positionals` and `flags`. */
export function defineCommand<const P extends readonly Positional[], const F extends Flags>(
  command: Command<P, F>,
): Command<P, F> {
  return command
}

/** The value of the flag `--name` as a whole number. */
export function wholeNumber(name: string, text: string | undefined, least = 0): number | undefined {
  if (text === undefined) return undefined
  const number = Number(text)
  if (/^-?\d+$/.test(text) && Number.isSafeInteger(number) && number >= least) return number
  throw configError(`--${name} takes a whole number of ${least} or more, not ${JSON.stringify(text)}.`)
}

/** The value of the flag `--name`, which is one of `choices`. */
export function choice<const T extends string>(
  name: string,
  text: string | undefined,
  choices: readonly T[],
): T | undefined {
  if (text === undefined || choices.includes(text as T)) return text as T | undefined
  throw configError(`--${name} takes one of ${choices.join(', ')}, not ${JSON.stringify(text)}.`)
}
