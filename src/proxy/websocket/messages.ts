import type { WebSocket } from 'ws';
import { BINARY_MESSAGE_TYPE, Body } from '../../exchange/body.js';
import { type CloseStatus, isCloseCode } from '../../exchange/protocols/websocket-close.js';
import type { Limits } from '../../exchange/limits.js';
import type { Part, ClientMessage } from '../../exchange/request.js';
import type { AsyncQueue } from '../concurrency/async-queue.js';

// These two codes are reserved for local use and never appear in a close frame (RFC 6455, 7.4.1).
const NO_STATUS_RECEIVED = 1005;
export const ABNORMAL_CLOSURE = 1006;
const MAX_REASON_BYTES = 123;
/** How long the peer gets to complete the closing handshake. */
const CLOSE_TIMEOUT_MS = 2000;

/** Not forwarded, because the client and upstream connections negotiate their handshake and compression separately. */
export const HANDSHAKE_HEADERS = [
  'sec-websocket-key',
  'sec-websocket-accept',
  'sec-websocket-version',
  'sec-websocket-extensions',
];

export function enqueueMessages(
  queue: AsyncQueue<Part> | AsyncQueue<ClientMessage>,
  socket: WebSocket,
  limits: Limits,
  startTime: number,
): void {
  queue.setSource(socket);
  socket.on('message', (data, isBinary) => {
    queue.push({
      body: new Body(data as Buffer, isBinary ? BINARY_MESSAGE_TYPE : '', limits),
      at: performance.now() - startTime,
    });
  });
}

/**
 * Resolves once the message is written, which provides backpressure. A write error surfaces as the socket's `close`
 * event.
 */
export function sendMessage(socket: WebSocket, { body }: Part): Promise<void> {
  return new Promise((resolve) =>
    socket.send(body.bytes, { binary: body.type === BINARY_MESSAGE_TYPE }, () => resolve()),
  );
}

export function closeWebSocket(socket: WebSocket, { code, reason }: CloseStatus): void {
  socket.resume();
  if (code === NO_STATUS_RECEIVED) socket.close();
  else if (!isCloseCode(code)) socket.terminate();
  else socket.close(code, truncateReason(reason));
  setTimeout(() => socket.terminate(), CLOSE_TIMEOUT_MS).unref();
}

/** Truncates `reason` to `MAX_REASON_BYTES`, and drops a character that the limit splits. */
function truncateReason(reason: string): string {
  const prefix = Buffer.from(reason).toString('utf8', 0, MAX_REASON_BYTES);
  return prefix.replace(/\ufffd+$/, '');
}
