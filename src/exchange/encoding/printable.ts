// eslint-disable-next-line no-control-regex -- the pattern exists to match control characters
const UNPRINTABLE_CHARACTERS = /[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufeff\ufffe\uffff]/g;

/** Replaces characters that a terminal would interpret or an editor would hide with `\uXXXX` escapes. */
export function escapeUnprintable(text: string): string {
  return text.replace(UNPRINTABLE_CHARACTERS, toUnicodeEscape);
}

export const toUnicodeEscape = (character: string): string =>
  `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
