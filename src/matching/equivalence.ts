import type { Body } from '../exchange/body.js';
import { applySplices } from '../exchange/editing/edits.js';
import { rewriteResponse } from '../exchange/editing/rewrite.js';
import { CHECKSUM_HEADERS } from '../exchange/hashing/checksums.js';
import type { HeaderList } from '../exchange/headers.js';
import { type Exchange, isEndedByHalfClose, joinParts } from '../exchange/response.js';
import type { Selector } from '../exchange/selectors/selector.js';
import { CLOCK_TOLERANCE_MS, findTimestamps, type Timestamp } from '../exchange/text/timestamps.js';
import { BASE64_PLACEHOLDERS, fromBase64Placeholder } from '../redaction/placeholder.js';
import { type Mask, toCanonicalText } from './canonical/canonical-form.js';
import { findEnvelope, soap } from './conventions/soap.js';
import { createEchoRewrite } from './echo.js';
import { serializeDistinguishingValues } from './fields/unkeyed-values.js';
import { findVaryDifferences, parseVaryHeader } from './fields/vary.js';
import { isVolatileHeader } from './fields/volatile-headers.js';
import type { KeyedRequest, Matcher } from './matcher.js';
import { getContentEdge } from './tree/edges.js';

const DAY_MS = 86_400_000;

/** An exchange with its keyed request. */
interface KeyedExchange {
  readonly exchange: Exchange;
  readonly keyedRequest: KeyedRequest;
}

/** Whether `second` duplicates `first`, an exchange of the same leaf, so that a repeat count can replace it. */
export function isRepeatedExchange(first: Exchange, second: Exchange, matcher: Matcher): boolean {
  const firstRequest = matcher.toKeyedRequest(first.request);
  const secondRequest = matcher.toKeyedRequest(second.request);
  // Requests that differ outside the key are both stored, since another key could distinguish them.
  const isSameRequest =
    getContentKey(firstRequest) === getContentKey(secondRequest) &&
    serializeDistinguishingValues(firstRequest) === serializeDistinguishingValues(secondRequest) &&
    isSameVariant(second, firstRequest, secondRequest);
  if (!isSameRequest || first.response.follows !== second.response.follows) return false;
  return isSameResponse(
    { exchange: first, keyedRequest: firstRequest },
    { exchange: second, keyedRequest: secondRequest },
    { isLenient: false },
  );
}

function getContentKey(keyed: KeyedRequest): string {
  const { request, mask } = keyed.normalized ?? keyed;
  const { clientMessages = [] } = keyed;
  const messageKeys = clientMessages.map(({ message }) => message && getContentKey(message));
  return request.path + getContentEdge(request, mask) + messageKeys.join();
}

/** Whether `live` equals `recorded`, apart from timestamps, timings, echoed ids and ignored fields. */
export function isEquivalentExchange(recorded: Exchange, live: Exchange, matcher: Matcher): boolean {
  const recordedRequest = matcher.toKeyedRequest(recorded.request);
  const liveRequest = matcher.toKeyedRequest(live.request);
  if (!isSameVariant(live, recordedRequest, liveRequest)) return false;
  // A client that half-closes on exit may disconnect before the server ends the stream.
  const isTruncated = live.response.open && isEndedByHalfClose(recorded);
  const completedExchange = isTruncated
    ? { ...live, response: { ...live.response, open: false, trailers: recorded.response.trailers } }
    : live;
  return isSameResponse(
    { exchange: recorded, keyedRequest: recordedRequest },
    { exchange: completedExchange, keyedRequest: liveRequest },
    { isLenient: true },
  );
}

/** Whether both requests have the same values for the headers in the response's `Vary`. */
function isSameVariant({ response }: Exchange, first: KeyedRequest, second: KeyedRequest): boolean {
  const names = parseVaryHeader(response.headers.get('vary') ?? '');
  return names.length === 0 || findVaryDifferences(names, first, second).length === 0;
}

/** With `isLenient`, fields under `ignore` and timestamps that advanced with the clock are not compared. */
function isSameResponse(
  { exchange: first, keyedRequest: firstRequest }: KeyedExchange,
  { exchange: second, keyedRequest: secondRequest }: KeyedExchange,
  { isLenient }: { isLenient: boolean },
): boolean {
  if (first.response.status !== second.response.status || !first.response.open !== !second.response.open) return false;
  const response = rewriteResponse(first.response, [createEchoRewrite(firstRequest.echoes, secondRequest.echoes)]);
  // Under `anyPort` the upstream's address is an echo, so the rewrite has replaced it with the second exchange's.
  const upstream = firstRequest.origin === first.request.origin ? first.upstream : second.upstream;
  const firstText = normalizeResponse(
    { request: first.request, response, upstream },
    isLenient ? firstRequest.rule.ignore : [],
  );
  const secondText = normalizeResponse(second, isLenient ? secondRequest.rule.ignore : []);
  if (firstText === secondText) return true;
  return isLenient && isTimeShifted(firstText, secondText, Date.parse(second.recorded) - Date.parse(first.recorded));
}

function normalizeResponse(
  { request, response, upstream }: Pick<Exchange, 'request' | 'response' | 'upstream'>,
  ignoredSelectors: readonly Selector[],
): string {
  const bodies = request.clientMessages ? response.parts.map(({ body }) => body) : [joinParts(response.parts)];
  const mask: Mask = new Map();
  for (const selector of ignoredSelectors) {
    for (const body of bodies)
      for (const field of selector.select({ headers: response.headers, body })) mask.set(field, null);
  }
  const sections = [
    normalizeHeaders(response.headers, mask, request.headers.get('origin')),
    normalizeHeaders(response.trailers, mask),
    ...bodies.map((body) => normalizeBody(body, mask, request)),
  ];
  return maskUnstableText(sections.join('\0'), upstream);
}

/** Whether the texts differ only in timestamps that have advanced by about `shiftMs`. */
function isTimeShifted(firstText: string, secondText: string, shiftMs: number): boolean {
  const firstTimestamps = findTimestamps(firstText);
  const secondTimestamps = findTimestamps(secondText);
  if (maskTimestamps(firstText, firstTimestamps) !== maskTimestamps(secondText, secondTimestamps)) return false;
  return firstTimestamps.every(({ value, kind }, i) => {
    const deltaMs = (secondTimestamps[i]?.value ?? NaN) - value;
    const toleranceMs = kind === 'date' ? DAY_MS : CLOCK_TOLERANCE_MS;
    return deltaMs === 0 || Math.abs(deltaMs - shiftMs) <= toleranceMs;
  });
}

/** Replaces each timestamp with its format. */
function maskTimestamps(text: string, timestamps: readonly Timestamp[]): string {
  const splices = timestamps.map(({ start, end, format }) => ({ start, end, text: format }));
  return applySplices(text, splices);
}

function normalizeHeaders(headers: HeaderList, mask: Mask, requestOrigin?: string): string {
  const stableHeaders = headers.fields.filter(
    (field) => !isVolatileHeader(field.name) && !CHECKSUM_HEADERS.test(field.name) && !mask.has(field),
  );
  const lines = stableHeaders.map(({ name, value }) => {
    if (name === 'set-cookie') return `${name}: ${value.replace(/;\s*(expires|max-age)=[^;]*/gi, '')}`;
    // An ETag changes with any timestamp or id in the body, which is compared separately.
    if (name === 'etag' || value === requestOrigin) return name;
    return `${name}: ${value.replace(/;\s*boundary=[^;]*/i, '')}`;
  });
  return lines.sort().join('\n');
}

function normalizeBody(body: Body, mask: Mask, request: Exchange['request']): string {
  if (findEnvelope(body)) soap.normalize(request.with({ body }), mask, []);
  const { root, format, sections } = body.document;
  if (mask.size === 0 && !sections) return body.text?.value ?? body.digest;
  if (mask.get(root) === null) return '';
  // The length prefix of a URL or a JWT would still differ after `maskUnstableText`, so it is removed.
  return format + toCanonicalText(root, mask).replace(/s\d+:(?=https?:|eyJ)/g, 's:');
}

/** Masks the host of `upstream`, which may change between runs, and JWT claims, which contain timestamps. */
function maskUnstableText(source: string, upstream: string): string {
  // A placeholder is base64-encoded whenever its random token happens to be valid base64.
  const text = source.replace(BASE64_PLACEHOLDERS, fromBase64Placeholder);
  const host = /^\w+:\/\/([^/]+)/.exec(upstream)?.[1];
  const textWithoutHost = host ? text.replaceAll(host, '\0host').replaceAll(encodeURIComponent(host), '\0host') : text;
  return textWithoutHost.replace(/(?<![\w-])eyJ[\w-]+\.[\w-]+\.(?=redacted-)/g, '');
}
