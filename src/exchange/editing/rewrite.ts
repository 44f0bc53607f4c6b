import { type Body, isLineStream } from '../body.js';
import { updateChecksums } from '../hashing/checksums.js';
import { type HeaderList, isHeaderValue } from '../headers.js';
import { joinParts, type BufferedResponse } from '../response.js';
import type { Part } from '../request.js';
import { encodeWireBody } from '../encoding/stored-coding.js';

/** A transformation of a response's header values and body. */
export interface Rewrite {
  /** Applies to both headers and trailers. */
  header?(name: string, value: string): string;
  /** Must return `body` itself if nothing changes. */
  body?(body: Body): Body;
  /** Used instead of `body` for a response with several events. Must return one body for each of `bodies`. */
  stream?(bodies: readonly Body[]): readonly Body[];
}

/** Updates the `Content-Length`, checksums and wire bytes of `modified` if its body differs from that of `original`. */
export function updateIntegrityHeaders(original: BufferedResponse, modified: BufferedResponse): BufferedResponse {
  if (modified.parts.every(({ body }, i) => body === original.parts[i]?.body)) return modified;
  const oldBody = joinParts(original.parts);
  const newBody = joinParts(modified.parts);
  // An object that is stored compressed has checksums of its wire bytes, which also still encode the old body.
  const originalWire = modified.streamed ? undefined : modified.parts[0]?.wire;
  const wire = originalWire && encodeWireBody(newBody, originalWire, modified.headers.get('content-encoding'));
  const headers = updateChecksums(modified.headers, originalWire ?? oldBody, wire ?? newBody);
  return {
    ...modified,
    headers: headers.map((name, value) => (name === 'content-length' ? String(newBody.size) : value)),
    parts: modified.parts.map((part) => ({ ...part, wire })),
  };
}

/**
 * Applies the rewrites in order and updates the checksums. `Content-Length` is set later, when the response is sent.
 */
export function rewriteResponse(
  response: BufferedResponse,
  optionalRewrites: readonly (Rewrite | undefined)[],
): BufferedResponse {
  if (!optionalRewrites.some(Boolean)) return response;
  const rewrites = optionalRewrites.filter((rewrite) => rewrite !== undefined);
  const parts = response.encoded ? response.parts : rewriteParts(response.parts, rewrites);
  const isChanged = parts.some((part, i) => part !== response.parts[i]);
  const updateHeaders = (headers: HeaderList): HeaderList => {
    if (headers.names.length === 0) return headers;
    return rewriteHeaders(
      isChanged ? updateChecksums(headers, joinParts(response.parts), joinParts(parts)) : headers,
      rewrites,
    );
  };
  return { ...response, headers: updateHeaders(response.headers), trailers: updateHeaders(response.trailers), parts };
}

function rewriteParts(parts: readonly Part[], rewrites: readonly Rewrite[]): Part[] {
  const mayHaveSeveralEvents = parts.length > 1 || isLineStream(parts[0]?.body.type ?? '');
  if (!mayHaveSeveralEvents) return parts.map((part) => rewritePart(part, rewrites));
  let bodies: readonly Body[] = parts.map(({ body }) => body);
  for (const rewrite of rewrites)
    bodies = rewrite.stream?.(bodies) ?? bodies.map((body) => rewrite.body?.(body) ?? body);
  return parts.map((part, index) => {
    const body = bodies[index] ?? part.body;
    return body === part.body ? part : { ...part, body };
  });
}

function rewritePart(part: Part, rewrites: readonly Rewrite[]): Part {
  let { body } = part;
  for (const rewrite of rewrites) body = rewrite.body?.(body) ?? body;
  return body === part.body ? part : { ...part, body };
}

function rewriteHeaders(headers: HeaderList, rewrites: readonly Rewrite[]): HeaderList {
  return headers.map((name, value) => {
    let newValue = value;
    for (const rewrite of rewrites) newValue = rewrite.header?.(name, newValue) ?? newValue;
    return newValue === value || isHeaderValue(newValue) ? newValue : value;
  });
}
