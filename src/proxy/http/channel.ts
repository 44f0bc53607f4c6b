import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http';
import { HeaderList } from '../../exchange/headers.js';
import type { ResponseHead } from '../../exchange/response.js';
import type { Channel, ClientConnection } from '../channel.js';

const EMPTY_BUFFER = Buffer.alloc(0);

/** A channel over HTTP/1.0 or HTTP/1.1. */
export class Http1Channel implements Channel {
  readonly version: string;
  readonly method: string;
  readonly url: string;
  readonly headers: HeaderList;
  readonly body: IncomingMessage | undefined;
  isStreaming = false;
  closeGracefully?: () => void;

  constructor(
    readonly connection: ClientConnection,
    incoming: IncomingMessage,
    readonly output: ServerResponse,
  ) {
    this.version = incoming.httpVersion;
    this.method = incoming.method ?? 'GET';
    this.url = incoming.url ?? '/';
    this.headers = new HeaderList(incoming.rawHeaders);
    this.body = this.headers.has('content-length') || this.headers.has('transfer-encoding') ? incoming : undefined;
  }

  get trailers(): HeaderList {
    return new HeaderList(this.output.req.rawTrailers);
  }

  get headersSent(): boolean {
    return this.output.headersSent;
  }

  sendInterim(head: ResponseHead): void {
    if (this.version === '1.0') return;
    if (head.status === 100) this.output.writeContinue();
    else this.output.socket?.write(serializeHead(head), 'latin1');
  }

  sendBuffered(head: ResponseHead, body?: Buffer): void {
    this.#writeHead(head, false);
    this.output.end(body);
  }

  sendHead(head: ResponseHead): void {
    this.isStreaming = !head.headers.has('content-length');
    this.#writeHead(head, this.isStreaming && this.version !== '1.0');
    // `flushHeaders` would write Latin-1 headers as UTF-8.
    this.output.write(EMPTY_BUFFER);
  }

  end(trailers: HeaderList): void {
    this.output.addTrailers(trailers.entries());
    this.output.end();
  }

  /**
   * Flushes pending writes first. An HTTP/1.0 body may be delimited by the close, so only a TCP reset signals
   * truncation.
   */
  abort(): void {
    const { socket } = this.output;
    if (!socket) {
      this.output.destroy();
      return;
    }
    const shouldReset = this.version === '1.0' && !this.connection.isSecure;
    socket.write(EMPTY_BUFFER, () => (shouldReset ? socket.resetAndDestroy() : socket.destroy()));
  }

  #writeHead({ status, statusText, headers }: ResponseHead, isChunked: boolean): void {
    this.output.sendDate = false;
    // Node throws ERR_HTTP_TRAILER_INVALID for a `Trailer` header on a response that is not chunked.
    const outgoingHeaders = fixContentLengthOrder(isChunked ? headers : headers.without('trailer'));
    this.output.writeHead(status, statusText ?? STATUS_CODES[status] ?? '', outgoingHeaders.raw as string[]);
  }
}

export function serializeHead({ status, statusText, headers }: ResponseHead): string {
  const lines = headers.entries().map(([name, value]) => `${name}: ${value}\r\n`);
  return `HTTP/1.1 ${status} ${statusText ?? STATUS_CODES[status] ?? ''}\r\n${lines.join('')}\r\n`;
}

/**
 * Moves `Content-Length` last if `Content-Disposition` has non-ASCII bytes, which Node corrupts when it follows the
 * length.
 */
export function fixContentLengthOrder(headers: HeaderList): HeaderList {
  const disposition = headers.get('content-disposition');
  const length = disposition && /[\x80-\xff]/.test(disposition) ? headers.get('content-length') : undefined;
  return length === undefined ? headers : headers.without('content-length').with('Content-Length', length);
}
