// Compiled against the packed package. Each `@ts-expect-error` fails the test if its line is accepted.
import { type AnyWal, type Entry, openWal, WalError } from 'forelog'
import * as jetstream from 'forelog/jetstream'
import { openStore, type Store } from 'forelog/store'

export const addOns = Object.keys(jetstream)

export async function keyed(): Promise<Entry[]> {
  await using wal = await openWal('kv')
  const seq: number = await wal.put('key', new Uint8Array(1))
  // @ts-expect-error a value is bytes
  await wal.put('key', seq)
  // @ts-expect-error no such option
  await openWal('kv', { synch: 'always' })
  const entries: Entry[] = []
  for await (const entry of wal.recover()) entries.push(entry)
  return entries
}

export async function opaque(): Promise<void> {
  const nodedb = await openWal('nodedb', { format: 'nodedb' })
  await nodedb.append('record', { tenantId: BigInt(1) })
  // @ts-expect-error nodedb has no keys
  await nodedb.put('key', 'value')
  // @ts-expect-error nodedb has no atomic batch
  await nodedb.writeBatch([])

  const walDb = await openWal('wal-db', { format: 'wal-db' })
  // @ts-expect-error wal-db has no keys
  await walDb.put('key', 'value')
  // @ts-expect-error nor have its entries
  for await (const { key } of walDb.read()) console.log(key)
}

export async function narrowed(wal: AnyWal): Promise<void> {
  if (wal.format === 'kv') await wal.delete('key')
  // @ts-expect-error its format is not known
  await wal.delete('key')
}

export async function stored(): Promise<Buffer | undefined> {
  await using store: Store = await openStore('store', { snapshotAfterBytes: 1 })
  // @ts-expect-error a store always syncs
  await openStore('store', { sync: 'manual' })
  for (const [key, value] of store) await store.batch([{ type: 'put', key, value }])
  return store.get('key')
}

export function isLocked(error: unknown): boolean {
  return error instanceof WalError && error.code === 'WAL_008'
}
