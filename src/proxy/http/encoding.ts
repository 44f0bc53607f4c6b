import type { Body } from '../../exchange/body.js';
import { updateChecksums } from '../../exchange/hashing/checksums.js';
import { isCodingAccepted, CONTENT_CODINGS, parseContentEncoding } from '../../exchange/encoding/content-codings.js';
import type { Exchange, BufferedResponse } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { isStoredEncoded, encodeWireBody } from '../../exchange/encoding/stored-coding.js';

const compressedBodyCache = new WeakMap<Body, Map<string, Body>>();
const wireBodyCache = new WeakMap<Body, Body | undefined>();

/**
 * Compresses a decoded `response` with its recorded content coding if the client accepts that. Otherwise it stays
 * uncompressed, or gets another accepted coding if the client excludes `identity`.
 */
export function negotiateEncoding(
  request: Request,
  response: BufferedResponse,
  replayed: Exchange | undefined,
): BufferedResponse {
  const recordedCodings = parseContentEncoding(response.headers.get('content-encoding'));
  if (response.encoded || recordedCodings.length === 0) return response;
  const storedResponse = toStoredEncoding(response);
  if (storedResponse) return storedResponse;
  const acceptEncoding = request.headers.get('accept-encoding');
  const [part] = response.parts;
  // An empty body has nothing to encode, and Content-Encoding describes the body that a GET would return.
  if (part?.body.size === 0) {
    const isStoredObject = replayed && isStoredEncoded(replayed.request, response);
    if (isStoredObject || recordedCodings.every((name) => isCodingAccepted(acceptEncoding, name))) return response;
  }

  const fallbackCodings = isCodingAccepted(acceptEncoding, 'identity') ? [] : CONTENT_CODINGS.keys();
  const candidates = [...recordedCodings.slice(0, 1), ...fallbackCodings];
  const name = candidates.find(
    (candidate) => CONTENT_CODINGS.get(candidate)?.encode && isCodingAccepted(acceptEncoding, candidate),
  );
  const encode = name === undefined ? undefined : CONTENT_CODINGS.get(name)?.encode;
  if (!name || !encode || !part?.body.size || response.streamed || !Buffer.isBuffer(part.body.source)) {
    return { ...response, headers: response.headers.without('content-encoding', 'content-length') };
  }
  const bodiesByCoding = compressedBodyCache.get(part.body) ?? new Map<string, Body>();
  const body = bodiesByCoding.get(name) ?? part.body.with(encode(part.body.source));
  compressedBodyCache.set(part.body, bodiesByCoding.set(name, body));
  return {
    ...response,
    headers: response.headers.with('Content-Encoding', name),
    parts: [{ ...part, body }],
    encoded: true,
  };
}

/**
 * For an object that the service stores encoded, returns the response with those bytes, regardless of
 * `Accept-Encoding`. If replay or an edit has changed the content, it is encoded again and its checksums are updated.
 */
function toStoredEncoding(response: BufferedResponse): BufferedResponse | undefined {
  const { headers } = response;
  const [part] = response.parts;
  if (!part?.wire) return undefined;
  if (!wireBodyCache.has(part.body))
    wireBodyCache.set(part.body, encodeWireBody(part.body, part.wire, headers.get('content-encoding')));
  const body = wireBodyCache.get(part.body);
  if (!body) return undefined;
  const updatedHeaders = body === part.wire ? headers : updateChecksums(headers, part.wire, body);
  return { ...response, headers: updatedHeaders, parts: [{ at: part.at, body }], encoded: true };
}
