/** What is wrong with the line that is being read. Whoever counts the lines names it. */
export class BadInput extends Error {}

const LONE_SURROGATE = /\p{Cs}/u

/** Where `text` has half a character, which UTF-8 cannot hold, or -1. */
export function indexOfHalfCharacter(text: string): number {
  return text.search(LONE_SURROGATE)
}
