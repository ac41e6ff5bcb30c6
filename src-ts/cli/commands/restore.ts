import { type RestoreResult, restore } from '../../jetstream'
import { defineCommand, wholeNumber } from '../command'
import { interruption } from '../interrupt'
import { KEY_FLAGS, keyOptions } from '../keys'
import { JSON_FLAG, printJson, say } from '../output'
import { progressBar } from '../progress'
import { CREDENTIALS_HELP, STREAM_FLAGS, streamOptions } from '../stream-flags'

const { 'allow-plaintext': _, ...keyFlags } = KEY_FLAGS

export const command = defineCommand({
  summary: 'Rebuild a log from its NATS JetStream stream',
  details: [
    'The log appears only once it is whole, verified and synced. Run again, the command adds what is new, unless a writer has opened the log since. With --follow it keeps the log up to date and locked: interrupt it, and a writer can take over.',
    'An encrypted log needs its key only to have its MACs verified, and for --to.',
    CREDENTIALS_HELP,
  ],
  positionals: [{ name: 'LOG', help: 'Where the log goes: a new path, or an earlier restore' }],
  flags: {
    ...STREAM_FLAGS,
    to: { value: 'SEQ', help: 'The last entry to restore' },
    follow: { help: 'Go on as a warm standby until interrupted' },
    ...JSON_FLAG,
    ...keyFlags,
  },
  examples: [
    ['Rebuild a lost log', 'forelog restore data/wal --server nats://10.0.0.5:4222 --stream orders'],
    ['Go back in time', 'forelog restore data/then --server nats://10.0.0.5:4222 --stream orders --to 1200'],
    ['Keep a standby', 'forelog restore data/wal --server nats://10.0.0.5:4222 --stream orders --follow'],
  ],
  async run([path], flags) {
    const { follow, json } = flags
    const { key, previousKeys } = await keyOptions({ ...flags, 'allow-plaintext': false })
    const result = await restore(path, {
      ...streamOptions(flags),
      key,
      previousKeys,
      to: wholeNumber('to', flags.to),
      follow,
      signal: interruption(),
      onProgress: progressBar('Restoring', () => ''),
      // A standby goes on without its reports.
      onRestored: follow && json ? (each) => void printJson(each).catch(() => {}) : undefined,
    })
    if (!json) say(summary(path, result))
    else if (!follow) await printJson(result)
    return 0
  },
})

function summary(path: string, { lastSeq, fullyVerified }: RestoreResult): string {
  const caveat = fullyVerified ? '' : ' Without its key, only its structure was verified.'
  return `Restored ${path} through sequence ${lastSeq}.${caveat}`
}
