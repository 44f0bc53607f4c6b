import type { Readable } from 'node:stream';
import { deflateSync, gzipSync } from 'node:zlib';
import { BINARY_MESSAGE_TYPE, Body } from '../../exchange/body.js';
import { type Frame, FrameReader, serializeFrame } from '../../exchange/protocols/rpc-framing.js';
import type { Limits } from '../../exchange/limits.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import type { Part, ClientMessage } from '../../exchange/request.js';
import type { AsyncQueue } from '../concurrency/async-queue.js';
import { decodeToJson, decompressMessage, createResponseEncoder, createSizeCheck } from './messages.js';

const COMPRESSORS = new Map<string, (bytes: Buffer) => Buffer>([
  ['gzip', gzipSync],
  ['deflate', deflateSync],
]);

export const canCompress = (encoding: string): boolean => COMPRESSORS.has(encoding);

/** The decoding parameters for one direction of a call. */
export interface StreamDirection {
  /** The message compression, as in `grpc-encoding`, or `''` for none. */
  readonly encoding: string;
  readonly method: Method | undefined;
  readonly side: 'input' | 'output';
  readonly limits: Limits;
}

/**
 * Pushes each complete message of `stream` to `queue`. Returns a function that reports whether no partial frame is
 * pending.
 */
export function enqueueMessages(
  queue: AsyncQueue<Part> | AsyncQueue<ClientMessage>,
  stream: Readable,
  direction: StreamDirection,
  startTime: number,
): () => boolean {
  const reader = new FrameReader(false, createSizeCheck(direction.limits));
  const onData = (chunk: Buffer): void => {
    try {
      for (const frame of reader.read(chunk)) queue.push(decodeFrame(frame, direction, performance.now() - startTime));
    } catch (error) {
      stream.off('data', onData);
      queue.end(error as Error);
    }
  };
  stream.on('data', onData);
  return () => reader.isBetweenFrames;
}

/**
 * Returns `undefined` for an `encoding` that `encodeFrame` cannot apply again, so that such a message stays compressed.
 */
const decompressPayload = (payload: Buffer, encoding: string, limits: Limits): Buffer | undefined =>
  canCompress(encoding) ? decompressMessage(payload, encoding, limits) : undefined;

function decodeFrame(
  { flag, payload, bytes: frame }: Frame & { readonly bytes: Buffer },
  { encoding, method, side, limits }: StreamDirection,
  at: number,
): Part {
  const bytes = flag === 0 ? payload : decompressPayload(payload, encoding, limits);
  const wire = new Body(bytes ?? payload, BINARY_MESSAGE_TYPE, limits);
  const isDecodable = method && bytes && bytes.length <= limits.parseSize;
  const json = isDecodable ? decodeToJson(method, side, bytes) : undefined;
  const body = json === undefined ? wire : new Body(Buffer.from(json), '', limits);
  body.decoding = { frame, types: isDecodable ? method[side].registry : undefined };
  return bytes ? { body, at, wire } : { body, at, wire, encoded: true };
}

const encodedMessageCache = new WeakMap<Body, Buffer>();

/**
 * Serializes a part as a gRPC frame. A part that was received in this run is sent with its original bytes.
 *
 * @param encoding the compression to apply, unless the part is already compressed
 * @param encode converts a message that is stored as JSON to protobuf
 */
export function encodeFrame({ body, encoded }: Part, encoding = '', encode = createResponseEncoder(undefined)): Buffer {
  const originalFrame = body.decoding?.frame;
  if (originalFrame) return originalFrame;
  let bytes = body.type === BINARY_MESSAGE_TYPE ? body.bytes : encodedMessageCache.get(body);
  if (!bytes) {
    bytes = encode(body.bytes.toString());
    encodedMessageCache.set(body, bytes);
  }
  const compress = encoded ? undefined : COMPRESSORS.get(encoding);
  return serializeFrame({ flag: Number(!!encoded || !!compress), payload: compress?.(bytes) ?? bytes });
}
