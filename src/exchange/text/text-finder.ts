import { type Alphabet, findNextRun, toAlphabetIndex } from './character-runs.js';

/** The range at which `value` occurs in a text. */
export interface Occurrence {
  readonly start: number;
  readonly end: number;
  readonly value: string;
}

/** Up to this many values, calling `indexOf` for each is faster than one rolling-hash scan. */
const MAX_VALUES_FOR_INDEX_OF = 8;
/** The number of characters that a probe hashes. */
const PROBE_LENGTH = 4;
/** Probes are indexed for this many characters at the end of each value. */
const PROBED_LENGTH = 16;
/** After a probe has matched, at most this many offsets are hashed before probing resumes. */
const MAX_SCAN_LENGTH = 256;
/** A non-numeric value of at least this length is unlikely to occur inside other text by chance. */
const MIN_UNAMBIGUOUS_LENGTH = 8;

/** Returns a 32-bit hash of the `length` characters before `end`. `length` must divide 32. */
function hashWindow(text: string, end: number, length: number): number {
  const shift = 32 / length;
  let hash = 0;
  for (let i = end - length; i < end; i++) hash = rollHash(hash, shift, text.charCodeAt(i));
  return hash;
}

/** The shifts move the oldest character of a window out of the 32 bits, so it need not be subtracted. */
const rollHash = (hash: number, shift: number, code: number): number => ((hash << shift) + code) | 0;
const toBitIndex = (hash: number): number => Math.imul(hash, 0x9e3779b1) >>> 14;
const toProbeBitIndex = (hash: number): number => toBitIndex(hash) >>> 2;
const hasBit = (bits: Int32Array, index: number): boolean => ((bits[index >>> 5] ?? 0) & (1 << index)) !== 0;
const setBit = (bits: Int32Array, index: number): void => {
  bits[index >>> 5] = (bits[index >>> 5] ?? 0) | (1 << index);
};
const isDigit = (character: string): boolean => character >= '0' && character <= '9' && character !== '';
const isAlphanumeric = (character: string): boolean => /[A-Za-z\d]/.test(character);

/**
 * Whether an occurrence is the value itself, and not a substring of a longer number, word or timestamp.
 *
 * @param allowsAdjacentLetters whether a short number may be adjacent to a letter
 */
export function isStandalone(text: string, { start, end, value }: Occurrence, allowsAdjacentLetters = false): boolean {
  const previousCharacter = text.charAt(start - 1);
  const nextCharacter = text.charAt(end);
  if (isDigit(nextCharacter) && /^\d+$|(^|[^\da-f])\d{1,7}$/i.test(value)) return false;
  if (/^\d{4}-\d\d-\d\d$/.test(value))
    return !isDigit(previousCharacter) && !/^[T ]\d\d:/.test(text.slice(end, end + 4));
  const isNumber = isDigit(value.charAt(0)) && /^\d+$/.test(value);
  if (isNumber && isDigit(previousCharacter)) return false;
  if (value.length >= MIN_UNAMBIGUOUS_LENGTH || (isNumber && allowsAdjacentLetters)) return true;
  const isInDecimal =
    isNumber &&
    (/^\.\d/.test(text.slice(end, end + 2)) || (previousCharacter === '.' && isDigit(text.charAt(start - 2))));
  return !isInDecimal && !isAlphanumeric(previousCharacter + nextCharacter);
}

/** Rules out most offsets of a text. It is small enough for the CPU cache, and values are never removed from it. */
class Prefilter {
  readonly alphabet: Alphabet = new Uint8Array(256);
  /** A bit set indexed by `toBitIndex` of each value's suffix hash. */
  readonly suffixBits = new Int32Array(1 << 13);
  /** A bit set indexed by `toProbeBitIndex` of each probe in the last `PROBED_LENGTH` characters of a value. */
  readonly #probeBits = new Int32Array(1 << 11);
  minLength = Infinity;

  add(value: string, suffixHash: number): void {
    const firstProbeEnd = Math.max(value.length - PROBED_LENGTH, 0) + PROBE_LENGTH;
    let probeHash = 0;
    for (let end = 1; end <= value.length; end++) {
      const code = value.charCodeAt(end - 1);
      this.alphabet[toAlphabetIndex(code)] = 1;
      probeHash = rollHash(probeHash, 32 / PROBE_LENGTH, code);
      if (end >= firstProbeEnd) setBit(this.#probeBits, toProbeBitIndex(probeHash));
    }
    setBit(this.suffixBits, toBitIndex(suffixHash));
    this.minLength = Math.min(this.minLength, value.length);
  }

  /** Returns the first offset from `start` at which the last `minLength` characters of a value may begin, or -1. */
  findCandidate(text: string, start: number): number {
    const { alphabet, minLength } = this;
    // A value that ends less than `stride` characters after a probe contains that probe in its indexed part.
    const stride = Math.min(minLength, PROBED_LENGTH) - PROBE_LENGTH + 1;
    let probeEnd = start + minLength;
    while (probeEnd <= text.length) {
      if (!alphabet[toAlphabetIndex(text.charCodeAt(probeEnd - 1))]) probeEnd += minLength;
      else if (!hasBit(this.#probeBits, toProbeBitIndex(hashWindow(text, probeEnd, PROBE_LENGTH)))) probeEnd += stride;
      else return findNextRun(text, alphabet, minLength, probeEnd - minLength);
    }
    return -1;
  }
}

/** An element of a linked list that counts the values with one suffix hash by their length. */
interface LengthCount {
  readonly length: number;
  count: number;
  readonly next: LengthCount | undefined;
}

/** Finds the occurrences of a mutable set of values in a text, in one pass regardless of their number. */
export class TextFinder {
  readonly #values = new Set<string>();
  readonly #shortValues = new Set<string>();
  /** Values are indexed by their suffix, because ids, timestamps and one vendor's keys differ mostly at the end. */
  readonly #lengthCountsBySuffix = new Map<number, LengthCount>();
  #prefilter: Prefilter | undefined;
  /** A lower bound on the length of the values. */
  minLength = Infinity;

  /**
   * @param suffixLength the number of characters in the rolling hash. A longer suffix yields fewer false candidates,
   * but each value that is shorter than it costs a pass of `indexOf`.
   */
  constructor(
    values: Iterable<string> = [],
    private readonly suffixLength: 4 | 8 = 4,
  ) {
    for (const value of values) this.add(value);
  }

  get size(): number {
    return this.#values.size;
  }

  add(value: string): void {
    if (value === '' || this.#values.has(value)) return;
    this.#values.add(value);
    this.minLength = Math.min(this.minLength, value.length);
    if (value.length < this.suffixLength) this.#shortValues.add(value);
    else this.#addToIndex(value);
  }

  delete(value: string): void {
    if (this.#values.delete(value) && !this.#shortValues.delete(value)) this.#removeFromIndex(value);
  }

  /** Returns all occurrences, which are unsorted and may overlap. */
  find(text: string): Occurrence[] {
    const occurrences: Occurrence[] = [];
    const usesIndexOf = this.#values.size <= MAX_VALUES_FOR_INDEX_OF;
    for (const value of usesIndexOf ? this.#values : this.#shortValues)
      for (let start = text.indexOf(value); start >= 0; start = text.indexOf(value, start + 1))
        occurrences.push({ start, end: start + value.length, value });
    if (!usesIndexOf) this.#scanText(text, occurrences);
    return occurrences;
  }

  #scanText(text: string, occurrences: Occurrence[]): void {
    this.#prefilter ??= this.#createPrefilter();
    const prefilter = this.#prefilter;
    const { alphabet, minLength, suffixBits } = prefilter;
    const shift = 32 / this.suffixLength;
    for (let start = prefilter.findCandidate(text, 0); start >= 0;) {
      let end = start + minLength;
      const lastEnd = Math.min(end + MAX_SCAN_LENGTH, text.length);
      let suffixHash = hashWindow(text, end, this.suffixLength);
      for (; ; end++) {
        if (hasBit(suffixBits, toBitIndex(suffixHash))) this.#collectOccurrences(end, suffixHash, text, occurrences);
        if (end === lastEnd) break;
        const code = text.charCodeAt(end);
        if (!alphabet[toAlphabetIndex(code)]) break;
        suffixHash = rollHash(suffixHash, shift, code);
      }
      // The scan stopped at its limit, which a value may span, or at a character that no value contains.
      start = prefilter.findCandidate(text, end === lastEnd ? end + 1 - minLength : end + 1);
    }
  }

  #collectOccurrences(end: number, suffixHash: number, text: string, occurrences: Occurrence[]): void {
    for (let entry = this.#lengthCountsBySuffix.get(suffixHash); entry; entry = entry.next) {
      const start = end - entry.length;
      const value = start >= 0 ? text.slice(start, end) : '';
      if (this.#values.has(value)) occurrences.push({ start, end, value });
    }
  }

  #hashSuffix(value: string): number {
    return hashWindow(value, value.length, this.suffixLength);
  }

  #createPrefilter(): Prefilter {
    const prefilter = new Prefilter();
    for (const value of this.#values)
      if (value.length >= this.suffixLength) prefilter.add(value, this.#hashSuffix(value));
    return prefilter;
  }

  #addToIndex(value: string): void {
    const suffixHash = this.#hashSuffix(value);
    const head = this.#lengthCountsBySuffix.get(suffixHash);
    let entry = head;
    while (entry && entry.length !== value.length) entry = entry.next;
    if (entry) entry.count++;
    else this.#lengthCountsBySuffix.set(suffixHash, { length: value.length, count: 1, next: head });
    this.#prefilter?.add(value, suffixHash);
  }

  #removeFromIndex(value: string): void {
    const suffixHash = this.#hashSuffix(value);
    let head: LengthCount | undefined;
    for (let entry = this.#lengthCountsBySuffix.get(suffixHash); entry; entry = entry.next) {
      const count = entry.length === value.length ? entry.count - 1 : entry.count;
      if (count > 0) head = { length: entry.length, count, next: head };
    }
    if (head) this.#lengthCountsBySuffix.set(suffixHash, head);
    else this.#lengthCountsBySuffix.delete(suffixHash);
  }
}

/** Sorts `occurrences` by offset and returns them without overlaps, preferring the earlier and then the longer. */
export function removeOverlaps<T extends { start: number; end: number }>(occurrences: T[]): T[] {
  if (occurrences.length < 2) return occurrences;
  let previousEnd = 0;
  return occurrences
    .sort((a, b) => a.start - b.start || b.end - a.end)
    .filter(({ start, end }) => {
      if (start < previousEnd) return false;
      previousEnd = end;
      return end > 0;
    });
}
