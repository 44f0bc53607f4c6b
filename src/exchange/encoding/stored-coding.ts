import type { Body } from '../body.js';
import { isCodingAccepted, CONTENT_CODINGS, parseContentEncoding, decompressBody } from './content-codings.js';
import type { ResponseHead } from '../response.js';
import type { Message } from '../request.js';

/** An object store's ETag: an MD5, followed by the part count for a multipart upload. */
const OBJECT_ETAG = /^"?[\da-f]{32}(-\d+)?"?$/;

/** Whether the response's `Content-Encoding` is a property of the stored object, and not negotiated for `request`. */
export function isStoredEncoded(request: Pick<Message, 'headers'>, { status, headers }: ResponseHead): boolean {
  const codings = parseContentEncoding(headers.get('content-encoding'));
  if (codings.length === 0) return false;
  const isAccepted = codings.every((name) => isCodingAccepted(request.headers.get('accept-encoding'), name));
  if (status === 206 || !isAccepted) return true;
  const isStoredObject = headers.has('x-ms-blob-type') || OBJECT_ETAG.test(headers.get('etag') ?? '');
  return isStoredObject && !/accept-encoding/i.test(headers.get('vary') ?? '');
}

/**
 * Returns `body` in the content coding `encoding`: `wire` itself if it decodes to `body`, and otherwise a new encoding.
 * Returns `undefined` if wsrec has no encoder for it.
 */
export function encodeWireBody(body: Body, wire: Body, encoding: string | undefined): Body | undefined {
  if (decompressBody(wire, encoding, Math.max(body.size, 1))?.bytes.equals(body.bytes)) return wire;
  const bytes = parseContentEncoding(encoding).reduce<Buffer | undefined>(
    (input, name) => input && CONTENT_CODINGS.get(name)?.encode?.(input),
    body.bytes,
  );
  return bytes && wire.with(bytes);
}
