/** What a terminal acts on instead of showing: C0, DEL, C1, line separators, and changes of direction. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu

/** Spells out control characters, in a way that is also valid inside a JSON string. */
export function safeText(text: string): string {
  return text.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** One line of JSON with no raw control character. A bigint becomes a decimal string. */
export function safeJson(value: unknown): string {
  return safeText(JSON.stringify(value, (_, field) => (typeof field === 'bigint' ? String(field) : field)))
}
