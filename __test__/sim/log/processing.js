const assert = require('node:assert/strict')
const { Reading } = require('./reading.js')

const HANDLER_ERROR = new Error("the handler's own")

/**
 * One call of `consumer.process`, whose handlers take their time and sometimes throw. The position may
 * move as far as the jobs before it are all done, and no further. It must be there once the call ends.
 */
class Processing {
  /** The jobs from the oldest that is not done, as `{ found, entry, done }`. */
  #jobs = []
  #doneThrough
  #reading
  #abort = new AbortController()

  constructor(consumer) {
    const { life } = consumer
    Object.assign(this, { consumer, life, follow: life.random.chance(0.6) })
    this.#reading = new Reading(life, { ...consumer.planReading(this.follow), newest: undefined })
  }

  async run() {
    const { consumer, life, follow } = this
    const { random } = life
    consumer.stopProcessing = () => this.#abort.abort()
    const options = {
      follow,
      signal: this.#abort.signal,
      concurrency: random.pick([1, 4]),
      retries: random.pick([0, 2]),
      retryDelayMs: 1,
      onFailure: random.chance(0.7) ? (_, found) => this.#finish(this.#jobOf(found)) : undefined,
    }
    const error = await consumer.handle
      .process((found) => this.#handle(found), options)
      .catch((thrown) => thrown)
    life.trace?.(`  ${consumer.name} has stopped processing: ${error?.message}`)
    if (error !== undefined && error !== HANDLER_ERROR && !this.#reading.explains(error))
      return life.fail(error)
    await life.outcomeKnown()
    consumer.stopProcessing = undefined
    if (life.closing || life.failed || consumer.removed) return
    if (error === undefined && !options.signal.aborted)
      assert.ok(this.#reading.isComplete(), `${consumer.name} stopped processing early`)
    if (this.#doneThrough === undefined || life.faulty) return
    life.model.ack(consumer.name, this.#doneThrough)
    const confirm = consumer.confirmer()
    // A truncation that is still under way has moved the position in the model, and not yet in the log.
    if (life.model.hasCutsAfter(life.model.promised().end)) life.change(life.writer.consumers(), confirm)
    else confirm()
  }

  async #handle(found) {
    const { life } = this
    let job = this.#jobOf(found)
    try {
      job ??= this.#start(found)
    } catch (error) {
      // Thrown from here, it would count as a failure of the job.
      life.world.fail(error)
    }
    await life.pause(life.random.pick([0, 3, 30]))
    if (life.random.chance(0.1)) throw HANDLER_ERROR
    await this.#finish(job)
  }

  #jobOf(found) {
    return this.#jobs.find((job) => job.found.seq === found.seq && !job.done)
  }

  #start(found) {
    const { life, consumer } = this
    const { plan, last } = this.#reading
    // After a truncation it starts again from its position.
    const isNext = life.model.tree.identify(found)?.previous === last
    if (!isNext && last !== undefined && life.model.hasCutsAfter(plan.oldest))
      this.#reading = new Reading(life, plan)
    const job = { found, entry: this.#reading.receive(found), done: false }
    consumer.handed.push(job.entry)
    this.#jobs.push(job)
    return job
  }

  #finish(job) {
    return this.life.outcomeKnown(() => this.#noteDone(job))
  }

  #noteDone(job) {
    const { life, consumer } = this
    life.trace?.(`  ${consumer.name} has done ${job.entry.seq}`)
    job.done = true
    while (this.#jobs[0]?.done) this.#doneThrough = this.#jobs.shift().entry
    if (this.#doneThrough !== undefined && !consumer.removed)
      life.model.mayAck(consumer.name, this.#doneThrough)
  }
}

module.exports = { Processing }
