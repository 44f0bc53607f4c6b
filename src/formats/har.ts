import { STATUS_CODES } from 'node:http';
import type { Body } from '../exchange/body.js';
import { type HeaderList, getHeaderParameter } from '../exchange/headers.js';
import { type Exchange, joinParts, mayHaveBody } from '../exchange/response.js';
import {
  encodeContent,
  type ImportedExchange,
  parseHeaders,
  coerceArray,
  type UntypedObject,
  coerceObject,
  createResponse,
  createRequest,
  coerceString,
  toIsoTimestamp,
} from './imported-exchange.js';
import { type FormatParser, toImportFile } from './import-file.js';
import { getProxiedOrigin, getUpstreamName } from '../exchange/routing/named-origin.js';
import { createDestination, toUpstreamTarget } from '../proxy/upstream/destinations.js';
import type { Request } from '../exchange/request.js';

const UTF8_BOM_BYTES = 3;
/** The maximum number of entries that one repeated exchange is exported as. */
const MAX_REPEAT_COUNT = 1000;

/** Parses an HTTP Archive. HAR doesn't require ordered entries, so they are sorted by `startedDateTime`. */
export const parseHar: FormatParser = (data) => {
  const { entries: rawEntries } = coerceObject(data.log);
  const file = toImportFile(rawEntries, 'url', parseEntry);
  if (!file) return undefined;
  const startTimes = getStartTimes(coerceArray(rawEntries));
  const timedEntries = file.entries.map((entry, i) => ({ entry, time: startTimes[i] ?? 0 }));
  return { entries: timedEntries.sort((a, b) => a.time - b.time || 0).map(({ entry }) => entry) };
};

/** An entry with no valid time inherits that of the previous entry, so that it keeps its position. */
function getStartTimes(entries: readonly unknown[]): number[] {
  const startTimes: number[] = [];
  for (const entry of entries) {
    const startTime = Date.parse(coerceString(coerceObject(entry).startedDateTime));
    startTimes.push(startTime || (startTimes.at(-1) ?? -Infinity));
  }
  return startTimes;
}

function parseEntry(entry: UntypedObject): ImportedExchange {
  const harRequest = coerceObject(entry.request);
  const harResponse = coerceObject(entry.response);
  const postData = coerceObject(harRequest.postData);
  const content = coerceObject(harResponse.content);
  const requestHeaders = withContentType(parseHeaders(harRequest.headers), postData.mimeType).without(
    'content-encoding',
  );
  const responseHeaders = withContentType(parseHeaders(harResponse.headers), content.mimeType);
  // Insomnia omits the query from `url`, and has it only in `queryString`.
  const query = coerceString(harRequest.url).includes('?') ? '' : encodeForm(harRequest.queryString);
  const request = createRequest(
    harRequest.method,
    coerceString(harRequest.url) + (query && `?${query}`),
    requestHeaders,
    getRequestBytes(postData, requestHeaders),
  );
  const response = createResponse(
    harResponse.status,
    harResponse.statusText,
    responseHeaders,
    decodeContent(content, responseHeaders),
    Math.max(Number(entry.time) || 0, 0),
  );
  if (request.body.size === 0 && Number(requestHeaders.get('content-length')) > 0)
    throw new Error('the export omits its request body');
  if (mayHaveBody(request.method, response.status))
    assertCompleteBody(harResponse, responseHeaders, joinParts(response.parts).size);
  return { request, response: { ...response, encoded: false }, recordedAt: toIsoTimestamp(entry.startedDateTime) };
}

/** Throws if the body of `size` bytes is incomplete. Browsers export long and aborted bodies truncated. */
function assertCompleteBody(harResponse: UntypedObject, headers: HeaderList, size: number): void {
  const content = coerceObject(harResponse.content);
  const isText = (content.encoding ?? content._encoding) !== 'base64';
  const contentLength = headers.has('content-encoding') ? NaN : Number(headers.get('content-length'));
  const declaredSize = Math.max(Number(content.size) || 0, contentLength || 0);
  if (size === 0 && declaredSize > 0) throw new Error('the export omits its response body; export again with content');
  // Decoding to text strips a byte order mark, which is not a truncation.
  const isMissingOnlyBom = isText && declaredSize - size === UTF8_BOM_BYTES;
  if (size < declaredSize && !isMissingOnlyBom)
    throw new Error(
      `its response body is truncated, at ${size} of ${declaredSize} bytes; raise the browser's limit and export again`,
    );
  if ((harResponse._error || harResponse._failureText) && size !== contentLength)
    throw new Error('its response was aborted, according to the browser');
  if (/truncated/i.test(coerceString(content.comment)))
    throw new Error('its response body is truncated, according to the export');
  // Each invalid byte is decoded as U+FFFD, which is longer when it is encoded again.
  const isLossyText =
    isText && declaredSize > 0 && size > declaredSize && coerceString(content.text).includes('\ufffd');
  if (isLossyText) throw new Error('its response body was exported as text, which lost some of its bytes');
}

const withContentType = (headers: HeaderList, type: unknown): HeaderList =>
  headers.has('content-type') || !/^[\w.+-]+\/[ -~]+$/.test(coerceString(type))
    ? headers
    : headers.with('Content-Type', coerceString(type));
const decodeContent = ({ text, encoding, _encoding }: UntypedObject, headers: HeaderList): Buffer =>
  (encoding ?? _encoding) === 'base64' ? Buffer.from(coerceString(text), 'base64') : encodeContent(text, headers);
const encodeForm = (pairs: unknown): string =>
  new URLSearchParams(
    coerceArray(pairs)
      .map(coerceObject)
      .map(({ name, value }): [string, string] => [coerceString(name), coerceString(value)]),
  ).toString();

/** Returns the request body. Charles and Insomnia export a form as `params` with no `text`, so it is re-encoded. */
function getRequestBytes(postData: UntypedObject, headers: HeaderList): Buffer {
  const params = coerceArray(postData.params).map(coerceObject);
  if (postData.text || params.length === 0) return decodeContent(postData, headers);
  const type = headers.get('content-type') ?? '';
  if (!type.startsWith('multipart/')) return Buffer.from(encodeForm(params));
  const boundary = getHeaderParameter(type, 'boundary');
  if (!boundary || params.some(({ fileName }) => fileName)) throw new Error('the export omits the bytes of its upload');
  const parts = params.map(
    ({ name, value }) =>
      `--${boundary}\r\nContent-Disposition: form-data; name=${JSON.stringify(coerceString(name))}\r\n\r\n${coerceString(value)}\r\n`,
  );
  return Buffer.from(`${parts.join('')}--${boundary}--\r\n`);
}

/** Converts `exchanges` to HAR 1.2. Each exchange is repeated `count` times, up to `MAX_REPEAT_COUNT`. */
export function toHar(exchanges: readonly Exchange[], version: string): object {
  return {
    log: {
      version: '1.2',
      creator: { name: 'wsrec', version },
      entries: exchanges.flatMap((exchange) =>
        Array<object>(Math.min(exchange.count, MAX_REPEAT_COUNT)).fill(toHarEntry(exchange)),
      ),
    },
  };
}

function getUpstreamUrl(upstream: string, prefix: string, { origin, target }: Request): string {
  const url = new URL(URL.canParse(upstream) ? upstream : 'http://localhost');
  return url.origin + toUpstreamTarget(createDestination(url, prefix, getUpstreamName(origin)), target);
}

function toHarEntry({ recorded, upstream, prefix, request, response }: Exchange): object {
  const toHarHeaders = (headers: HeaderList): object[] => headers.entries().map(([name, value]) => ({ name, value }));
  const toHarContent = (body: Body, encodingKey: string): object =>
    body.text?.charset === 'utf-8'
      ? { mimeType: body.type, text: body.text.value }
      : { mimeType: body.type, text: body.bytes.toString('base64'), [encodingKey]: 'base64' };
  const commonFields = { httpVersion: 'HTTP/1.1', cookies: [], headersSize: -1 };
  const body = joinParts(response.parts);
  const time = Math.max(response.at, response.parts.at(-1)?.at ?? 0);
  return {
    startedDateTime: recorded,
    time,
    request: {
      method: request.method,
      url: getProxiedOrigin(request.origin)
        ? request.origin + request.target
        : getUpstreamUrl(upstream, prefix, request),
      headers: toHarHeaders(request.headers),
      queryString: request.query.children.map(({ name, value }) => ({ name, value })),
      // HAR has no `encoding` field for a request body, so a binary one uses the custom field `_encoding`.
      postData: request.body.size > 0 ? toHarContent(request.body, '_encoding') : undefined,
      bodySize: request.body.size,
      ...commonFields,
    },
    response: {
      status: response.status,
      statusText: response.statusText ?? STATUS_CODES[response.status] ?? '',
      headers: toHarHeaders(response.headers),
      content: { size: body.size, ...toHarContent(body, 'encoding') },
      redirectURL: response.headers.get('location') ?? '',
      bodySize: body.size,
      ...commonFields,
    },
    cache: {},
    timings: { send: 0, wait: response.at, receive: time - response.at },
  };
}
