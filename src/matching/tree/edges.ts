import { memoize } from '../../exchange/caching/memoize.js';
import { applySplices } from '../../exchange/editing/edits.js';
import { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { getIssueId } from '../../redaction/placeholder.js';
import { isMasked, type Secret } from '../../redaction/secret.js';
import { getMaskedValue, type ReadonlyMask, toCanonicalBytes, toCanonicalText } from '../canonical/canonical-form.js';
import { CACHE_HEADERS } from '../fields/significant-headers.js';
import type { Rule } from '../rules.js';
import { ABSENT, SOME_CREDENTIALS, toEdge, toHashedEdge } from './path.js';

const MAX_ISSUE_IDS = 16;

const isIgnored = (rule: Rule, selector: string): boolean => rule.ignore.some(({ text }) => text === selector);

/** The path precedes the method, so that the methods of one path are adjacent in the tree. */
export function getRouteEdge(request: Request, rule: Rule, captures: readonly Field[], mask: ReadonlyMask): string {
  return toEdge(`${getRoutePath(request, rule, captures, mask)} ${isIgnored(rule, 'method') ? '' : request.method}`);
}

/** Returns the normalized path, with each masked capture replaced by its name. */
export function getRoutePath(request: Request, rule: Rule, captures: readonly Field[], mask: ReadonlyMask): string {
  let path = request.path;
  if (captures.length > 0) {
    // If the rule has a key, a capture is significant only if the key selects it, and is then a level of its own.
    const wildcardCaptures = rule.key ? captures : captures.filter((capture) => mask.has(capture));
    path = applySplices(
      path,
      wildcardCaptures.map(({ start, end, name }) => ({ start, end, text: `\\${name}` })),
    );
  }
  return isIgnored(rule, 'path') ? '' : normalizePath(path);
}

/** Normalizes percent-encoding. Reserved characters are unchanged, since `%2F` is not `/` (RFC 3986, 6.2.2). */
export function normalizePath(path: string): string {
  if (!/[^\w./~-]/.test(path)) return path;
  return path.replace(/%([\da-f]{2})|[^\w.~!$&'()*+,;=:@/\\-]/giu, (match, hex?: string) => {
    if (!hex)
      return [...Buffer.from(match, match <= '\xff' ? 'latin1' : 'utf8')]
        .map((byte) => `%${byte.toString(16).toUpperCase().padStart(2, '0')}`)
        .join('');
    const character = String.fromCharCode(parseInt(hex, 16));
    return /[\w.~-]/.test(character) ? character : match.toUpperCase();
  });
}

export function getHeadersEdge(headers: readonly Field[], mask: ReadonlyMask): string {
  if (headers.length === 0) return ABSENT;
  const lines = headers.map((field) => {
    const value = getMaskedValue(field, mask);
    return `${field.name}:${field.name === 'soapaction' ? stripQuotes(value) : value}`;
  });
  return toEdge(lines.sort().join(' | '));
}

const stripQuotes = (text: string): string => text.replace(/^"(.*)"$/, '$1');

/** @param isTextOnly whether only the text of an element is significant, and not its name or attributes */
export function getKeyEdge(fields: readonly Field[], mask: ReadonlyMask, isTextOnly = false): string {
  let text = '';
  for (const field of fields) {
    if (mask.get(field) === null) continue;
    if (isTextOnly) {
      const value = getMaskedValue(field, mask);
      text += `t${value.length}:${value}`;
    } else {
      text += (field.kind === 'element' ? field.name : '') + toCanonicalText(field, mask);
    }
  }
  return toEdge(text);
}

/** Returns `ABSENT` without credentials, and otherwise `SOME_CREDENTIALS` plus the ids of any issued placeholders. */
export function getCredentialsEdge(secrets: readonly Secret[], mask: ReadonlyMask): string {
  if (secrets.length === 0) return ABSENT;
  const credentials = secrets.filter((secret) => isMasked(secret) && secret.value && mask.get(secret.field) !== null);
  if (credentials.length === 0) return ABSENT;
  const issueIds = new Set(credentials.flatMap(({ value }) => getIssueId(value) ?? []));
  return SOME_CREDENTIALS + [...issueIds].sort().slice(0, MAX_ISSUE_IDS).join(',');
}

const toPreferenceEdge = memoize((value) =>
  value === '*' || value === '*/*' ? ABSENT : toEdge(value.toLowerCase().replaceAll(' ', '')),
);

export function getPreferenceEdge({ headers }: Request, name: string, mask: ReadonlyMask): string {
  const value = headers.get(name);
  if (value === undefined) return ABSENT;
  const field = mask.size > 0 ? headers.fields[headers.names.indexOf(name)] : undefined;
  return field && mask.get(field) === null ? ABSENT : toPreferenceEdge(value);
}

/**
 * Returns the `headers` edge without `CACHE_HEADERS`, or `undefined` if `request` is not a safe conditional request.
 */
export function getUnconditionalHeadersEdge(
  request: Request,
  headers: readonly Field[],
  mask: ReadonlyMask,
): string | undefined {
  const unconditionalHeaders = headers.filter(({ name }) => !CACHE_HEADERS.includes(name));
  const isConditionalRead = request.isSafe && !request.clientMessages && unconditionalHeaders.length < headers.length;
  return isConditionalRead ? getHeadersEdge(unconditionalHeaders, mask) : undefined;
}

const EMPTY_CONTENT_EDGE = toHashedEdge(toCanonicalBytes([Field.fromChildren('object', '', [])], new Map()));

/** Returns the hash of the canonical query and body, without the fields that `mask` excludes. */
export function getContentEdge({ query, body }: Request, mask: ReadonlyMask): string {
  const { format, root } = body.document;
  if (format !== 'empty' && mask.get(root) !== null) return toHashedEdge(toCanonicalBytes([query, format, root], mask));
  return query.children.length === 0 && !mask.has(query)
    ? EMPTY_CONTENT_EDGE
    : toHashedEdge(toCanonicalBytes([query], mask));
}
