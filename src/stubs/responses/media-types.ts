import { extname } from 'node:path';
import type * as MimeTypes from 'mime-types';
import { lazyRequire } from '../../exchange/caching/lazy.js';
import { getOwn, parseJsonValue } from '../../exchange/json-values.js';
import { createHtmlEscaper, createXmlEscaper } from '../templates/markup-escaper.js';
import {
  createCsvEscaper,
  createFormEscaper,
  createJsonEscaper,
  createLineEscaper,
  createTextEscaper,
  createYamlEscaper,
  type EscaperFactory,
} from '../templates/escapers.js';

const loadMimeTypes = lazyRequire<typeof MimeTypes>('mime-types');

export const BINARY_TYPE = 'application/octet-stream';
export const JSON_TYPE = 'application/json';
export const NDJSON_TYPE = 'application/x-ndjson';
export const EVENT_STREAM_TYPE = 'text/event-stream';
export const XML_TYPE = 'text/xml; charset=utf-8';
export const TEXT_TYPE = 'text/plain; charset=utf-8';
const HTML_TYPE = 'text/html; charset=utf-8';

/**
 * These take precedence over mime-types, which has no NDJSON, and returns neither `application/yaml` (RFC 9512) nor
 * the `text/xml` that SOAP 1.1 requires. JSON is listed so that the most common files don't load the package.
 */
const TYPES_BY_EXTENSION: Record<string, string> = {
  json: JSON_TYPE,
  ndjson: NDJSON_TYPE,
  xml: 'text/xml',
  wsdl: 'text/xml',
  yaml: 'application/yaml',
  yml: 'application/yaml',
};

/** The media types that are sent with `charset=utf-8`, since clients would otherwise assume a legacy encoding. */
const UTF8_TYPES = ['text/html', 'text/plain', 'text/csv'];

/**
 * Returns the media type for the extension of `path`, ignoring a final `.hbs`, or `undefined` if it is unknown.
 *
 * @param isText whether the file contains text. Generic extensions such as `.tpl`, `.res` and `.bin` are registered
 * for unrelated formats, whose types would select the wrong escaper, so for text they count as unknown.
 */
export function getFileMediaType(path: string, isText: boolean): string | undefined {
  const extension = extname(path.replace(/\.hbs$/, ''))
    .slice(1)
    .toLowerCase();
  if (!extension) return undefined;
  const preferredType = getOwn(TYPES_BY_EXTENSION, extension);
  if (preferredType) return preferredType;
  const type = loadMimeTypes().lookup(extension);
  if (!type || (isText && /^application\/(vnd\.|x-|octet-stream)/.test(type))) return undefined;
  return UTF8_TYPES.includes(type) ? `${type}; charset=utf-8` : type;
}

/** Infers the media type from a template's `literals` only, so that request data can't influence it. */
export function detectMediaType(literals: readonly string[]): string {
  // Each value is replaced by `1`, which is valid JSON both inside and outside a string.
  const text = literals.join('1').trim();
  if (text.startsWith('<')) return /^<(!doctype html|html|h[1-6]|p|div|span)[\s>]/i.test(text) ? HTML_TYPE : XML_TYPE;
  const isJson = /^\{\s*["}]|^\[\s*[{"]/.test(text) || (text.startsWith('[') && parseJsonValue(text) !== undefined);
  return isJson ? JSON_TYPE : TEXT_TYPE;
}

const ESCAPERS_BY_TYPE: readonly [RegExp, EscaperFactory][] = [
  [/event-stream|ndjson|jsonl/i, createLineEscaper],
  [/json|javascript|grpc/i, createJsonEscaper],
  [/html/i, createHtmlEscaper],
  [/xml/i, createXmlEscaper],
  [/x-www-form-urlencoded/i, createFormEscaper],
  [/csv/i, createCsvEscaper],
  [/yaml/i, createYamlEscaper],
];

/** Returns the escaper for template values in a body of the media type `type`. */
export const getBodyEscaper = (type: string): EscaperFactory =>
  ESCAPERS_BY_TYPE.find(([pattern]) => pattern.test(type))?.[1] ?? createTextEscaper;
