import type { HeaderList } from './headers.js';
import { isBuffered, type Response } from './response.js';
import type { Part } from './request.js';

// A streaming response has an async iterable of parts. Its trailers are set after the last part has been read.

/** @param createParts receives the new response, so that it can set the trailers */
export function createStreamingResponse(
  head: Omit<Response, 'parts'>,
  createParts: (response: Response) => AsyncIterable<Part>,
): Response {
  const response: Response = { ...head, parts: [] };
  return Object.assign(response, { parts: createParts(response) });
}

interface ResponseObserver {
  readonly headers?: HeaderList;
  /** Replaces the source's parts. It must consume them completely, so that the source's trailers are set. */
  readonly parts?: Response['parts'];
  readonly onPart?: (part: Part) => void;
  /** Returns the error to throw instead of `error`. */
  readonly onError?: (error: unknown) => unknown;
}

/** Returns a streaming copy of `source` that reports each part and any error to `observer`. */
export const observeResponse = (source: Response, observer: ResponseObserver): Response =>
  createStreamingResponse({ ...source, headers: observer.headers ?? source.headers }, (response) =>
    forwardParts(source, response, observer),
  );

async function* forwardParts(source: Response, response: Response, observer: ResponseObserver): AsyncGenerator<Part> {
  const { parts = source.parts, onPart, onError } = observer;
  try {
    for await (const part of parts) {
      onPart?.(part);
      yield part;
    }
    response.trailers = source.trailers;
  } catch (error) {
    throw onError ? onError(error) : error;
  }
}

/**
 * Returns `response` with `headers` and optionally other `parts`. A streaming copy receives the original's trailers.
 */
export function withHeaders(response: Response, headers: HeaderList, parts?: AsyncIterable<Part>): Response {
  if (headers === response.headers && !parts) return response;
  return isBuffered(response) && !parts ? { ...response, headers } : observeResponse(response, { headers, parts });
}

/** Yields `transform(item)` for each of `items`, and then `trailingItems`. */
export async function* mapAsyncIterable<From, To>(
  items: Iterable<From> | AsyncIterable<From>,
  transform: (item: From) => To,
  ...trailingItems: To[]
): AsyncGenerator<To> {
  for await (const item of items) yield transform(item);
  yield* trailingItems;
}
