import type { Outcome } from '../../context/outcome.js';
import { HeaderList } from '../../exchange/headers.js';
import { createTextResponse, type BufferedResponse } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { CASSETTE_HEADER } from '../routing/addressing.js';
import { parseHostname, isLoopback } from '../hosts.js';
import { RESULT_HEADER } from './send-response.js';

const ALLOW_ORIGIN = 'access-control-allow-origin';

const isPreflight = ({ method, headers }: Request): boolean =>
  method === 'OPTIONS' && headers.has('access-control-request-method');

/**
 * Adjusts the CORS response `headers` so that a page on a loopback origin can use the recordings, whichever port it
 * had during recording. A page on any other host gains no access that its host did not have.
 */
export function applyCorsHeaders(request: Request, headers: HeaderList, outcome: Outcome): HeaderList {
  return allowCassetteHeader(request, applyAllowedOrigin(request, headers, outcome));
}

function applyAllowedOrigin(request: Request, headers: HeaderList, { result, replayed }: Outcome): HeaderList {
  const origin = request.headers.get('origin') ?? '';
  const hostname = parseHostname(origin);
  const isLocal = isLoopback(hostname);
  if (result === 'miss' || result === 'error')
    return isLocal ? allowOrigin(headers, origin).with('Access-Control-Expose-Headers', RESULT_HEADER) : headers;

  const allowedOrigin = headers.get(ALLOW_ORIGIN);
  if (allowedOrigin === undefined) {
    const isSameOrigin = origin.endsWith(`//${request.headers.get('host') ?? ''}`);
    if (result !== 'stubbed' || !isLocal || isSameOrigin) return headers;
    const exposedHeaders = [...headers.names, RESULT_HEADER].join(', ');
    return allowOrigin(headers, origin).with('Access-Control-Expose-Headers', exposedHeaders);
  }

  const isRecordedOriginAllowed = allowedOrigin === replayed?.request.headers.get('origin');
  const isEquivalentOrigin = isLocal || hostname === parseHostname(allowedOrigin);
  return isRecordedOriginAllowed && isEquivalentOrigin ? headers.with(ALLOW_ORIGIN, origin) : headers;
}

/**
 * Adds the cassette header to a preflight's allowed headers if it is requested, since the service does not know that
 * header.
 */
function allowCassetteHeader(request: Request, headers: HeaderList): HeaderList {
  const requestedHeaders = request.headers.get('access-control-request-headers');
  if (!isPreflight(request) || !requestedHeaders?.toLowerCase().includes(CASSETTE_HEADER)) return headers;
  const allowedHeaders = headers.get('access-control-allow-headers');
  return headers.with(
    'Access-Control-Allow-Headers',
    allowedHeaders ? `${allowedHeaders}, ${CASSETTE_HEADER}` : CASSETTE_HEADER,
  );
}

/**
 * Returns a permissive response if `request` is a preflight from a loopback origin. Browsers cache preflights, so one
 * may be missing from the recordings. The actual request still gets its own response, or a miss that the page can read.
 */
export function createPreflightResponse(request: Request): BufferedResponse | undefined {
  const origin = request.headers.get('origin') ?? '';
  if (!isPreflight(request) || !isLoopback(parseHostname(origin))) return undefined;
  const headers = allowOrigin(HeaderList.EMPTY, origin)
    .with('Access-Control-Allow-Methods', request.headers.get('access-control-request-method') ?? '')
    .with('Access-Control-Allow-Headers', request.headers.get('access-control-request-headers') ?? '');
  return { ...createTextResponse(204, ''), headers };
}

const allowOrigin = (headers: HeaderList, origin: string): HeaderList =>
  headers.with('Access-Control-Allow-Origin', origin).with('Access-Control-Allow-Credentials', 'true');
