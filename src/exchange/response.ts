import { Body } from './body.js';
import { HeaderList } from './headers.js';
import type { Message, Part, Request, ClientMessage } from './request.js';

export interface ResponseHead {
  readonly status: number;
  /** The reason phrase, if it is not the standard one for `status`. */
  readonly statusText?: string;
  readonly headers: HeaderList;
}

/** A response of any protocol: a head, timed parts and trailers. A plain HTTP response has one part. */
export interface Response<Parts = readonly Part[] | AsyncIterable<Part>> extends ResponseHead {
  /** The 1xx responses that preceded the head. */
  readonly interim?: readonly ResponseHead[];
  /** Milliseconds from the request to the head. */
  readonly at: number;
  /** An array if the response is buffered. Otherwise an async iterable, which throws if the stream fails. */
  readonly parts: Parts;
  /** Set after the last part has been read. */
  trailers: HeaderList;
  /** Whether the parts are still in the `Content-Encoding`. By default they are decompressed. */
  readonly encoded?: boolean;
  /** Whether the part boundaries must be preserved. */
  readonly streamed?: boolean;
  /** Whether the client disconnected before the response ended. */
  readonly open?: boolean;
  /** In a conversation, the number of client messages that preceded the head. */
  readonly after?: number;
  /** In a conversation, the number of client messages that preceded the end. */
  readonly endsAfter?: number;
  /** The id of the write on another connection that the server waited for before responding. */
  readonly follows?: string;
}

export type BufferedResponse = Response<readonly Part[]>;

/** A request and its response, as stored in a recording. */
export interface Exchange {
  /** The time of recording, in ISO 8601. */
  readonly recorded: string;
  /** The time at which the request was sent, if another exchange ended between then and `recorded`. */
  readonly started?: string;
  /** The number of consecutive occurrences. */
  readonly count: number;
  /** The upstream's base URL. */
  readonly upstream: string;
  /** The prefix of the request target that was routed to `upstream`. */
  readonly prefix: string;
  /** For a write, the id by which `follows` refers to it. */
  readonly id?: string;
  /**
   * The earlier writes that affect this exchange, as id lists, latest first. A repeated exchange may have several
   * lists.
   */
  readonly follows?: readonly string[];
  /** The recorder's UTC offset in minutes, if the request may contain a local time. */
  readonly zone?: number;
  /** Whether the response is an error such as 401 or 503, recorded by a command that has not succeeded. */
  readonly provisional?: boolean;
  readonly request: Request;
  readonly response: BufferedResponse;
}

export function isBuffered(response: Response): response is BufferedResponse {
  return Array.isArray(response.parts);
}

/** Falls back to the headers, because a gRPC error without messages is sent as a trailers-only response. */
export const getGrpcStatus = ({ headers, trailers }: Response): string | undefined =>
  trailers.get('grpc-status') ?? headers.get('grpc-status');

/** Whether a response with `status` to a `method` request can have content (RFC 9110, 6.4.1). */
export function mayHaveBody(method: string, status: number): boolean {
  return method !== 'HEAD' && status !== 204 && status !== 304 && status >= 200;
}

/**
 * Removes a final half-close from `clientMessages` if none of the server's `steps` follows it. A client may send one
 * as it disconnects, and whether it arrives is a race.
 */
export function trimUnansweredHalfClose(
  clientMessages: readonly ClientMessage[],
  steps: readonly { after?: number }[],
): readonly ClientMessage[] {
  const endsWithUnansweredHalfClose =
    clientMessages.at(-1) === 'end' && steps.every(({ after = 0 }) => after < clientMessages.length);
  return endsWithUnansweredHalfClose ? clientMessages.slice(0, -1) : clientMessages;
}

/** Whether the server ended the conversation in response to a half-close that `trimUnansweredHalfClose` removed. */
export const isEndedByHalfClose = ({ request, response }: Pick<Exchange, 'request' | 'response'>): boolean =>
  (response.endsAfter ?? 0) > (request.clientMessages?.length ?? Infinity);

/** Concatenates the bodies of `parts`. */
export function joinParts(parts: readonly Part[]): Body {
  const firstBody = parts[0]?.body ?? Body.EMPTY;
  return parts.length <= 1 ? firstBody : firstBody.with(Buffer.concat(parts.map((part) => part.body.bytes)));
}

/** Returns the interim heads, head, parts and trailers of a response as separate messages, in that order. */
export function getResponseMessages({ interim = [], headers, parts, trailers }: BufferedResponse): Message[] {
  const toMessage = (headerList: HeaderList): Message => ({ headers: headerList, body: Body.EMPTY });
  const bodies = parts.map(({ body }) => ({ headers: HeaderList.EMPTY, body }));
  return [
    ...interim.map((interimHead) => toMessage(interimHead.headers)),
    toMessage(headers),
    ...bodies,
    toMessage(trailers),
  ];
}

/** Creates a placeholder response with status 0 for a request that the client aborted, such as its last long poll. */
export function createAbortedResponse(at: number): BufferedResponse {
  return {
    status: 0,
    headers: HeaderList.EMPTY,
    at,
    parts: [{ body: Body.EMPTY, at }],
    trailers: HeaderList.EMPTY,
    open: true,
  };
}

/** Creates a response that originates in wsrec itself, such as an error. */
export function createTextResponse(status: number, text: string, type = 'text/plain; charset=utf-8'): BufferedResponse {
  return {
    status,
    headers: new HeaderList(['Content-Type', type, 'X-Content-Type-Options', 'nosniff']),
    at: 0,
    parts: [{ body: new Body(Buffer.from(text), type), at: 0 }],
    trailers: HeaderList.EMPTY,
  };
}
