import { isSameSecret } from '../../exchange/hashing/digest.js';
import { ExchangeError } from '../../exchange/errors.js';
import type { HeaderList } from '../../exchange/headers.js';
import type { RequestInit } from '../../exchange/request.js';
import type { Environment } from '../../input/environment.js';
import {
  ADMIN_PREFIX,
  parseCassetteAddress,
  readPropagatedName,
  AUTO_CASSETTE_HEADER,
  CASSETTE_HEADER,
  type CassetteAddress,
  type DefaultCassette,
} from './addressing.js';
import type { CassetteSelection } from '../../pipeline/automatic-names.js';
import { isBrowserService } from './browser-services.js';
import type { Channel, ClientConnection } from '../channel.js';
import { getPort, isLoopback, matchesHost, stripBrackets, stripIpv4MappedPrefix } from '../hosts.js';
import { MetadataServices } from './metadata-services.js';
import type { OpenIdProviders } from '../openid/providers.js';
import { removePropagatedName } from './propagated-names.js';
import { createLoopError } from '../upstream/errors.js';
import {
  type Destination,
  createDestination,
  hasPathPrefix,
  isExposedOriginPrefix,
  toUpstreamTarget,
  type UpstreamTable,
} from '../upstream/destinations.js';
import { toNamedOrigin } from '../../exchange/routing/named-origin.js';

/** Captures the scheme and authority of an absolute-form target, if present, and the path and query. */
const REQUEST_TARGET_PATTERN = /^(?:(https?|wss?):\/\/([^/?#]*))?(.*)$/is;

/** httpx, and urllib in a CONNECT, send a proxy an IPv6 address without its brackets, as in `::1:9200`. */
const UNBRACKETED_IPV6_PATTERN = /^[\da-f]*:[\da-f]*:[\da-f:.]*$/i;

export interface RouterOptions {
  readonly host: string;
  readonly adminToken: string | undefined;
  readonly cassette: string;
  readonly forward: boolean;
  readonly passthrough: readonly string[];
  readonly direct: readonly string[];
  readonly environment: Environment;
}

/** A kind of service that is never recorded. It responds with 404 in a mode that does not forward. */
export type IgnoredService = 'metadata' | 'browser';

/** The routing decision for an accepted request. */
export interface RequestRoute {
  /** The request head without the path prefix and headers that address wsrec itself. */
  readonly head: RequestInit & { readonly headers: HeaderList };
  readonly destination: Destination | undefined;
  /** The `/__wsrec/c/NAME` prefix of the client's path, or `''` if it has none. */
  readonly mountPath: string;
  readonly isAdmin: boolean;
  /** Whether the request is neither recorded nor replayed. */
  readonly isPassthrough: boolean;
  /** Whether the host matches `--direct`, and so is forwarded to in every mode. */
  readonly isDirect: boolean;
  readonly ignoredService: IgnoredService | undefined;
}

/** The routing decision for a CONNECT request. */
export interface TunnelRoute {
  readonly serviceUrl: URL;
  /**
   * - `self`: the target is one of wsrec's ports, so the tunnel is treated as a new client connection.
   * - `intercepted`: wsrec handles the requests in the tunnel on behalf of `serviceUrl`.
   * - `passthrough`: the bytes are piped to `serviceUrl` unparsed.
   */
  readonly kind: 'self' | 'intercepted' | 'passthrough';
  /** For `self`, the name of the upstream that has the target port. */
  readonly upstreamName?: string;
}

/** Determines the destination of a request of any protocol, and enforces access to the forward proxy. */
export class ProxyRouter {
  /** The port of each named upstream, and the main port under `''`. Set by the listener. */
  readonly listenPorts = new Map<string, number>();
  readonly #metadataServices: MetadataServices;

  constructor(
    private readonly options: RouterOptions,
    readonly upstreams: UpstreamTable,
    private readonly canForward: () => boolean,
    private readonly openIdProviders: Pick<OpenIdProviders, 'restoreHead'>,
    private readonly defaultCassette: DefaultCassette,
    private readonly selectAutomaticCassette: (name: string, isPropagated: boolean) => CassetteSelection,
  ) {
    this.#metadataServices = new MetadataServices(options.environment);
  }

  /** Throws an `ExchangeError` if the target is invalid, loops back to wsrec, or is not allowed for this client. */
  routeRequest(channel: Pick<Channel, 'connection' | 'method' | 'url' | 'headers'>): RequestRoute {
    const { connection, method } = channel;
    const { url, headers } = this.openIdProviders.restoreHead(channel);
    const { tunnelAuthority, upstreamName = '' } = connection;
    const isOriginForm = url.startsWith('/') || url === '*';
    if (!tunnelAuthority && isOriginForm) return this.#routeReverseProxyRequest(upstreamName, method, url, headers);

    const defaultScheme = connection.isSecure ? 'https' : 'http';
    const [, scheme = defaultScheme, authority = '', pathAndQuery = ''] = REQUEST_TARGET_PATTERN.exec(url) ?? [];
    // Without brackets, only `Host` shows whether the last number is a port.
    const targetAuthority = UNBRACKETED_IPV6_PATTERN.test(authority) ? (headers.get('host') ?? '') : authority;
    const serviceUrl = parseAuthority(scheme.replace(/^ws/i, 'http'), tunnelAuthority ?? targetAuthority);
    const target = pathAndQuery.startsWith('/') ? pathAndQuery : `/${pathAndQuery}`;
    if (!tunnelAuthority) {
      // A client that is configured to proxy everything also sends its requests for wsrec itself through the proxy.
      const listenerName = this.#findListenerName(serviceUrl, connection);
      if (listenerName !== undefined) {
        const route = this.#routeReverseProxyRequest(
          listenerName,
          method,
          target,
          headers.without('proxy-authorization'),
        );
        if (route.isAdmin || route.destination || listenerName || !this.canForward()) return route;
        throw createLoopError();
      }
      this.#checkForwardProxyAccess(headers);
    }
    const { cassette, scope } = this.#selectCassette(parseCassetteAddress('/', headers, this.defaultCassette), headers);
    const isDirect = matchesHost(this.options.direct, serviceUrl);
    // A direct host may be the application under test, which needs the name.
    const serviceHeaders = isDirect ? headers : removePropagatedName(target, headers);
    const ignoredService = this.#findIgnoredService(serviceUrl, target);
    return {
      head: {
        method,
        target,
        origin: serviceUrl.origin,
        cassette,
        scope,
        headers: serviceHeaders.without(CASSETTE_HEADER, AUTO_CASSETTE_HEADER, 'proxy-authorization'),
      },
      destination: createDestination(serviceUrl),
      mountPath: '',
      isAdmin: false,
      isPassthrough: isDirect || !!ignoredService || matchesHost(this.options.passthrough, serviceUrl),
      isDirect,
      ignoredService,
    };
  }

  /** Routes a CONNECT request for `authority`. Throws an `ExchangeError` if it is invalid or not allowed. */
  routeTunnel(connection: ClientConnection, authority: string, headers: HeaderList): TunnelRoute {
    const isUnbracketed = UNBRACKETED_IPV6_PATTERN.test(authority);
    const serviceUrl = parseAuthority('https', isUnbracketed ? authority.replace(/^(.*):/, '[$1]:') : authority);
    // A tunnel to wsrec itself needs no access check: the client can reach that port without one.
    const upstreamName = this.#findListenerName(serviceUrl, connection);
    if (upstreamName !== undefined) return { serviceUrl, kind: 'self', upstreamName };
    this.#checkForwardProxyAccess(headers);
    const { direct, passthrough } = this.options;
    const isPassthrough =
      matchesHost(direct, serviceUrl) || (this.canForward() && matchesHost(passthrough, serviceUrl));
    return { serviceUrl, kind: isPassthrough ? 'passthrough' : 'intercepted' };
  }

  /** If `serviceUrl` is one of wsrec's ports, returns its key in `listenPorts`. */
  #findListenerName(serviceUrl: URL, { socket }: ClientConnection): string | undefined {
    const localHostnames = ['localhost', socket.localAddress && stripIpv4MappedPrefix(socket.localAddress)];
    if (!localHostnames.includes(stripBrackets(serviceUrl.hostname))) return undefined;
    return [...this.listenPorts].find(([, port]) => port === getPort(serviceUrl))?.[0];
  }

  #selectCassette({ cassette, isAutomatic }: CassetteAddress, headers: HeaderList): CassetteSelection {
    if (!isAutomatic) return { cassette, scope: cassette };
    return this.selectAutomaticCassette(cassette, readPropagatedName(headers) !== undefined);
  }

  #findIgnoredService(serviceUrl: URL, target: string): IgnoredService | undefined {
    if (this.#metadataServices.matches(serviceUrl, target)) return 'metadata';
    return isBrowserService(serviceUrl, target) ? 'browser' : undefined;
  }

  #routeReverseProxyRequest(upstreamName: string, method: string, url: string, headers: HeaderList): RequestRoute {
    const address = parseCassetteAddress(url, headers, this.defaultCassette);
    const { target, mountPath } = address;
    const { cassette, scope } = this.#selectCassette(address, headers);
    const head = {
      method,
      target,
      origin: toNamedOrigin(upstreamName),
      cassette,
      scope,
      headers: removePropagatedName(target, headers).without(CASSETTE_HEADER, AUTO_CASSETTE_HEADER),
    };
    const destination = this.upstreams.findDestination(target, upstreamName);
    const isMetadata =
      !!destination && this.#metadataServices.matches(destination.url, toUpstreamTarget(destination, target));
    const isExposed = !!destination && isExposedOriginPrefix(destination.prefix);
    const isDirect = isExposed && matchesHost(this.options.direct, destination.url);
    return {
      head,
      destination,
      mountPath,
      isAdmin: hasPathPrefix(target, ADMIN_PREFIX),
      isPassthrough: isMetadata || isDirect || (isExposed && matchesHost(this.options.passthrough, destination.url)),
      isDirect,
      ignoredService: isMetadata ? 'metadata' : undefined,
    };
  }

  #checkForwardProxyAccess(headers: HeaderList): void {
    const { forward, host, adminToken } = this.options;
    if (!forward)
      throw new ExchangeError(
        400,
        'WSREC_NOT_FORWARD',
        "This request uses wsrec as a forward proxy. Start wsrec with --forward, or point the client's base URL at it.",
      );
    if (adminToken === undefined) {
      if (isLoopback(host)) return;
      throw new ExchangeError(
        403,
        'WSREC_FORBIDDEN',
        `Forward proxying is off, because wsrec listens on ${host}. Start it with --admin-token.`,
      );
    }
    if (isSameSecret(parseProxyToken(headers), adminToken)) return;
    throw new ExchangeError(
      407,
      'WSREC_FORBIDDEN',
      'Send the admin token in Proxy-Authorization: as a bearer token, or as the password.',
    );
  }
}

/**
 * Returns the bearer token or Basic password in `Proxy-Authorization`. Most clients can only send the latter, from the
 * proxy URL.
 */
function parseProxyToken(headers: HeaderList): string {
  const [, scheme = '', credentials = ''] = /^(\w+) +(.+)$/.exec(headers.get('proxy-authorization') ?? '') ?? [];
  if (!/^basic$/i.test(scheme)) return credentials;
  const userAndPassword = Buffer.from(credentials, 'base64').toString();
  return userAndPassword.replace(/^[^:]*:/, '');
}

function parseAuthority(scheme: string, authority: string): URL {
  const url = `${scheme}://${authority}`;
  if (/^[^/?#\\]+$/.test(authority) && URL.canParse(url)) return new URL(url);
  throw new ExchangeError(
    400,
    'WSREC_BAD_TARGET',
    'The request names no valid host. Write it as host:port, or as an HTTP or HTTPS URL.',
  );
}
