import { subscribe } from 'node:diagnostics_channel';
import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { addBrackets, stripBrackets } from '../proxy/hosts.js';
import { CASSETTE_HEADER } from '../proxy/routing/addressing.js';
import { BAGGAGE_HEADER, findBaggageCassette } from '../proxy/routing/baggage.js';
import { loadBuiltin } from './builtins.js';
import { wrapMethod } from './wrap-method.js';

// A label is added as a request is sent. That is after any signing, so wsrec can remove it without invalidating a
// signature. It is also below a client's redirect handling, so each hop is labeled for its own URL.

/** The header that carries a cassette name. */
export interface Label {
  readonly name: string;
  readonly value: string;
}

/** Chooses the label for each request that this process sends. */
export interface RequestLabeler {
  /** Returns the label for `request`, or `undefined` if it must not have one. */
  getLabel(url: URL, request: object): Label | undefined;
  /** Records that `request` was sent on `socket`. */
  trackSocket(socket: Socket, request: object): void;
}

interface UndiciRequest {
  readonly method: string;
  readonly origin: string | URL;
  readonly path: string;
  /** Alternating names and values, or CRLF-separated lines in older versions of undici. */
  readonly headers: string | readonly unknown[];
  addHeader(name: string, value: string): void;
}

/** The internal method through which Node serializes every request head, however its headers were set. */
interface HeadWriter {
  _storeHeader: (this: ClientRequest, firstLine: string, headers: unknown) => void;
}

/** The internal fields in which a request keeps its serialized head until it has a socket. */
interface BufferedHead {
  _header: string | null;
  readonly outputData: readonly { data: unknown }[];
}

interface AgentAddress {
  readonly host?: string;
  readonly port?: number | string;
  readonly socketPath?: string;
}

function parseRequestUrl(origin: string, target: string): URL | undefined {
  const url = target.startsWith('/') ? origin.replace(/\/$/, '') + target : target;
  return URL.canParse(url) ? new URL(url) : undefined;
}

const formatAuthority = (host: string, port: number | string): string => `${addBrackets(stripBrackets(host))}:${port}`;

function findHeaderValue(headerList: readonly unknown[], name: string): string | undefined {
  const index = headerList.findIndex((item, i) => i % 2 === 0 && String(item).toLowerCase() === name);
  return index < 0 ? undefined : String(headerList[index + 1]);
}

/** Whether a request already names a cassette, in a way that takes precedence over `label`. */
export function hasOwnLabel({ name }: Label, getHeader: (name: string) => string | undefined): boolean {
  if (getHeader(CASSETTE_HEADER) !== undefined) return true;
  if (name !== BAGGAGE_HEADER && getHeader(name) !== undefined) return true;
  return name !== CASSETTE_HEADER && findBaggageCassette(getHeader(BAGGAGE_HEADER)) !== undefined;
}

/** Covers `fetch`, `WebSocket` and the undici package. */
function interceptUndici(labeler: RequestLabeler): void {
  subscribe('undici:request:create', (message) => {
    const { request } = message as { request: UndiciRequest };
    const { method, origin, path, headers } = request;
    const headerList =
      typeof headers === 'string'
        ? headers.split(/\r\n/).flatMap((line) => line.split(/:(.*)/, 2).concat('').slice(0, 2))
        : headers;
    const url = method === 'CONNECT' ? undefined : parseRequestUrl(String(origin), path);
    const label = url && labeler.getLabel(url, request);
    if (label && !hasOwnLabel(label, (name) => findHeaderValue(headerList, name)))
      request.addHeader(label.name, label.value);
  });
  subscribe('undici:client:sendHeaders', (message) => {
    const { request, socket } = message as { request: object; socket: Socket };
    labeler.trackSocket(socket, request);
  });
}

/**
 * Covers `node:http` and `node:https`, and so axios, ws and the AWS SDK. It patches the prototype, since clients cache
 * `request`.
 */
function interceptHttp(labeler: RequestLabeler): void {
  const http = loadBuiltin('node:http');
  // A custom `Host` header does not say where a request goes, and only the agent is told the port.
  const addresses = new WeakMap<object, AgentAddress>();
  /** For each request whose head was serialized before it reached its agent, a function that corrects its label. */
  const relabelers = new WeakMap<object, () => void>();

  function formatLabelLine(request: ClientRequest, headers: unknown): string {
    const getHeader = (name: string): string | undefined =>
      Array.isArray(headers) ? findHeaderValue(headers.flat(), name) : request.getHeader(name)?.toString();
    const { host, port, socketPath } = addresses.get(request) ?? {};
    const authority = host && port ? formatAuthority(host, port) : (getHeader('host') ?? request.host);
    const url =
      request.method === 'CONNECT' ? undefined : parseRequestUrl(`${request.protocol}//${authority}`, request.path);
    const label = url && labeler.getLabel(url, request);
    return label && !socketPath && !hasOwnLabel(label, getHeader) ? `${label.name}: ${label.value}\r\n` : '';
  }

  wrapMethod(
    http.Agent.prototype,
    'addRequest',
    (addRequest) =>
      function (request, options, ...otherArgs) {
        if (typeof options === 'object') addresses.set(request as object, { ...options });
        relabelers.get(request as object)?.();
        return addRequest.call(this, request, options, ...otherArgs);
      },
  );

  const prototype = http.ClientRequest.prototype as unknown as HeadWriter;
  const storeHeader = prototype._storeHeader;
  prototype._storeHeader = function (firstLine, headers) {
    const line = formatLabelLine(this, headers);
    if (this.socket) labeler.trackSocket(this.socket, this);
    else this.once('socket', (socket) => labeler.trackSocket(socket, this));
    storeHeader.call(this, firstLine + line, headers);
    // The constructor serializes the head of a request with `Expect`, or with headers in an array.
    if (!addresses.has(this))
      relabelers.set(this, () =>
        replaceHeadPrefix(
          this as unknown as BufferedHead,
          firstLine + line,
          firstLine + formatLabelLine(this, headers),
        ),
      );
  };
}

function replaceHeadPrefix(request: BufferedHead, oldPrefix: string, newPrefix: string): void {
  const replacePrefix = (head: string): string =>
    head.startsWith(oldPrefix) ? newPrefix + head.slice(oldPrefix.length) : head;
  const [firstChunk] = request.outputData;
  if (typeof firstChunk?.data === 'string') firstChunk.data = replacePrefix(firstChunk.data);
  request._header &&= replacePrefix(request._header);
}

/**
 * Covers `node:http2`, and so gRPC. It patches the prototype, since a server may open a session before its first named
 * request. Node does not export that class, so it is taken from a session that has no connection.
 */
function interceptHttp2(labeler: RequestLabeler): void {
  const stream = new Duplex({ read: () => undefined, write: (_, __, callback) => callback() });
  const sample = loadBuiltin('node:http2').connect('http://localhost', { createConnection: () => stream });
  sample.on('error', () => undefined).destroy();
  const findKey = (name: string): symbol | string =>
    Object.getOwnPropertySymbols(sample).find(({ description }) => description === name) ?? name;
  const protocolKey = findKey('protocol');
  const authorityKey = findKey('authority');

  wrapMethod(
    Object.getPrototypeOf(sample) as object,
    'request',
    (request) =>
      function (headers, ...otherArgs) {
        const session = this as Record<symbol | string, string | undefined>;
        const [, host = '', port = ''] = /^(.*):(\d+)$/.exec(session[authorityKey] ?? '') ?? [];
        const fields = (headers ?? {}) as Record<string, unknown> | unknown[];
        const headerList = Array.isArray(fields) ? fields : Object.entries(fields).flat();
        const getHeader = (name: string): string | undefined => findHeaderValue(headerList, name);
        const url = parseRequestUrl(
          `${session[protocolKey] ?? ''}//${formatAuthority(host, port)}`,
          getHeader(':path') ?? '/',
        );
        // A client may reuse its headers object, so that does not identify the request.
        const label = url && labeler.getLabel(url, {});
        if (!label || hasOwnLabel(label, getHeader)) return request.call(this, headers, ...otherArgs);
        const labeledHeaders = Array.isArray(fields)
          ? [...fields, label.name, label.value]
          : { ...fields, [label.name]: [fields[label.name] ?? [], label.value].flat() };
        return request.call(this, labeledHeaders, ...otherArgs);
      },
  );
}

export function installInterceptors(labeler: RequestLabeler): void {
  interceptUndici(labeler);
  interceptHttp(labeler);
  interceptHttp2(labeler);
}
