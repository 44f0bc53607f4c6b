import { isUtf8 } from 'node:buffer';
import type { MessageType } from './descriptors.js';
import { FIXED32, FIXED64, LENGTH_DELIMITED, VARINT } from './wire-types.js';

/** The string values in a protobuf message. */
export interface MessageStrings {
  /** In wire order. Without a schema, each `name` is empty. */
  readonly strings: readonly { readonly name: string; readonly value: string }[];
  /** Encodes the message with `values` in place of `strings`, and with updated length prefixes. */
  write(values: readonly string[]): Buffer;
}

/** Opaque bytes, or a length-delimited field that contains a string or a nested message. */
type Segment = Buffer | { readonly tag: Buffer; readonly name: string; readonly content: string | readonly Segment[] };

const MAX_DEPTH = 20;
// eslint-disable-next-line no-control-regex -- control characters identify binary data
const CONTROL_CHARACTERS = /[\x00-\x08\x0b\x0c\x0e-\x1f]/;

/**
 * Extracts the strings from the wire format, which needs no schema. Returns `undefined` if `bytes` is not a message.
 */
export function extractStrings(bytes: Buffer, type?: MessageType): MessageStrings | undefined {
  const segments = parseSegments(bytes, type, 0);
  if (!segments) return undefined;
  const collectStrings = (segment: Segment): MessageStrings['strings'] => {
    if (Buffer.isBuffer(segment)) return [];
    return typeof segment.content === 'string'
      ? [{ name: segment.name, value: segment.content }]
      : segment.content.flatMap(collectStrings);
  };
  return {
    strings: segments.flatMap(collectStrings),
    write: (values) => encodeSegments(segments, values.toReversed()),
  };
}

function parseSegments(bytes: Buffer, type: MessageType | undefined, depth: number): Segment[] | undefined {
  let offset = 0;
  /** Returns `Infinity` for a truncated or overlong varint. */
  const readVarint = (): number => {
    let value = 0;
    for (let shift = 0; offset < bytes.length && shift < 70; shift += 7) {
      const byte = bytes.readUInt8(offset++);
      value += (byte & 0x7f) * 2 ** shift;
      if (byte < 0x80) return value;
    }
    return Infinity;
  };
  /**
   * Consumes any varint at `offset`, and returns the number of the field's bytes that remain, or `Infinity` if invalid.
   */
  const readPayloadSize = (wireType: number): number => {
    if (wireType === LENGTH_DELIMITED) return readVarint();
    if (wireType === VARINT) return Number.isFinite(readVarint()) ? 0 : Infinity;
    if (wireType === FIXED64) return 8;
    return wireType === FIXED32 ? 4 : Infinity;
  };
  const segments: Segment[] = [];
  while (offset < bytes.length) {
    const start = offset;
    const tag = readVarint();
    const tagEnd = offset;
    const fieldNumber = Math.floor(tag / 8);
    const wireType = tag % 8;
    const size = readPayloadSize(wireType);
    if (fieldNumber === 0 || offset + size > bytes.length) return undefined;
    const field = type?.byNumber.get(fieldNumber);
    const payload = bytes.subarray(offset, offset + size);
    offset += size;
    const content = wireType === LENGTH_DELIMITED ? parseContent(payload, field?.message, depth) : undefined;
    const name = field?.name ?? '';
    segments.push(
      content === undefined ? bytes.subarray(start, offset) : { tag: bytes.subarray(start, tagEnd), name, content },
    );
  }
  return segments;
}

/**
 * A payload can be valid as both text and a message. Common tags are not word characters, so one of those means text.
 */
function parseContent(bytes: Buffer, type: MessageType | undefined, depth: number): string | Segment[] | undefined {
  const text = isUtf8(bytes) ? bytes.toString() : '\0';
  const isText = !CONTROL_CHARACTERS.test(text);
  if (isText && /^(\w|$)/.test(text)) return text;
  const segments = depth < MAX_DEPTH ? parseSegments(bytes, type, depth + 1) : undefined;
  return segments ?? (isText ? text : undefined);
}

/** @param values a stack of the strings that remain to be written, with the next one last */
function encodeSegments(segments: readonly Segment[], values: string[]): Buffer {
  const chunks = segments.flatMap((segment) => {
    if (Buffer.isBuffer(segment)) return [segment];
    const { tag, content } = segment;
    const bytes = typeof content === 'string' ? Buffer.from(values.pop() ?? content) : encodeSegments(content, values);
    return [tag, encodeVarint(bytes.length), bytes];
  });
  return Buffer.concat(chunks);
}

function encodeVarint(value: number): Buffer {
  const bytes: number[] = [];
  for (; value > 0x7f; value >>>= 7) bytes.push((value & 0x7f) | 0x80);
  return Buffer.from([...bytes, value]);
}
