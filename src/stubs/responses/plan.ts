import { HeaderList } from '../../exchange/headers.js';
import type { BufferedResponse } from '../../exchange/response.js';
import { isArray, toArray, toText, type JsonObject, stringifyJson } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import { parseBaseUrl } from '../../input/value-parsers.js';
import { findEnvelope } from '../../matching/conventions/soap.js';
import type { Rejection } from '../conditions/auth.js';
import type { CompileContext } from '../language/compile-context.js';
import type { ResponseSpec } from '../language/stub-schema.js';
import type { RelayRequest } from '../invocation/incoming-request.js';
import { compileJson, isStatic } from '../templates/json.js';
import { createTextEscaper, createUrlEscaper } from '../templates/escapers.js';
import { type Renderer, type Scope, HELPER_CONTEXT } from '../templates/scope.js';
import { compileText, isTemplate } from '../templates/template.js';
import { compileContent, compileHeaders, type Content, CONTENT_KEYS, getExclusiveKey } from './content.js';
import { compileDelay, type Delay } from './delay.js';
import { XML_TYPE } from './media-types.js';
import { compileStream, type StreamRenderer } from './parts.js';
import { parseStatus, type Status } from './statuses.js';

export type Fault = NonNullable<ResponseSpec['fault']>;

/** A protocol-independent error, which each protocol serializes in its own format. */
export interface ErrorDraft {
  readonly message: string;
  readonly code?: string | number;
  readonly details?: unknown;
  readonly extensions?: JsonObject;
  readonly path?: readonly (string | number)[];
}

/** A rendered response, before conversion to a protocol's format. */
export interface ResponseDraft {
  readonly status?: Status;
  readonly headers: HeaderList;
  readonly trailers: HeaderList;
  readonly content?: Content;
  readonly error?: ErrorDraft;
}

/** One compiled response of a stub. */
export interface ResponsePlan {
  readonly spec: ResponseSpec;
  readonly tags: readonly string[];
  readonly delay?: Delay;
  /** The response has only a delay, after which the request falls through to the next stub, recording or upstream. */
  readonly isDelayOnly: boolean;
  readonly renderDraft: Renderer<ResponseDraft>;
  readonly renderStream?: StreamRenderer;
  readonly renderRelay?: Renderer<RelayRequest>;
  /** Whether every plain HTTP request gets an identical response, which is then stored in `cachedResponse`. */
  readonly isStatic: boolean;
  cachedResponse?: BufferedResponse;
}

export function compileResponsePlan(input: string | ResponseSpec, context: CompileContext): ResponsePlan {
  const spec = typeof input === 'string' ? { body: input } : input;
  const contentKey = getExclusiveKey(spec, [...CONTENT_KEYS, 'stream', 'proxy']);
  if (contentKey && spec.fault && spec.fault !== 'truncate')
    throwUsageError(`the fault "${spec.fault}" sends nothing, so omit "${contentKey}"`);
  if (spec.proxy && (spec.status ?? spec.error))
    throwUsageError('the proxied service determines the status, so omit it');

  const renderStatus = withKeyPath('status', () => compileStatus(spec.status, context));
  const renderHeaders = withKeyPath('headers', () => compileHeaders(spec.headers, context));
  const renderTrailers = withKeyPath('trailers', () => compileHeaders(spec.trailers, context));
  const renderContent = compileContent(spec, context);
  const errorSpec = typeof spec.error === 'string' ? { message: spec.error } : spec.error;
  const renderError = errorSpec && withKeyPath('error', () => compileJson(errorSpec, context));
  // In a SOAP response with an `error`, the content becomes the fault's detail, so it is escaped as XML.
  const isSoapContent = (scope: Scope): boolean =>
    !!(spec.envelope ?? (renderError && findEnvelope(scope[HELPER_CONTEXT].subject.request.body)));
  const { proxy } = spec;
  return {
    spec,
    tags: toArray(spec.tags),
    delay: compileDelay(spec.delay),
    isDelayOnly: !!spec.delay && Object.keys(spec).every((key) => key === 'delay' || key === 'tags'),
    isStatic: isStatic(spec) && !(spec.file ?? spec.stream ?? spec.proxy ?? spec.error ?? spec.random ?? spec.envelope),
    renderStream: compileStream(spec, context),
    renderRelay: proxy === undefined ? undefined : withKeyPath('proxy', () => compileRelay(proxy, context)),
    renderDraft(scope) {
      const headers = renderHeaders(scope);
      const error = renderError?.(scope) as ErrorDraft | undefined;
      return {
        status: renderStatus?.(scope),
        headers,
        trailers: renderTrailers(scope),
        content: renderContent?.(scope, isSoapContent(scope) ? XML_TYPE : headers.get('content-type')),
        error: error && { ...error, message: toText(error.message) },
      };
    },
  };
}

const EMPTY_DRAFT: ResponseDraft = { headers: HeaderList.EMPTY, trailers: HeaderList.EMPTY };

/** An empty response, for which the protocol supplies all defaults. */
export const DEFAULT_PLAN: ResponsePlan = {
  spec: {},
  tags: [],
  isDelayOnly: false,
  isStatic: false,
  renderDraft: () => EMPTY_DRAFT,
};

/** Creates the error response for invalid credentials, or for a stub whose responses or rows are exhausted. */
export function createRejectionPlan({ status, message, challenge }: Rejection): ResponsePlan {
  const headers = new HeaderList(challenge ? ['WWW-Authenticate', challenge] : []);
  return {
    ...DEFAULT_PLAN,
    renderDraft: () => ({ ...EMPTY_DRAFT, status: parseStatus(String(status)), headers, error: { message } }),
  };
}

export function compileStatus(spec: ResponseSpec['status'], context: CompileContext): Renderer<Status> | undefined {
  if (spec === undefined) return undefined;
  const renderText = compileText(String(spec), createTextEscaper, context);
  const staticStatus = isTemplate(String(spec)) ? undefined : parseStatus(String(spec));
  return (scope) => staticStatus ?? parseStatus(renderText(scope).trim());
}

function compileRelay(input: NonNullable<ResponseSpec['proxy']>, context: CompileContext): Renderer<RelayRequest> {
  const spec = typeof input === 'string' ? { url: input } : input;
  if (!isTemplate(spec.url)) parseBaseUrl(spec.url);
  const renderUrl = compileText(spec.url, createUrlEscaper, context);
  const renderTarget =
    spec.target === undefined
      ? undefined
      : withKeyPath('target', () => compileText(spec.target ?? '', createUrlEscaper, context));
  const renderHeaders = withKeyPath('headers', () => compileHeaders(spec.headers, context));
  const readPem = (file: string | undefined): string | undefined => file && context.files.readText(file);
  const ca = readPem(spec.ca);
  const cert = readPem(spec.cert);
  // One PEM file may contain both the certificate and its key.
  const key = readPem(spec.key) ?? cert;
  const tls = (ca ?? cert ?? spec.insecure) ? { ca, cert, key, insecure: !!spec.insecure } : undefined;
  return (scope) => ({
    url: parseBaseUrl(renderUrl(scope)),
    target: renderTarget?.(scope) ?? scope[HELPER_CONTEXT].subject.request.target,
    headers: renderHeaders(scope),
    followRedirects: !!spec.followRedirects,
    tls,
  });
}

/** Converts an error to an entry of a GraphQL `errors` list. `code` and `details` become extensions. */
export function toGraphqlError({ message, code, details, extensions, path }: ErrorDraft): JsonObject {
  const allExtensions = { code, details, ...extensions };
  return {
    message,
    path: isArray(path) ? path : undefined,
    extensions: stringifyJson(allExtensions) === '{}' ? undefined : allExtensions,
  };
}
