import type { Field } from '../field.js';
import type { HeaderList } from '../headers.js';

// gRPC, gRPC-Web and Connect streaming all prefix each message with a flag byte and a 32-bit length.

const FRAME_HEADER_BYTES = 5;
export const COMPRESSED_FLAG = 0x01;
/** Marks the last frame of a Connect stream. */
export const END_OF_STREAM_FLAG = 0x02;
/** Marks the last frame of a gRPC-Web response. */
export const TRAILERS_FLAG = 0x80;

export interface Frame {
  readonly flag: number;
  readonly payload: Buffer;
}

/** How messages are framed in an HTTP body. */
export interface Framing {
  /** `unary` is a unary Connect call, whose single message has no frame. */
  readonly protocol: 'grpc-web' | 'connect' | 'unary';
  readonly isJson: boolean;
  readonly isBase64: boolean;
}

const RPC_CONTENT_TYPES =
  /^application\/(?:(?:(grpc-web)(-text)?|(connect)(?=\+))(?:\+(?:proto|(json)))?|proto)\s*(?:;|$)/i;

export function getFraming(type: string): Framing | undefined {
  const [match, grpcWeb, textSuffix, connect, json] = RPC_CONTENT_TYPES.exec(type) ?? [];
  if (!match) return undefined;
  const encoding = { isJson: !!json, isBase64: !!textSuffix };
  if (grpcWeb) return { protocol: 'grpc-web', ...encoding };
  return { protocol: connect ? 'connect' : 'unary', ...encoding };
}

/** Whether an RPC `body` is in its unframed form, with one JSON line per message. No frame starts with `{`. */
export function isUnframed(body: { readonly type: string; chunks(): Iterable<Buffer> }): boolean {
  if (!RPC_CONTENT_TYPES.test(body.type)) return false;
  const [firstChunk] = body.chunks();
  return firstChunk?.toString('latin1', 0, 1) === '{';
}

/** Matches the line of an unframed body that represents the end-of-stream or trailers frame. */
export const END_FRAME_LINE = /^\{\s*"@(end|trailers)"\s*:/;
export const isEndFrameLine = (line: string): boolean => END_FRAME_LINE.test(line);

interface RequestHead {
  readonly method: string;
  readonly target: string;
  readonly query: Field;
  readonly headers: HeaderList;
}

/**
 * Returns the response content type that a gRPC-Web or Connect `request` expects, or `undefined` for other requests.
 */
export function getRpcResponseType(request: RequestHead): string | undefined {
  const { method, target, headers } = request;
  if (method === 'GET') {
    const isConnectCall = target.includes('connect=v1') && request.query.getChild('connect')?.value === 'v1';
    const encoding = isConnectCall ? request.query.getChild('encoding')?.value : undefined;
    return encoding === 'proto' || encoding === 'json' ? `application/${encoding}` : undefined;
  }
  const type = method === 'POST' ? (headers.get('content-type') ?? '') : '';
  if (RPC_CONTENT_TYPES.test(type)) return type;
  return type.startsWith('application/json') && headers.has('connect-protocol-version') ? type : undefined;
}

export function serializeFrame({ flag, payload }: Frame): Buffer {
  const frame = Buffer.allocUnsafe(FRAME_HEADER_BYTES + payload.length);
  frame[0] = flag;
  frame.writeUInt32BE(payload.length, 1);
  payload.copy(frame, FRAME_HEADER_BYTES);
  return frame;
}

/** Splits a byte stream into frames. */
export class FrameReader {
  #pendingChunks: Buffer[] = [];
  #pendingBytes = 0;
  #requiredBytes = FRAME_HEADER_BYTES;
  #pendingBase64 = '';

  /** @param checkSize is called with each payload's size before the payload is buffered, and may throw */
  constructor(
    private readonly isBase64 = false,
    private readonly checkSize?: (size: number) => void,
  ) {}

  get isBetweenFrames(): boolean {
    return this.#pendingBytes === 0 && this.#pendingBase64 === '';
  }

  /** Yields the frames that `input` completes. `bytes` is the entire frame, including its header. */
  *read(input: Buffer): Generator<Frame & { readonly bytes: Buffer }> {
    const chunk = this.isBase64 ? this.#decodeBase64(input) : input;
    this.#pendingChunks.push(chunk);
    this.#pendingBytes += chunk.length;
    if (this.#pendingBytes < this.#requiredBytes) return;
    let remainder = this.#pendingChunks.length === 1 ? chunk : Buffer.concat(this.#pendingChunks);
    this.#requiredBytes = FRAME_HEADER_BYTES;
    while (remainder.length >= FRAME_HEADER_BYTES) {
      const payloadSize = remainder.readUInt32BE(1);
      const frameSize = FRAME_HEADER_BYTES + payloadSize;
      this.#requiredBytes = frameSize;
      this.checkSize?.(payloadSize);
      if (remainder.length < frameSize) break;
      this.#requiredBytes = FRAME_HEADER_BYTES;
      const bytes = remainder.subarray(0, frameSize);
      remainder = remainder.subarray(frameSize);
      yield { flag: bytes.readUInt8(0), payload: bytes.subarray(FRAME_HEADER_BYTES), bytes };
    }
    this.#pendingChunks = remainder.length > 0 ? [remainder] : [];
    this.#pendingBytes = remainder.length;
  }

  /** Each frame may have its own base64 padding, and `chunk` may end within a 4-digit group. */
  #decodeBase64(chunk: Buffer): Buffer {
    const text = this.#pendingBase64 + chunk.toString('latin1').replace(/\s+/g, '');
    const completeLength = text.length - (text.length % 4);
    this.#pendingBase64 = text.slice(completeLength);
    const segments = text.slice(0, completeLength).match(/[^=]+/g) ?? [];
    return Buffer.concat(segments.map((segment) => Buffer.from(segment, 'base64')));
  }
}

/** Splits a complete body into frames. Returns `undefined` if its last frame is truncated. */
export function splitFrames(bytes: Buffer, { isBase64 }: Framing): Frame[] | undefined {
  const reader = new FrameReader(isBase64);
  const frames = [...reader.read(bytes)];
  return reader.isBetweenFrames ? frames : undefined;
}

export function joinFrames(frames: readonly Frame[], { isBase64 }: Framing): Buffer {
  const bytes = Buffer.concat(frames.map(serializeFrame));
  return isBase64 ? Buffer.from(bytes.toString('base64')) : bytes;
}
