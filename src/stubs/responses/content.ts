import { existsSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { Body } from '../../exchange/body.js';
import { encodeText } from '../../exchange/encoding/charset.js';
import { HeaderList, isHeaderName, isHeaderValue, getHeaderParameter } from '../../exchange/headers.js';
import { encodePercent } from '../../exchange/syntax/form.js';
import { toArray, unwrapNumberLiterals, parseJsonValue, toText, stringifyJson } from '../../exchange/json-values.js';
import { withUsageError, throwUsageError, withKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import { readFileSource, cacheUntilModified } from '../language/file-resolver.js';
import type { ContentSpec, HeadersSpec } from '../language/stub-schema.js';
import { compileJson } from '../templates/json.js';
import { createXmlEscaper } from '../templates/markup-escaper.js';
import {
  createFileNameEscaper,
  createFormEscaper,
  createTextEscaper,
  getHeaderEscaper,
  joinOutput,
} from '../templates/escapers.js';
import { type Renderer, type Scope, HELPER_CONTEXT } from '../templates/scope.js';
import { compileTemplate, compileText, isTemplate } from '../templates/template.js';
import { BINARY_TYPE, JSON_TYPE, getBodyEscaper, TEXT_TYPE, getFileMediaType, detectMediaType } from './media-types.js';

/** A JSON value that the protocol has yet to serialize, or bytes with their media type. */
export type Content = { readonly json: unknown } | Body;

/** @param type the Content-Type that the stub declares, if any */
export type ContentRenderer = (scope: Scope, type: string | undefined) => Content;

export const CONTENT_KEYS = ['body', 'json', 'file', 'base64'] as const;

export const toBody = (content: Content): Body =>
  content instanceof Body ? content : new Body(Buffer.from(stringifyJson(content.json)), JSON_TYPE);

/** Converts content to a value for a schema-based protocol. A body is parsed as JSON, or else returned as text. */
export function toContentValue(content: Content): unknown {
  if (!(content instanceof Body)) return unwrapNumberLiterals(content.json);
  const text = content.text?.value ?? '';
  const value = parseJsonValue(text);
  return value === undefined ? text : value;
}

/** Returns the one of `keys` that is set in `spec`, if any. Throws if several are set. */
export function getExclusiveKey(spec: object, keys: readonly string[]): string | undefined {
  const presentKeys = keys.filter((key) => Reflect.get(spec, key) !== undefined);
  if (presentKeys.length > 1)
    throwUsageError(`specify only one of ${presentKeys.map((key) => `"${key}"`).join(' and ')}`);
  return presentKeys[0];
}

/** @param precedingText the literal text of the earlier parts of the same stream */
export function compileContent(
  spec: ContentSpec,
  context: CompileContext,
  precedingText = '',
): ContentRenderer | undefined {
  const key = getExclusiveKey(spec, CONTENT_KEYS);
  const { body, json, file, base64, template = true } = spec;
  return withKeyPath(key ?? [], (): ContentRenderer | undefined => {
    if (body !== undefined) return compileBody(String(body), template, context, { precedingText });
    if (file !== undefined) return compileFile(file, template, context);
    if (base64 !== undefined) return compileBase64(base64, context);
    if (json === undefined) return undefined;
    const render = template ? compileJson(json, context) : () => json;
    return (scope) => ({ json: render(scope) });
  });
}

function compileBody(
  source: string,
  allowsTemplate: boolean,
  context: CompileContext,
  { charset = 'utf-8', precedingText = '' },
): ContentRenderer {
  const render = allowsTemplate ? compileTemplate(source, context) : () => ({ literals: [source], values: [] });
  const isEcho = allowsTemplate && /^\{+\s*request\.body\s*\}+$/.test(source);
  return (scope, declaredType) => {
    const echo = isEcho && createEchoBody(scope[HELPER_CONTEXT].subject.request.body, declaredType);
    if (echo) return echo;
    const output = render(scope);
    const type = declaredType ?? detectMediaType(output.literals);
    const text = joinOutput(output, getBodyEscaper(type), precedingText);
    return new Body(encodeText(text, getHeaderParameter(type, 'charset')?.toLowerCase() ?? charset), type);
  };
}

/**
 * Returns the request body unescaped, for the template `{{request.body}}`: there is no surrounding syntax to inject
 * into. Returns `undefined` if the body must be escaped, because `declaredType` would have it parsed as another syntax.
 */
function createEchoBody(requestBody: Body, declaredType: string | undefined): Body | undefined {
  if (declaredType === undefined) {
    // A browser would execute the scripts in echoed HTML or SVG.
    const isActiveContent = /html|svg/i.test(requestBody.type);
    return new Body(requestBody.source, isActiveContent ? TEXT_TYPE : requestBody.type || TEXT_TYPE);
  }
  const escaper = getBodyEscaper(declaredType);
  const { format } = requestBody.document;
  const isSafe =
    escaper === createTextEscaper ||
    (escaper === createXmlEscaper && format === 'xml') ||
    (escaper === createFormEscaper && format === 'form');
  return isSafe ? new Body(requestBody.source, declaredType) : undefined;
}

function compileFile(name: string, allowsTemplate: boolean, context: CompileContext): ContentRenderer {
  const { files, limits } = context;
  const loadRenderer = cacheUntilModified((path, size): ContentRenderer => {
    const body = new Body(readFileSource(path, size, limits.parseSize), '', limits);
    const { text } = body;
    const extensionType = getFileMediaType(path, !!text);
    if (!text || !allowsTemplate || !isTemplate(text.value)) {
      const defaultType = extensionType ?? (text ? detectMediaType([text.value]) : BINARY_TYPE);
      return (_, type = defaultType) => new Body(body.source, type);
    }
    const render = withUsageError(path, () => compileBody(text.value.replace(/^\ufeff/, ''), true, context, text), '');
    return (scope, type = extensionType) => render(scope, type);
  });

  if (isTemplate(name)) {
    const render = compileText(name, createFileNameEscaper, context);
    return (scope, type) => loadRenderer(files.resolve(render(scope), true))(scope, type);
  }
  const path = files.resolve(name);
  if (existsSync(path)) loadRenderer(path);
  else context.warn(`There is no file ${path} yet, so this response will be a 500.`);
  return (scope, type) => loadRenderer(files.resolve(name))(scope, type);
}

function compileBase64(base64: string, { limits }: CompileContext): ContentRenderer {
  if (!/^[\w\s+/-]*[=\s]*$/.test(base64)) throwUsageError('this is not base64');
  const bytes = Buffer.from(base64, 'base64');
  const decompressBytes = (): Buffer => gunzipSync(bytes, { maxOutputLength: limits.decompressedSize });
  const isGzip = bytes[0] === 0x1f && bytes[1] === 0x8b;
  const decodedBytes = isGzip
    ? withUsageError("this starts as gzip, but can't be decompressed", decompressBytes, '')
    : bytes;
  return (_, type = BINARY_TYPE) => new Body(/gzip/.test(type) ? bytes : decodedBytes, type);
}

export function compileHeaders(spec: HeadersSpec | undefined, context: CompileContext): Renderer<HeaderList> {
  const lines = Object.entries(spec ?? {}).flatMap(([name, values]) =>
    withKeyPath(name, () => {
      if (!isHeaderName(name)) throwUsageError("this is not a header's name");
      return toArray(values).map((value) => {
        if (/[\r\n\0]/.test(toText(value).trim())) throwUsageError("a header can't hold a line break");
        return { name, render: compileText(toText(value).trim(), getHeaderEscaper(name), context) };
      });
    }),
  );
  if (lines.length === 0) return () => HeaderList.EMPTY;
  return (scope) => HeaderList.from(lines.map(({ name, render }) => [name, toHeaderValue(render(scope))]));
}

export const toHeaderValue = (text: string): string =>
  isHeaderValue(text) ? text : text.replace(/[^ -~]+/gu, encodePercent);
