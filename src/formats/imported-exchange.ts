import { Body } from '../exchange/body.js';
import { decodeLosslessly, encodeText } from '../exchange/encoding/charset.js';
import { HeaderList, isHeaderName, isHeaderValue, getHeaderParameter } from '../exchange/headers.js';
import type { BufferedResponse } from '../exchange/response.js';
import { Request, type RequestInit } from '../exchange/request.js';
import { NumberLiteral } from '../exchange/json-values.js';

/** An exchange from another tool's file. */
export interface ImportedExchange {
  readonly request: Request;
  readonly response: BufferedResponse;
  readonly recordedAt: string | undefined;
}

/** Unvalidated input. The `coerce` functions convert a missing or mistyped value to an empty one. */
export type UntypedObject = Readonly<Record<string, unknown>>;

export const coerceObject = (value: unknown): UntypedObject =>
  typeof value === 'object' && value !== null ? (value as UntypedObject) : {};

export const coerceArray = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

export function coerceString(value: unknown): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean') return String(value);
  if (value instanceof NumberLiteral) return String(value);
  return Buffer.isBuffer(value) ? value.toString() : '';
}

/** Parses an array of `{ name, value }`, or an object that maps each name to a value or an array of values. */
export function parseHeaders(input: unknown): HeaderList {
  const headers = Array.isArray(input)
    ? input.map(coerceObject)
    : Object.entries(coerceObject(input)).flatMap(([name, values]) =>
        [values].flat().map((value) => ({ name, value })),
      );
  // Browsers join the values of a repeated header with newlines.
  const lines = headers.flatMap(({ name, value }) =>
    coerceString(value)
      .split(/\r?\n/)
      .map((line) => [coerceString(name), isHeaderValue(line) ? line : Buffer.from(line).toString('latin1')] as const),
  );
  // The name check also drops HTTP/2 pseudo-headers, which browsers export with the others.
  return HeaderList.from(lines.filter(([name, line]) => isHeaderName(name) && isHeaderValue(line))).withoutHopByHop();
}

/** Encodes text that a tool has decoded back into the Content-Type charset of `headers`, or else UTF-8. */
export function encodeContent(content: unknown, headers: HeaderList): Buffer {
  if (content instanceof Uint8Array) return Buffer.from(content);
  const declaredCharset = getHeaderParameter(headers.get('content-type') ?? '', 'charset')?.toLowerCase() ?? 'utf-8';
  // Decoding an empty buffer tests whether the charset is supported.
  const charset = decodeLosslessly(Buffer.alloc(0), declaredCharset)?.charset;
  return encodeText(coerceString(content), charset ?? 'utf-8');
}

export function createRequest(
  method: unknown,
  url: string,
  headers: HeaderList,
  bytes: Buffer,
  overrides?: Partial<RequestInit>,
): Request {
  const [, authority = '', pathAndQuery = ''] = /^(https?:\/\/[^/?#]*)?([^#]*)/is.exec(url) ?? [];
  const isValidUrl = authority ? URL.canParse(authority) : pathAndQuery.startsWith('/');
  if (!isValidUrl) throw new Error('its URL is not an HTTP one');
  if (!isHeaderName(coerceString(method))) throw new Error('it has no method');
  const target = pathAndQuery.replace(/[^!-~]+/g, encodeURIComponent);
  return new Request({
    method: coerceString(method).toUpperCase(),
    origin: authority && new URL(authority).origin,
    target: target.startsWith('/') ? target : `/${target}`,
    headers,
    body: new Body(bytes, headers.get('content-type')),
    ...overrides,
  });
}

export function createResponse(
  status: unknown,
  statusText: unknown,
  headers: HeaderList,
  bytes: Buffer,
  delayMs = 0,
): BufferedResponse {
  const code = Number(status);
  if (code === 101) throw new Error('it is a WebSocket; record it with wsrec');
  const isFinalStatus = Number.isInteger(code) && code >= 200 && code <= 999;
  if (!isFinalStatus) throw new Error('it has no response: the request failed or was blocked');
  const body = new Body(bytes, headers.get('content-type'));
  // Tools keep Content-Encoding whether or not they decompress. A body that decodes as text is already decompressed.
  const encoded = headers.has('content-encoding') && (!body.text || !!body.text.isFallback);
  const reasonPhrase = coerceString(statusText);
  return {
    status: code,
    statusText: reasonPhrase && isHeaderValue(reasonPhrase) ? reasonPhrase : undefined,
    headers,
    at: delayMs,
    parts: [{ body, at: delayMs }],
    trailers: HeaderList.EMPTY,
    encoded,
  };
}

export function toIsoTimestamp(value: unknown): string | undefined {
  const time = Date.parse(coerceString(value));
  return Number.isNaN(time) ? undefined : new Date(time).toISOString();
}
