import type { Outcome } from '../../context/outcome.js';
import { Request } from '../../exchange/request.js';
import type { Channel } from '../channel.js';
import type { RequestRoute } from '../routing/router.js';
import { sendResponse } from './send-response.js';

/**
 * Builds a `Request` without a body, to report a rejection that occurred before it was read. Omits the URL's user info.
 */
export function createRejectedRequest(
  { method, url, headers }: Pick<Channel, 'method' | 'url' | 'headers'>,
  route?: RequestRoute,
): Request {
  return new Request(route?.head ?? { method, target: url.replace(/^(\w+:\/\/)[^/]*@/, '$1'), headers });
}

export async function sendRejection(channel: Channel, { response, result }: Outcome): Promise<void> {
  if (channel.headersSent) return;
  // Drain the request body, or a client that is still uploading may never read the response.
  channel.body?.resume();
  const headers =
    response.status === 407 ? response.headers.with('Proxy-Authenticate', 'Basic realm="wsrec"') : response.headers;
  await sendResponse(channel, { ...response, headers }, result).catch(() => channel.output.destroy());
}
