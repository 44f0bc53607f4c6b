import type { Body } from '../../exchange/body.js';
import { parseContentEncoding } from '../../exchange/encoding/content-codings.js';
import { getErrorCode, getErrorMessage } from '../../exchange/errors.js';
import { type Limits, formatLimit } from '../../exchange/limits.js';
import { createStreamingResponse } from '../../exchange/streaming-response.js';
import { isBuffered, type Response, type BufferedResponse } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import { TimedBody, type Timing } from '../../context/timed-body.js';
import { CLIENT_DISCONNECTED } from '../../context/outcome.js';
import { LineReader } from './line-reader.js';
import { isStream, mayBeStream } from './streams.js';

/** Receives a response as it is captured. */
export interface CaptureListener {
  /**
   * @param response decompressed, with its body in one part
   * @param timings the arrival times of its bytes, if it is a stream
   */
  onComplete(response: BufferedResponse, timings?: readonly Timing[]): void;
  /** Receives each message, or the complete lines of a stream, before the client does. */
  onMessage?(body: Body): void;
  /** Receives each raw part as it arrives. */
  onPart?(part: Part): void;
  /** The response cannot be saved. `error` is set unless the cause is a limit or a client disconnect. */
  onDiscard(reason: string, error?: unknown): void;
  onWarning(message: string): void;
}

/**
 * Relays `response` as it arrives, and passes it to `listener` before the client receives its last byte. If the
 * listener throws, the response is aborted, so any response that a client has received completely is on disk.
 */
export async function captureResponse(
  response: Response,
  limits: Limits,
  listener: CaptureListener,
): Promise<Response> {
  if (!isBuffered(response))
    return createStreamingResponse(response, (target) => captureParts(response, target, limits, listener));
  const received = createTimedBody(response, limits);
  try {
    for (const part of response.parts) appendPart(received, part, limits);
    await finishCapture(response, received, limits, listener, false);
  } finally {
    received.close();
  }
  return response;
}

const createTimedBody = ({ headers }: Response, limits: Limits): TimedBody =>
  new TimedBody(headers.get('content-type') ?? '', limits);

function appendPart(received: TimedBody, { body, at }: Part, limits: Limits): void {
  if (received.size <= limits.bodySize) received.append(body.bytes, at);
}

async function* captureParts(
  response: Response,
  target: Response,
  limits: Limits,
  listener: CaptureListener,
): AsyncGenerator<Part> {
  const received = createTimedBody(response, limits);
  let remainingBytes = Number(response.headers.get('content-length') ?? Infinity);
  let finalPart: Part | undefined;
  let isFinished = false;
  const lineReader = mayBeStream(response)
    ? new LineReader(response, limits, (body) => listener.onMessage?.(body))
    : undefined;
  try {
    for await (const part of response.parts) {
      appendPart(received, part, limits);
      listener.onPart?.(part);
      await lineReader?.write(part.body.bytes);
      // With Content-Length, the final part completes the response for the client, so it is sent after the save.
      remainingBytes -= part.body.size;
      if (remainingBytes > 0) yield part;
      else finalPart = part;
    }
    isFinished = true;
    target.trailers = response.trailers;
    await finishCapture(response, received, limits, listener, false);
    if (finalPart) yield finalPart;
  } catch (error) {
    if (!isFinished && getErrorCode(error) !== CLIENT_DISCONNECTED) {
      isFinished = true;
      listener.onDiscard(getErrorMessage(error), error);
    }
    throw error;
  } finally {
    // The client has disconnected, and `listener` reports its own errors.
    if (!isFinished) await finishCapture(response, received, limits, listener, true).catch(() => undefined);
    lineReader?.close();
    received.close();
  }
}

async function finishCapture(
  response: Response,
  raw: TimedBody,
  limits: Limits,
  listener: CaptureListener,
  open: boolean,
): Promise<void> {
  if (raw.size > limits.bodySize) {
    listener.onDiscard(`the response is larger than ${formatLimit(limits, 'bodySize')}`);
    return;
  }
  const codings =
    response.encoded && raw.size > 0 ? parseContentEncoding(response.headers.get('content-encoding')) : [];
  let problem = `Its encoding "${codings.join(', ')}" can't be decoded.`;
  const decoded =
    codings.length === 0
      ? raw
      : await raw.decode(codings, open).catch((error: unknown) => void (problem = getErrorMessage(error)));
  try {
    if (!decoded) listener.onWarning(`the response is saved as received, and wasn't redacted. ${problem}`);
    const { body, timings } = decoded ?? raw;
    const streamed = !!decoded && isStream(response, body, timings, open);
    const wire = decoded && decoded !== raw && !streamed ? raw.body : undefined;
    if (open && !streamed) listener.onDiscard('the client disconnected before the response was complete');
    else
      listener.onComplete(
        { ...response, parts: [{ body, wire, at: response.at }], encoded: !decoded, streamed, open },
        streamed ? timings : undefined,
      );
  } finally {
    if (decoded !== raw) decoded?.close();
  }
}
