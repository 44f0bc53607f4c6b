import { Body } from '../../../exchange/body.js';
import { encodeText } from '../../../exchange/encoding/charset.js';
import type { Limits } from '../../../exchange/limits.js';
import type { BodyFiles } from '../body-files.js';
import type { StoredBody, StoredExchange, StoredResponse } from './types.js';

/** Longer text is not reviewable in a diff, and goes into a body file. */
const MAX_INLINE_TEXT_BYTES = 1024 * 1024;
const MAX_INLINE_BINARY_BYTES = 4096;
/** The minimum length of a chunk of text that ends at a comma or an ampersand. */
const MIN_CHUNK_LENGTH = 100;
const BYTE_ORDER_MARK = 0xfeff;

/** A `json` body that is already serialized and encoded. It exists only in memory, in a packed leaf. */
export class EncodedJsonBody implements StoredBody {
  declare readonly json?: never;

  constructor(
    readonly bytes: Buffer,
    readonly encoded?: boolean,
    readonly wire?: StoredBody,
  ) {}
}

/**
 * Returns the most readable representation that round-trips to the same bytes.
 *
 * @param allowsBase64 whether a small binary body is inlined instead of written to a body file
 */
export function toStoredBody(body: Body, files: BodyFiles, allowsBase64 = false): StoredBody {
  const isInlineText = body.size <= MAX_INLINE_TEXT_BYTES && body.text !== undefined;
  const isInline = isInlineText || (allowsBase64 && body.size <= MAX_INLINE_BINARY_BYTES);
  return isInline ? toInlineBody(body) : { file: files.write(body) };
}

/** Like `toStoredBody`, but never uses a body file. */
export function toInlineBody(body: Body): StoredBody {
  const { text } = body;
  if (!text) return { base64: body.bytes.toString('base64') };
  const jsonBody = body.document.format === 'json' ? toJsonBody(text.value) : undefined;
  const stored = jsonBody ?? { text: splitText(text.value) };
  return text.charset === 'utf-8' ? stored : { ...stored, charset: text.charset };
}

export function fromStoredBody(stored: StoredBody | undefined, type: string, limits: Limits, files: BodyFiles): Body {
  if (!stored) return Body.EMPTY;
  if (stored instanceof EncodedJsonBody) return new Body(stored.bytes, type, limits);
  if (stored.file !== undefined) return new Body(files.read(stored.file), type, limits);
  if (stored.base64 !== undefined) return new Body(Buffer.from(stored.base64, 'base64'), type, limits);
  const text = 'json' in stored ? serializeJsonBody(stored) : joinText(stored);
  return new Body(encodeText(text, stored.charset ?? 'utf-8'), type, limits);
}

export function serializeJsonBody({ json, indent, newline }: StoredBody): string {
  return JSON.stringify(json, null, indent) + (newline ? '\n' : '');
}

/** Returns the references to every body file of an exchange. */
export const listBodyFiles = ({ request, response }: StoredExchange): string[] => [
  ...listFileReferences(request.body),
  ...(request.messages?.flatMap(listFileReferences) ?? []),
  ...listFileReferences(response.body),
];

/** Returns the `file` references of `body`, of its `wire` form and of its `events`. */
export function listFileReferences(body: StoredResponse['body']): string[] {
  const { file, wire, events } = body ?? {};
  if ((file ?? wire ?? events) === undefined) return [];
  return [body, wire, ...(events ?? [])].flatMap((stored) => stored?.file ?? []);
}

/** Returns `undefined` unless `serializeJsonBody` reproduces `text` exactly. */
function toJsonBody(text: string): StoredBody | undefined {
  if (text.charCodeAt(0) === BYTE_ORDER_MARK) return undefined;
  const stored: StoredBody = { json: JSON.parse(text) };
  const indent = /^[[{]\n(\t| {1,8})\S/.exec(text)?.[1];
  if (indent) stored.indent = indent === '\t' ? indent : indent.length;
  if (text.endsWith('\n')) stored.newline = true;
  return serializeJsonBody(stored) === text ? stored : undefined;
}

/** Splits `text` so that diffs have short lines: at line breaks, between tags, and at `,` or `&` in long lines. */
function splitText(text: string): string[] {
  const chunks: string[] = [];
  let start = 0;
  for (const { 0: delimiter, index } of text.matchAll(/(?:\r?\n)+|>(?=<)|, ?|&(?=\w+=)/g)) {
    const end = index + delimiter.length;
    if (/^[,&]/.test(delimiter) && end - start < MIN_CHUNK_LENGTH) continue;
    chunks.push(text.slice(start, end));
    start = end;
  }
  if (start < text.length) chunks.push(text.slice(start));
  return chunks;
}

const joinText = ({ text }: StoredBody): string => (typeof text === 'string' ? text : (text?.join('') ?? ''));
