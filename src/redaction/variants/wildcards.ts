import type { Body } from '../../exchange/body.js';
import { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { createPercentEncodedField, encodePercent } from '../../exchange/syntax/form.js';
import { type ContainerChain, ContainerEdits, MAX_CONTAINER_DEPTH, unwrapBody, unwrapField } from '../containers.js';
import { getJwtSignatureOffset } from '../detection/embedded-secrets.js';
import {
  getIssueId,
  isHashedPlaceholder,
  isPlaceholder,
  isWildcardPlaceholder,
  NUMBER_PLACEHOLDER,
  PLACEHOLDERS,
  toHashedPlaceholder,
  toWildcardPlaceholder,
} from '../placeholder.js';
import { findRowsByName } from '../rules/lookup.js';

// A dummy credential does not look like a secret, so it cannot be detected in a live request. Instead, each recording
// is indexed by the fields that contain its placeholders, and a request that misses is retried with them substituted.

/**
 * A field of a recorded request that contains placeholders. A pattern is a JSON array of these, stored in the index.
 */
type WildcardField = readonly [address: string, text: string];

interface FieldLocation {
  readonly field: Field;
  readonly containerChain: ContainerChain | undefined;
}

/** A live request with a recording's placeholders substituted for its own values. */
export interface WildcardVariant {
  readonly request: Request;
  /** Lower is better: variants with hashed placeholders come first, and then those with the fewest substitutions. */
  readonly rank: number;
}

/** Replaces the hash of a hashed placeholder in a pattern, so that the pattern is independent of the value. */
const HASH_SUFFIX = '-h0000000000000000';
/** Matches a placeholder as plain text, in base64 at any of the three alignments, or as a number. */
const PLACEHOLDER_MARKER = /redacted-|cmVkYWN0ZW|JlZGFjdGVk|yZWRhY3Rl|2147400000/;
const SUBPROTOCOL_HEADER = 'sec-websocket-protocol';

/** A pattern can apply only to requests of the same group: with the same method and number of path segments. */
export const getWildcardGroup = ({ method, path }: Request): string => `${method} ${path.split('/').length}`;

/**
 * Serializes the wildcard fields of a recorded request. Requests with the same wildcard fields have the same pattern.
 */
export function getWildcardPattern(request: Request): string | undefined {
  const { target, headers, body } = request;
  const content = body.size > body.limits.parseSize ? '' : (body.text?.value ?? body.bytes.toString('latin1'));
  if (![target, headers.get(SUBPROTOCOL_HEADER) ?? '', content].some((text) => PLACEHOLDER_MARKER.test(text)))
    return undefined;
  const wildcards: WildcardField[] = [];
  for (const [address, { field }] of indexFieldsByAddress(request)) {
    if (isWildcardField(field, address))
      wildcards.push([address, field.value.replace(/-h[\da-f]{16}\b/g, HASH_SUFFIX)]);
  }
  return wildcards.length > 0 ? JSON.stringify(wildcards) : undefined;
}

function isWildcardField({ name, value, kind }: Field, address: string): boolean {
  if (kind === 'number') return value === NUMBER_PLACEHOLDER;
  const placeholders = value.match(PLACEHOLDERS);
  if (!placeholders) return false;
  const hasWildcard = placeholders.some((text) => isWildcardPlaceholder(toWildcardPlaceholder(text)));
  const hasPathParameter = /;\w+=redacted-/.test(value);
  if (hasWildcard || hasPathParameter || address === SUBPROTOCOL_HEADER) return true;
  // An issued token is also a wildcard if it is sent back under a name that is only `likely` to be a secret.
  const rows = findRowsByName[address.startsWith('?') ? 'parameter' : 'field'](name);
  const isAlwaysSecret = rows.some(({ verdict, when }) => verdict === 'secret' && !when);
  const hasCredentialName = !isAlwaysSecret && rows.some(({ verdict }) => verdict === 'likely');
  return hasCredentialName && (!!getIssueId(value) || getJwtSignatureOffset(value) > 0);
}

/** Returns a variant of `request` for each of the `patterns` that applies to it, best first. */
export function createWildcardVariants(request: Request, patterns: readonly string[]): WildcardVariant[] {
  const locations = indexFieldsByAddress(request);
  return patterns
    .flatMap((pattern) => applyWildcards(request, locations, JSON.parse(pattern) as WildcardField[]) ?? [])
    .sort((a, b) => a.rank - b.rank);
}

/**
 * Returns variants that leave the values for hashed placeholders unchanged, since the tests may have generated them.
 */
export function createUnhashedVariants(request: Request, patterns: readonly string[]): Request[] {
  const hashedPatterns = patterns.filter((pattern) => pattern.includes(HASH_SUFFIX));
  const locations = hashedPatterns.length > 0 ? indexFieldsByAddress(request) : new Map<string, FieldLocation>();
  return hashedPatterns.map((pattern) => {
    const wildcards = (JSON.parse(pattern) as WildcardField[]).filter(([, text]) => !text.includes(HASH_SUFFIX));
    return applyWildcards(request, locations, wildcards)?.request ?? request;
  });
}

function applyWildcards(
  request: Request,
  locations: ReadonlyMap<string, FieldLocation>,
  wildcards: readonly WildcardField[],
): WildcardVariant | undefined {
  const edits = new ContainerEdits();
  const segments: Field[] = [];
  let rank = 0;
  for (const [address, recorded] of wildcards) {
    const location = locations.get(address);
    const text = location && toRecordedText(location.field.value, recorded);
    if (!location || text === undefined) return undefined;
    if (text === location.field.value) continue;
    rank += recorded.includes(HASH_SUFFIX) ? -wildcards.length : 1;
    edits.trackContainer(location.containerChain);
    const isPathSegment = address.startsWith('/');
    if (isPathSegment) segments.push(location.field);
    if (text === NUMBER_PLACEHOLDER) edits.setSource(location.field, text);
    // Delimiters that are valid in a segment, such as the `;` and `=` of a path parameter, are not escaped.
    else if (isPathSegment) edits.setSource(location.field, text.replace(/[^\w.~!$&'()*+,;=:@-]/gu, encodePercent));
    else edits.set(location.field, text);
  }
  if (edits.packContainers().isEmpty) return undefined;
  const target = edits.applyToTarget(request, segments);
  const headers = edits.applyToHeaders(request.headers);
  const body = edits.applyToBody(request.body);
  return { request: request.with({ target, headers, body }), rank };
}

/** Returns `live` as it would have been recorded, or `undefined` if it does not match the text `recorded`. */
function toRecordedText(live: string, recorded: string): string | undefined {
  const isEntireValue = isPlaceholder(recorded) || getJwtSignatureOffset(recorded) > 0;
  const liveValues = isEntireValue ? [live] : extractLiveValues(live, recorded);
  if (!liveValues) return undefined;
  const placeholders = recorded.match(PLACEHOLDERS) ?? [];
  // An issued placeholder identifies one login, so it does not match another placeholder, unless that is a wildcard.
  const hasOtherIssuedPlaceholder = (liveValue: string, i: number): boolean => {
    const placeholder = placeholders[i] ?? '';
    if (isWildcardPlaceholder(placeholder) || liveValue.endsWith(placeholder)) return false;
    return !!liveValue.match(PLACEHOLDERS)?.some(getIssueId);
  };
  if (liveValues.some(hasOtherIssuedPlaceholder)) return undefined;
  let nextIndex = 0;
  return recorded.replace(PLACEHOLDERS, (placeholder) => {
    const liveValue = liveValues[nextIndex++] ?? '';
    if (!placeholder.endsWith(HASH_SUFFIX)) return placeholder;
    return isHashedPlaceholder(liveValue)
      ? liveValue
      : toHashedPlaceholder(toWildcardPlaceholder(placeholder), liveValue);
  });
}

/** Returns the substrings of `live` at the placeholders of `recorded`, if all the other text is equal. */
function extractLiveValues(live: string, recorded: string): string[] | undefined {
  const [prefix = '', ...suffixes] = recorded.split(PLACEHOLDERS);
  if (!live.startsWith(prefix)) return undefined;
  const liveValues: string[] = [];
  let offset = prefix.length;
  for (const [i, suffix] of suffixes.entries()) {
    const end = i === suffixes.length - 1 ? live.length - suffix.length : live.indexOf(suffix, offset);
    if (end < offset || !live.startsWith(suffix, end)) return undefined;
    liveValues.push(live.slice(offset, end));
    offset = end + suffix.length;
  }
  // A placeholder matches a single value. Only a PEM block may contain whitespace or delimiters.
  const spansSeveralValues = liveValues.some((text) => /[\s&;,"<>]/.test(text) && !text.startsWith('-----'));
  return spansSeveralValues ? undefined : liveValues;
}

/**
 * Indexes the path segments, the subprotocol header,
 * and the query and body values by an address independent of member order.
 */
function indexFieldsByAddress({ path, query, headers, body }: Request): Map<string, FieldLocation> {
  const locations = new Map<string, FieldLocation>();
  const visitField = (
    field: Field,
    address: string,
    parent?: Field,
    containerChain?: ContainerChain,
    depth = 0,
  ): void => {
    const container = field.isScalar && depth < MAX_CONTAINER_DEPTH ? unwrapField(field, parent) : undefined;
    if (field.isScalar) locations.set(address, { field, containerChain });
    if (container) visitContainer({ container, field, parent: containerChain }, address, depth);
    const nameCounts = new Map<string, number>();
    for (const child of field.children) {
      const count = nameCounts.get(child.name) ?? 0;
      nameCounts.set(child.name, count + 1);
      visitField(child, `${address}.${child.name}#${count}`, field, containerChain, depth);
    }
  };
  const visitBody = (nestedBody: Body, address: string, containerChain?: ContainerChain, depth = 0): void => {
    const { root } = nestedBody.document;
    const container = depth < MAX_CONTAINER_DEPTH ? unwrapBody(nestedBody) : undefined;
    if (container) visitContainer({ container, field: root, parent: containerChain }, address, depth);
    else visitField(root, address, undefined, containerChain, depth);
  };
  const visitContainer = (containerChain: ContainerChain, address: string, depth: number): void =>
    containerChain.container.contents.forEach((content, i) =>
      visitBody(content, `${address}>${i}`, containerChain, depth + 1),
    );

  let start = 0;
  for (const [i, segment] of path.split('/').entries()) {
    locations.set(`/${i}`, {
      field: createPercentEncodedField('', segment, start, start + segment.length),
      containerChain: undefined,
    });
    start += segment.length + 1;
  }
  const subprotocolHeader = headers.fields.find(({ name }) => name === SUBPROTOCOL_HEADER);
  if (subprotocolHeader) locations.set(SUBPROTOCOL_HEADER, { field: subprotocolHeader, containerChain: undefined });
  visitField(query, '?');
  visitBody(body, '$');
  return locations;
}
