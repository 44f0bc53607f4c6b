// Converts requests and responses to their journal form. A body that cannot be parsed cannot be redacted, so it is
// omitted.

import { Body } from '../exchange/body.js';
import { decompressBody } from '../exchange/encoding/content-codings.js';
import { HeaderList } from '../exchange/headers.js';
import type { ClientMessage, Message } from '../exchange/request.js';
import { type BufferedResponse, isBuffered, joinParts, type Response } from '../exchange/response.js';
import type { ClassifiedRequest } from '../matching/matcher.js';
import type { Redactor } from '../redaction/redactor.js';
import type { DeferredChunk } from '../state/state.js';
import { MAX_BODY_BYTES, MAX_MESSAGES } from './journal.js';
import { type LoggedMessage, type LoggedRequest, serializeMessage } from './record-format.js';

const ESTIMATED_HEADER_BYTES = 64;
const MAX_MESSAGE_BYTES = MAX_BODY_BYTES / MAX_MESSAGES;

type MessageRedactor = (message: Message) => Message;
const skipRedaction: MessageRedactor = (message) => message;

const isLoggableText = (body: Body): boolean => body.size <= MAX_BODY_BYTES && !!body.text;
const isInMemory = (body: Body): boolean => Buffer.isBuffer(body.source);

/**
 * @param clientMessages the messages that the client has sent, if `live` opened a conversation
 * @param classifiedMessages those of `clientMessages` that have been scanned for secrets
 */
export function toLoggedRequest(
  live: ClassifiedRequest,
  redactor: Redactor,
  clientMessages: readonly ClientMessage[] | undefined,
  classifiedMessages: readonly ClassifiedRequest[] = [],
): LoggedRequest {
  const { target, headers, body } = redactor.redactRequest(live);
  const liveBody = live.request.body;
  const includesBody = body.size === 0 || (isLoggableText(liveBody) && !liveBody.document.exceededLimit);
  const redactMessage: MessageRedactor = (message) => {
    const classified = classifiedMessages.find(({ request }) => request.body === message.body);
    return classified ? redactor.redactRequest(classified) : redactor.redactForDisplay(message, live);
  };
  return {
    target,
    headers,
    body: includesBody ? body : Body.EMPTY,
    omittedSize: includesBody ? undefined : body.size,
    messages: clientMessages && formatMessages(clientMessages, redactMessage),
  };
}

/**
 * @param isRedacted whether `response` is known to contain no secrets, as a replayed one is
 * @param isRetained whether `response` stays in memory anyway, so that copying it can wait until the journal is read
 */
export function toLoggedResponse(
  response: Response,
  live: ClassifiedRequest,
  redactor: Redactor,
  isRedacted: boolean,
  isRetained: boolean,
): LoggedMessage | DeferredChunk {
  const deferredChunk =
    isRetained && isBuffered(response) ? tryDeferResponse(response, live, redactor, isRedacted) : undefined;
  return deferredChunk ?? copyResponse(response, live, redactor, isRedacted);
}

/** Returns `undefined` if the response is too large, is not in memory, or needs more than `redactForDisplay`. */
function tryDeferResponse(
  response: BufferedResponse,
  live: ClassifiedRequest,
  redactor: Redactor,
  isRedacted: boolean,
): DeferredChunk | undefined {
  if (response.streamed) {
    if (!isRedacted || !live.request.clientMessages) return undefined;
    const conversation = new DeferredConversation(response);
    const canDefer = conversation.size <= MAX_BODY_BYTES && response.parts.every(({ body }) => isInMemory(body));
    return canDefer ? conversation : undefined;
  }
  const body = response.encoded ? undefined : response.parts[0]?.body;
  if (!body || body.size > MAX_BODY_BYTES || !isInMemory(body)) return undefined;
  const message = { headers: response.headers, body };
  if (isRedacted) return new DeferredMessage(message);
  return body.text ? new DeferredMessage(redactor.redactForDisplay(message, live)) : undefined;
}

function copyResponse(
  response: Response,
  live: ClassifiedRequest,
  redactor: Redactor,
  isRedacted: boolean,
): LoggedMessage {
  const redactMessage: MessageRedactor = isRedacted
    ? skipRedaction
    : (message) => redactor.redactForDisplay(message, live);
  if (live.request.clientMessages && response.streamed) return toLoggedConversation(response, redactMessage);
  const size = getBodySize(response);
  const body = isBuffered(response) && size <= MAX_BODY_BYTES ? decodeBody(response) : undefined;
  const includesBody = body && (isRedacted || body.size === 0 || isLoggableText(body));
  const message = redactMessage({ headers: response.headers, body: includesBody ? body : Body.EMPTY });
  return { headers: message.headers, body: message.body, omittedSize: includesBody ? undefined : size };
}

/** Returns -1 for a streaming response without `Content-Length`. */
function getBodySize(response: Response): number {
  if (!isBuffered(response)) return Number(response.headers.get('content-length') ?? -1);
  let size = 0;
  for (const { body } of response.parts) size += body.size;
  return size;
}

function decodeBody({ parts, encoded, headers }: BufferedResponse): Body | undefined {
  const body = joinParts(parts);
  return encoded ? decompressBody(body, headers.get('content-encoding'), MAX_BODY_BYTES) : body;
}

/** The server's side of a conversation. Its trailers are logged with its headers. */
function toLoggedConversation(response: Response, redactMessage: MessageRedactor): LoggedMessage {
  const headers = new HeaderList([...response.headers.raw, ...response.trailers.raw]);
  const head = redactMessage({ headers, body: Body.EMPTY });
  return { ...head, messages: isBuffered(response) ? formatMessages(response.parts, redactMessage) : undefined };
}

/** Returns the redacted text of the first `MAX_MESSAGES` messages, or the size of one that is binary or too large. */
function formatMessages(messages: readonly ClientMessage[], redactMessage: MessageRedactor): string[] {
  const parts = messages.slice(0, MAX_MESSAGES).filter((message) => message !== 'end');
  return parts.map(({ body }) => {
    const isLoggable = body.size <= MAX_MESSAGE_BYTES && !!body.text;
    const text = isLoggable ? redactMessage({ headers: HeaderList.EMPTY, body }).body.text : undefined;
    return text ? text.value : `(${body.size} bytes)`;
  });
}

class DeferredMessage implements DeferredChunk {
  readonly #headers: HeaderList;
  readonly #body: Body;

  constructor({ headers, body }: Message) {
    this.#headers = headers;
    this.#body = body;
  }

  get size(): number {
    return this.#body.size + this.#headers.names.length * ESTIMATED_HEADER_BYTES;
  }

  serialize(): Buffer {
    return serializeMessage({ headers: this.#headers, body: this.#body });
  }
}

class DeferredConversation implements DeferredChunk {
  constructor(private readonly response: BufferedResponse) {}

  get size(): number {
    const { headers, parts } = this.response;
    return parts.reduce((size, { body }) => size + body.size, headers.names.length * ESTIMATED_HEADER_BYTES);
  }

  serialize(): Buffer {
    return serializeMessage(toLoggedConversation(this.response, skipRedaction));
  }
}
