import { STATUS_CODES } from 'node:http';
import { BINARY_MESSAGE_TYPE } from '../../../exchange/body.js';
import { memoize } from '../../../exchange/caching/memoize.js';
import { escapeUnprintable } from '../../../exchange/encoding/printable.js';
import { HeaderList } from '../../../exchange/headers.js';
import type { Limits } from '../../../exchange/limits.js';
import { type Part, Request } from '../../../exchange/request.js';
import {
  type BufferedResponse,
  type Exchange,
  isEndedByHalfClose,
  type ResponseHead,
  trimUnansweredHalfClose,
} from '../../../exchange/response.js';
import type { BodyFiles } from '../body-files.js';
import { fromStoredBody, toStoredBody } from './stored-body.js';
import type { StoredEvent, StoredExchange, StoredHead, StoredRecording, StoredResponse } from './types.js';
import { parseTargetOrigin } from '../../../exchange/routing/named-origin.js';

export function formatRecording(recording: StoredRecording, isCompact = false): string {
  return `${escapeUnprintable(JSON.stringify(recording, null, isCompact ? 0 : 2))}\n`;
}

/** Converts an exchange to its file form, and writes the bodies that are not inlined to `files`. */
export function toStoredExchange(
  { recorded, started, zone, provisional, id, follows, upstream, prefix, request, response }: Exchange,
  files: BodyFiles,
): StoredExchange {
  const hasClientEnded = request.clientMessages?.includes('end') || isEndedByHalfClose({ request, response });
  return {
    recorded,
    started,
    zone,
    provisional: provisional || undefined,
    id,
    follows: follows?.some(Boolean) ? [...follows] : undefined,
    upstream,
    prefix,
    request: {
      method: request.method,
      target: request.origin + request.target,
      operation: request.operation,
      headers: toHeaderLines(request.headers),
      body: request.body.size > 0 ? toStoredBody(request.body, files) : undefined,
      messages: request.clientMessages?.flatMap((message) => (message === 'end' ? [] : toStoredEvent(message, files))),
      ended: hasClientEnded ? true : undefined,
    },
    response: {
      interim: response.interim?.map(toStoredHead),
      ...toStoredHead(response),
      body: toStoredResponseBody(response, files),
      trailers: toHeaderLines(response.trailers),
      open: response.open ? true : undefined,
      after: response.after,
      endsAfter: response.endsAfter,
      follows: response.follows,
      elapsed: Math.round(response.at),
    },
  };
}

function toStoredHead({ status, statusText, headers }: ResponseHead): StoredHead {
  return {
    status,
    statusText: statusText === STATUS_CODES[status] ? undefined : statusText,
    headers: toHeaderLines(headers),
  };
}

function toStoredResponseBody(
  { parts, streamed, encoded }: BufferedResponse,
  files: BodyFiles,
): StoredResponse['body'] {
  if (streamed) return { events: parts.map((part) => toStoredEvent(part, files)) };
  const { body, wire } = parts[0] ?? {};
  if (!body || (body.size === 0 && !wire)) return undefined;
  return {
    ...toStoredBody(body, files),
    encoded: encoded ? true : undefined,
    wire: wire && toStoredBody(wire, files, true),
  };
}

function toStoredEvent({ at, after, follows, body, encoded }: Part, files: BodyFiles): StoredEvent {
  const binary = body.type === BINARY_MESSAGE_TYPE ? true : undefined;
  return { at: Math.round(at), after, follows, binary, encoded, ...toStoredBody(body, files, true) };
}

function toHeaderLines(headers: HeaderList): string[] | undefined {
  return headers.names.length > 0 ? headers.entries().map(([name, value]) => `${name}: ${value}`) : undefined;
}

export function loadRequest(
  { request, response }: StoredExchange,
  { cassette, wildcard }: StoredRecording,
  limits: Limits,
  files: BodyFiles,
): Request {
  const headers = parseHeaderLines(request.headers);
  const origin = parseTargetOrigin(request.target);
  const target = request.target.slice(origin.length);
  const clientMessages = request.messages && [
    ...request.messages.map((message) => loadEvent(message, '', limits, files)),
    ...(request.ended ? ['end' as const] : []),
  ];
  return new Request({
    method: request.method,
    target: origin && !target.startsWith('/') && target !== '*' ? `/${target}` : target,
    origin,
    cassette,
    wildcard,
    operation: request.operation,
    headers,
    clientMessages:
      clientMessages && trimUnansweredHalfClose(clientMessages, [response, ...(response.body?.events ?? [])]),
    body: fromStoredBody(request.body, headers.get('content-type') ?? '', limits, files),
  });
}

export function loadResponse({ response }: StoredExchange, limits: Limits, files: BodyFiles): BufferedResponse {
  const { status, statusText, body, elapsed: at = 0 } = response;
  const headers = parseHeaderLines(response.headers);
  const type = headers.get('content-type') ?? '';
  // In a conversation, Content-Type describes the framing and not the messages.
  const isConversation = status === 101 || type.startsWith('application/grpc');
  return {
    status,
    statusText,
    headers,
    interim: response.interim?.map((head) => ({ ...head, headers: parseHeaderLines(head.headers) })),
    at,
    parts: body?.events?.map((event) => loadEvent(event, isConversation ? '' : type, limits, files)) ?? [
      {
        at,
        body: fromStoredBody(body, type, limits, files),
        wire: body?.wire && fromStoredBody(body.wire, '', limits, files),
      },
    ],
    trailers: parseHeaderLines(response.trailers),
    encoded: body?.encoded,
    streamed: body?.events !== undefined,
    open: response.open,
    after: response.after,
    endsAfter: response.endsAfter,
    follows: response.follows,
  };
}

function loadEvent(event: StoredEvent, type: string, limits: Limits, files: BodyFiles): Part {
  const { at = 0, after, follows, binary, encoded } = event;
  const body = fromStoredBody(event, binary ? BINARY_MESSAGE_TYPE : type, limits, files);
  return { at, after, follows, encoded, body };
}

/** Responses share one string per header name, which keeps the names in the CPU cache. */
const internHeaderName = memoize((name) => ({ name, lowerCaseName: name.toLowerCase() }));

function parseHeaderLines(lines: readonly string[] | undefined): HeaderList {
  if (!lines) return HeaderList.EMPTY;
  const rawHeaders: string[] = [];
  const names: string[] = [];
  for (const line of lines) {
    const colonIndex = line.indexOf(':');
    const valueStart = colonIndex + (line[colonIndex + 1] === ' ' ? 2 : 1);
    const { name, lowerCaseName } = internHeaderName(line.slice(0, colonIndex));
    rawHeaders.push(name, line.slice(valueStart));
    names.push(lowerCaseName);
  }
  return new HeaderList(rawHeaders, names);
}
