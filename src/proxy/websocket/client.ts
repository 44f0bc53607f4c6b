import type { IncomingMessage } from 'node:http';
import { WebSocket } from 'ws';
import { UPSTREAM_BEHIND } from '../../context/outcome.js';
import type { ProxyOptions } from '../options.js';
import { getErrorCode } from '../../exchange/errors.js';
import { type CloseStatus, toCloseTrailers } from '../../exchange/protocols/websocket-close.js';
import { HeaderList } from '../../exchange/headers.js';
import type { Response } from '../../exchange/response.js';
import type { Part, ClientMessage } from '../../exchange/request.js';
import { getDisconnectError } from '../channel.js';
import { normalizeNextResponseHead } from '../upstream/lenient-socket.js';
import { readBody } from '../http/request-body.js';
import { AsyncQueue } from '../concurrency/async-queue.js';
import { createPrematureCloseError, toUpstreamError, awaitConnection } from '../upstream/errors.js';
import type { SendOptions } from '../upstream/send-options.js';
import { ABNORMAL_CLOSURE, closeWebSocket, HANDSHAKE_HEADERS, enqueueMessages, sendMessage } from './messages.js';

const MAX_BUFFERED_BYTES = 1024 * 1024;

/** The client side of a WebSocket that is being forwarded. */
export interface WebSocketRelay {
  readonly clientMessages: AsyncIterable<ClientMessage>;
  /** Returns the client's close status, once `clientMessages` has ended. */
  readonly getClientClose: () => CloseStatus;
  /** Called when the upstream has accepted the handshake, with a function that forwards a ping to it. */
  readonly onOpen: (ping: (data: Buffer) => void) => void;
}

/**
 * Opens a WebSocket to the upstream and relays the client's messages to it. Returns a streaming response whose parts
 * are the upstream's messages, or a buffered response if the upstream rejects the handshake.
 */
export async function connectUpstream(
  sendOptions: SendOptions,
  relay: WebSocketRelay,
  { limits, timeout }: Pick<ProxyOptions, 'limits' | 'timeout'>,
): Promise<Response> {
  const startTime = performance.now();
  const { url, address, authorization, host } = sendOptions.destination;
  const dialer = await sendOptions.connections.dialer;
  const connection = await awaitConnection(address, dialer.connect(url));
  normalizeNextResponseHead(connection, limits.headerSize);
  // Accept-Encoding is removed so that the body of a rejection is uncompressed.
  const headers = sendOptions.headers.withoutHopByHop().without('host', 'accept-encoding', ...HANDSHAKE_HEADERS);
  const socket = new WebSocket(url.origin, {
    createConnection: () => connection,
    handshakeTimeout: timeout,
    maxPayload: limits.decompressedSize,
    finishRequest(request) {
      request.path = sendOptions.target;
      if (host) request.setHeader('Host', host);
      if (authorization) request.setHeader('Authorization', authorization);
      for (const [name] of headers.entries()) request.setHeader(name, headers.getAll(name.toLowerCase()));
      request.end();
    },
  });
  const toResponseHead = ({
    statusCode = 502,
    statusMessage,
    rawHeaders,
  }: IncomingMessage): Omit<Response, 'parts'> => ({
    status: statusCode,
    statusText: statusMessage,
    headers: new HeaderList(rawHeaders).withoutHopByHop().without(...HANDSHAKE_HEADERS),
    at: performance.now() - startTime,
    trailers: HeaderList.EMPTY,
  });

  const parts = new AsyncQueue<Part>();
  enqueueMessages(parts, socket, limits, startTime);
  const response = await new Promise<Response>((resolve, reject) => {
    socket.on('error', (error) => reject(toUpstreamError(error, address)));
    socket.on('upgrade', (response) => {
      // A server may select no subprotocol (RFC 6455, 4.2.2), which ws rejects. The real client validates the
      // selection.
      delete response.headers['sec-websocket-protocol'];
      socket.once('open', () => resolve({ ...toResponseHead(response), parts, streamed: true }));
    });
    socket.on('unexpected-response', (_, response) => {
      const head = toResponseHead(response);
      readBody(response, head.headers, { ...limits, bodySize: limits.parseSize })
        .then(
          ({ body }) => resolve({ ...head, parts: [{ body, at: head.at }] }),
          () => reject(createPrematureCloseError(address)),
        )
        .finally(() => socket.terminate());
    });
  });
  if (!response.streamed) return response;

  relay.onOpen((data) => {
    // Pings have no backpressure, so they are dropped while the upstream is not reading.
    if (socket.readyState === socket.OPEN && socket.bufferedAmount < MAX_BUFFERED_BYTES) socket.ping(data);
  });
  let isClientDisconnected = false;
  socket.on('close', (code, reason) => {
    response.trailers = toCloseTrailers({ code, reason: reason.toString() });
    if (isClientDisconnected) parts.end(getDisconnectError());
    else if (code === ABNORMAL_CLOSURE) parts.end(createPrematureCloseError(address));
    else parts.end();
  });
  forwardMessages(relay.clientMessages, socket).catch((error: unknown) => {
    if (getErrorCode(error) === UPSTREAM_BEHIND) parts.end(error as Error);
    isClientDisconnected = true;
    closeWebSocket(socket, relay.getClientClose());
  });
  return response;
}

async function forwardMessages(clientMessages: AsyncIterable<ClientMessage>, socket: WebSocket): Promise<void> {
  for await (const message of clientMessages) if (message !== 'end') await sendMessage(socket, message);
}
