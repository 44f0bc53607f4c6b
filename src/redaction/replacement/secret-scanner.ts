import { memoize } from '../../exchange/caching/memoize.js';
import type { Splice } from '../../exchange/editing/edits.js';
import { findEscaped } from '../../exchange/encoding/escapes.js';
import type { Request } from '../../exchange/request.js';
import { TextFinder } from '../../exchange/text/text-finder.js';
import { PLACEHOLDERS } from '../placeholder.js';

/** An occurrence of a known secret in a text. */
export interface SecretOccurrence {
  readonly start: number;
  readonly end: number;
  readonly secret: string;
  /** For base64 and hex, a replacement of the same length that keeps the encoding valid. */
  readonly filler: string | undefined;
}

/** The secret of which a needle is one form. */
type NeedleSource = Pick<SecretOccurrence, 'secret' | 'filler'>;

/** The number of characters in the rolling hash. A shorter encoding of a secret is not searched for. */
export const WINDOW_LENGTH = 8;
/** A shorter secret matches only at word boundaries. */
const MIN_SUBSTRING_MATCH_LENGTH = 16;
/** JSON in a query, or a URL in JSON in a URL, is escaped more than once. */
const MAX_ESCAPE_DEPTH = 2;

/** Form encoding writes a space as `+`, so the search treats them as equal. */
const withoutPlus = (text: string): string => text.replaceAll('+', ' ');

const isInWord = (text: string, start: number, end: number): boolean =>
  /[A-Za-z\d]/.test(text.charAt(start - 1) + text.charAt(end));

/**
 * Finds known secrets in text, including their base64, hex and escaped forms, in one pass for any number of secrets.
 */
export class SecretScanner {
  readonly #finder = new TextFinder([], WINDOW_LENGTH);
  /** Different secrets can share a needle, since a base64 needle omits bits of the first and last bytes. */
  readonly #sourcesByNeedle = new Map<string, NeedleSource[]>();
  #hasNeedleWithSpace = false;
  /** The length of the longest needle, or 0 if there is nothing to search for. */
  maxNeedleLength = 0;

  add(secret: string): void {
    if (secret.length < WINDOW_LENGTH) this.#addNeedle(secret, { secret, filler: undefined });
    // Node decodes headers as Latin-1, even if the client sent UTF-8.
    const utf8Secret = Buffer.from(secret, 'latin1').toString();
    const needleTexts =
      utf8Secret === secret ? listNeedleTexts(secret) : [...listNeedleTexts(utf8Secret), ...listNeedleTexts(secret)];
    for (const [text, filler] of needleTexts)
      if (text.length >= WINDOW_LENGTH) this.#addNeedle(text, { secret, filler });
  }

  /** A fast pre-check. It returns `false`, as for most requests, only if the request contains no known secret. */
  canMatchRequest({ target, headers, body, clientMessages }: Request): boolean {
    if (this.maxNeedleLength === 0) return false;
    const text = body.size === 0 ? '' : body.text?.value;
    if (clientMessages || text === undefined || body.document.sections) return true;
    const containsSecret = (value: string): boolean => this.find(value).length > 0;
    return (
      containsSecret(target) ||
      containsSecret(text) ||
      headers.raw.some((value, i) => i % 2 === 1 && containsSecret(value))
    );
  }

  /** Returns a splice for each occurrence in `text`, except those that are inside an existing placeholder. */
  createSplices(text: string, getPlaceholder: (secret: string) => string): Splice[] {
    const occurrences = this.find(text);
    if (occurrences.length === 0) return [];
    const placeholderCoverage = new Uint8Array(text.length);
    for (const { 0: placeholder, index } of text.matchAll(PLACEHOLDERS))
      placeholderCoverage.fill(1, index, index + placeholder.length);
    return occurrences
      .filter(({ start, end }) => !placeholderCoverage.subarray(start, end).every(Boolean))
      .map(({ start, end, secret, filler }) => ({ start, end, text: filler ?? getPlaceholder(secret) }));
  }

  /**
   * Overwrites secrets in a copy of `bytes`. The length is preserved, since binary formats often have length prefixes.
   */
  overwriteSecrets(bytes: Buffer): Buffer {
    const occurrences = this.find(bytes.toString('latin1'), 0);
    const copy = occurrences.length > 0 ? Buffer.from(bytes) : bytes;
    for (const { start, end, filler } of occurrences)
      copy.write(filler ?? 'redacted'.padEnd(end - start, '-'), start, end - start, 'latin1');
    return copy;
  }

  find(text: string, depth = MAX_ESCAPE_DEPTH): SecretOccurrence[] {
    if (text.length < this.#finder.minLength) return [];
    const occurrences = this.#findUnescaped(text);
    if (depth === 0) return occurrences;
    for (const { match, start, end } of findEscaped(text, (unescapedText) => this.find(unescapedText, depth - 1)))
      occurrences.push({ ...match, start, end });
    return occurrences;
  }

  #addNeedle(text: string, source: NeedleSource): void {
    const needle = withoutPlus(text);
    const sources = this.#sourcesByNeedle.get(needle);
    if (sources) sources.push(source);
    else this.#sourcesByNeedle.set(needle, [source]);
    this.#finder.add(needle);
    this.#hasNeedleWithSpace ||= needle.includes(' ');
    this.maxNeedleLength = Math.max(this.maxNeedleLength, needle.length);
  }

  #findUnescaped(text: string): SecretOccurrence[] {
    const occurrences: SecretOccurrence[] = [];
    for (const { start, end, value } of this.#finder.find(this.#hasNeedleWithSpace ? withoutPlus(text) : text)) {
      for (const { secret, filler } of this.#sourcesByNeedle.get(value) ?? []) {
        const canMatchInWord = filler !== undefined || value.length >= MIN_SUBSTRING_MATCH_LENGTH;
        if (canMatchInWord || !isInWord(text, start, end)) occurrences.push({ start, end, secret, filler });
      }
    }
    return occurrences;
  }
}

/** Returns `bytes` in hex, and for each of the three base64 alignments, the characters that depend only on `bytes`. */
function listEncodings(bytes: Buffer): string[] {
  const encodeStablePart = (encoding: BufferEncoding, shift: number): string =>
    Buffer.concat([Buffer.alloc(shift), bytes])
      .toString(encoding)
      .slice(Math.ceil((shift * 4) / 3), Math.floor(((shift + bytes.length) * 4) / 3));
  const encodeAllAlignments = (encoding: BufferEncoding): string[] =>
    [0, 1, 2].map((shift) => encodeStablePart(encoding, shift));
  return [...encodeAllAlignments('base64'), ...encodeAllAlignments('base64url'), bytes.toString('hex')];
}

/** Memoized, since secrets of equal length share their fillers, and a client that signs requests sends thousands. */
const getFillers = memoize((fillerText) => listEncodings(Buffer.from(fillerText)));

/**
 * Maps each form of `secret`, other than escaped ones, to its filler,
 * or to `undefined` if a placeholder can replace it.
 */
function listNeedleTexts(secret: string): Map<string, string | undefined> {
  const bytes = Buffer.from(secret);
  // Base64 mixes the bits of the first and last bytes with those of adjacent bytes, and an `a` remains printable then.
  const fillers = getFillers(`${'a-redacted-'.padEnd(bytes.length, 'a').slice(0, bytes.length - 1)}a`);
  const texts = new Map(listEncodings(bytes).map((text, i) => [text, fillers[i]]));
  return texts.set(secret, undefined).set(bytes.toString('latin1'), undefined);
}
