import { isUtf8 } from 'node:buffer';
import {
  COMPRESSED_FLAG,
  END_OF_STREAM_FLAG,
  type Frame,
  type Framing,
  END_FRAME_LINE,
  TRAILERS_FLAG,
} from '../../exchange/protocols/rpc-framing.js';
import { isJsonObject, toArray, parseJsonValue, toText } from '../../exchange/json-values.js';
import type { StreamDirection } from './frames.js';
import { decodeToJson, decompressMessage } from './messages.js';

// A gRPC-Web or Connect body is matched and recorded as JSON Lines, with one line for each frame.

const WRAPPED_JSON_PATTERN = /^\{\s*"@(?:end|json)"\s*:(.*)\}\s*$/s;

/** Returns `undefined` if the frame has unknown flags, cannot be decompressed or holds invalid JSON. */
export function toJsonLine(
  { flag, payload }: Frame,
  { isJson }: Framing,
  direction: StreamDirection,
): string | undefined {
  const { encoding, method, side, limits } = direction;
  const bytes = flag & COMPRESSED_FLAG ? decompressMessage(payload, encoding, limits) : payload;
  if (!bytes || flag & ~(COMPRESSED_FLAG | END_OF_STREAM_FLAG | TRAILERS_FLAG)) return undefined;
  if (flag & TRAILERS_FLAG) return JSON.stringify({ '@trailers': parseTrailers(bytes) });
  if (!isJson && !(flag & END_OF_STREAM_FLAG)) {
    const json = method && bytes.length <= limits.parseSize ? decodeToJson(method, side, bytes) : undefined;
    return json ?? JSON.stringify({ '@unknown': bytes.toString('base64') });
  }
  // A line break in JSON is always whitespace. The text is not re-serialized, which preserves large numbers.
  const text = bytes
    .toString()
    .replace(/[\r\n]/g, ' ')
    .trim();
  if (!isUtf8(bytes) || parseJsonValue(text) === undefined) return undefined;
  if (flag & END_OF_STREAM_FLAG) return `{"@end":${text}}`;
  return text.startsWith('{') ? text : `{"@json":${text}}`;
}

/** @param encode converts a JSON message to protobuf, unless the framing is JSON */
export function fromJsonLine(line: string, { isJson }: Framing, encode: (json: string) => Buffer): Frame {
  const terminatorKind = END_FRAME_LINE.exec(line)?.[1];
  if (terminatorKind === 'trailers') return { flag: TRAILERS_FLAG, payload: serializeTrailers(parseJsonValue(line)) };
  const payload = terminatorKind || isJson ? Buffer.from(WRAPPED_JSON_PATTERN.exec(line)?.[1] ?? line) : encode(line);
  return { flag: terminatorKind ? END_OF_STREAM_FLAG : 0, payload };
}

function parseTrailers(bytes: Buffer): Record<string, string | string[]> {
  const trailers = new Map<string, string | string[]>();
  for (const [, name = '', value = ''] of bytes.toString('latin1').matchAll(/^([^:\r\n]+):[ \t]*(.*)$/gm))
    trailers.set(name, trailers.has(name) ? [...toArray(trailers.get(name)), value] : value);
  return Object.fromEntries(trailers);
}

function serializeTrailers(line: unknown): Buffer {
  const trailers = isJsonObject(line) && isJsonObject(line['@trailers']) ? line['@trailers'] : {};
  const lines = Object.entries(trailers).flatMap(([name, values]) =>
    toArray(values).map((value) => `${`${name}: ${toText(value)}`.replace(/[\r\n]/g, ' ')}\r\n`),
  );
  return Buffer.from(lines.join(''), 'latin1');
}
