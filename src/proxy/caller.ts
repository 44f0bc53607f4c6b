import { X509Certificate } from 'node:crypto';
import type * as Tls from 'node:tls';
import { createUpstreamSyncError } from '../context/outcome.js';
import type { SendOverrides, Upstream } from '../context/upstream.js';
import { ExchangeError } from '../exchange/errors.js';
import { lazyRequire } from '../exchange/caching/lazy.js';
import type { Method } from '../exchange/protobuf/descriptors.js';
import type { Response } from '../exchange/response.js';
import type { ClientMessage } from '../exchange/request.js';
import type { Caller, RelayRequest } from '../stubs/invocation/incoming-request.js';
import { type Channel, createDisconnectSignal } from './channel.js';
import { getClientOrigin } from './client-address.js';
import type { ProxyContext } from './context.js';
import { stripIpv4MappedPrefix } from './hosts.js';
import type { RequestRoute } from './routing/router.js';
import { createDestination, type Destination, listUpstreamTargets, toUpstreamTarget } from './upstream/destinations.js';
import { createBadGatewayError } from './upstream/errors.js';
import { drainRedirectBody, getRedirectOptions } from './upstream/redirects.js';
import type { SendOptions, SendUpstream } from './upstream/send-options.js';
import { hasSignatureHint, isHostRejection, isHostSigned, shouldPreserveHost } from './upstream/signed-host.js';
import { getProxiedOrigin } from '../exchange/routing/named-origin.js';

const loadTls = lazyRequire<typeof Tls>('node:tls');
const MAX_REDIRECTS = 8;

/** The pipeline's view of one request's transport: its client's connection, and the means to forward it. */
export class ProxyCaller implements Caller {
  #disconnectSignal: AbortSignal | undefined;

  constructor(
    private readonly context: ProxyContext,
    private readonly channel: Channel,
    private readonly route: RequestRoute,
    private readonly sendUpstream: SendUpstream,
    readonly grpcMethod: Method | undefined,
  ) {}

  /** The upstream to pass to the pipeline, or `undefined` if the request's route has no destination. */
  get upstream(): Upstream | undefined {
    const { destination, isPassthrough, isDirect } = this.route;
    if (!destination) return undefined;
    const { address, prefix } = destination;
    return {
      address,
      prefix,
      isPassthrough,
      isDirect,
      isRewritten: (request, { type }) => !!this.context.openIdProviders.classifyResponse(request, address, () => type),
      send: (clientMessages, overrides) =>
        overrides?.ids
          ? this.#forwardWithMappedIds(destination, overrides)
          : this.#forward(destination, clientMessages, overrides),
    };
  }

  async #forwardWithMappedIds(destination: Destination, overrides: SendOverrides): Promise<Response> {
    const response = await this.#forward(destination, undefined, overrides);
    const { target, headers } = this.route.head;
    if (hasSignatureHint(target, headers) && isHostRejection(response, true))
      throw createUpstreamSyncError(
        'it rejected the request after its ids were mapped, which may have invalidated the signature',
      );
    return response;
  }

  #forward(
    destination: Destination,
    clientMessages?: AsyncIterable<ClientMessage>,
    overrides?: SendOverrides,
  ): Promise<Response> {
    const { method, target } = this.route.head;
    const [upstreamTarget, alternative] = listUpstreamTargets(destination, target);
    const response = this.#sendTo(destination, upstreamTarget, clientMessages, overrides);
    if (alternative === undefined || method !== 'GET' || clientMessages) return response;
    return response.then(async (firstResponse) => {
      if (firstResponse.status < 400 || firstResponse.status >= 500) return firstResponse;
      await drainRedirectBody(firstResponse);
      return this.#sendTo(destination, alternative, undefined, overrides);
    });
  }

  async #sendTo(
    destination: Destination,
    target: string,
    clientMessages?: AsyncIterable<ClientMessage>,
    overrides?: SendOverrides,
  ): Promise<Response> {
    const { head } = this.route;
    const { headers } = head;
    const { connections, options, warnings } = this.context;
    const sendOptions: SendOptions = {
      connections,
      destination,
      target,
      headers,
      cancellation: overrides?.cancellation ?? this.channel.output,
      idReplacements: overrides?.ids,
    };
    const host = headers.get('host');
    if (!host || host === destination.url.host || !shouldPreserveHost(head.target, headers, options))
      return this.sendUpstream(sendOptions, clientMessages);

    const isSigned = isHostSigned(head.target, headers);
    const response = await this.sendUpstream({ ...sendOptions, destination: { ...destination, host } }, clientMessages);
    const warningKey = `host ${destination.address}`;
    // Once the upstream has accepted the client's Host, a later rejection has another cause.
    if (response.status < 400) warnings.suppress(warningKey);
    else if (!getProxiedOrigin(head.origin) && !overrides?.ids && isHostRejection(response, isSigned)) {
      const reason = isSigned ? 'it is signed' : 'of --preserve-host';
      const isSignedPathChanged = isSigned && sendOptions.target !== this.channel.url;
      const pathHint = isSignedPathChanged
        ? " A base path, a prefix or a cassette's URL also changed the path that was signed."
        : '';
      warnings.warnOnce(
        warningKey,
        `${destination.address} returned ${response.status} for a request with the client's Host, ${host}, which wsrec kept because ${reason}.${pathHint} If the credentials are right, give the client the service's own address, and record with --forward.`,
      );
    }
    return response;
  }

  get address(): string {
    return stripIpv4MappedPrefix(this.channel.connection.socket.remoteAddress ?? '');
  }

  get baseUrl(): string {
    return getProxiedOrigin(this.route.head.origin) || getClientOrigin(this.channel) + this.route.mountPath;
  }

  get disconnectSignal(): AbortSignal {
    return (this.#disconnectSignal ??= createDisconnectSignal(this.channel));
  }

  getCertificates(): X509Certificate[] {
    const { socket } = this.channel.connection;
    if (!(socket instanceof loadTls().TLSSocket)) return [];
    const chain: X509Certificate[] = [];
    let certificate = socket.getPeerCertificate(true) as Partial<Tls.DetailedPeerCertificate> | null | undefined;
    // A root certificate is its own issuer, so the chain ends at the first repeat.
    while (certificate?.raw && !chain.at(-1)?.raw.equals(certificate.raw)) {
      chain.push(new X509Certificate(certificate.raw));
      certificate = certificate.issuerCertificate;
    }
    return chain;
  }

  async relay(
    { url, target, headers, followRedirects, tls: tlsOptions }: RelayRequest,
    clientMessages?: AsyncIterable<ClientMessage>,
  ): Promise<Response> {
    const destination = { ...createDestination(url), host: headers.get('host') };
    let options: SendOptions = {
      connections: tlsOptions ? this.context.connections.withTls(tlsOptions) : this.context.connections,
      destination,
      target: toUpstreamTarget(destination, target),
      headers: this.route.head.headers.withAll(headers),
      cancellation: this.channel.output,
    };
    for (let redirectCount = 0; redirectCount <= MAX_REDIRECTS; redirectCount++) {
      const response = await this.sendUpstream(options, clientMessages).catch(throwWithStubOptionNames);
      if (!followRedirects || clientMessages) return response;
      const redirectOptions = getRedirectOptions(options, response, this.channel.method);
      if (!redirectOptions) return response;
      await drainRedirectBody(response);
      options = redirectOptions;
    }
    throw createBadGatewayError(`${destination.address} redirected more than ${MAX_REDIRECTS} times.`);
  }
}

/**
 * Rethrows `error` with each TLS flag in its message replaced by the stub's `proxy` key, as the flags don't apply to
 * it.
 */
function throwWithStubOptionNames(error: unknown): never {
  if (!(error instanceof ExchangeError)) throw error;
  const message = error.message.replace(/--(?:upstream-)?(ca|cert|key|insecure)\b/g, 'the proxy\'s "$1"');
  throw message === error.message ? error : new ExchangeError(error.status, error.code, message);
}
