const { spawn, spawnSync } = require('node:child_process')
const { once } = require('node:events')
const fs = require('node:fs')
const net = require('node:net')
const os = require('node:os')
const path = require('node:path')
const { setTimeout: sleep } = require('node:timers/promises')

/** Debian installs it where an ordinary user's PATH may not look. */
const PROGRAM = ['nats-server', '/usr/sbin/nats-server'].find((name) => !spawnSync(name, ['-v']).error)

/** `describe`, or without nats-server a `describe.skip` that says why. */
function describeWithNats(title, body) {
  if (PROGRAM !== undefined) return describe(title, body)
  process.stderr.write(`Skipping "${title}": nats-server is not installed.\n`)
  return describe.skip(title, body)
}

/** Polls until `check` gives something truthy, and returns that. */
async function eventually(check) {
  const deadlineMs = Date.now() + 90_000
  for (;;) {
    const result = await check()
    if (result) return result
    if (Date.now() > deadlineMs) throw new Error(`Never true: ${check}`)
    await sleep(10)
  }
}

async function freePorts(count) {
  const listeners = Array.from({ length: count }, () => net.createServer().listen(0, '127.0.0.1'))
  await Promise.all(listeners.map((listener) => once(listener, 'listening')))
  const ports = listeners.map((listener) => listener.address().port)
  await Promise.all(listeners.map((listener) => new Promise((resolve) => listener.close(resolve))))
  return ports
}

/** A nats-server with JetStream, on loopback. It keeps its port and its data when it is started again. */
class NatsServer {
  #child
  #directory

  constructor(name, port, config, parent = os.tmpdir()) {
    this.name = name
    this.url = `nats://127.0.0.1:${port}`
    this.#directory = fs.mkdtempSync(path.join(parent, 'forelog-nats-'))
    const jetstream = `jetstream { store_dir: ${JSON.stringify(this.#directory)} }`
    const lines = [`server_name: ${name}`, `listen: "127.0.0.1:${port}"`, jetstream, config]
    fs.writeFileSync(path.join(this.#directory, 'server.conf'), lines.join('\n'))
  }

  async start() {
    const config = path.join(this.#directory, 'server.conf')
    const child = spawn(PROGRAM, ['-c', config], { stdio: ['ignore', 'ignore', 'pipe'] })
    this.#child = child
    let printed = ''
    await new Promise((resolve, reject) => {
      child.stderr.on('data', (chunk) => {
        printed = (printed + chunk).slice(-8192)
        if (printed.includes('Server is ready')) resolve()
      })
      child.on('exit', () => reject(new Error(`nats-server ended:\n${printed}`)))
    })
    return this
  }

  async kill() {
    const child = this.#child
    if (child.exitCode !== null || child.signalCode !== null) return
    child.kill('SIGKILL')
    await once(child, 'exit')
  }

  async remove() {
    await this.kill()
    fs.rmSync(this.#directory, { recursive: true, force: true })
  }
}

/** `config` is more lines for its configuration file, and `parent` is where its data goes. */
async function startServer(config = '', parent = undefined) {
  const [port] = await freePorts(1)
  return new NatsServer('single', port, config, parent).start()
}

/** Three servers. They may not have elected a leader yet. */
async function startCluster() {
  const ports = await freePorts(6)
  const routes = ports.slice(3).map((port) => `"nats://127.0.0.1:${port}"`)
  const cluster = (i) => `cluster { name: test, listen: "127.0.0.1:${ports[3 + i]}", routes: [${routes}] }`
  return Promise.all([0, 1, 2].map((i) => new NatsServer(`n${i}`, ports[i], cluster(i)).start()))
}

module.exports = { PROGRAM, describeWithNats, eventually, freePorts, startCluster, startServer }
