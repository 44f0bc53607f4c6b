import {
  type ClientHttp2Session,
  type ClientHttp2Stream,
  connect,
  constants,
  type IncomingHttpHeaders,
} from 'node:http2';
import { Readable } from 'node:stream';
import type { CancellationSource } from '../../context/upstream.js';
import { Body } from '../../exchange/body.js';
import { HeaderList } from '../../exchange/headers.js';
import { type ResponseHead, mayHaveBody, type Response } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import { getDisconnectError } from '../channel.js';
import type { ProxyOptions } from '../options.js';
import type { Dialer } from './dialer.js';
import { AsyncQueue } from '../concurrency/async-queue.js';
import { createPrematureCloseError, toUpstreamError, awaitConnection, createTimeoutError } from './errors.js';
import type { Destination, UpstreamRequest } from './destinations.js';
import { fromHttp2Headers, toHttp2Headers } from '../http2/headers.js';

/** An open HTTP/2 stream to an upstream. */
export interface UpstreamStream {
  readonly stream: ClientHttp2Stream;
  readonly head: Promise<ResponseHead>;
  /** Resolves with the trailers when the stream ends, or rejects if it was reset or cancelled. */
  readonly completion: Promise<HeaderList>;
}

/** Sends requests to upstreams over HTTP/2, with one session for each origin. */
export class Http2Client {
  readonly #sessions = new Map<string, Promise<ClientHttp2Session>>();

  constructor(
    private readonly dialer: Dialer,
    private readonly options: Pick<ProxyOptions, 'limits' | 'timeout'>,
  ) {}

  /** Sends the request head; the caller writes the body. The stream is cancelled when `cancellation` emits `close`. */
  async openStream(
    destination: Destination,
    { method, target, headers }: Pick<UpstreamRequest, 'method' | 'target' | 'headers'>,
    cancellation: CancellationSource,
    waitForTrailers = false,
  ): Promise<UpstreamStream> {
    const { url, address, authorization } = destination;
    const session = await awaitConnection(address, this.#getSession(url));
    if (cancellation.destroyed) throw getDisconnectError();
    const requestHeaders = {
      ...(authorization && { authorization }),
      ...toHttp2Headers(headers.without('host', 'expect')),
    };
    const stream = session.request(
      { ...requestHeaders, ':method': method, ':path': target, ':authority': destination.host ?? url.host },
      { endStream: false, waitForTrailers },
    );
    let failure: Error | undefined;
    let trailers = HeaderList.EMPTY;
    stream.on('error', (error: Error) => {
      failure ??= toUpstreamError(error, address);
    });
    stream.on('trailers', (headerObject: IncomingHttpHeaders, _: number, rawHeaders?: string[]) => {
      trailers = fromHttp2Headers(headerObject, rawHeaders);
    });
    cancellation.once('close', () => {
      failure ??= getDisconnectError();
      stream.close(constants.NGHTTP2_CANCEL);
      stream.resume();
    });

    const completion = new Promise<HeaderList>((resolve, reject) => {
      const onStreamEnd = (): void => {
        if (failure) reject(failure);
        else if (stream.rstCode) reject(createPrematureCloseError(address));
        else resolve(trailers);
      };
      // When the connection is lost, Node emits a normal `end` first, and sets `rstCode` only as the stream closes.
      stream.once('end', () => setImmediate(onStreamEnd)).once('close', onStreamEnd);
    });
    const head = new Promise<ResponseHead>((resolve, reject) => {
      stream.once('response', (headerObject: IncomingHttpHeaders, _: number, rawHeaders?: string[]) =>
        resolve({ status: Number(headerObject[':status']), headers: fromHttp2Headers(headerObject, rawHeaders) }),
      );
      completion.then(() => reject(createPrematureCloseError(address)), reject);
    });
    return { stream, head, completion };
  }

  /** Sends a plain HTTP request to an upstream that supports only HTTP/2. */
  async send(destination: Destination, request: UpstreamRequest, cancellation: CancellationSource): Promise<Response> {
    const startTime = performance.now();
    const hasTrailers = request.trailers.names.length > 0;
    const { stream, head, completion } = await this.openStream(destination, request, cancellation, hasTrailers);
    stream.once('wantTrailers', () => stream.sendTrailers(toHttp2Headers(request.trailers)));
    Readable.from(request.body.chunks(), { objectMode: false })
      .on('error', (error) => stream.destroy(error))
      .pipe(stream);
    const headTimer = setTimeout(
      () => stream.destroy(createTimeoutError(destination.address, this.options.timeout)),
      this.options.timeout,
    );
    const { status, headers } = await head.finally(() => clearTimeout(headTimer));

    const parts = new AsyncQueue<Part>().setSource(stream);
    const response: Response = {
      status,
      headers,
      at: performance.now() - startTime,
      parts,
      trailers: HeaderList.EMPTY,
      encoded: true,
    };
    let remainingBytes = mayHaveBody(request.method, status) ? Number(headers.get('content-length') ?? 0) : 0;
    stream.on('data', (chunk: Buffer) => {
      remainingBytes -= chunk.length;
      parts.push({
        body: new Body(chunk, headers.get('content-type'), this.options.limits),
        at: performance.now() - startTime,
      });
    });
    completion.then(
      (trailers) => {
        response.trailers = trailers;
        // RST_STREAM with NO_ERROR looks like a normal end, so only Content-Length reveals a truncated body.
        parts.end(remainingBytes > 0 ? createPrematureCloseError(destination.address) : undefined);
      },
      (error: unknown) => parts.end(error as Error),
    );
    return response;
  }

  close(): void {
    for (const session of this.#sessions.values())
      session.then(
        (openSession) => openSession.destroy(),
        () => undefined,
      );
  }

  async #getSession(url: URL): Promise<ClientHttp2Session> {
    const cachedSession = this.#sessions.get(url.origin);
    const session = await cachedSession?.catch(() => undefined);
    if (session && !session.closed && !session.destroyed) return session;
    // A concurrent request may have started to reconnect during the await.
    const latestSession = this.#sessions.get(url.origin);
    if (latestSession && latestSession !== cachedSession) return latestSession;
    const newSession = this.dialer.connect(url, ['h2']).then((socket) => {
      const options = { createConnection: () => socket, maxSessionMemory: 1024, maxHeaderListPairs: 10_000 };
      return connect(url.origin, options).on('error', () => undefined);
    });
    this.#sessions.set(url.origin, newSession);
    return newSession;
  }
}
