import type { Socket } from 'node:net';
import type { Body } from '../../exchange/body.js';
import type { HeaderList } from '../../exchange/headers.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { isUpstreamName } from '../../exchange/routing/named-origin.js';
import { splitWellKnownTarget } from '../../exchange/routing/well-known.js';

/** A service that requests are forwarded to. */
export interface Destination {
  readonly url: URL;
  /** The base URL, without credentials or a trailing slash. */
  readonly address: string;
  readonly basePath: string;
  /** The path prefix under which wsrec exposes the service, or `''` for the default upstream. */
  readonly prefix: string;
  /** The variable that holds the URL of the service's own port, or `''` if it is on the main port. */
  readonly name: string;
  /** The Basic `Authorization` value for the user info in `url`. */
  readonly authorization: string | undefined;
  /** The `Host` to send instead of `url.host`. */
  readonly host?: string;
}

/** An HTTP request in the form in which it is sent upstream. */
export interface UpstreamRequest {
  readonly method: string;
  readonly target: string;
  /** End-to-end headers only. */
  readonly headers: HeaderList;
  readonly body: Body;
  readonly trailers: HeaderList;
  readonly isChunked: boolean;
  /** The client's socket, if it needs a dedicated upstream connection, as for NTLM. */
  readonly pinnedSocket?: Socket;
}

export function createDestination(url: URL, prefix = '', name = ''): Destination {
  const basePath = url.pathname.replace(/\/+$/, '');
  const userInfo = url.username || url.password ? decodePercent(`${url.username}:${url.password}`) : '';
  const authorization = userInfo ? `Basic ${Buffer.from(userInfo).toString('base64')}` : undefined;
  return { url, address: url.origin + basePath, basePath, prefix: prefix.replace(/\/+$/, ''), name, authorization };
}

/** Whether `target` starts with `prefix` at a segment boundary: `/billing` is not a prefix of `/billings`. */
export function hasPathPrefix(target: string, prefix: string): boolean {
  return target.startsWith(prefix) && (prefix === '' || '/?#'.includes(target.charAt(prefix.length)));
}

/** Starts the prefix under which the main port serves an origin that has no configuration. */
const EXPOSED_ORIGIN_PREFIX = '/__origin';

export const isExposedOriginPrefix = (prefix: string): boolean => hasPathPrefix(prefix, EXPOSED_ORIGIN_PREFIX);

/** The upstreams, selected by name and then by longest-prefix match. */
export class UpstreamTable {
  readonly #destinations: Destination[] = [];

  /** @param urlsByKey keyed by name or by path prefix */
  constructor(urlsByKey: ReadonlyMap<string, URL>) {
    for (const [key, url] of urlsByKey)
      this.#add(isUpstreamName(key) ? createDestination(url, '', key) : createDestination(url, key));
  }

  get destinations(): readonly Destination[] {
    return this.#destinations;
  }

  findDestination(target: string, upstreamName: string): Destination | undefined {
    const { identifierTarget } = splitWellKnownTarget(target);
    return this.#destinations.find(
      ({ name, prefix }) =>
        name === upstreamName && (hasPathPrefix(target, prefix) || hasPathPrefix(identifierTarget, prefix)),
    );
  }

  /** Serves the origin of `url` under a prefix of the main port, for the rest of the run. */
  exposeOrigin({ origin, protocol, host }: URL): void {
    const prefix = `${EXPOSED_ORIGIN_PREFIX}/${protocol.slice(0, -1)}/${host}`;
    if (!this.#destinations.some((destination) => destination.prefix === prefix))
      this.#add(createDestination(new URL(origin), prefix));
  }

  #add(destination: Destination): void {
    this.#destinations.push(destination);
    this.#destinations.sort((a, b) => b.prefix.length - a.prefix.length);
  }
}

/** Converts the client's `target` to the upstream's, by replacing `prefix` with `basePath`. */
export const toUpstreamTarget = (destination: Destination, target: string): string =>
  listUpstreamTargets(destination, target)[0];

/**
 * Returns the upstream targets that the client's `target` may stand for, the standard one first. There are two for a
 * metadata document under a base path: the client does not see that path, so `target` is the same whether it inserts
 * the well-known path before its identifier's path (RFC 8414, 3.1) or appends it (OpenID Connect Discovery, 4).
 */
export function listUpstreamTargets(destination: Destination, target: string): [string, ...string[]] {
  const { basePath, prefix } = destination;
  const { wellKnownPath, identifierTarget } = splitWellKnownTarget(target);
  if (!wellKnownPath || !hasPathPrefix(identifierTarget, prefix)) return [replacePrefix(destination, target)];
  const rest = identifierTarget.slice(prefix.length);
  const inserted = wellKnownPath + basePath + rest;
  const appended = basePath + wellKnownPath + rest;
  if (!basePath) return [inserted];
  return wellKnownPath.endsWith('openid-configuration') && !rest ? [appended, inserted] : [inserted, appended];
}

function replacePrefix({ url, basePath, prefix, name }: Destination, target: string): string {
  if (target === '*') return target;
  // A client that requests the variable's URL itself sends `/`, and means the upstream's URL as it was written.
  if (name && /^\/(\?|$)/.test(target)) return url.pathname + target.slice(1);
  const upstreamTarget = basePath + target.slice(prefix.length);
  return upstreamTarget.startsWith('/') ? upstreamTarget : `/${upstreamTarget}`;
}
