import { decodeBase64Text } from '../encoding/base64.js';
import { appendToGroup } from '../group-by.js';
import { isStandalone } from './text-finder.js';

const splitAlphanumeric = (text: string): string[] => text.match(/[A-Za-z\d]+/g) ?? [];

/** A set of texts, indexed by word, so that a search for a value reads only the texts that share its rarest word. */
export class WordIndex {
  readonly #texts = new Set<string>();
  readonly #textsByWord = new Map<string, string[]>();

  add(text: string): void {
    if (this.#texts.has(text)) return;
    this.#texts.add(text);
    const decoded = decodeBase64Text(text);
    if (decoded) this.add(decoded);
    // The number in `user4711` may be a value by itself.
    const words = splitAlphanumeric(text).flatMap((word) => [word, word.replace(/^[A-Za-z]+(?=\d+$)/, '')]);
    for (const word of new Set(words)) appendToGroup(this.#textsByWord, word, text);
  }

  /** Whether `value` occurs in some text, other than inside a longer word or number. */
  includes(value: string): boolean {
    const lists = splitAlphanumeric(value).map((word) => this.#textsByWord.get(word) ?? []);
    const shortestList = lists.reduce((a, b) => (b.length < a.length ? b : a), lists[0] ?? []);
    return shortestList.some((text) => {
      const start = text.indexOf(value);
      return start >= 0 && isStandalone(text, { start, end: start + value.length, value }, true);
    });
  }
}
