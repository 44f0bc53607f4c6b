import { createServer, type IncomingMessage, type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { getErrorCode, ExchangeError, getErrorMessage } from '../../exchange/errors.js';
import { HeaderList } from '../../exchange/headers.js';
import { createLimitError } from '../../exchange/limits.js';
import type { Channel, ClientConnection } from '../channel.js';
import type { ProxyContext } from '../context.js';
import { serializeHead, Http1Channel } from './channel.js';
import { RESULT_HEADER } from './send-response.js';

/** Callbacks for the three kinds of HTTP/1 request. */
export interface Http1Handlers {
  onRequest(channel: Channel): void;
  /** The socket is detached from the HTTP parser, but a rejection can still be written to `channel`. */
  onWebSocket(channel: Http1Channel, incoming: IncomingMessage): void;
  onConnect(channel: Http1Channel): void;
}

/** How long a client gets to read the response to a malformed request before its socket is destroyed. */
const LINGER_TIMEOUT_MS = 2000;

/** Any other upgrade, such as `h2c`, is ignored (RFC 9110, 7.8) and the request is handled as plain HTTP. */
const isWebSocketUpgrade = ({ headers }: IncomingMessage): boolean => headers.upgrade?.toLowerCase() === 'websocket';

/** Serves HTTP/1 on the connections that are passed to `accept`. */
export class Http1Server {
  /**
   * Also owns the listening port. Its own `connection` listener is removed, so that `Listener` can detect the protocol
   * first.
   */
  readonly server: Server;
  readonly #connections = new WeakMap<Duplex, ClientConnection>();
  readonly #latestResponses = new WeakMap<Duplex, ServerResponse>();
  readonly #attachParser: (socket: Socket) => void;

  constructor(
    private readonly context: ProxyContext,
    handlers: Http1Handlers,
  ) {
    const handleRequest = (incoming: IncomingMessage, response: ServerResponse): void => {
      this.#latestResponses.set(incoming.socket, response);
      handlers.onRequest(new Http1Channel(this.#getConnection(incoming), incoming, response));
    };
    const { headerSize } = context.options.limits;
    const options = {
      maxHeaderSize: headerSize,
      requestTimeout: 0,
      keepAliveTimeout: 75_000,
      requireHostHeader: false,
      shouldUpgradeCallback: isWebSocketUpgrade,
    };
    const server = createServer(options, handleRequest);
    this.server = server;
    server.maxHeadersCount = 0;
    this.#attachParser = (server.listeners('connection')[0] as (socket: Socket) => void).bind(server);
    server.removeAllListeners('connection');
    server.on('checkContinue', handleRequest).on('checkExpectation', handleRequest);
    server.on('clientError', (error, socket) => this.#rejectMalformedRequest(error, socket));
    server.on('connect', (incoming: IncomingMessage, _, unreadBytes: Buffer) =>
      handlers.onConnect(this.#createDetachedChannel(incoming, unreadBytes)),
    );
    server.on('upgrade', (incoming: IncomingMessage, _, unreadBytes: Buffer) => {
      if (isWebSocketUpgrade(incoming))
        handlers.onWebSocket(this.#createDetachedChannel(incoming, unreadBytes), incoming);
      else this.#retryWithoutUpgrade(incoming, unreadBytes);
    });
  }

  accept(connection: ClientConnection): void {
    this.#connections.set(connection.socket, connection);
    this.#attachParser(connection.socket);
  }

  #getConnection({ socket }: IncomingMessage): ClientConnection {
    return this.#connections.get(socket) ?? { socket, isSecure: false };
  }

  #createDetachedChannel(incoming: IncomingMessage, unreadBytes: Buffer): Http1Channel {
    const { socket } = incoming;
    socket.unshift(unreadBytes);
    const response = new ServerResponse(incoming);
    response.shouldKeepAlive = false;
    response.on('finish', () => socket.resume().destroySoon()).assignSocket(socket);
    return new Http1Channel(this.#getConnection(incoming), incoming, response);
  }

  /**
   * Node 20 has no `shouldUpgradeCallback` and has already detached the parser, so the request is pushed back onto
   * the socket without its `Upgrade` header and parsed again.
   */
  #retryWithoutUpgrade(incoming: IncomingMessage, unreadBytes: Buffer): void {
    const headers = new HeaderList(incoming.rawHeaders).without('upgrade');
    const lines = headers.entries().map(([name, value]) => `${name}: ${value}\r\n`);
    const head = `${incoming.method ?? ''} ${incoming.url ?? ''} HTTP/${incoming.httpVersion}\r\n${lines.join('')}\r\n`;
    incoming.socket.unshift(Buffer.concat([Buffer.from(head, 'latin1'), unreadBytes]));
    this.#attachParser(incoming.socket);
  }

  #rejectMalformedRequest(error: Error, socket: Duplex): void {
    const code = getErrorCode(error);
    const latestResponse = this.#latestResponses.get(socket);
    const isResponding = latestResponse?.headersSent && !latestResponse.writableEnded;
    const isParseError = code.startsWith('HPE_') && code !== 'HPE_INVALID_EOF_STATE';
    if (!socket.writable || !isParseError || isResponding) {
      if (!socket.writableEnded) socket.destroy();
      return;
    }
    const { pipeline, options } = this.context;
    const { status, message } =
      code === 'HPE_HEADER_OVERFLOW'
        ? createLimitError(options.limits, 'headerSize', "The request's head", 431)
        : new ExchangeError(400, code, `The request is not valid HTTP (${getErrorMessage(error)}).`);
    pipeline.counters.error++;
    pipeline.observer.warn(message);
    const body = `wsrec: ${message}\n`;
    const headers = HeaderList.from([
      ['Content-Type', 'text/plain'],
      ['Content-Length', String(body.length)],
      [RESULT_HEADER, 'error'],
      ['Connection', 'close'],
    ]);
    socket.end(serializeHead({ status, headers }) + body, 'latin1');
    setTimeout(() => socket.destroy(), LINGER_TIMEOUT_MS).unref();
  }
}
