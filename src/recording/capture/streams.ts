import { type Body, isLineStream } from '../../exchange/body.js';
import { getFraming, isUnframed } from '../../exchange/protocols/rpc-framing.js';
import { getMediaType } from '../../exchange/headers.js';
import type { Response } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import type { Timing } from '../../context/timed-body.js';

/** Chunks that arrive less than this far apart are stored as one part. */
const MIN_PAUSE_MS = 5;

const isFramed = (type: string): boolean => (getFraming(type)?.protocol ?? 'unary') !== 'unary';

/** Whether the client may act on the first lines of a response before it is complete. */
export function mayBeStream({ headers }: Response): boolean {
  const type = headers.get('content-type') ?? '';
  return !headers.has('content-length') && (isLineStream(type) || isFramed(type) || /^$|json|text\/plain/.test(type));
}

/**
 * Whether the boundaries between a response's parts are meaningful, or only a result of network chunking. A document
 * or a download is never a stream, however slowly it arrived.
 */
export function isStream(response: Response, body: Body, timings: readonly Timing[], isOpen: boolean): boolean {
  if (response.headers.has('content-length') || body.size > body.limits.parseSize) return false;
  const type = getMediaType(body.type);
  if (isLineStream(type) || /event-?stream|x-mixed-replace/.test(type) || (isFramed(type) && isUnframed(body)))
    return true;
  const { format } = body.document;
  const isDocument = format !== 'text' && format !== 'lines';
  // When the client disconnects from a feed, the body so far may be empty, one document, or a partial one.
  if (isOpen) return format !== 'binary' && format !== 'multipart' && !/html/.test(type);
  return !isDocument && !/html|css|javascript|csv/.test(type) && findBurstEnds(timings).length > 1;
}

/**
 * Splits a stream into parts. Events and lines are split at their delimiters, so that the file does not depend on
 * network chunking. Any other stream is split where it paused.
 *
 * @param original the body that `timings` describe
 * @param stored the same body after redaction
 */
export function splitStream(original: Body, timings: readonly Timing[], stored: Body): Part[] {
  const { bytes } = stored;
  const type = getMediaType(original.type);
  let boundaries = findBurstEnds(timings);
  if (isLineStream(type) || original.document.format === 'lines') {
    const findDelimiterEnds = (body: Buffer): number[] =>
      [...body.toString('latin1').matchAll(type === 'text/event-stream' ? /(?:\r\n|\r(?!\n)|\n){2,}/g : /\n+/g)].map(
        (end) => end.index + end[0].length,
      );
    const storedEnds = findDelimiterEnds(bytes);
    let timingIndex = 0;
    boundaries = findDelimiterEnds(original.bytes).map((end, index) => {
      while ((timings[timingIndex]?.end ?? Infinity) < end) timingIndex++;
      return { end: storedEnds[index] ?? bytes.length, at: timings[timingIndex]?.at ?? 0 };
    });
  }

  const parts: Part[] = [];
  let start = 0;
  for (const boundary of [...boundaries, { end: bytes.length, at: timings.at(-1)?.at ?? 0 }]) {
    let end = Math.min(boundary.end, bytes.length);
    // A multi-byte character stays in one part, so that each part is valid UTF-8.
    while (stored.text?.charset === 'utf-8' && ((bytes[end] ?? 0) & 0xc0) === 0x80) end++;
    if (end > start) parts.push({ body: stored.with(bytes.subarray(start, end)), at: boundary.at });
    start = Math.max(start, end);
  }
  return parts;
}

const findBurstEnds = (timings: readonly Timing[]): Timing[] =>
  timings.filter(({ at }, index) => (timings[index + 1]?.at ?? Infinity) - at >= MIN_PAUSE_MS);
