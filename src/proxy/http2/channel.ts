import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { HeaderList } from '../../exchange/headers.js';
import type { ResponseHead } from '../../exchange/response.js';
import type { Channel, ClientConnection } from '../channel.js';
import { fromHttp2Headers, toHttp2Headers } from './headers.js';

/** A channel over one HTTP/2 stream. */
export class Http2Channel implements Channel {
  readonly version = '2';
  readonly method: string;
  readonly url: string;
  readonly headers: HeaderList;
  readonly body: ServerHttp2Stream | undefined;
  trailers = HeaderList.EMPTY;
  isStreaming = false;

  constructor(
    readonly connection: ClientConnection,
    readonly output: ServerHttp2Stream,
    headerObject: IncomingHttpHeaders,
    rawHeaders: readonly string[] | undefined,
  ) {
    this.method = headerObject[':method'] ?? 'GET';
    this.url = headerObject[':path'] ?? '';
    const headers = fromHttp2Headers(headerObject, rawHeaders);
    this.headers = headerObject[':authority'] ? headers.with('host', headerObject[':authority']) : headers;
    this.body = output.endAfterHeaders ? undefined : output;
    // A reset emits `error` and then `close`. Handlers only need the latter.
    output.on('error', () => undefined);
    output.on('trailers', (trailers: IncomingHttpHeaders, _: number, rawTrailers?: string[]) => {
      this.trailers = fromHttp2Headers(trailers, rawTrailers);
    });
  }

  get headersSent(): boolean {
    return this.output.headersSent;
  }

  sendInterim({ status, headers }: ResponseHead): void {
    if (this.#isOpen) this.output.additionalHeaders({ ...toHttp2Headers(headers), ':status': status });
  }

  sendBuffered(head: ResponseHead, body?: Buffer): void {
    this.#sendHeaders(head, !body?.length, false);
    if (body?.length && this.#isOpen) this.output.end(body);
  }

  sendHead(head: ResponseHead): void {
    this.isStreaming = !head.headers.has('content-length');
    this.#sendHeaders(head, false, true);
  }

  end(trailers: HeaderList, lastChunk?: Buffer): void {
    if (!this.#isOpen) return;
    this.output.once('wantTrailers', () => {
      if (this.#isOpen) this.output.sendTrailers(toHttp2Headers(trailers.withoutHopByHop()));
    });
    this.output.end(lastChunk);
  }

  abort(): void {
    this.output.destroy(new Error('The response was aborted'));
  }

  get #isOpen(): boolean {
    return !this.output.destroyed && !this.output.closed;
  }

  #sendHeaders({ status, headers }: ResponseHead, endStream: boolean, waitForTrailers: boolean): void {
    const headerObject = toHttp2Headers(headers.withoutHopByHop());
    headerObject[':status'] = status;
    const options = { endStream, waitForTrailers, sendDate: false };
    if (this.#isOpen) this.output.respond(headerObject, options);
  }
}
