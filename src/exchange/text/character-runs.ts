/** A character set as one flag per Latin-1 code. All higher codes share the flag at index 0xff. */
export type Alphabet = Uint8Array;

export const toAlphabetIndex = (code: number): number => Math.min(code, 0xff);

export const createAlphabet = (pattern: RegExp): Alphabet =>
  Uint8Array.from({ length: 256 }, (_, code) => Number(pattern.test(String.fromCharCode(code))));

/**
 * Returns the offset of the next run of at least `minLength` characters from `alphabet`, or -1. Each window is checked
 * from its end, so most characters are never read.
 */
export function findNextRun(text: string, alphabet: Alphabet, minLength: number, start = 0): number {
  while (start + minLength <= text.length) {
    let index = start + minLength;
    while (index > start && alphabet[toAlphabetIndex(text.charCodeAt(index - 1))]) index--;
    if (index === start) return start;
    start = index;
  }
  return -1;
}

/** Calls `visit` with the range of each maximal run of at least `minLength` characters from `alphabet`. */
export function forEachRun(
  text: string,
  alphabet: Alphabet,
  minLength: number,
  visit: (start: number, end: number) => void,
): void {
  for (let start = findNextRun(text, alphabet, minLength); start >= 0;) {
    let end = start + minLength;
    while (end < text.length && alphabet[toAlphabetIndex(text.charCodeAt(end))]) end++;
    visit(start, end);
    start = findNextRun(text, alphabet, minLength, end + 1);
  }
}
