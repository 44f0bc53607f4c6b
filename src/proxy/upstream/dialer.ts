import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import * as tls from 'node:tls';
import { isLoopback, matchesHost, getPort, stripBrackets } from '../hosts.js';
import { createBadGatewayError, createLoopError, createTimeoutError } from './errors.js';
import { createDestination } from './destinations.js';

/** Settings for connecting to upstreams. */
export interface DialOptions {
  /** The upstream idle timeout in milliseconds. It does not apply to the body of a streaming response. */
  readonly timeout: number;
  /** PEM-encoded. `ca` is trusted in addition to Node's root certificates. */
  readonly upstreamTls: {
    readonly ca?: string;
    readonly cert?: string;
    readonly key?: string;
    readonly insecure: boolean;
  };
  /** The corporate proxy for each scheme, and the hosts that bypass it. */
  readonly proxies: {
    readonly http?: URL;
    readonly https?: URL;
    readonly bypass: readonly string[];
    readonly forLoopback: boolean;
  };
}

/** Opens upstream sockets for every protocol, with TLS, the corporate proxy and loop detection. */
export class Dialer {
  #secureContext: tls.SecureContext | undefined;

  constructor(
    readonly options: DialOptions,
    private readonly isSelfConnection: (socket: Socket) => boolean,
  ) {}

  /** Returns the corporate proxy to use for `url`, or `undefined` for a direct connection. */
  getProxy(url: URL): URL | undefined {
    const { http, https, bypass, forLoopback } = this.options.proxies;
    const proxy = url.protocol === 'https:' ? https : http;
    if (!proxy || proxy.host === url.host) return undefined;
    const isBypassed = matchesHost(bypass, url) || (!forLoopback && isLoopback(url.hostname));
    return isBypassed ? undefined : proxy;
  }

  /** Connects to `url` as `connectRaw` does, and completes the TLS handshake if its scheme is `https:`. */
  async connect(url: URL, alpnProtocols = ['http/1.1']): Promise<Socket> {
    const socket = await this.connectRaw(url);
    if (url.protocol !== 'https:') return socket;
    const { ca, cert, key, insecure } = this.options.upstreamTls;
    this.#secureContext ??= tls.createSecureContext({
      cert,
      key,
      ca: ca === undefined ? undefined : [...tls.rootCertificates, ca],
    });
    const host = stripBrackets(url.hostname);
    const options = {
      socket,
      host,
      servername: isIP(host) ? undefined : host,
      secureContext: this.#secureContext,
      rejectUnauthorized: !insecure,
      ALPNProtocols: alpnProtocols,
    };
    const tlsSocket = tls.connect(options);
    await this.#waitForEvent(tlsSocket, 'secureConnect', url);
    return tlsSocket;
  }

  /** Opens a TCP connection to the host and port of `url`, through a CONNECT tunnel if a corporate proxy applies. */
  async connectRaw(url: URL): Promise<Socket> {
    const proxy = this.getProxy(url);
    if (proxy) return this.#connectThroughProxy(proxy, url);
    const socket = connect({ host: stripBrackets(url.hostname), port: getPort(url), noDelay: true });
    await this.#waitForEvent(socket, 'connect', url);
    if (!this.isSelfConnection(socket)) return socket;
    socket.destroy();
    throw createLoopError();
  }

  async #connectThroughProxy(proxy: URL, url: URL): Promise<Socket> {
    const proxySocket = await this.connect(proxy);
    const authority = `${url.hostname}:${getPort(url)}`;
    const { authorization } = createDestination(proxy);
    const headers = {
      host: authority,
      connection: 'keep-alive',
      ...(authorization && { 'proxy-authorization': authorization }),
    };
    const connectRequest = request({
      method: 'CONNECT',
      path: authority,
      headers,
      createConnection: () => proxySocket,
    }).end();
    const [{ statusCode = 0 }, socket, head] = (await this.#waitForEvent(connectRequest, 'connect', proxy)) as [
      IncomingMessage,
      Socket,
      Buffer,
    ];
    if (statusCode >= 200 && statusCode < 300) {
      socket.unshift(head);
      return socket;
    }
    socket.destroy();
    const advice = statusCode === 407 ? ' Put a user and password in its URL.' : '';
    throw createBadGatewayError(`The proxy ${proxy.origin} returned ${statusCode} for CONNECT ${authority}.${advice}`);
  }

  async #waitForEvent(
    emitter: NodeJS.EventEmitter & { destroy(error: Error): unknown },
    event: string,
    { origin }: URL,
  ): Promise<unknown[]> {
    const { timeout } = this.options;
    const timer = setTimeout(() => emitter.destroy(createTimeoutError(origin, timeout)), timeout);
    // Without this listener, an error between this wait and the socket's next owner would be uncaught.
    emitter.on('error', () => undefined);
    return once(emitter, event).finally(() => clearTimeout(timer));
  }
}
