import { fileURLToPath } from 'node:url';
import { BINARY_MESSAGE_TYPE, Body } from '../../exchange/body.js';
import { HeaderList } from '../../exchange/headers.js';
import { mapAsyncIterable } from '../../exchange/streaming-response.js';
import { encodeMessage } from '../../exchange/protobuf/codec.js';
import { type MessageType, type Method, indexMethods } from '../../exchange/protobuf/descriptors.js';
import type { Response } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import { encodePercent } from '../../exchange/syntax/form.js';
import { isJsonObject, toArray, type JsonObject, stringifyJson } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import { loadProtos } from '../../input/protos.js';
import { type ConversationProtocol, forEachClientMessage } from '../conversations/script.js';
import type { Invocation } from '../invocation/invocation.js';
import { Outbox } from '../conversations/outbox.js';
import { type Content, toContentValue } from '../responses/content.js';
import { BINARY_TYPE } from '../responses/media-types.js';
import type { ResponseDraft, ErrorDraft, ResponsePlan } from '../responses/plan.js';
import { GRPC_CODES, parseStatus } from '../responses/statuses.js';
import { isBidirectional, createSubject } from './call.js';
import { toMessage } from './messages.js';
import { generateMessage } from './generate-message.js';

const GRPC_CONTENT_TYPE = 'application/grpc';
const UNKNOWN_STATUS_CODE = GRPC_CODES.indexOf('UNKNOWN');
/** The method in error-details.proto whose input type is `google.rpc.Status`. It is loaded on first use. */
let errorDetailsMethod: Promise<Method | undefined> | undefined;

export function getGrpcCode({ error, status }: ResponseDraft): number {
  if (error?.code !== undefined) return parseStatus(String(error.code)).grpc;
  return status?.grpc ?? (error ? UNKNOWN_STATUS_CODE : 0);
}

export async function createGrpcResponse(
  plan: ResponsePlan,
  draft: ResponseDraft,
  invocation: Invocation,
): Promise<Response> {
  const { grpcMethod } = invocation.incoming.caller;
  const { content, error } = draft;
  const code = getGrpcCode(draft);
  const trailers = new HeaderList([...draft.trailers.raw, ...(await createStatusTrailers(code, error, grpcMethod))]);
  const headers = draft.headers.withoutHopByHop().without('content-length').with('content-type', GRPC_CONTENT_TYPE);
  const createPart = (partContent: Content | undefined, { random }: Invocation): Part =>
    toMessagePart(partContent, grpcMethod, plan.spec.random ? random : undefined);
  const response = { status: 200, headers, at: 0, trailers, streamed: true };

  if (plan.renderStream) {
    if (grpcMethod && !grpcMethod.isServerStreaming)
      throwUsageError('this method returns one message, so use "json" and not "stream".');
    return {
      ...response,
      parts: mapAsyncIterable(plan.renderStream(invocation, GRPC_CONTENT_TYPE), (chunk) =>
        createPart(chunk.content, invocation),
      ),
    };
  }
  const hasStreamContent = content && grpcMethod?.isServerStreaming;
  if (code !== 0 && !hasStreamContent) {
    // Clients retry only a Trailers-Only response, so separate headers are sent only if the stub has initial metadata.
    const hasInitialMetadata = draft.headers.without('www-authenticate').names.length > 0;
    if (hasInitialMetadata) return { ...response, parts: [] };
    return { ...response, headers: new HeaderList([...headers.raw, ...trailers.raw]), parts: [], streamed: false };
  }
  if (!content && !plan.spec.random && grpcMethod?.isServerStreaming) return { ...response, parts: [] };
  if (!grpcMethod || !isBidirectional(grpcMethod) || code !== 0)
    return { ...response, parts: [createPart(content, invocation)] };

  // In a bidirectional call, the response is rendered once for each client message.
  const outbox = new Outbox();
  const respondToMessage = async (message: Part): Promise<void> => {
    const messageInvocation = invocation.withSubject(createSubject(invocation.incoming, message));
    await outbox.send(createPart((await messageInvocation.render(plan.renderDraft)).content, messageInvocation));
  };
  return outbox.toResponse(response, () =>
    forEachClientMessage(invocation.incoming.messageQueue, outbox, respondToMessage).then(() => outbox.end(trailers)),
  );
}

/** Adapts a bidirectional gRPC call to a conversation script. */
export const createGrpcProtocol = (invocation: Invocation): ConversationProtocol => ({
  head: { status: 200, headers: new HeaderList(['content-type', GRPC_CONTENT_TYPE]) },
  toSubject: (message) => createSubject(invocation.incoming, message),
  toPart: (content) => toMessagePart(content, invocation.incoming.caller.grpcMethod),
  createEcho: ({ body }) => toMessagePart(body, invocation.incoming.caller.grpcMethod),
  createCloseTrailers: (code = 0, reason = '') =>
    new HeaderList(formatStatusTrailers(parseStatus(String(code)).grpc, reason)),
});

export function toMessagePart(
  content: Content | undefined,
  method: Method | undefined,
  random?: Invocation['random'],
): Part {
  if (content instanceof Body && [BINARY_TYPE, BINARY_MESSAGE_TYPE].includes(content.type))
    return { body: new Body(content.source, BINARY_MESSAGE_TYPE), at: 0 };
  if (!method) {
    if (content ?? random) throwUsageError('the schema of this method is not known. Add its file to "protos".');
    return { body: new Body(Buffer.alloc(0), BINARY_MESSAGE_TYPE), at: 0 };
  }
  const message = content ? withKeyPath('json', () => toMessage(method.output, toContentValue(content), method)) : {};
  return {
    body: new Body(Buffer.from(stringifyJson(random ? generateMessage(method.output, random, message) : message))),
    at: 0,
  };
}

const formatStatusTrailers = (code: number, message: string): string[] => [
  ...['grpc-status', String(code)],
  ...(message ? ['grpc-message', message.replace(/[^ -$&-~]+/g, encodePercent)] : []),
];

export async function createStatusTrailers(
  code: number,
  error: ErrorDraft | undefined,
  method: Method | undefined,
): Promise<string[]> {
  const trailers = formatStatusTrailers(code, error?.message ?? '');
  if (error?.details === undefined) return trailers;
  const { type, value } = await createStatusMessage(code, error, method);
  return [...trailers, 'grpc-status-details-bin', encodeMessage(type, value).toString('base64')];
}

/** Creates the `google.rpc.Status` message for `error` and its details. */
export async function createStatusMessage(
  code: number,
  error: ErrorDraft,
  method: Method | undefined,
): Promise<{ type: MessageType; value: JsonObject }> {
  errorDetailsMethod ??= loadProtos([fileURLToPath(new URL('../assets/error-details.proto', import.meta.url))]).then(
    (files) => [...indexMethods(files).values()][0],
  );
  const detailsMethod =
    (await errorDetailsMethod) ?? throwUsageError("wsrec's bundled error-details.proto is missing. Reinstall wsrec.");
  const schema = { messages: new Map([...detailsMethod.messages, ...(method?.messages ?? [])]) };
  // A detail that has no `@type` is packed as a `Struct`.
  const typedDetails = toArray(error.details).map((detail) =>
    isJsonObject(detail) && '@type' in detail
      ? detail
      : { '@type': 'google.protobuf.Struct', value: isJsonObject(detail) ? detail : { detail } },
  );
  const value = withKeyPath('error', () =>
    toMessage(detailsMethod.input, { code, message: error.message, details: typedDetails }, schema),
  );
  return { type: detailsMethod.input, value };
}
