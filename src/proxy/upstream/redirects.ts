import type { Response } from '../../exchange/response.js';
import { createDestination } from './destinations.js';
import type { SendOptions } from './send-options.js';

const REDIRECT_STATUSES = new Set([301, 302, 303, 307, 308]);
const BODY_HEADERS = ['content-length', 'content-type', 'content-encoding', 'transfer-encoding'];
const CREDENTIAL_HEADERS = ['authorization', 'cookie'];
const MAX_REDIRECT_BODY_BYTES = 64 * 1024;

/** Returns the `Location` of `response` if its status is a redirect. */
export const getRedirectLocation = ({ status, headers }: Response): string | undefined =>
  REDIRECT_STATUSES.has(status) ? headers.get('location') : undefined;

/**
 * Returns the options for following `response` as a browser does (Fetch, 4.4), or `undefined` if it is not a
 * redirect to an HTTP or HTTPS URL.
 *
 * @param method the method of the client's original request
 */
export function getRedirectOptions(options: SendOptions, response: Response, method: string): SendOptions | undefined {
  const location = getRedirectLocation(response);
  const { origin } = options.destination.url;
  const requestUrl = origin + options.target;
  if (!location || !URL.canParse(location, requestUrl)) return undefined;
  const url = new URL(location, requestUrl);
  if (!/^https?:$/.test(url.protocol)) return undefined;

  const isRedirectedToGet = options.isRedirectedToGet || shouldSwitchToGet(response.status, method);
  const isSameOrigin = url.origin === origin;
  const droppedHeaders = [...(isRedirectedToGet ? BODY_HEADERS : []), ...(isSameOrigin ? [] : CREDENTIAL_HEADERS)];
  return {
    ...options,
    isRedirectedToGet,
    destination: isSameOrigin ? options.destination : createDestination(new URL(url.origin)),
    target: url.pathname + url.search,
    headers: options.headers.without(...droppedHeaders),
  };
}

/** Discards the body so that its connection can be reused. A body over `MAX_REDIRECT_BODY_BYTES` is abandoned. */
export async function drainRedirectBody({ parts }: Response): Promise<void> {
  let byteCount = 0;
  for await (const { body } of parts) {
    byteCount += body.size;
    if (byteCount > MAX_REDIRECT_BODY_BYTES) break;
  }
}

const shouldSwitchToGet = (status: number, method: string): boolean =>
  (status === 303 && method !== 'HEAD') || (status < 303 && method === 'POST');
