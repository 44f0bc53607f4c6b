import type { Transform } from 'node:stream';
import type * as Stream from 'node:stream';
import type * as Zlib from 'node:zlib';
import type * as Fzstd from 'fzstd';
import type { Body } from '../body.js';
import { lazyRequire } from '../caching/lazy.js';

const loadZlib = lazyRequire<typeof Zlib>('node:zlib');
const loadStream = lazyRequire<typeof Stream>('node:stream');
const loadFzstd = lazyRequire<typeof Fzstd>('fzstd');

interface ContentCoding {
  /** @param isTruncated whether the input is known to be incomplete, so that an early end is not an error */
  createDecoder(firstBytes: Buffer, isTruncated: boolean): Transform;
  /** Throws if the output would exceed `maxBytes`. */
  decode(bytes: Buffer, maxBytes: number): Buffer;
  readonly encode?: (bytes: Buffer) => Buffer;
}

const CHUNK_BYTES = 64 * 1024;
const getZlibOptions = (isTruncated: boolean, flush: number): Zlib.ZlibOptions => ({
  chunkSize: CHUNK_BYTES,
  ...(isTruncated && { finishFlush: flush }),
});

const gzip: ContentCoding = {
  createDecoder: (_, isTruncated) =>
    loadZlib().createGunzip(getZlibOptions(isTruncated, loadZlib().constants.Z_SYNC_FLUSH)),
  decode: (bytes, maxOutputLength) => loadZlib().gunzipSync(bytes, { maxOutputLength }),
  encode: (bytes) => loadZlib().gzipSync(bytes, { level: 1 }),
};

/** `deflate` denotes the zlib format, but some servers send raw deflate data with no zlib header. */
const hasZlibHeader = ([a = 0, b = 0]: Buffer): boolean => (a & 0x0f) === 8 && ((a << 8) | b) % 31 === 0;

/** Content codings (RFC 9110, 8.4.1). */
export const CONTENT_CODINGS = new Map<string, ContentCoding>([
  ['gzip', gzip],
  ['x-gzip', gzip],
  [
    'deflate',
    {
      createDecoder: (firstBytes, isTruncated) =>
        loadZlib()[hasZlibHeader(firstBytes) ? 'createInflate' : 'createInflateRaw'](
          getZlibOptions(isTruncated, loadZlib().constants.Z_SYNC_FLUSH),
        ),
      decode: (bytes, maxOutputLength) =>
        loadZlib()[hasZlibHeader(bytes) ? 'inflateSync' : 'inflateRawSync'](bytes, { maxOutputLength }),
      encode: (bytes) => loadZlib().deflateSync(bytes, { level: 1 }),
    },
  ],
  [
    'br',
    {
      createDecoder: (_, isTruncated) =>
        loadZlib().createBrotliDecompress(getZlibOptions(isTruncated, loadZlib().constants.BROTLI_OPERATION_FLUSH)),
      decode: (bytes, maxOutputLength) => loadZlib().brotliDecompressSync(bytes, { maxOutputLength }),
      encode: (bytes) =>
        loadZlib().brotliCompressSync(bytes, { params: { [loadZlib().constants.BROTLI_PARAM_QUALITY]: 1 } }),
    },
  ],
  ['zstd', { createDecoder: (_, isTruncated) => createZstdDecoder(isTruncated), decode: decodeZstd }],
]);

/** Uses fzstd, because Node 20's zlib does not support zstd. */
function createZstdDecoder(isTruncated: boolean): Transform {
  const pushChunk = (bytes: Uint8Array, isLast: boolean, callback: (error?: Error) => void): void => {
    try {
      decoder.push(bytes, isLast);
      callback();
    } catch (error) {
      callback(error as Error);
    }
  };
  const transform = new (loadStream().Transform)({
    transform: (chunk: Buffer, _, callback) => pushChunk(chunk, false, callback),
    flush: (callback) => pushChunk(new Uint8Array(), !isTruncated, callback),
  });
  const decoder = new (loadFzstd().Decompress)((block) => {
    // The consumer destroys the stream at its size limit. Throwing stops fzstd from expanding a decompression bomb.
    if (transform.destroyed) throw new Error('the zstd stream was destroyed');
    if (block.length > 0) transform.emit('data', Buffer.from(block));
  });
  return transform;
}

function decodeZstd(bytes: Buffer, maxBytes: number): Buffer {
  const blocks: Buffer[] = [];
  let size = 0;
  new (loadFzstd().Decompress)((block) => {
    size += block.length;
    if (size > maxBytes) throw new RangeError(`the zstd output exceeds ${maxBytes} bytes`);
    blocks.push(Buffer.from(block));
  }).push(bytes, true);
  return Buffer.concat(blocks);
}

/** Returns the codings in a `Content-Encoding` header, in the order in which they were applied. */
export function parseContentEncoding(header: string | undefined): string[] {
  return (
    header
      ?.toLowerCase()
      .split(/[\s,]+/)
      .filter((name) => name && name !== 'identity') ?? []
  );
}

/**
 * Whether the `Accept-Encoding` value `header` allows `coding` (RFC 9110, 12.5.3). If absent, only `identity` is safe.
 */
export function isCodingAccepted(header: string | undefined, coding: string): boolean {
  const weights = new Map<string, number>();
  for (const item of header?.toLowerCase().split(',') ?? []) {
    const name = item.split(';', 1)[0]?.trim() ?? '';
    const weight = Number(/;\s*q\s*=\s*([\d.]+)/.exec(item)?.[1] ?? 1);
    weights.set(name, weight);
  }
  return (weights.get(coding) ?? weights.get('*') ?? Number(coding === 'identity')) > 0;
}

/**
 * Decompresses `body` in memory. Returns `undefined` if a coding is unknown, the data is invalid, or the output exceeds
 * `maxBytes`.
 *
 * @param header the value of `Content-Encoding`
 */
export function decompressBody(body: Body, header: string | undefined, maxBytes: number): Body | undefined {
  const codings = parseContentEncoding(header);
  if (codings.length === 0 || body.size === 0) return body;
  try {
    const bytes = codings.reduceRight<Buffer | undefined>(
      // An intermediate result is still compressed, and may be slightly larger than the final output.
      (input, name, i) => input && CONTENT_CODINGS.get(name)?.decode(input, i > 0 ? maxBytes + CHUNK_BYTES : maxBytes),
      body.bytes,
    );
    return bytes && body.with(bytes);
  } catch {
    return undefined;
  }
}
