import type { HeaderList } from '../exchange/headers.js';
import {
  encodeContent,
  type ImportedExchange,
  parseHeaders,
  type UntypedObject,
  coerceObject,
  createResponse,
  createRequest,
  coerceString,
  toIsoTimestamp,
} from './imported-exchange.js';
import { type FormatParser, toImportFile } from './import-file.js';

/** Parses a cassette of Ruby's VCR or of vcrpy. The two formats differ mainly in key names. */
export const parseVcr: FormatParser = (data) =>
  toImportFile(data.http_interactions ?? data.interactions, 'uri', parseInteraction);

function parseInteraction(interaction: UntypedObject): ImportedExchange {
  const vcrRequest = coerceObject(interaction.request);
  const vcrResponse = coerceObject(interaction.response);
  const requestHeaders = parseHeaders(vcrRequest.headers);
  const responseHeaders = parseHeaders(vcrResponse.headers);
  const { code = vcrResponse.status_code, message } = coerceObject(vcrResponse.status);
  return {
    request: createRequest(
      vcrRequest.method,
      coerceString(vcrRequest.uri),
      requestHeaders,
      decodeBody(vcrRequest.body, requestHeaders),
    ),
    response: createResponse(
      code,
      message,
      responseHeaders,
      decodeBody(vcrResponse.body ?? vcrResponse.content, responseHeaders),
    ),
    recordedAt: toIsoTimestamp(interaction.recorded_at ?? responseHeaders.get('date')),
  };
}

function decodeBody(body: unknown, headers: HeaderList): Buffer {
  if (typeof body === 'string' || body instanceof Uint8Array) return encodeContent(body, headers);
  const { string, base64_string: base64 } = coerceObject(body);
  return base64 === undefined ? encodeContent(string, headers) : Buffer.from(coerceString(base64), 'base64');
}
