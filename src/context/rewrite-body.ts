import { TimedBody } from './timed-body.js';
import { type Body, isLineStream } from '../exchange/body.js';
import { updateChecksums } from '../exchange/hashing/checksums.js';
import { parseContentEncoding } from '../exchange/encoding/content-codings.js';
import type { Limits } from '../exchange/limits.js';
import { mapAsyncIterable, withHeaders } from '../exchange/streaming-response.js';
import { isBuffered, joinParts, type Response } from '../exchange/response.js';
import type { Part } from '../exchange/request.js';
import { rewriteResponse } from '../exchange/editing/rewrite.js';

/** Matches XML whose root element is not that of a WSDL or an XML Schema. */
const NON_WSDL_ROOT = /^\s*(?:<\?[^>]*>\s*)?<(?:[\w.-]+:)?(?!definitions|description|schema)[\w.-]+[\s>]/;
const ROOT_SEARCH_BYTES = 1024;

/**
 * Applies `rewrite` to the body of a response, which may be compressed or still streaming. A body that exceeds
 * `limits.parseSize` passes unchanged, and so does XML other than a service description unless `rewriteBodies` is set.
 */
export async function rewriteBody(
  response: Response,
  rewrite: (body: Body) => Body,
  { limits, rewriteBodies }: { readonly limits: Limits; readonly rewriteBodies: boolean },
): Promise<Response> {
  const codings = response.encoded ? parseContentEncoding(response.headers.get('content-encoding')) : [];
  const contentType = response.headers.get('content-type') ?? '';
  if (isBuffered(response) && codings.length === 0)
    return rewriteResponse({ ...response, encoded: false }, [{ body: rewrite }]);
  if (isLineStream(contentType)) {
    if (codings.length > 0) return response;
    const rewritePart = (part: Part): Part => ({ ...part, body: rewrite(part.body) });
    const parts = mapAsyncIterable(alignToLines(response.parts, limits), rewritePart);
    return withHeaders(response, response.headers.without('content-length'), parts);
  }

  // The text to replace may span two chunks, so the body is buffered first.
  const remainingParts = mapAsyncIterable(response.parts, (part) => part);
  const bufferedParts: Part[] = [];
  let byteCount = 0;
  for (let next = await remainingParts.next(); !next.done; next = await remainingParts.next()) {
    const { body } = next.value;
    bufferedParts.push(next.value);
    // Other XML may be a feed that never ends, so it must not be buffered.
    const isOtherXml =
      byteCount === 0 &&
      !rewriteBodies &&
      codings.length === 0 &&
      NON_WSDL_ROOT.test(body.bytes.toString('latin1', 0, ROOT_SEARCH_BYTES));
    byteCount += body.size;
    if (byteCount > limits.parseSize || isOtherXml)
      return withHeaders(response, response.headers, resumeParts(bufferedParts, remainingParts));
  }
  const raw = new TimedBody(contentType, limits);
  raw.append(joinParts(bufferedParts).bytes);
  const decoded = codings.length === 0 ? raw : await raw.decode(codings).catch(() => undefined);
  const original = decoded?.body;
  const body = original && rewrite(original);
  decoded?.close();
  const isChanged = body !== undefined && body !== original;
  const headers = isChanged ? updateChecksums(response.headers, raw.body, body) : response.headers;
  return { ...response, headers, encoded: !isChanged, parts: [{ at: response.at, body: isChanged ? body : raw.body }] };
}

/** `remainingParts` has been started, so it must be closed even if the client disconnects before it is reached. */
async function* resumeParts(
  bufferedParts: readonly Part[],
  remainingParts: AsyncGenerator<Part>,
): AsyncGenerator<Part> {
  try {
    yield* bufferedParts;
    yield* remainingParts;
  } finally {
    await remainingParts.return(undefined);
  }
}

/** Regroups chunks so that each part ends at a line break, since a partial line cannot be parsed. */
async function* alignToLines(parts: Response['parts'], { parseSize }: Limits): AsyncGenerator<Part> {
  let incompleteLine: Part | undefined;
  for await (const part of parts) {
    const bytes = incompleteLine ? Buffer.concat([incompleteLine.body.bytes, part.body.bytes]) : part.body.bytes;
    const end =
      bytes.length > parseSize ? bytes.length : Math.max(bytes.lastIndexOf('\n'), bytes.lastIndexOf('\r')) + 1;
    incompleteLine = end < bytes.length ? { ...part, body: part.body.with(bytes.subarray(end)) } : undefined;
    if (end > 0) yield { ...part, body: part.body.with(bytes.subarray(0, end)) };
  }
  if (incompleteLine) yield incompleteLine;
}
