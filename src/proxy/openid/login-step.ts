import { rewriteBody } from '../../context/rewrite-body.js';
import type { Exchange, Response } from '../../exchange/response.js';
import { withHeaders } from '../../exchange/streaming-response.js';
import { parseExternalUrl, warnAboutExternalHost } from '../http/external-hosts.js';
import { isAuthoredByStub, type RewriteContext } from '../http/rewrite-step.js';
import { LoginRewriter } from './login-rewriter.js';

/** Tracks an OpenID login, and rewrites the provider's redirects, metadata and tokens for the live client. */
export function rewriteLoginResponse(
  original: Response,
  { request, outcome, context, service, getBaseUrl, createUrlRewriter }: RewriteContext,
): Response | Promise<Response> {
  if (isAuthoredByStub(outcome)) return original;
  const { openIdProviders, options } = context;
  const response =
    createUrlRewriter && original.headers.has('www-authenticate')
      ? withHeaders(
          original,
          openIdProviders.resources.rewriteChallenges(original.headers, service, createUrlRewriter()),
        )
      : original;
  const { replayed } = outcome;
  const { address } = service;
  openIdProviders.logins.trackAuthorizationRequest(request, () => replayed?.request);
  const role =
    response.status === 206
      ? undefined
      : openIdProviders.classifyResponse(request, address, () => response.headers.get('content-type') ?? '');
  if (!role && (openIdProviders.logins.isEmpty || !response.headers.has('location'))) return response;

  const rewriter = new LoginRewriter(openIdProviders, {
    request,
    service,
    urlRewriter: createUrlRewriter?.(),
    ageSeconds: replayed && (options.clock === 'now' || options.clock === 'recorded' ? 0 : getAgeSeconds(replayed)),
    onEndpoint(link) {
      const url = createUrlRewriter && parseExternalUrl(getBaseUrl(), link);
      if (url) warnAboutExternalHost(context, getBaseUrl(), 'An OpenID provider sends its clients to', url);
    },
  });
  const responseWithHeaders = withHeaders(response, rewriter.rewriteHeaders(response.headers));
  if (!role) return responseWithHeaders;
  return rewriteBody(responseWithHeaders, (body) => rewriter.rewriteBody(body, role), {
    ...options,
    rewriteBodies: true,
  });
}

/** Returns the seconds since the exchange was recorded, or 0 if its timestamp is invalid. */
function getAgeSeconds({ recorded }: Exchange): number {
  const time = Date.parse(recorded);
  return time > 0 ? Math.floor((Date.now() - time) / 1000) : 0;
}
