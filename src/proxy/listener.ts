import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { getErrorCode, getErrorMessage } from '../exchange/errors.js';
import { throwUsageError } from '../input/validation-error.js';
import type { Channel, ClientConnection } from './channel.js';
import type { ProxyContext } from './context.js';
import type { GrpcHandler } from './grpc/handler.js';
import { addBrackets, isWildcardAddress } from './hosts.js';
import { handleHttp } from './http/handler.js';
import { Http1Server } from './http/server.js';
import type { Http2Channel } from './http2/channel.js';
import { Slab } from './concurrency/slab.js';
import type { CertificateAuthority } from './tls/authority.js';
import { handleConnect } from './tunnel.js';

/** How long streams, and then connections, get to finish during shutdown. */
const SHUTDOWN_GRACE_MS = 2000;
const TLS_HANDSHAKE_RECORD_TYPE = 0x16;
const HTTP2_PREFACE_PREFIX = 'PRI ';

/** Components that are loaded when a client first needs them. */
export interface LazyDependencies {
  readonly loadAuthority: () => Promise<CertificateAuthority>;
  readonly loadGrpcHandler: () => Promise<GrpcHandler>;
}

/** Serves HTTP/1, HTTP/2, TLS, CONNECT and WebSocket on each port, and tracks in-flight requests for shutdown. */
export class Listener {
  readonly #http1Server: Http1Server;
  readonly #servers: Server[] = [];
  /** Maps each open socket to the function that closes it gracefully. */
  readonly #connections = new Map<Socket, () => void>();
  readonly #inFlight = new Slab<Channel>();
  #onIdle: (() => void) | undefined;

  constructor(
    private readonly context: ProxyContext,
    private readonly dependencies: LazyDependencies,
  ) {
    this.#http1Server = new Http1Server(context, {
      onRequest: (channel) =>
        this.#trackRequest(channel, () => handleHttp(context, channel, dependencies.loadGrpcHandler)),
      onConnect: (channel) => void handleConnect(context, channel, (connection) => this.#acceptConnection(connection)),
      onWebSocket: (channel, incoming) =>
        this.#trackRequest(channel, () =>
          import('./websocket/handler.js').then(({ handleWebSocket }) => handleWebSocket(context, channel, incoming)),
        ),
    });
    this.#http1Server.server.on('connection', (socket: Socket) => this.#acceptConnection({ socket, isSecure: false }));
  }

  get connectionCount(): number {
    return this.#connections.size;
  }

  /** Binds `mainPort` and the ports of the named upstreams on `host`, and returns their base URLs for clients. */
  async listen(
    host: string,
    mainPort: number,
    namedPorts: ReadonlyMap<string, number>,
  ): Promise<{ url: string; namedUrls: Map<string, string> }> {
    const ports = [['', mainPort] as const, ...namedPorts];
    const urls = new Map<string, string>();
    // Fixed ports are bound first, so that none of them is handed out as a free port.
    for (const [name, port] of ports.toSorted(([, a], [, b]) => Number(a === 0) - Number(b === 0)))
      urls.set(name, await this.#bindPort(host, port, name));
    const getUrl = (name: string): string => urls.get(name) ?? '';
    return { url: getUrl(''), namedUrls: new Map([...namedPorts.keys()].map((name) => [name, getUrl(name)])) };
  }

  /** @param upstreamName the named upstream that `port` serves, or `''` for the main port */
  async #bindPort(host: string, port: number, upstreamName: string): Promise<string> {
    const server = upstreamName ? this.#createNamedServer(upstreamName) : this.#http1Server.server;
    try {
      await once(server.listen({ host, port, backlog: 4096 }), 'listening');
    } catch (error) {
      throwUsageError(describeListenError(error, host, port, upstreamName));
    }
    this.#servers.push(server);
    server.on('error', (error) =>
      this.context.pipeline.observer.warn(`Could not accept a connection: ${error.message}`),
    );
    const listenAddress = server.address() as AddressInfo;
    this.context.connections.listenAddresses.push(listenAddress);
    this.context.router.listenPorts.set(upstreamName, listenAddress.port);
    const urlHost = isWildcardAddress(host) ? '127.0.0.1' : addBrackets(host);
    return `http://${urlHost}:${listenAddress.port}`;
  }

  /**
   * Stops accepting connections and waits for in-flight requests. A streaming response may never end, so it is
   * closed after `SHUTDOWN_GRACE_MS` and recorded as open.
   */
  async close(): Promise<void> {
    const serversClosed = Promise.all(this.#servers.map((server) => new Promise((resolve) => server.close(resolve))));
    const streamCloseTimer = setInterval(() => {
      for (const channel of this.#inFlight.toArray()) {
        if (channel.closeGracefully) channel.closeGracefully();
        else if (channel.isStreaming) channel.output.destroy();
      }
    }, SHUTDOWN_GRACE_MS);
    const requestDeadlineTimer = setTimeout(() => this.abort(), this.context.options.timeout + SHUTDOWN_GRACE_MS);
    if (this.#inFlight.size > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
    for (const closeConnection of this.#connections.values()) closeConnection();
    const connectionDeadlineTimer = setTimeout(() => this.abort(), SHUTDOWN_GRACE_MS);
    await serversClosed;
    for (const timer of [streamCloseTimer, requestDeadlineTimer, connectionDeadlineTimer]) clearTimeout(timer);
    await this.context.connections.close();
  }

  /** Destroys every client connection immediately. */
  abort(): void {
    for (const socket of this.#connections.keys()) socket.destroy();
  }

  /** The socket options are those of `http.Server`, which owns the main port. */
  #createNamedServer(upstreamName: string): Server {
    return createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
      this.#acceptConnection({ socket, isSecure: false, upstreamName }),
    );
  }

  /** Peeks at the first bytes of `connection` and dispatches it to the TLS, HTTP/2 or HTTP/1 server. */
  #acceptConnection(connection: ClientConnection): void {
    const { socket } = connection;
    if (!this.#connections.has(socket))
      socket.on('error', () => undefined).on('close', () => this.#connections.delete(socket));
    this.#connections.set(socket, () => socket.destroySoon());
    const closeSocket = (): void => socket.destroySoon();
    const detectProtocol = (): void => {
      const bytes = socket.read() as Buffer | null;
      if (!bytes) return;
      socket.unshift(bytes);
      const prefix = bytes.toString('latin1', 0, HTTP2_PREFACE_PREFIX.length);
      const isPartialPreface = prefix.length < HTTP2_PREFACE_PREFIX.length && HTTP2_PREFACE_PREFIX.startsWith(prefix);
      if (isPartialPreface && !socket.readableEnded) return;
      socket.off('readable', detectProtocol).off('end', closeSocket);
      if (bytes[0] === TLS_HANDSHAKE_RECORD_TYPE && !connection.isSecure)
        this.#closeOnFailure(socket, this.#acceptTls(connection));
      else if (prefix === HTTP2_PREFACE_PREFIX) this.#closeOnFailure(socket, this.#acceptHttp2(connection));
      else this.#http1Server.accept(connection);
    };
    socket.on('readable', detectProtocol).on('end', closeSocket);
  }

  #closeOnFailure(socket: Socket, setup: Promise<void>): void {
    setup.catch((error: unknown) => {
      this.context.pipeline.observer.warn(getErrorMessage(error));
      socket.destroy();
    });
  }

  async #acceptTls(connection: ClientConnection): Promise<void> {
    const [{ terminateTls }, authority] = await Promise.all([
      import('./tls/terminate.js'),
      this.dependencies.loadAuthority(),
    ]);
    const requestCert = !!this.context.pipeline.stubs?.requiresClientCertificate;
    const tlsConnection = await terminateTls(connection, authority, requestCert);
    if (!tlsConnection) return;
    // Closing the TLS socket closes the underlying one.
    this.#connections.set(connection.socket, () => undefined);
    this.#acceptConnection(tlsConnection);
  }

  async #acceptHttp2(connection: ClientConnection): Promise<void> {
    const { serveHttp2 } = await import('./http2/server.js');
    if (connection.socket.destroyed) return;
    const handleStream = (channel: Http2Channel): void => {
      const isGrpc = /^application\/grpc($|[+;])/.test(channel.headers.get('content-type') ?? '');
      this.#trackRequest(channel, () =>
        isGrpc
          ? this.dependencies.loadGrpcHandler().then((grpcHandler) => grpcHandler.handle(channel))
          : handleHttp(this.context, channel, this.dependencies.loadGrpcHandler),
      );
    };
    const closeSession = serveHttp2(connection, this.context.options.limits, handleStream);
    this.#connections.set(connection.socket, closeSession);
  }

  #trackRequest(channel: Channel, handleRequest: () => Promise<void>): void {
    const slot = this.#inFlight.add(channel);
    const releaseSlot = (): void => {
      this.#inFlight.release(slot);
      if (this.#inFlight.size === 0) this.#onIdle?.();
    };
    const { syncSharedState } = this.context;
    const completion = syncSharedState ? syncSharedState().then(handleRequest) : handleRequest();
    completion.then(releaseSlot, (error: unknown) => {
      this.context.pipeline.observer.onError(getErrorMessage(error));
      channel.output.destroy();
      releaseSlot();
    });
  }
}

function describeListenError(error: unknown, host: string, port: number, upstreamName: string): string {
  const code = getErrorCode(error);
  const advice = upstreamName
    ? `Give ${upstreamName} another with --port ${upstreamName}=PORT.`
    : 'Give another with --port, or --port 0 for a free one.';
  if (code === 'EADDRINUSE') return `Port ${port} is in use on ${host}. ${advice}`;
  if (code === 'EACCES') return `Port ${port} needs more privileges. Give one above 1023 with --port.`;
  return `Can't listen on ${host}: ${getErrorMessage(error)}. Give --host an address of this machine.`;
}
