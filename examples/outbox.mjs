// An outbox. Each order is logged once, and two consumers deliver it at their own pace, at least once.
// Usage: node examples/outbox.mjs DIRECTORY [ITEM...]
// With MAIL_DOWN=1 the mail consumer fails. Run it again without, and mail catches up.
import { openWal } from 'forelog'

const [directory, ...items] = process.argv.slice(2)
if (directory === undefined) {
  console.error('Usage: node outbox.mjs DIRECTORY [ITEM...]')
  process.exit(2)
}

/**
 * Stands for a call to another service. After a crash it may get an order again, and can tell by `id`.
 * @param {string} service
 * @param {number} id
 * @param {{ item: string }} order
 */
async function send(service, id, order) {
  if (service === 'mail' && process.env.MAIL_DOWN) throw new Error('the service is down')
  console.log(`${service}: order ${id}, ${JSON.stringify(order.item)}`)
}

/**
 * A service would pass `{ follow: true, signal }` to `read`, and so wait for new orders.
 * @param {import('forelog').Consumer<import('forelog').Entry>} consumer
 */
async function deliver(consumer) {
  try {
    for await (const { seq, value } of consumer.read()) {
      await send(consumer.name, seq, JSON.parse(value.toString()))
      // Only after the delivery: a crash between the two repeats an order, and never loses one.
      await consumer.ack(seq)
    }
  } catch (error) {
    console.error(`${consumer.name}: stopped after order ${consumer.position}: ${error}`)
    process.exitCode = 1
  }
}

const outbox = await openWal(directory)
try {
  // Both exist before either acknowledges, so no file is freed until both have passed it.
  const consumers = [await outbox.consumer('billing'), await outbox.consumer('mail')]
  await Promise.all(items.map((item) => outbox.append(JSON.stringify({ item }))))
  await Promise.all(consumers.map(deliver))
} finally {
  await outbox.close()
}
