import { isUtf8 } from 'node:buffer';
import type Iconv from 'iconv-lite';
import { lazyRequire } from '../caching/lazy.js';

const loadIconv = lazyRequire<typeof Iconv>('iconv-lite');

/** Text that encodes back to exactly its original bytes. A byte order mark is preserved as U+FEFF. */
export interface DecodedText {
  readonly value: string;
  readonly charset: string;
  /** The bytes are invalid in both the declared charset and UTF-8, and were decoded as Latin-1, which accepts any. */
  readonly isFallback?: true;
}

// eslint-disable-next-line no-control-regex -- control characters identify binary data
const BINARY_CHARACTERS = /[\x00-\x08\x0e-\x1a\x1c\x1d\x1f]/;
const LATIN1_NAMES = /^(iso[-_]?8859-1|latin-?1)$/;
/** Names that iconv-lite accepts but wsrec does not: Unicode with no byte order, and binary-to-text encodings. */
const UNSUPPORTED_CHARSETS = /^utf-?(16|32)$|^(hex|base64|binary|utf-?7.*)$/;

/**
 * Decodes `bytes` as text, or returns `undefined` for binary content.
 *
 * `declaredCharset` alone is not sufficient, because only text is parsed into fields. Without detection and the Latin-1
 * fallback, the `password` in a mislabelled JSON body would be neither found nor redacted.
 */
export function decodeText(bytes: Buffer, declaredCharset?: string): DecodedText | undefined {
  const charset = detectUnicodeCharset(bytes) ?? declaredCharset?.toLowerCase() ?? getXmlCharset(bytes) ?? 'utf-8';
  const text = decodeLosslessly(bytes, charset) ??
    decodeLosslessly(bytes, 'utf-8') ?? { value: bytes.toString('latin1'), charset: 'iso-8859-1', isFallback: true };
  return BINARY_CHARACTERS.test(text.value) ? undefined : text;
}

export function encodeText(value: string, charset: string): Buffer {
  if (charset === 'utf-8') return Buffer.from(value);
  if (LATIN1_NAMES.test(charset)) return Buffer.from(value, 'latin1');
  return loadIconv().encode(value, charset, { addBOM: false });
}

/** Decodes `bytes` in `charset`. Returns `undefined` if it is unsupported or the text would not round-trip. */
export function decodeLosslessly(bytes: Buffer, charset: string): DecodedText | undefined {
  if (charset === 'utf-8' || charset === 'utf8' || charset === 'us-ascii') {
    return isUtf8(bytes) ? { value: bytes.toString(), charset: 'utf-8' } : undefined;
  }
  if (LATIN1_NAMES.test(charset)) return { value: bytes.toString('latin1'), charset };
  if (UNSUPPORTED_CHARSETS.test(charset) || !loadIconv().encodingExists(charset)) return undefined;
  const value = loadIconv().decode(bytes, charset, { stripBOM: false });
  return encodeText(value, charset).equals(bytes) ? { value, charset } : undefined;
}

/**
 * Detects a Unicode charset from a byte order mark, or from the zero byte next to a leading `<`, `{` or `[` in UTF-16.
 */
function detectUnicodeCharset({ 0: a, 1: b, 2: c, 3: d }: Buffer): string | undefined {
  const isOpeningBracket = (byte?: number): boolean => byte === 0x3c || byte === 0x7b || byte === 0x5b;
  if (a === 0xef && b === 0xbb && c === 0xbf) return 'utf-8';
  if (a === 0xff && b === 0xfe) return c === 0 && d === 0 ? 'utf-32le' : 'utf-16le';
  if (a === 0 && b === 0 && c === 0xfe && d === 0xff) return 'utf-32be';
  if (b === 0 && isOpeningBracket(a)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && isOpeningBracket(b))) return 'utf-16be';
  return undefined;
}

/** Returns the `encoding` of the XML declaration at the start of `bytes`. */
function getXmlCharset(bytes: Buffer): string | undefined {
  if (bytes[0] !== 0x3c || bytes[1] !== 0x3f) return undefined;
  return /^<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)/.exec(bytes.toString('latin1', 0, 128))?.[1]?.toLowerCase();
}

/** Decodes a user-edited file and strips its byte order mark. Throws a `TextError` unless it is valid Unicode. */
export function decodeTextFile(bytes: Buffer): string {
  const text = decodeLosslessly(bytes, detectUnicodeCharset(bytes) ?? 'utf-8');
  if (text) return text.value.charCodeAt(0) === 0xfeff ? text.value.slice(1) : text.value;
  const lines = bytes.toString('latin1').split('\n');
  const lineNumber = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))) + 1;
  throw new TextError('this is neither UTF-8 nor UTF-16; save the file as UTF-8', Math.max(lineNumber, 1));
}

/** An error at a 1-based `line` of a text file. */
export class TextError extends Error {
  constructor(
    message: string,
    readonly line: number,
  ) {
    super(message);
  }

  static fromOffset(text: string, offset: number, message: string): TextError {
    return new TextError(message, text.slice(0, Math.max(offset, 0)).split('\n').length);
  }
}
