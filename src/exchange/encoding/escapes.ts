import { decodePercent, encodePercent } from '../syntax/form.js';
import { escapeXml } from '../syntax/xml.js';
import type { Span } from '../text/span.js';

/** An escape syntax, which can hide a value from a literal search. */
export interface EscapeScheme {
  readonly pattern: RegExp;
  readonly decode: (sequence: string) => string;
  /** @param sample the text being replaced, which shows which optional escapes its author uses */
  readonly encode: (text: string, sample: string) => string;
}

const CONTROL_ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', b: '\b', f: '\f' };
const XML_ENTITIES: Record<string, string> = { '&lt;': '<', '&gt;': '>', '&amp;': '&', '&quot;': '"', '&apos;': "'" };
const fromHex = (hex: string): string => String.fromCharCode(parseInt(hex, 16));

export const BACKSLASH_ESCAPING: EscapeScheme = {
  encode: (text, sample) =>
    JSON.stringify(text)
      .slice(1, -1)
      .replaceAll('/', sample.includes('\\/') ? '\\/' : '/'),
  pattern: /\\(?:u[\da-fA-F]{4}|x[\da-fA-F]{2}|[nrtbf"'\\/])/g,
  decode: (sequence) =>
    sequence.length > 2 ? fromHex(sequence.slice(2)) : (CONTROL_ESCAPES[sequence.charAt(1)] ?? sequence.charAt(1)),
};

export const XML_ESCAPING: EscapeScheme = {
  encode: escapeXml,
  pattern: /&(?:lt|gt|amp|quot|apos|#\d{1,6}|#[xX][\da-fA-F]{1,5});/g,
  decode: (sequence) => XML_ENTITIES[sequence] ?? String.fromCodePoint(Number(`0${sequence.slice(2, -1)}`)),
};

/** Each match of `pattern` is one character: a UTF-8 sequence or a single byte. */
export const PERCENT_ESCAPING: EscapeScheme = {
  encode: (text, sample) =>
    text.replace(/[^\w.~-]/gu, (character) =>
      character !== '%' && sample.includes(character) ? character : encodePercent(character),
    ),
  pattern: /%[c-f][\da-f](?:%[89ab][\da-f]){1,3}|%[\da-f]{2}/gi,
  decode: decodePercent,
};

const ESCAPE_SCHEMES = [BACKSLASH_ESCAPING, XML_ESCAPING, PERCENT_ESCAPING];

/** A fast check for the first character of any escape sequence. Most strings contain none. */
export const mayBeEscaped = (text: string): boolean => text.includes('\\') || text.includes('&') || text.includes('%');

export const unescapeText = (text: string, { pattern, decode }: EscapeScheme): string => text.replace(pattern, decode);
export const unescapeBackslashes = (text: string): string => unescapeText(text, BACKSLASH_ESCAPING);
export const unescapeEntities = (text: string): string => unescapeText(text, XML_ESCAPING);

/** Runs `find` on `text` with each scheme's escapes decoded once. Returns the matches with their ranges in `text`. */
export function findEscaped<T extends Span>(
  text: string,
  find: (unescapedText: string) => readonly T[],
): (Span & { match: T; escape: EscapeScheme })[] {
  if (!mayBeEscaped(text)) return [];
  return ESCAPE_SCHEMES.flatMap((escape) => {
    const unescapedText = unescapeText(text, escape);
    const matches = unescapedText === text ? [] : find(unescapedText);
    const offsets = matches.length > 0 ? mapSourceOffsets(text, escape) : [];
    return matches.map((match) => ({ match, escape, start: offsets[match.start] ?? 0, end: offsets[match.end] ?? 0 }));
  });
}

/** Maps each offset in the unescaped text to the corresponding offset in `text`. */
function mapSourceOffsets(text: string, { pattern, decode }: EscapeScheme): Int32Array {
  const offsets = new Int32Array(text.length + 1);
  let sourceOffset = 0;
  let unescapedOffset = 0;
  for (const { 0: sequence, index } of text.matchAll(pattern)) {
    while (sourceOffset < index) offsets[unescapedOffset++] = sourceOffset++;
    const decodedLength = decode(sequence).length;
    offsets.fill(sourceOffset, unescapedOffset, unescapedOffset + decodedLength);
    unescapedOffset += decodedLength;
    sourceOffset += sequence.length;
  }
  while (sourceOffset <= text.length) offsets[unescapedOffset++] = sourceOffset++;
  return offsets;
}
