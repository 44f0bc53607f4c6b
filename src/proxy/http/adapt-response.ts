import type { Outcome } from '../../context/outcome.js';
import { rewriteBody } from '../../context/rewrite-body.js';
import { withHeaders } from '../../exchange/streaming-response.js';
import { INTERNAL_HEADERS } from '../../exchange/internal-headers.js';
import { createReplacements, createReplacementRewrite } from '../../exchange/editing/replace.js';
import { isBuffered, type Response } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { rewriteResponse } from '../../exchange/editing/rewrite.js';
import { createAddressMap } from '../../matching/fields/proxy-address.js';
import type { Channel } from '../channel.js';
import { getClientOrigin, getPortOrigin } from '../client-address.js';
import type { ProxyContext } from '../context.js';
import type { RequestRoute } from '../routing/router.js';
import { rewriteLoginResponse } from '../openid/login-step.js';
import { applyCorsHeaders } from './cors.js';
import { negotiateEncoding } from './encoding.js';
import { findExternalRedirect, warnAboutExternalHost } from './external-hosts.js';
import { isAuthoredByStub, type RewriteContext, type RewriteStep } from './rewrite-step.js';
import type { ServiceAddress } from './service-directory.js';
import { URL_HEADERS, UrlRewriter } from './url-rewriter.js';
import { getProxiedOrigin, getUpstreamName } from '../../exchange/routing/named-origin.js';

const REWRITE_STEPS: readonly RewriteStep[] = [
  replaceRecordedProxyAddress,
  rewriteLoginResponse,
  rewriteHeaderUrls,
  rewriteBodyUrls,
];

/**
 * Adapts the response in `outcome` to the current client: its CORS headers, URLs, cookies, OpenID tokens and content
 * coding.
 */
export async function adaptResponse(
  request: Request,
  outcome: Outcome,
  context: ProxyContext,
  route: RequestRoute,
  channel: Channel,
): Promise<Response> {
  const { result } = outcome;
  let { response } = outcome;
  if (request.headers.has('origin'))
    response = withHeaders(response, applyCorsHeaders(request, response.headers, outcome));

  const service = result === 'miss' || result === 'error' ? undefined : getServiceAddress(outcome, route);
  if (service) {
    const { mountPath } = route;
    const getBaseUrl = (): string => getClientOrigin(channel) + mountPath;
    const createUrlRewriter = (): UrlRewriter =>
      new UrlRewriter(service, context.services, {
        getOrigin: (name) => (name === service.name ? getClientOrigin(channel) : getPortOrigin(channel, context, name)),
        mountPath,
      });
    const rewriteContext: RewriteContext = {
      request,
      outcome,
      context,
      service,
      getBaseUrl,
      createUrlRewriter: getProxiedOrigin(request.origin) ? undefined : createUrlRewriter,
    };
    for (const step of REWRITE_STEPS) {
      const stepResult = step(response, rewriteContext);
      response = stepResult instanceof Promise ? await stepResult : stepResult;
    }
  }
  return isBuffered(response) && response.headers.has('content-encoding')
    ? negotiateEncoding(request, response, outcome.replayed)
    : response;
}

/**
 * Replaces wsrec's address at recording time with its current one, since an upstream that received the client's `Host`
 * may have echoed it. If the request contains the address too, replay has already replaced it.
 */
function replaceRecordedProxyAddress(response: Response, { request, outcome, getBaseUrl }: RewriteContext): Response {
  const recordedAddress = outcome.replayed?.proxyAddress;
  if (!recordedAddress || getProxiedOrigin(request.origin) || !isBuffered(response)) return response;
  if (request.headers.has(INTERNAL_HEADERS.address)) return response;
  const replacements = createReplacements(createAddressMap(recordedAddress, getBaseUrl()));
  return rewriteResponse(response, [createReplacementRewrite(replacements)]);
}

function rewriteHeaderUrls(
  response: Response,
  { request, outcome, context, getBaseUrl, createUrlRewriter }: RewriteContext,
): Response {
  if (!createUrlRewriter || !response.headers.names.some((name) => URL_HEADERS.includes(name))) return response;
  const rewrittenResponse = withHeaders(response, createUrlRewriter().rewriteHeaders(response.headers));
  const externalUrl =
    outcome.result === 'stubbed' ? undefined : findExternalRedirect(request, rewrittenResponse, getBaseUrl());
  if (externalUrl) warnAboutExternalHost(context, getBaseUrl(), 'A response redirects to', externalUrl);
  return rewrittenResponse;
}

function rewriteBodyUrls(
  response: Response,
  { request, outcome, context, createUrlRewriter }: RewriteContext,
): Response | Promise<Response> {
  const { options } = context;
  if (!createUrlRewriter || isAuthoredByStub(outcome)) return response;
  if (!canContainUrls(request, response, options.rewriteBodies)) return response;
  const rewriter = createUrlRewriter();
  return rewriteBody(response, (body) => rewriter.rewriteBody(body, options.rewriteBodies), options);
}

/**
 * Returns the service whose URLs the response may contain. The URLs that a stub writes only need `mountPath` prepended.
 */
function getServiceAddress(
  { result, replayed, relayUrl }: Outcome,
  { head, destination, mountPath }: RequestRoute,
): ServiceAddress | undefined {
  const name = getUpstreamName(head.origin);
  if (replayed) return { address: replayed.upstream, prefix: replayed.prefix, name };
  if (result !== 'stubbed') return destination;
  return (relayUrl ?? mountPath) ? { address: relayUrl ?? '', prefix: '', name } : undefined;
}

/** Whether the body is a candidate for URL rewriting: a WSDL or schema, or with `rewriteBodies` any text. */
function canContainUrls({ method, target }: Request, { headers, status }: Response, rewriteBodies: boolean): boolean {
  const hasCompleteBody = status !== 206 && status !== 101 && method !== 'HEAD';
  if (!hasCompleteBody || (method !== 'GET' && !rewriteBodies)) return false;
  const contentType = headers.get('content-type') ?? '';
  if (/xml|wsdl/i.test(contentType) || /wsdl|xsd/i.test(target)) return true;
  return rewriteBodies && /^$|^text|json|javascript/i.test(contentType);
}
