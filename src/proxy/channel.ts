import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { CLIENT_DISCONNECTED } from '../context/outcome.js';
import { ExchangeError } from '../exchange/errors.js';
import type { HeaderList } from '../exchange/headers.js';
import type { ResponseHead } from '../exchange/response.js';

/** The connection on which a request was received. */
export interface ClientConnection {
  readonly socket: Socket;
  readonly isSecure: boolean;
  /** The named upstream whose port the client connected or tunneled to. Empty or unset for the main port. */
  readonly upstreamName?: string;
  /** The `host:port` of the CONNECT request, if the connection is an intercepted tunnel. */
  readonly tunnelAuthority?: string;
}

/** One request and its response stream, over HTTP/1 or HTTP/2. */
export interface Channel {
  readonly connection: ClientConnection;
  readonly version: string;
  readonly method: string;
  readonly url: string;
  readonly headers: HeaderList;
  readonly body: Readable | undefined;
  /** Empty until `body` has been read to its end. */
  readonly trailers: HeaderList;
  /** The response body's stream. Emits `close` when the response is complete or the client disconnects. */
  readonly output: Writable;
  /** Whether the response may never end, as when it has no `Content-Length`. Shutdown closes such a channel. */
  isStreaming: boolean;
  readonly headersSent: boolean;
  /** Called on shutdown instead of destroying `output`, for protocols that have a closing handshake. */
  closeGracefully?: () => void;
  /** Sends a 1xx response. */
  sendInterim(head: ResponseHead): void;
  /** Sends `head` and `body`, and ends the response. */
  sendBuffered(head: ResponseHead, body?: Buffer): void;
  /** Flushes `head` immediately. The caller then writes the body to `output`. */
  sendHead(head: ResponseHead): void;
  end(trailers: HeaderList): void;
  /** Terminates the response so that the client can detect that it is incomplete. */
  abort(): void;
}

/** A shared instance, because every conversation ends with this error and capturing a stack trace is expensive. */
const CLIENT_DISCONNECTED_ERROR = new ExchangeError(499, CLIENT_DISCONNECTED, 'The client disconnected.');
export const getDisconnectError = (): ExchangeError => CLIENT_DISCONNECTED_ERROR;

/**
 * Returns a signal that aborts when `channel` closes. The caller may wait on it indefinitely, so this also marks
 * the channel as streaming, which keeps it from blocking shutdown.
 */
export function createDisconnectSignal(channel: Channel): AbortSignal {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  channel.isStreaming = true;
  if (channel.output.destroyed) controller.abort(getDisconnectError());
  else channel.output.once('close', () => controller.abort(getDisconnectError()));
  return controller.signal;
}

/** Resolves when `stream` emits `event` or closes, or after `timeoutMs`, whichever comes first. */
export function waitForEvent(stream: Writable, event: 'drain' | 'close', timeoutMs?: number): Promise<void> {
  return new Promise((resolve) => {
    const onDone = (): void => {
      clearTimeout(timer);
      stream.off(event, onDone).off('close', onDone);
      resolve();
    };
    const timer = timeoutMs === undefined ? undefined : setTimeout(onDone, Math.max(timeoutMs, 0));
    if (stream.destroyed) onDone();
    else stream.on(event, onDone).on('close', onDone);
  });
}

/**
 * Waits until `offsetMs` after `pacingStart`, for `--timing recorded`. Without a `pacingStart`, resolves immediately.
 */
export async function waitForRecordedTime(
  stream: Writable,
  pacingStart: number | undefined,
  offsetMs: number,
): Promise<void> {
  if (pacingStart !== undefined) await waitForEvent(stream, 'close', pacingStart + offsetMs - performance.now());
}
