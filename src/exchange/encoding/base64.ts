import { isUtf8 } from 'node:buffer';
import { createAlphabet, forEachRun } from '../text/character-runs.js';
import type { Span } from '../text/span.js';

/** The first digit of each 4-digit group encodes the top 6 bits of a byte. This rejects those of control characters. */
const TEXT_PREFIX_PATTERN = /^[CDI-Za-fw-z0-8]...[CDI-Za-z\d]/;
// eslint-disable-next-line no-control-regex -- control characters identify binary data
const CONTROL_CHARACTERS = /[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]/;

const MIN_BASE64_LENGTH = 8;
const BASE64_ALPHABET = createAlphabet(/[\w+/-]/);

/**
 * Returns the ranges of `text` that may be the base64 of at least `minBytes` bytes. Every response is scanned, and
 * `forEachRun` is much faster than a regular expression.
 */
export function findBase64Runs(text: string, minBytes: number): Span[] {
  const runs: Span[] = [];
  forEachRun(text, BASE64_ALPHABET, Math.max(MIN_BASE64_LENGTH, Math.ceil((4 * minBytes) / 3)), (start, end) => {
    let index = start;
    while (index < end && !isUppercase(text.charCodeAt(index))) index++;
    const hasUppercase = index < end;
    if (hasUppercase) runs.push({ start, end: end + getPaddingLength(text, end) });
  });
  return runs;
}

const isUppercase = (code: number): boolean => code >= 0x41 && code <= 0x5a;

function getPaddingLength(text: string, offset: number): number {
  if (text[offset] !== '=') return 0;
  return text[offset + 1] === '=' ? 2 : 1;
}

const isBase64TextCandidate = (encoded: string): boolean =>
  encoded.length >= MIN_BASE64_LENGTH &&
  encoded.length % 4 !== 1 &&
  TEXT_PREFIX_PATTERN.test(encoded) &&
  /^(?=.*[A-Z])[\w+/-]+={0,2}$/.test(encoded);

/** Decodes `encoded`, or returns `undefined` unless it is the base64 of UTF-8 text without control characters. */
export function decodeBase64Text(encoded: string): string | undefined {
  if (!isBase64TextCandidate(encoded)) return undefined;
  const bytes = Buffer.from(encoded, 'base64');
  const text = isUtf8(bytes) ? bytes.toString() : '\0';
  return CONTROL_CHARACTERS.test(text) ? undefined : text;
}

/**
 * Encodes `text` with the base64 alphabet and padding that `sample` uses.
 *
 * @param isInUrl selects the URL-safe alphabet if `sample` is valid in both
 */
export function encodeBase64Like(text: string, sample: string, isInUrl = false): string {
  const isUrlSafe = /[-_]/.test(sample) || (!/[+/=]/.test(sample) && (isInUrl || sample.length % 4 !== 0));
  const encoded = Buffer.from(text).toString(isUrlSafe ? 'base64url' : 'base64');
  if (sample.endsWith('=')) return encoded.padEnd(Math.ceil(encoded.length / 4) * 4, '=');
  return sample.length % 4 === 0 ? encoded : encoded.replace(/=+$/, '');
}
