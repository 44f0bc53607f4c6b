import { createUpstreamSyncError } from '../../context/outcome.js';
import { Body } from '../../exchange/body.js';
import { updateChecksums } from '../../exchange/hashing/checksums.js';
import { getRpcResponseType } from '../../exchange/protocols/rpc-framing.js';
import { HeaderList } from '../../exchange/headers.js';
import { replaceInRequest } from '../../exchange/editing/replace.js';
import { Request } from '../../exchange/request.js';
import { ProxyCaller } from '../caller.js';
import { type Channel, createDisconnectSignal } from '../channel.js';
import { type ProxyContext, getPacingStart } from '../context.js';
import { injectFault } from '../faults.js';
import type { RequestRoute } from '../routing/router.js';
import type { GrpcHandler } from '../grpc/handler.js';
import { waitForCheckPhase } from '../concurrency/event-loop.js';
import type { UpstreamRequest } from '../upstream/destinations.js';
import type { SendOptions, SendUpstream } from '../upstream/send-options.js';
import { createIgnoredServiceResponse } from './ignored-services.js';
import { ConnectionAuth } from './connection-auth.js';
import { createPreflightResponse } from './cors.js';
import { annotateRequest, hasProxyAddress } from './annotate-request.js';
import { adaptResponse } from './adapt-response.js';
import { checkContentLength, EMPTY_REQUEST_BODY, readBody, readBufferedBody } from './request-body.js';
import { sendRejection, createRejectedRequest } from './rejection.js';
import { sendResponse } from './send-response.js';
import { hasOAuthParameters, restoreResourceIndicators } from '../openid/resource-indicators.js';

/** Reads the HTTP request on `channel`, runs it through the pipeline and sends the response. Never rejects. */
export async function handleHttp(
  context: ProxyContext,
  channel: Channel,
  loadGrpcHandler: () => Promise<GrpcHandler>,
): Promise<void> {
  const { pipeline, options } = context;
  const startTime = performance.now();
  let route: RequestRoute | undefined;
  let request: Request | undefined;
  let requestBody = EMPTY_REQUEST_BODY;
  try {
    route = context.router.routeRequest(channel);
    const { head } = route;
    checkContentLength(head.headers, options.limits);
    if (head.headers.get('expect')?.toLowerCase() === '100-continue')
      channel.sendInterim({ status: 100, headers: HeaderList.EMPTY });
    if (channel.body) {
      if (channel.version !== '2') await waitForCheckPhase();
      requestBody =
        readBufferedBody(channel.body, head.headers, options.limits) ??
        (await readBody(channel.body, head.headers, options.limits));
    }
    const isUnencoded = requestBody.body === requestBody.wire;
    const body =
      isUnencoded && !route.isAdmin ? context.openIdProviders.restoreBody(requestBody.body) : requestBody.body;
    const wire = isUnencoded ? body : requestBody.wire;
    const { method, target, origin, cassette, scope, headers } = head;
    request = new Request({
      method,
      target,
      origin,
      cassette,
      scope,
      body,
      headers: isUnencoded ? headers : headers.without('content-encoding'),
    });
    if (route.isAdmin) {
      await sendResponse(channel, await context.admin(request, () => createDisconnectSignal(channel)));
      return;
    }

    const callType = route.isPassthrough ? undefined : getRpcResponseType(request);
    const webCall = callType ? await (await loadGrpcHandler()).createWebCall(request, route, callType) : undefined;
    if (webCall) request = webCall.decodeRequest(request);

    const { socket } = channel.connection;
    const auth = channel.version.startsWith('1') ? ConnectionAuth.getForSocket(socket, headers) : undefined;
    request = annotateRequest(request, context, route, channel, auth);
    const hasResourceIndicators = isUnencoded && hasProxyAddress(request) && hasOAuthParameters(request);

    const sendUpstream: SendUpstream = (sendOptions) => {
      const { connections, destination, isRedirectedToGet, cancellation, idReplacements } = sendOptions;
      if (idReplacements && (webCall || !isUnencoded))
        throw createUpstreamSyncError(
          "it returned different ids from the recording, and they can't be mapped in a compressed, gRPC-Web or Connect body",
        );
      const mappedRequest = applyIdReplacements(sendOptions, wire);
      const { headers } = mappedRequest;
      const { target, body } = hasResourceIndicators
        ? restoreResourceIndicators(mappedRequest, context, channel)
        : mappedRequest;
      const { trailers } = channel;
      const needsNewLength = body !== requestBody.wire && headers.has('content-length');
      const upstreamRequest: UpstreamRequest = {
        method: isRedirectedToGet ? 'GET' : method,
        target,
        headers: (needsNewLength ? headers.with('Content-Length', String(body.size)) : headers).withoutHopByHop(),
        body: isRedirectedToGet ? Body.EMPTY : body,
        trailers,
        isChunked: !isRedirectedToGet && (headers.has('transfer-encoding') || trailers.names.length > 0),
        pinnedSocket: auth && socket,
      };
      const pendingResponse = connections.send(destination, upstreamRequest, cancellation);
      if (!webCall || !pipeline.store?.isWritable) return pendingResponse;
      return pendingResponse.then((response) => webCall.decodeResponse(response));
    };
    const caller = new ProxyCaller(context, channel, route, sendUpstream, webCall?.method);
    const { ignoredService } = route;
    const fallback = ignoredService
      ? () => createIgnoredServiceResponse(ignoredService, context)
      : createPreflightResponse;
    const outcome = await pipeline.handle(request, caller.upstream, { caller, fallback });
    auth?.trackResponse(request.origin, headers, outcome.response.status);
    const encodedOutcome = webCall ? { ...outcome, response: webCall.encodeResponse(outcome) } : outcome;
    const response = await adaptResponse(request, encodedOutcome, context, route, channel);
    if (outcome.fault) await injectFault(channel, { ...outcome, response });
    else await sendResponse(channel, response, outcome.result, getPacingStart(context, outcome, startTime));
  } catch (error) {
    await sendRejection(channel, pipeline.reject(request ?? createRejectedRequest(channel, route), error));
  } finally {
    requestBody.close();
  }
}

/** Applies `idReplacements` to the target, headers and `body`, and updates the checksum headers if the body changes. */
function applyIdReplacements(
  { target, headers, idReplacements }: SendOptions,
  body: Body,
): Pick<Request, 'target' | 'headers' | 'body'> {
  if (!idReplacements) return { target, headers, body };
  const mappedRequest = replaceInRequest(new Request({ method: '', target, headers, body }), idReplacements);
  return mappedRequest.body === body
    ? mappedRequest
    : mappedRequest.with({ headers: updateChecksums(mappedRequest.headers, body, mappedRequest.body) });
}
