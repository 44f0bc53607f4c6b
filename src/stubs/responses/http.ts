import { Body } from '../../exchange/body.js';
import { HeaderList } from '../../exchange/headers.js';
import { mapAsyncIterable } from '../../exchange/streaming-response.js';
import type { Response, BufferedResponse } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import { isArray, isJsonObject, toArray } from '../../exchange/json-values.js';
import { isGraphql } from '../../matching/conventions/graphql.js';
import { findEnvelope } from '../../matching/conventions/soap.js';
import type { Invocation } from '../invocation/invocation.js';
import { toSoapDraft, type SoapOperation } from '../soap/response.js';
import { toBody } from './content.js';
import { EVENT_STREAM_TYPE, NDJSON_TYPE, TEXT_TYPE } from './media-types.js';
import { normalizePartSpec, type RenderedPart, type StreamRenderer } from './parts.js';
import { type ResponseDraft, toGraphqlError, type ResponsePlan } from './plan.js';
import { parseStatus } from './statuses.js';

/**
 * Converts `draft` to an HTTP response. An `error` is formatted as a SOAP fault, a GraphQL error or a JSON object,
 * according to the request.
 *
 * @param operation the request's WSDL operation, if there is one
 */
export function createHttpResponse(
  plan: ResponsePlan,
  draft: ResponseDraft,
  invocation: Invocation,
  operation?: SoapOperation,
): Response {
  const { request } = invocation.incoming;
  if (plan.renderStream) return createStreamResponse(plan, draft, plan.renderStream, invocation);
  const needsEnvelope = plan.spec.envelope ?? ((draft.error ?? operation) && findEnvelope(request.body));
  if (needsEnvelope) return toBufferedResponse(toSoapDraft(draft, plan.spec, invocation, operation));
  if (!draft.error) return toBufferedResponse(draft);

  const { content, error, status } = draft;
  if (!isGraphql(request)) {
    const { message, code, details } = error;
    return toBufferedResponse({
      ...draft,
      status: status ?? parseStatus('500'),
      content: content ?? { json: { message, code, details } },
    });
  }
  const result = content && 'json' in content && isJsonObject(content.json) ? content.json : { data: null };
  const errors = [...(isArray(result.errors) ? result.errors : []), toGraphqlError(error)];
  return toBufferedResponse({ ...draft, content: { json: { ...result, errors } } });
}

function toBufferedResponse({ status, headers, trailers, content }: Omit<ResponseDraft, 'error'>): BufferedResponse {
  const body = content ? toBody(content) : Body.EMPTY;
  return {
    status: status?.http ?? 200,
    headers: withContentType(headers, body.size > 0 ? body.type : ''),
    at: 0,
    parts: [{ body, at: 0 }],
    trailers,
  };
}

/** Creates a response that wsrec sends on behalf of a service, without a stub. */
export const createBuiltInResponse = (
  content: ResponseDraft['content'],
  status = 200,
  headers = HeaderList.EMPTY,
): BufferedResponse =>
  toBufferedResponse({ status: parseStatus(String(status)), headers, trailers: HeaderList.EMPTY, content });

function withContentType(headers: HeaderList, type: string): HeaderList {
  // Content-Length and Transfer-Encoding are derived from the body when it is sent.
  const baseHeaders = headers.without('content-length', 'transfer-encoding');
  if (!type || baseHeaders.has('content-type')) return baseHeaders;
  const typedHeaders = baseHeaders.with('Content-Type', type);
  return type.startsWith('text/plain') ? typedHeaders.with('X-Content-Type-Options', 'nosniff') : typedHeaders;
}

/** Infers the media type of a stream from its parts and from the request's Accept header. */
function inferStreamType({ spec }: ResponsePlan, invocation: Invocation): string {
  const partSpecs = (isArray(spec.stream) ? spec.stream : toArray(spec.stream?.$item)).map(normalizePartSpec);
  if (partSpecs.some(({ event, id, body }) => event ?? id ?? /^(data|event):/.test(String(body))))
    return EVENT_STREAM_TYPE;
  if (!partSpecs.some((part) => part.json !== undefined)) return TEXT_TYPE;
  const acceptsEvents = invocation.incoming.request.headers.get('accept')?.includes(EVENT_STREAM_TYPE);
  return acceptsEvents ? EVENT_STREAM_TYPE : NDJSON_TYPE;
}

function createStreamResponse(
  plan: ResponsePlan,
  draft: ResponseDraft,
  renderStream: StreamRenderer,
  invocation: Invocation,
): Response {
  const type = draft.headers.get('content-type') ?? inferStreamType(plan, invocation);
  const parts = mapAsyncIterable(renderStream(invocation, type), (part): Part => ({
    body: serializePart(part, type),
    at: 0,
  }));
  const headers = withContentType(draft.headers.without('content-encoding'), type);
  return { ...toBufferedResponse({ ...draft, content: undefined }), headers, parts, streamed: true };
}

/** Serializes a part as a line or a server-sent event. Text or bytes with no `event` or `id` are sent unchanged. */
function serializePart({ content, event, id }: RenderedPart, type: string): Body {
  const body = toBody(content);
  if (body === content && event === undefined && id === undefined) return body;
  const text = body.bytes.toString();
  if (!type.startsWith(EVENT_STREAM_TYPE)) return new Body(Buffer.from(`${text}\n`), type);
  const formatField = (name: string, value?: string): string =>
    value ? `${name}: ${value.replace(/[\r\n]/g, ' ')}\n` : '';
  return new Body(
    Buffer.from(
      `${formatField('event', event)}${formatField('id', id)}data: ${text.replace(/\r\n?|\n/g, '\ndata: ')}\n\n`,
    ),
    type,
  );
}
