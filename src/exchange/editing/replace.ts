import { encodeBase64Like, findBase64Runs, decodeBase64Text } from '../encoding/base64.js';
import type { Body, BodyFormat } from '../body.js';
import { editDeltas } from './deltas.js';
import { type Splice, applySplices, withText } from './edits.js';
import {
  BACKSLASH_ESCAPING,
  type EscapeScheme,
  findEscaped,
  PERCENT_ESCAPING,
  XML_ESCAPING,
} from '../encoding/escapes.js';
import { isHeaderValue } from '../headers.js';
import type { ClientMessage, Request } from '../request.js';
import type { Rewrite } from './rewrite.js';
import { type Occurrence, isStandalone, TextFinder, removeOverlaps } from '../text/text-finder.js';

/** The values to search for, and their replacements. */
export interface Replacements {
  readonly finders: readonly TextFinder[];
  /** Returns the replacement for an occurrence of `value`, or `undefined` to leave it unchanged. */
  readonly replace: (value: string) => string | undefined;
}

export const createReplacements = (pairs: ReadonlyMap<string, string>): Replacements => ({
  finders: [new TextFinder(pairs.keys())],
  replace: (value) => pairs.get(value),
});

interface EscapedSplice extends Splice {
  /** The outermost escaping that has been applied to `text`. */
  readonly escape?: EscapeScheme;
  /** Whether the range is an entire run of base64, which may be much longer than the value in it. */
  readonly isBase64?: true;
}

/** The number of nested encodings that are searched. A URL in JSON in a query is escaped more than once. */
const MAX_ESCAPE_DEPTH = 2;
const ESCAPING_BY_FORMAT: Partial<Record<BodyFormat, EscapeScheme>> = {
  json: BACKSLASH_ESCAPING,
  lines: BACKSLASH_ESCAPING,
  events: BACKSLASH_ESCAPING,
  prefixed: BACKSLASH_ESCAPING,
  xml: XML_ESCAPING,
  form: PERCENT_ESCAPING,
};

/**
 * Replaces every occurrence of the values in `text`, including substrings, escaped text and base64.
 *
 * @param getEscaping returns the escaping that the format of `text` requires
 */
export function replaceInText(
  text: string,
  replacements: Replacements,
  getEscaping?: () => EscapeScheme | undefined,
  depth = MAX_ESCAPE_DEPTH,
): string {
  const splices = findReplacements(text, replacements, depth);
  if (splices.length === 0) return text;
  const escapedSplices = removeOverlaps(splices).map((splice) => {
    const escape = /[^\w.~-]/.test(splice.text) ? getEscaping?.() : undefined;
    const original = text.slice(splice.start, splice.end);
    // A replacement such as `"id":7` includes JSON syntax, as does the text it replaces, and must not be escaped.
    const includesSyntax = escape === BACKSLASH_ESCAPING && original.startsWith('"');
    if (!escape || escape === splice.escape || includesSyntax) return splice;
    return { ...splice, text: escape.encode(splice.text, original) };
  });
  return applySplices(text, escapedSplices);
}

function findReplacements(text: string, replacements: Replacements, depth: number): EscapedSplice[] {
  const splices: EscapedSplice[] = [];
  let minLength = Infinity;
  for (const finder of replacements.finders) minLength = Math.min(minLength, finder.minLength);
  if (text.length < minLength) return splices;
  const occurrences: Occurrence[] = [];
  for (const finder of replacements.finders)
    for (const occurrence of finder.find(text)) if (isStandalone(text, occurrence)) occurrences.push(occurrence);
  // Of two occurrences at one offset, the longer is tried first. If it is not replaced, those inside it still can be.
  if (occurrences.length > 1) occurrences.sort((a, b) => a.start - b.start || b.end - a.end);
  for (const { start, end, value } of occurrences) {
    const newValue = start < (splices.at(-1)?.end ?? 0) ? undefined : replacements.replace(value);
    if (newValue !== undefined && newValue !== value) splices.push({ start, end, text: newValue });
  }
  if (depth === 0 || text.length < 4) return splices;

  const escapedMatches = findEscaped(text, (unescapedText) => findReplacements(unescapedText, replacements, depth - 1));
  for (const { match, escape, start, end } of escapedMatches) {
    const isEscaped = end - start !== match.end - match.start;
    splices.push(
      isEscaped
        ? { ...match, start, end, text: escape.encode(match.text, text.slice(start, end)), escape }
        : { ...match, start, end },
    );
  }
  for (const { start, end } of findBase64Runs(text, minLength)) {
    const run = text.slice(start, end);
    const mayBeJwtSegment = text.charAt(start - 1) === '.' || run.startsWith('eyJ');
    const isBase64Text = replaceInBase64(run, start, replacements, depth, splices, mayBeJwtSegment);
    if (isBase64Text || !run.includes('/')) continue;
    // In a URL path, a slash separates segments and is not a base64 digit.
    for (const { 0: segment, index } of run.matchAll(/[^/]+/g))
      replaceInBase64(segment, start + index, replacements, depth, splices, true);
  }
  return splices;
}

/** Appends a splice to `splices` if the decoded text changes. Returns whether `encoded` is base64-encoded text. */
function replaceInBase64(
  encoded: string,
  start: number,
  replacements: Replacements,
  depth: number,
  splices: EscapedSplice[],
  isInUrl: boolean,
): boolean {
  const text = decodeBase64Text(encoded);
  const newText = text && replaceInText(text, replacements, undefined, depth - 1);
  if (newText && newText !== text)
    splices.push({
      start,
      end: start + encoded.length,
      text: encodeBase64Like(newText, encoded, isInUrl),
      isBase64: true,
    });
  return text !== undefined;
}

export function replaceInBody(body: Body, replacements: Replacements): Body {
  if (body.size === 0 || body.size > body.limits.parseSize) return body;
  return body.text ? replaceInTextBody(body, body.text.value, replacements) : replaceInBinaryBody(body, replacements);
}

function replaceInTextBody(body: Body, text: string, replacements: Replacements): Body {
  let hasNonNumericReplacement = false as boolean;
  const getReplacement = (value: string): string | undefined => {
    const newValue = replacements.replace(value);
    hasNonNumericReplacement ||=
      newValue !== undefined && /^[\d.]+$/.test(value) && !/^(0|[1-9]\d*)(\.\d+)?$/.test(newValue);
    return newValue;
  };
  const newText = replaceInText(
    text,
    { finders: replacements.finders, replace: getReplacement },
    () => ESCAPING_BY_FORMAT[body.document.format],
  );
  const newBody = withText(body, newText);
  // Replacing a JSON number with other text makes the JSON invalid, in which case the body is left unchanged.
  return hasNonNumericReplacement && newBody.document.format !== body.document.format ? body : newBody;
}

function replaceInBinaryBody(body: Body, replacements: Replacements): Body {
  // A binary format other than multipart may contain length prefixes, so a replacement must have the same length.
  const getReplacement = (value: string): string | undefined => {
    const newValue = replacements.replace(value);
    return newValue?.length === value.length || body.document.sections ? newValue : undefined;
  };
  const text = body.bytes.toString('latin1');
  const newText = replaceInText(text, { finders: replacements.finders, replace: getReplacement }, undefined, 0);
  return newText === text ? body : body.with(Buffer.from(newText, 'latin1'));
}

const URL_HEADERS = /location|^link$|^refresh$|copy-source$|^destination$/;

const replaceInHeader = (name: string, value: string, replacements: Replacements): string =>
  replaceInText(value, replacements, () => (URL_HEADERS.test(name) ? PERCENT_ESCAPING : undefined));

export const createReplacementRewrite = (replacements: Replacements): Rewrite => ({
  header: (name, value) => (name === 'content-length' ? value : replaceInHeader(name, value, replacements)),
  body: (body) => replaceInBody(body, replacements),
  stream: (bodies) => replaceInStream(bodies, replacements),
});

function replaceInStream(bodies: readonly Body[], replacements: Replacements): readonly Body[] {
  if (replacements.finders.every(({ size }) => size === 0)) return bodies;
  return editDeltas(bodies, {
    // The base64 values of successive events concatenate to one run, which must not be encoded again as a whole.
    findSplices: (text) =>
      removeOverlaps(findReplacements(text, replacements, MAX_ESCAPE_DEPTH).filter(({ isBase64 }) => !isBase64)),
    editBody: (body) => replaceInBody(body, replacements),
  });
}

function replaceInClientMessage(message: ClientMessage, replacements: Replacements): ClientMessage {
  if (message === 'end') return message;
  const body = replaceInBody(message.body, replacements);
  if (body === message.body) return message;
  return { ...message, body, wire: message.wire && replaceInBody(message.wire, replacements) };
}

/** Returns `request` itself if nothing is replaced. */
export function replaceInRequest(request: Request, replacements: Replacements): Request {
  const { origin, target, headers, body, clientMessages } = request;
  const changes = {
    origin: origin && replaceInText(origin, replacements),
    target: replaceInText(target, replacements, () => PERCENT_ESCAPING),
    headers: headers.map((name, value) => {
      const text = name === 'content-length' || name === 'host' ? value : replaceInHeader(name, value, replacements);
      return text === value || isHeaderValue(text) ? text : value;
    }),
    body: replaceInBody(body, replacements),
    clientMessages: clientMessages?.map((message) => replaceInClientMessage(message, replacements)),
  };
  const isUnchanged =
    changes.origin === origin &&
    changes.target === target &&
    changes.body === body &&
    changes.headers.raw.every((text, i) => text === headers.raw[i]) &&
    (changes.clientMessages?.every((message, i) => message === clientMessages?.[i]) ?? true);
  return isUnchanged ? request : request.with(changes);
}
