const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

/** Aborts at the first Ctrl-C or `kill`, so that the command can finish in order. A second one ends the process. */
export function interruption(): AbortSignal {
  const controller = new AbortController()
  const abort = (signal: string) => {
    for (const name of SIGNALS) process.off(name, abort)
    controller.abort(new Error(`Interrupted by ${signal}.`))
  }
  for (const name of SIGNALS) process.on(name, abort)
  return controller.signal
}
