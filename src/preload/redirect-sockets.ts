import type { ClientHttp2Session, ClientSessionOptions } from 'node:http2';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { addBrackets, getPort, matchesHost, stripBrackets } from '../proxy/hosts.js';
import { loadBuiltin } from './builtins.js';
import type { ForwardingConfig } from './forwarding.js';
import { requestTunnel, toDuplex, forwardRefCalls } from './tunnel.js';
import { type AnyFunction, wrapMethod } from './wrap-method.js';

interface ConnectOptions {
  readonly host?: string | null;
  readonly port?: number | string | null;
  readonly path?: string | null;
  readonly socket?: unknown;
  readonly ca?: unknown;
  readonly timeout?: number;
  readonly ALPNProtocols?: unknown;
}

interface ConnectArguments {
  readonly options: ConnectOptions;
  readonly listener: AnyFunction | undefined;
}

/** Patches `net`, `tls` and `http2` so that the sockets of HTTP clients go through a CONNECT tunnel to wsrec. */
export function redirectSockets(
  { proxy: url, direct, ca }: ForwardingConfig,
  isHttpClientConnecting: (port: number) => boolean,
): void {
  const tls = loadBuiltin('node:tls');
  const proxy = new URL(url);
  const proxyAddress = { host: stripBrackets(proxy.hostname), port: getPort(proxy) };

  /**
   * Returns the `host:port` to request a tunnel for. Returns `undefined` for an IPC path, an existing socket, a direct
   * host, and wsrec itself, which a client that reads HTTP_PROXY connects to.
   */
  function getTunnelAuthority({ host, port, path, socket }: ConnectOptions): string | undefined {
    if (path || socket || !port) return undefined;
    const hostname = stripBrackets(host || 'localhost');
    const authority = `${addBrackets(hostname)}:${port}`;
    if (!URL.canParse(`http://${authority}`) || /[\s/@]/.test(authority)) return undefined;
    const isProxy = Number(port) === proxyAddress.port && [proxyAddress.host, 'localhost'].includes(hostname);
    return isProxy || matchesHost(direct, new URL(`http://${authority}`)) ? undefined : authority;
  }
  const getRedirectedAuthority = (options: ConnectOptions): string | undefined =>
    isHttpClientConnecting(Number(options.port)) || offersHttp(options) ? getTunnelAuthority(options) : undefined;

  /** The options of each socket that connects to a host without wsrec, although that host is not a direct one. */
  const bypassingSockets = new WeakMap<object, ConnectOptions>();

  function openTunnel(authority: string): net.Socket {
    const socket = net.connect({ ...proxyAddress, noDelay: true });
    requestTunnel(socket, proxy, authority);
    return socket;
  }

  wrapMethod(
    net.Socket.prototype,
    'connect',
    (connect) =>
      function (...args) {
        const { options, listener } = parseConnectArguments(args);
        const authority = this instanceof tls.TLSSocket ? undefined : getRedirectedAuthority(options);
        if (!authority) {
          if (getTunnelAuthority(options)) bypassingSockets.set(this as object, options);
          return connect.apply(this, args);
        }
        connect.call(this, { ...proxyAddress, noDelay: true }, listener);
        requestTunnel(this as net.Socket, proxy, authority);
        return this;
      },
  );

  wrapMethod(tls, 'connect', (connect) => (...args) => {
    const { options: originalOptions, listener } = parseConnectArguments(args);
    const authority = getRedirectedAuthority(originalOptions);
    const isClientTunnel =
      originalOptions.socket instanceof net.Socket && originalOptions.socket.remotePort === proxyAddress.port;
    if (!authority && !isClientTunnel) {
      const tlsSocket = connect(...args) as TLSSocket;
      if (bypassingSockets.has(originalOptions.socket ?? tlsSocket)) bypassingSockets.set(tlsSocket, originalOptions);
      return tlsSocket;
    }
    // A client's `ca` option overrides NODE_EXTRA_CA_CERTS, so wsrec's CA is appended, also in a tunnel that the client
    // opened.
    const options = originalOptions.ca ? { ...originalOptions, ca: [originalOptions.ca, ca].flat() } : originalOptions;
    if (!authority) return connect(options, listener);
    const socket = openTunnel(authority);
    const host = originalOptions.host || 'localhost';
    const tlsSocket = connect({ ...options, host, socket: toDuplex(socket) }, listener);
    // An HTTP/2 session derives its origin from these, and a client such as got rejects a session for another origin.
    Object.defineProperties(tlsSocket, {
      remoteAddress: { value: host },
      remoteFamily: { value: net.isIPv6(host) ? 'IPv6' : 'IPv4' },
      remotePort: { value: Number(originalOptions.port) },
    });
    if (originalOptions.timeout) (tlsSocket as TLSSocket).setTimeout(originalOptions.timeout);
    return forwardRefCalls(tlsSocket as TLSSocket, socket);
  });

  wrapMethod(loadBuiltin('node:http2'), 'connect', (connect) => (target, ...otherArgs) => {
    const options = (typeof otherArgs[0] === 'object' ? otherArgs[0] : {}) as ClientSessionOptions & ConnectOptions;
    const serviceUrl = URL.canParse(String(target)) ? new URL(String(target)) : undefined;
    const address = serviceUrl && { host: stripBrackets(serviceUrl.hostname), port: getPort(serviceUrl) };
    const authority = address && getTunnelAuthority({ ...address, ...options });
    const isCleartext = serviceUrl?.protocol === 'http:';
    const { createConnection } = options;
    // By default, HTTP/2 over TLS gets its socket from the patched `tls.connect`.
    if (!authority || !(isCleartext || createConnection)) return connect(target, ...otherArgs);

    let tunnel: net.Socket | undefined;
    function createTunneledConnection(tunnelAuthority: string, ...args: [URL, ClientSessionOptions]): Duplex {
      const ownSocket = createConnection?.(...args);
      const ownOptions = ownSocket && bypassingSockets.get(ownSocket);
      if (ownSocket && !ownOptions) return ownSocket;
      // A socket that the client opened earlier stays idle, because closing it would look like the end of the session.
      (ownSocket as net.Socket | undefined)?.unref().on('error', () => undefined);
      const tlsOptions = { ...ownOptions, ...address, socket: undefined, ALPNProtocols: ['h2'] } as ConnectionOptions;
      tunnel = ownSocket instanceof tls.TLSSocket ? tls.connect(tlsOptions) : openTunnel(tunnelAuthority);
      tunnel.once('close', () => ownSocket?.destroy());
      return tunnel instanceof tls.TLSSocket ? tunnel : toDuplex(tunnel);
    }
    const session = connect(
      target,
      { ...options, createConnection: createTunneledConnection.bind(undefined, authority) },
      otherArgs.find(isFunction),
    ) as ClientHttp2Session;
    return tunnel ? forwardRefCalls(session, tunnel) : session;
  });
}

/** Whether a TLS client offers HTTP by ALPN, as one does that opens its socket before it calls an HTTP module. */
const offersHttp = ({ ALPNProtocols }: ConnectOptions): boolean =>
  Array.isArray(ALPNProtocols) && ALPNProtocols.some((name) => name === 'h2' || name === 'http/1.1');

const isFunction = (value: unknown): value is AnyFunction => typeof value === 'function';

/**
 * Normalizes the overloads of `connect`: options, or a port and host followed by options. `net.connect` wraps them in
 * an array.
 */
function parseConnectArguments(args: readonly unknown[]): ConnectArguments {
  const flatArgs = Array.isArray(args[0]) ? (args[0] as unknown[]) : args;
  const [port, host] = flatArgs;
  const options = flatArgs.find((arg) => arg && typeof arg === 'object') as ConnectOptions | undefined;
  const positionalOptions = options === port ? {} : { port: Number(port), ...(typeof host === 'string' && { host }) };
  return { options: { ...positionalOptions, ...options }, listener: flatArgs.find(isFunction) };
}
