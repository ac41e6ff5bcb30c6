import { configError, messageOf } from '../errors'
import type { Backend } from './backend'

export const BACKEND_CHOICES = ['auto', 'native', 'js'] as const
export type BackendChoice = (typeof BACKEND_CHOICES)[number]

let native: Backend | undefined
let js: Backend | undefined
let warned = false

/** With no `choice`, `FORELOG_BACKEND` decides. A backend's code is loaded only when it is chosen. */
export function loadBackend(choice: BackendChoice = defaultChoice()): Backend {
  if (choice !== 'js') {
    try {
      native ??= (require('./native') as typeof import('./native')).loadNativeBackend()
      return native
    } catch (error) {
      const why = `The native backend could not be loaded: ${messageOf(error)}`
      if (choice === 'native') throw configError(`${why} Install it, or set \`backend\` to 'js'.`, error)
      if (!warned) process.emitWarning(`${why} Using the slower js backend.`, { code: 'FORELOG_JS_FALLBACK' })
      warned = true
    }
  }
  js ??= (require('./js') as typeof import('./js')).createJsBackend()
  return js
}

function defaultChoice(): BackendChoice {
  const given = process.env.FORELOG_BACKEND || 'auto'
  const choice = BACKEND_CHOICES.find((name) => name === given)
  if (choice === undefined) {
    throw configError(`FORELOG_BACKEND takes auto, native or js, not ${JSON.stringify(given)}.`)
  }
  return choice
}
