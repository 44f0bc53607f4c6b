import type { Response } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { isAuthorizationResponse } from '../../matching/conventions/oauth.js';
import type { ProxyContext } from '../context.js';
import { getRedirectLocation } from '../upstream/redirects.js';
import { getPort } from '../hosts.js';

/**
 * Returns the URL that `response` redirects to, if following it bypasses wsrec and it is not the client's own callback.
 */
export function findExternalRedirect(request: Request, response: Response, origin: string): URL | undefined {
  const location = getRedirectLocation(response);
  const url = location === undefined ? undefined : parseExternalUrl(origin, location);
  if (!url || isAuthorizationResponse(url.href)) return undefined;
  // A logout ends with a redirect to the client's own site, which the request names in `post_logout_redirect_uri`.
  const parameters = [...request.query.children, ...request.body.document.root.children];
  const isClientCallback = parameters.some(
    ({ name, value }) => name.endsWith('redirect_uri') && value && url.href.startsWith(value),
  );
  return isClientCallback ? undefined : url;
}

/** Resolves `link` against `origin`, and returns it if it is an HTTP or HTTPS URL on another origin. */
export function parseExternalUrl(origin: string, link: string): URL | undefined {
  const url = URL.canParse(link, origin) ? new URL(link, origin) : undefined;
  return url && /^https?:$/.test(url.protocol) && url.origin !== new URL(origin).origin ? url : undefined;
}

/** Warns once for each origin that is not one of wsrec's ports. The path and query are omitted, because they often contain a secret. */
export function warnAboutExternalHost(
  { warnings, options, router }: ProxyContext,
  baseUrl: string,
  cause: string,
  url: URL,
): void {
  const { origin, hostname } = url;
  const isOtherPort = hostname === new URL(baseUrl).hostname && [...router.listenPorts.values()].includes(getPort(url));
  if (options.forward || isOtherPort) return;
  const prefix = `/${hostname.replace(/\W+/g, '-')}`;
  warnings.warnOnce(
    `other host ${origin}`,
    `${cause} ${origin}. A client that follows bypasses wsrec, and reaches that host on replay too. To record it, add "${prefix}: ${origin}" under "upstreams" in wsrec.yaml, or use --forward.`,
  );
}
