import { EventEmitter } from 'node:events';
import http, { type ClientRequest, type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { Readable, type Stream } from 'node:stream';
import { createProxyServer } from 'http-proxy-3';
import type { CancellationSource } from '../../context/upstream.js';
import { Body } from '../../exchange/body.js';
import { getErrorCode, ExchangeError } from '../../exchange/errors.js';
import { HeaderList, isHeaderValue } from '../../exchange/headers.js';
import { createStreamingResponse } from '../../exchange/streaming-response.js';
import { memoize } from '../../exchange/caching/memoize.js';
import type { ResponseHead, Response } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import { getDisconnectError } from '../channel.js';
import type { ProxyOptions } from '../options.js';
import type { Dialer } from './dialer.js';
import { addBrackets, getPort } from '../hosts.js';
import { createBadGatewayError, createPrematureCloseError, toUpstreamError, createTimeoutError } from './errors.js';
import { type Destination, createDestination, type UpstreamRequest } from './destinations.js';
import { fixContentLengthOrder } from '../http/channel.js';
import { discardWriteResetErrors, normalizeNextResponseHead } from './lenient-socket.js';

const POOL_OPTIONS = {
  // Below the common server keep-alive timeout of five seconds, so that wsrec closes an idle connection first.
  shared: { keepAlive: true, timeout: 4000 },
  // The upstream has authenticated this connection, so it stays open for as long as the client's connection does.
  pinned: { keepAlive: true, maxSockets: 1 },
} as const;
export type PoolKind = keyof typeof POOL_OPTIONS;

const IDEMPOTENT_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE', 'TRACE']);

/** Sends requests to upstreams over HTTP/1.1, on keep-alive connections. */
export class Http1Client {
  readonly #agents: { readonly plain: http.Agent; readonly secure: https.Agent };
  /** Cached by origin, because http-proxy-3 is slow to merge per-call options and to read the components of a `URL`. */
  readonly #getProxyServer = memoize((origin) => {
    const url = new URL(origin);
    return createProxyServer({
      target: { protocol: url.protocol, host: url.hostname, hostname: url.hostname, port: getPort(url) },
      agent: this.#agents[url.protocol === 'https:' ? 'secure' : 'plain'],
      buffer: { pipe: (request: ClientRequest) => this.#openedRequests.push(request) } as unknown as Stream,
      toProxy: true,
      prependPath: false,
      selfHandleResponse: true,
    });
  });
  readonly #openedRequests: ClientRequest[] = [];

  constructor(
    private readonly dialer: Dialer,
    private readonly options: Pick<ProxyOptions, 'limits' | 'timeout'>,
    poolKind: PoolKind,
  ) {
    this.#agents = { plain: new http.Agent(POOL_OPTIONS[poolKind]), secure: new https.Agent(POOL_OPTIONS[poolKind]) };
    this.#attachDialer(this.#agents.plain, 'http');
    this.#attachDialer(this.#agents.secure, 'https');
  }

  /** @param canRetry whether to retry once if a reused connection is reset before the response starts */
  send(
    destination: Destination,
    upstreamRequest: UpstreamRequest,
    cancellation: CancellationSource,
    canRetry = IDEMPOTENT_METHODS.has(upstreamRequest.method),
  ): Promise<Response> {
    return new Promise((resolve, reject) => {
      if (cancellation.destroyed) throw getDisconnectError();
      const startTime = performance.now();
      const interimHeads: ResponseHead[] = [];
      let response: IncomingMessage | undefined;
      // Corporate proxies expect plain HTTP with an absolute-form target, and often reject CONNECT for it.
      const proxy = destination.url.protocol === 'http:' ? this.dialer.getProxy(destination.url) : undefined;
      const request = this.#openRequest(proxy ?? destination.url, upstreamRequest.method, (error) => {
        if (response) return;
        clearTimeout(idleTimer);
        // The upstream may close an idle connection just as a request is written to it.
        if (canRetry && request.reusedSocket && getErrorCode(error) === 'ECONNRESET')
          resolve(this.send(destination, upstreamRequest, cancellation, false));
        else reject(toUpstreamError(error, destination.address));
      });
      const abortRequest = (error: Error): void => {
        if (!response?.complete) (response ?? request).destroy(error);
      };
      cancellation.once('close', () => {
        if (!response?.complete) abortRequest(getDisconnectError());
      });
      const idleTimer = setTimeout(
        () => abortRequest(createTimeoutError(destination.address, this.options.timeout)),
        this.options.timeout,
      );
      request.on('information', (head) => {
        if (head.statusCode !== 100)
          interimHeads.push({
            status: head.statusCode,
            statusText: head.statusMessage,
            headers: new HeaderList(head.rawHeaders).withoutHopByHop(),
          });
      });
      request.on('response', (incoming) => {
        clearTimeout(idleTimer);
        if ((incoming.statusCode ?? 0) < 200 || !isHeaderValue(incoming.statusMessage ?? '')) {
          reject(createBadGatewayError(`${destination.address} sent a status line that is not valid HTTP.`));
          request.destroy();
          return;
        }
        // The consumer of the parts receives the error. This listener keeps it from being uncaught until then.
        response = incoming.on('error', () => undefined);
        const at = performance.now() - startTime;
        // By the next tick, a response that was received in one packet is complete and can be buffered.
        process.nextTick(() => resolve(this.#createResponse(incoming, destination, startTime, at, interimHeads)));
      });
      writeRequest(
        request,
        destination,
        proxy ? toProxyRequest(upstreamRequest, destination, proxy) : upstreamRequest,
        idleTimer,
      );
    });
  }

  close(): void {
    for (const agent of Object.values(this.#agents)) agent.destroy();
  }

  /** Makes `agent` open its sockets through the dialer. */
  #attachDialer(agent: http.Agent, scheme: 'http' | 'https'): void {
    const createConnection = (
      { host, port }: { host: string; port: number },
      callback: (error: unknown, socket?: Socket) => void,
    ): void => {
      const url = new URL(`${scheme}://${addBrackets(host)}:${port}`);
      this.dialer.connect(url).then((socket) => callback(null, discardWriteResetErrors(socket)), callback);
    };
    Object.assign(agent, { createConnection });
  }

  /**
   * Returns an unsent `ClientRequest` to `url`. http-proxy-3 rewrites the target and headers that it is passed, so it
   * receives a placeholder. The `buffer.pipe` option captures its outgoing request, which `writeRequest` then fills in.
   */
  #openRequest(url: URL, method: string, onError: (error: Error) => void): ClientRequest {
    const placeholderRequest = Object.assign(new EventEmitter(), { method, url: '/', headers: {}, socket: {} });
    this.#getProxyServer(url.origin).web(
      placeholderRequest as unknown as IncomingMessage,
      new EventEmitter() as unknown as ServerResponse,
      onError,
    );
    const request = this.#openedRequests.pop();
    if (!request) throw new Error('http-proxy-3 opened no request');
    const { headerSize } = this.options.limits;
    request.maxHeadersCount = 0;
    request.once('socket', (socket) => normalizeNextResponseHead(socket, headerSize));
    return Object.assign(request, { maxHeaderSize: headerSize });
  }

  #createResponse(
    incoming: IncomingMessage,
    destination: Destination,
    startTime: number,
    at: number,
    interimHeads: ResponseHead[],
  ): Response {
    const headers = new HeaderList(incoming.rawHeaders).withoutHopByHop();
    const contentType = headers.get('content-type') ?? '';
    const { limits, timeout } = this.options;
    const toPart = (bytes: Buffer): Part => ({
      body: new Body(bytes, contentType, limits),
      at: performance.now() - startTime,
    });
    const { statusCode: status = 502, statusMessage: statusText } = incoming;
    const head = {
      status,
      statusText,
      headers,
      at,
      encoded: true,
      interim: interimHeads.length > 0 ? interimHeads : undefined,
    };
    if (incoming.complete) {
      const bytes = (incoming.read() as Buffer | null) ?? Buffer.alloc(0);
      incoming.resume();
      return Object.assign(head, { parts: [toPart(bytes)], trailers: new HeaderList(incoming.rawTrailers) });
    }

    // The idle timeout applies only to a body of known length: a stream may pause indefinitely.
    const idleTimeoutMs = headers.has('content-length') ? timeout : undefined;
    return createStreamingResponse({ ...head, trailers: HeaderList.EMPTY }, (response) =>
      readParts(incoming, response, destination, toPart, idleTimeoutMs),
    );
  }
}

/**
 * Yields the body of `incoming` chunk by chunk, and then sets `response.trailers`.
 *
 * @param idleTimeoutMs the longest wait for a chunk, or `undefined` for no limit
 */
async function* readParts(
  incoming: IncomingMessage,
  response: Response,
  { address }: Destination,
  toPart: (bytes: Buffer) => Part,
  idleTimeoutMs: number | undefined,
): AsyncGenerator<Part> {
  const startIdleTimer = (): NodeJS.Timeout | undefined =>
    idleTimeoutMs === undefined
      ? undefined
      : setTimeout(() => incoming.destroy(createTimeoutError(address, idleTimeoutMs)), idleTimeoutMs);
  let timer = startIdleTimer();
  try {
    for await (const chunk of incoming) {
      clearTimeout(timer);
      yield toPart(chunk as Buffer);
      timer = startIdleTimer();
    }
    response.trailers = new HeaderList(incoming.rawTrailers);
  } catch (error) {
    throw error instanceof ExchangeError ? error : createPrematureCloseError(address);
  } finally {
    clearTimeout(timer);
  }
}

/** Converts `upstreamRequest` to absolute form with the credentials of the corporate `proxy`. */
function toProxyRequest(upstreamRequest: UpstreamRequest, { url }: Destination, proxy: URL): UpstreamRequest {
  const { authorization } = createDestination(proxy);
  const headers = authorization
    ? upstreamRequest.headers.with('Proxy-Authorization', authorization)
    : upstreamRequest.headers;
  return { ...upstreamRequest, target: url.origin + upstreamRequest.target, headers };
}

function writeRequest(
  request: ClientRequest,
  destination: Destination,
  upstreamRequest: UpstreamRequest,
  idleTimer: NodeJS.Timeout,
): void {
  const { target, body, trailers, isChunked } = upstreamRequest;
  request.path = target;
  // http-proxy-3 adds its own Content-Length to DELETE and OPTIONS.
  if (request.hasHeader('content-length')) request.removeHeader('content-length');
  request.setHeader('Host', destination.host ?? destination.url.host);
  const headers = upstreamRequest.headers.without('host', 'expect', isChunked ? 'content-length' : 'trailer');
  for (const [name, value] of fixContentLengthOrder(headers).entries()) request.appendHeader(name, value);
  if (destination.authorization && !headers.has('authorization'))
    request.setHeader('Authorization', destination.authorization);
  if (isChunked) {
    request.setHeader('Transfer-Encoding', 'chunked');
    request.addTrailers(trailers.entries());
  } else if (!headers.has('content-length')) {
    const needsContentLength = body.size > 0 || /^(POST|PUT|PATCH)$/.test(upstreamRequest.method);
    if (needsContentLength) request.setHeader('Content-Length', body.size);
  }

  if (Buffer.isBuffer(body.source)) request.end(body.size > 0 ? body.source : undefined);
  else {
    const source = Readable.from(body.chunks(), { objectMode: false });
    source.on('data', () => idleTimer.refresh()).on('error', (error) => request.destroy(error));
    source.pipe(request);
    // Stop the upload if the response ends first: the body's temporary file is about to be closed.
    request.once('response', (response) =>
      response.once('end', () => {
        if (!request.writableEnded) request.destroy();
      }),
    );
  }
}
