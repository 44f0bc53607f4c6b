import type { Readable } from 'node:stream';
import { TimedBody } from '../../context/timed-body.js';
import { Body } from '../../exchange/body.js';
import { parseContentEncoding } from '../../exchange/encoding/content-codings.js';
import type { HeaderList } from '../../exchange/headers.js';
import { type Limits, createLimitError } from '../../exchange/limits.js';
import { getDisconnectError } from '../channel.js';

/** A request body in two forms, both readable until `close` is called. */
export interface RequestBody {
  /** The bytes as the client sent them, for forwarding. */
  readonly wire: Body;
  /** The decompressed body, for matching. The same object as `wire` if it is not encoded or cannot be decoded. */
  readonly body: Body;
  close(): void;
}

export const EMPTY_REQUEST_BODY: RequestBody = { wire: Body.EMPTY, body: Body.EMPTY, close: () => undefined };

export function checkContentLength(headers: HeaderList, limits: Limits): void {
  if (Number(headers.get('content-length')) > limits.bodySize)
    throw createLimitError(limits, 'bodySize', 'The request body');
}

/**
 * The fast path for a small, unencoded body that `stream` has already buffered, as is usual by the check phase: reads
 * it synchronously, without listeners. Returns `undefined` for any other body.
 */
export function readBufferedBody(stream: Readable, headers: HeaderList, limits: Limits): RequestBody | undefined {
  const isComplete = 'complete' in stream && stream.complete === true && !stream.destroyed;
  const size = stream.readableLength;
  if (!isComplete || size > Math.min(limits.bodySize, limits.parseSize) || headers.has('content-encoding'))
    return undefined;
  const body = new Body((stream.read() as Buffer | null) ?? Body.EMPTY.source, headers.get('content-type'), limits);
  return { wire: body, body, close: () => undefined };
}

/**
 * Reads `stream` to its end in bounded memory. Throws if the body exceeds `limits.bodySize` or the client disconnects.
 */
export async function readBody(stream: Readable, headers: HeaderList, limits: Limits): Promise<RequestBody> {
  if (stream.destroyed) throw getDisconnectError();
  const rawBody = new TimedBody(headers.get('content-type') ?? '', limits);
  try {
    await new Promise<void>((resolve, reject) => {
      const onData = (chunk: Buffer): void => {
        try {
          if (rawBody.size + chunk.length > limits.bodySize)
            throw createLimitError(limits, 'bodySize', 'The request body');
          rawBody.append(chunk);
        } catch (error) {
          stream.off('data', onData);
          reject(error instanceof Error ? error : new Error(String(error)));
        }
      };
      stream
        .on('data', onData)
        .on('end', () => (isReset(stream) ? reject(getDisconnectError()) : resolve()))
        .on('close', () => {
          if (!stream.readableEnded) reject(getDisconnectError());
        })
        .on('error', () => reject(getDisconnectError()));
    });
    const wire = rawBody.body;
    const decodedBody =
      headers.has('content-encoding') && rawBody.size > 0
        ? await rawBody.decode(parseContentEncoding(headers.get('content-encoding')))
        : undefined;
    return {
      wire,
      body: decodedBody?.body ?? wire,
      close() {
        rawBody.close();
        decodedBody?.close();
      },
    };
  } catch (error) {
    rawBody.close();
    throw error;
  }
}

/** Node emits `end` for an HTTP/2 stream that was reset, as if it were complete. */
const isReset = (stream: Readable): boolean => 'rstCode' in stream && !!stream.rstCode;
