import { type Response, createTextResponse } from '../../exchange/response.js';
import type { ProxyContext } from '../context.js';
import type { IgnoredService } from '../routing/router.js';

const MESSAGES: Record<IgnoredService, string> = {
  metadata:
    'A cloud metadata service is never recorded, so wsrec responds with 404. Give the client dummy credentials, or keep the service live with --direct.',
  browser: "A browser's own check for updates or the time is never recorded.",
};

/**
 * Returns a 404, which these clients treat as an absent service. A miss would be permanent, as `service` is never
 * recorded.
 */
export function createIgnoredServiceResponse(service: IgnoredService, { warnings }: ProxyContext): Response {
  if (service === 'metadata') warnings.warnOnce(service, MESSAGES[service]);
  return createTextResponse(404, `wsrec: ${MESSAGES[service]}\n`);
}
