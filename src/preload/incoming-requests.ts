import type { EventEmitter } from 'node:events';
import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Server } from 'node:net';
import { decodePercent } from '../exchange/syntax/form.js';
import { CASSETTE_HEADER, CONTEXT_HEADER, decodeCassetteHeader } from '../proxy/routing/addressing.js';
import { BAGGAGE_HEADER, findBaggageCassette } from '../proxy/routing/baggage.js';
import { type CassetteContext, isRemoteOwner, RemoteOwner } from './cassette-context.js';
import { type AnyFunction, wrapMethod } from './wrap-method.js';

/** The events with which an HTTP/1 server emits a request, and then its response or its socket. */
const REQUEST_EVENTS = new Set<unknown>(['request', 'checkContinue', 'checkExpectation', 'upgrade', 'connect']);
/** A browser can't add a header to a WebSocket handshake, so the name is the last query parameter. */
const CONTEXT_PARAMETER_PATTERN = new RegExp(`[?&]${CONTEXT_HEADER}=([^&]*)$`);

/**
 * Makes each HTTP server of this thread handle a request in the cassette that the request names. Every server class
 * extends `net.Server`, so this loads no HTTP module.
 */
export function watchServers(context: CassetteContext): void {
  registerServers(context);

  /** Calls `emit` in the context of `cassette`, in which `streams` then also emit their events. */
  function emitInCassette(cassette: string | undefined, streams: readonly unknown[], emit: () => unknown): unknown {
    if (!cassette && !isRemoteOwner(context.storage.getStore())) return emit();
    // In a test's own process, the plug-in already attributes the running test's requests.
    if (cassette && cassette === context.resolver?.assignOwner().cassette) return emit();
    const owner = cassette ? new RemoteOwner(cassette) : undefined;
    context.interceptRequests();
    // A stream's events come from its connection's async context, which the other requests on it share.
    for (const stream of streams.filter(isEmitter))
      wrapEmit(stream, (_, __, emitEvent) => context.storage.run(owner, emitEvent));
    return context.storage.run(owner, emit);
  }

  const emitSessionEvent: EmitWrapper = (_, [event, stream, headers, , rawHeaders], emit) =>
    event === 'stream'
      ? emitInCassette(takeCassette(headers as IncomingHttpHeaders, rawHeaders as string[]), [stream], emit)
      : emit();

  wrapEmit(Server.prototype, (server, [event, subject, responseOrSocket], emit) => {
    if (!isHttpServer(server)) return emit();
    if (event === 'session' && isEmitter(subject)) wrapEmit(subject, emitSessionEvent);
    if (!REQUEST_EVENTS.has(event) || !isHttp1Request(subject)) return emit();
    return emitInCassette(takeRequestCassette(subject), [subject, responseOrSocket], emit);
  });
}

/** Keeps the port of each HTTP server in the registry, and that of any other in `relayPorts`, while it listens. */
function registerServers(context: CassetteContext): void {
  function updatePort(server: unknown, update: 'addPort' | 'removePort'): void {
    if (!(server instanceof Server)) return;
    const address = server.address();
    if (!address) return;
    if (!isHttpServer(server)) {
      if (typeof address === 'object') context.relayPorts[update === 'addPort' ? 'add' : 'delete'](address.port);
      return;
    }
    // A server outlives the test that started it, so its calls outside any request belong to no test.
    context.inheritedOwner = undefined;
    if (typeof address === 'object') context.servers[update](address.port);
  }

  wrapEmit(Server.prototype, (server, [event], emit) => {
    if (event === 'listening') updatePort(server, 'addPort');
    return emit();
  });
  // The port may accept connections long before `listening`, if the program goes on with synchronous work.
  wrapMethod(
    Server.prototype,
    'listen',
    (listen) =>
      function (...args) {
        const result = listen.apply(this, args);
        updatePort(this, 'addPort');
        return result;
      },
  );
  // The `close` event may come after another server has bound the port.
  wrapMethod(
    Server.prototype,
    'close',
    (close) =>
      function (...args) {
        updatePort(this, 'removePort');
        return close.apply(this, args);
      },
  );
}

function takeRequestCassette(request: IncomingMessage): string | undefined {
  const match = request.headers.upgrade ? CONTEXT_PARAMETER_PATTERN.exec(request.url ?? '') : null;
  if (match) request.url = match.input.slice(0, match.index);
  // Node builds `headersDistinct` on first access, and expects `rawHeaders` to have its original length then.
  if (CONTEXT_HEADER in request.headers) Reflect.deleteProperty(request.headersDistinct, CONTEXT_HEADER);
  return takeCassette(request.headers, request.rawHeaders) ?? (match?.[1] && decodePercent(match[1]));
}

/** Returns the cassette that a request's `headers` name, and removes `CONTEXT_HEADER` from both lists. */
function takeCassette(headers: IncomingHttpHeaders, rawHeaders: string[]): string | undefined {
  const encodedCassette = headers[CASSETTE_HEADER] ?? headers[CONTEXT_HEADER];
  if (CONTEXT_HEADER in headers) {
    Reflect.deleteProperty(headers, CONTEXT_HEADER);
    for (let i = rawHeaders.length - 2; i >= 0; i -= 2)
      if (rawHeaders[i]?.toLowerCase() === CONTEXT_HEADER) rawHeaders.splice(i, 2);
  }
  if (encodedCassette) return decodeCassetteHeader(String(encodedCassette));
  return findBaggageCassette(headers[BAGGAGE_HEADER]?.toString());
}

type EmitWrapper = (emitter: object, args: unknown[], emit: () => unknown) => unknown;

/** Wraps the `emit` method of `target`. An inherited one is looked up for each event, since `node:domain` replaces it. */
function wrapEmit(target: object, wrapper: EmitWrapper): void {
  const ownEmit = Object.getOwnPropertyDescriptor(target, 'emit')?.value as AnyFunction | undefined;
  function emit(this: object, ...args: unknown[]): unknown {
    const original = ownEmit ?? (Object.getPrototypeOf(target) as { emit: AnyFunction }).emit;
    return wrapper(this, args, () => original.apply(this, args));
  }
  Object.defineProperty(target, 'emit', { value: emit, writable: true, configurable: true });
}

const isEmitter = (value: unknown): value is EventEmitter =>
  typeof value === 'object' && value !== null && 'emit' in value;
const isHttpServer = (server: object): boolean => 'keepAliveTimeout' in server || 'updateSettings' in server;
/** Test libraries emit mock requests, and an HTTP/2 request is handled as its session's stream. */
const isHttp1Request = (value: unknown): value is IncomingMessage =>
  isEmitter(value) && 'headersDistinct' in value && 'httpVersionMajor' in value && value.httpVersionMajor === 1;
