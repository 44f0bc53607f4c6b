import { Body } from '../../exchange/body.js';
import { getFraming, getRpcResponseType } from '../../exchange/protocols/rpc-framing.js';
import { HeaderList } from '../../exchange/headers.js';
import { mapAsyncIterable } from '../../exchange/streaming-response.js';
import type { Response } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import { isJsonObject, toArray, toText, type JsonObject, stringifyJson } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import type { Invocation } from '../invocation/invocation.js';
import type { Content } from '../responses/content.js';
import { normalizePartSpec } from '../responses/parts.js';
import type { ResponseDraft, ResponsePlan } from '../responses/plan.js';
import { GRPC_CODES, parseStatus } from '../responses/statuses.js';
import { getGrpcCode, toMessagePart, createStatusMessage, createStatusTrailers } from './response.js';

/** Whether the stub specifies messages and a gRPC status for the protocol to encode, and not a raw HTTP response. */
function isRpcResponse({ spec }: ResponsePlan, { headers, content, status, error }: ResponseDraft): boolean {
  if (headers.has('content-type') || content instanceof Body) return false;
  if (Array.isArray(spec.stream) && spec.stream.some((part) => normalizePartSpec(part).json === undefined))
    return false;
  if (error?.code !== undefined) return /^1?\d$/.test(String(error.code)) || isCodeName(error.code);
  return !!error || !status || status.http === 200 || isCodeName(spec.status);
}

const isCodeName = (code: unknown): boolean => GRPC_CODES.includes(toText(code).toUpperCase());

/**
 * Creates a gRPC-Web or Connect response from a gRPC stub. Returns `undefined` for any other request or stub. Each
 * message is one line of JSON, which the proxy encodes as a frame.
 */
export async function createWebRpcResponse(
  plan: ResponsePlan,
  draft: ResponseDraft,
  invocation: Invocation,
): Promise<Response | undefined> {
  const { request, caller } = invocation.incoming;
  const type = getRpcResponseType(request);
  if (!type || !isRpcResponse(plan, draft)) return undefined;
  const { protocol = 'unary', isJson = true } = getFraming(type) ?? {};
  const code = getGrpcCode(draft);
  const headers = draft.headers.without('content-length').with('Content-Type', type);
  const response = { status: 200, headers, at: 0, trailers: HeaderList.EMPTY };
  const createLinePart = (json: string): Part => ({
    body: new Body(Buffer.from(protocol === 'unary' ? json : `${json}\n`), type),
    at: 0,
  });
  const createMessagePart = (content: Content | undefined): Part => {
    const random = plan.spec.random ? invocation.random : undefined;
    if (isJson && random) throwUsageError('"random" needs a client that sends protobuf, and this one sends JSON.');
    if (isJson) return createLinePart(stringifyJson(content && 'json' in content ? content.json : {}));
    const { body } = toMessagePart(content, caller.grpcMethod, random);
    return createLinePart(body.size > 0 ? body.bytes.toString() : '{}');
  };

  if (protocol === 'unary') {
    if (plan.renderStream) throwUsageError('this method returns one message, so use "json" and not "stream".');
    const trailers = draft.trailers.entries().map(([name, value]) => [`trailer-${name}`, value] as const);
    const unaryHeaders = headers.withAll(HeaderList.from(trailers));
    if (code === 0) return { ...response, headers: unaryHeaders, parts: [createMessagePart(draft.content)] };
    const body = new Body(
      Buffer.from(stringifyJson(await createConnectError(code, draft, invocation))),
      'application/json',
    );
    const { http } = draft.status?.http === 200 || !draft.status ? parseStatus(String(code)) : draft.status;
    return {
      ...response,
      status: http,
      headers: unaryHeaders.with('Content-Type', body.type),
      parts: [{ body, at: 0 }],
    };
  }

  const trailers = [...draft.trailers.raw];
  if (protocol === 'grpc-web') trailers.push(...(await createStatusTrailers(code, draft.error, caller.grpcMethod)));
  const trailerList = new HeaderList(trailers);
  const metadata = Object.fromEntries(trailerList.names.map((name) => [name, trailerList.getAll(name)]));
  const error = code === 0 || protocol === 'grpc-web' ? undefined : await createConnectError(code, draft, invocation);
  const endPart = createLinePart(
    stringifyJson(protocol === 'grpc-web' ? { '@trailers': metadata } : { '@end': { error, metadata } }),
  );
  const { renderStream } = plan;
  if (!renderStream) {
    const isStreaming =
      protocol === 'connect' ? caller.grpcMethod?.isServerStreaming !== false : caller.grpcMethod?.isServerStreaming;
    const hasMessage = code === 0 ? !isStreaming || (draft.content ?? plan.spec.random) : isStreaming && draft.content;
    const parts = hasMessage ? [createMessagePart(draft.content), endPart] : [endPart];
    return { ...response, parts: [createLinePart(parts.map(({ body }) => body.bytes.toString().trim()).join('\n'))] };
  }
  const parts = mapAsyncIterable(renderStream(invocation, type), ({ content }) => createMessagePart(content), endPart);
  return { ...response, parts, streamed: true };
}

async function createConnectError(
  code: number,
  { error }: ResponseDraft,
  { incoming }: Invocation,
): Promise<JsonObject> {
  // Details that are already in Connect's `{ type, value }` format are passed through.
  const isConnectFormat = toArray(error?.details).every(
    (detail) => isJsonObject(detail) && Object.keys(detail).join() === 'type,value',
  );
  const status =
    !error || isConnectFormat ? {} : (await createStatusMessage(code, error, incoming.caller.grpcMethod)).value;
  const details = toArray(status.details)
    .filter(isJsonObject)
    .map(({ typeUrl, value }) => ({ type: toText(typeUrl).replace(/.*\//, ''), value }));
  // Connect spells gRPC's CANCELLED as "canceled".
  const name = GRPC_CODES[code]?.toLowerCase().replace('cancelled', 'canceled');
  return { code: name, message: error?.message, details: isConnectFormat ? error?.details : details };
}
