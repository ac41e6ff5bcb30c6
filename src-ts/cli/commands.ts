import type { Command } from './command'

export const COMMAND_NAMES = [
  'append',
  'dump',
  'inspect',
  'verify',
  'repair',
  'convert',
  'backup',
  'keygen',
  'ship',
  'restore',
] as const

export type CommandName = (typeof COMMAND_NAMES)[number]

export function isCommandName(name: string): name is CommandName {
  return (COMMAND_NAMES as readonly string[]).includes(name)
}

/** On demand, so that no command pays for what another one loads. */
export function loadCommand(name: CommandName): Command {
  return (require(`./commands/${name}`) as { command: Command }).command
}
