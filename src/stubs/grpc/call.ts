import { BINARY_MESSAGE_TYPE, type Body } from '../../exchange/body.js';
import { isUnframed } from '../../exchange/protocols/rpc-framing.js';
import { createLimitError } from '../../exchange/limits.js';
import type { MessageType, Method } from '../../exchange/protobuf/descriptors.js';
import type { Part } from '../../exchange/request.js';
import { getFieldValue } from '../../exchange/json-values.js';
import { toBody } from '../responses/content.js';
import type { IncomingRequest, Subject, ClientMessageQueue } from '../invocation/incoming-request.js';
import { toJsonMapping } from './json-mapping.js';
import { withDefaults } from './messages.js';

/** Whether both sides stream, so that the server may respond before any client message. True if `method` is unknown. */
export const isBidirectional = (method: Method | undefined): boolean =>
  !method || (method.isClientStreaming && method.isServerStreaming);

/** Creates the subject for conditions and templates, with `messages` (one message or an array) as its JSON body. */
export function createSubject(
  { request, caller: { grpcMethod } }: IncomingRequest,
  messages: Part | Part[],
): Pick<Subject, 'request' | 'json' | 'toJsonMapping'> {
  const decodeMessages = (convert: (type: MessageType, message: unknown) => unknown): unknown => {
    const decodeMessage = ({ body }: Part): unknown =>
      grpcMethod && body.type !== BINARY_MESSAGE_TYPE
        ? convert(grpcMethod.input, getFieldValue(body.document.root))
        : body.bytes.toString('base64');
    return Array.isArray(messages) ? messages.map(decodeMessage) : decodeMessage(messages);
  };
  if (!Array.isArray(messages) && messages.body.type === BINARY_MESSAGE_TYPE)
    return { request: request.with({ body: messages.body }), toJsonMapping: undefined };
  const json = decodeMessages(withDefaults);
  const createMappedBody = (timeLiterals: readonly string[]): Body =>
    toBody({ json: decodeMessages((type, message) => toJsonMapping(type, message, timeLiterals)) });
  let cachedBody: Body | undefined;
  return {
    json,
    request: request.with({ body: toBody({ json }) }),
    toJsonMapping(timeLiterals) {
      if (timeLiterals.length > 0) return createMappedBody(timeLiterals);
      cachedBody ??= createMappedBody([]);
      return cachedBody;
    },
  };
}

/**
 * Decodes the messages of a gRPC-Web or Connect call, so that conditions and templates read them as they do for gRPC.
 */
export function withDecodedMessages(incoming: IncomingRequest): IncomingRequest {
  const { body } = incoming.request;
  if (!isUnframed(body)) return incoming;
  const lines = body.bytes.toString().trim().split('\n');
  const parts = lines.map((line) => ({ body: body.with(Buffer.from(line)), at: 0 }));
  const messages = incoming.caller.grpcMethod?.isClientStreaming ? parts : (parts[0] ?? parts);
  return { ...incoming, ...createSubject(incoming, messages), request: incoming.request };
}

/** Waits for the request of a gRPC call: all messages if only the client streams, and otherwise the first. */
export async function receiveRequest(
  incoming: IncomingRequest,
  clientMessages: ClientMessageQueue,
): Promise<IncomingRequest> {
  const { grpcMethod } = incoming.caller;
  const firstMessage = await clientMessages.at(0);
  if (!grpcMethod?.isClientStreaming || grpcMethod.isServerStreaming)
    return firstMessage === 'end' ? incoming : { ...incoming, ...createSubject(incoming, firstMessage) };
  const messages: Part[] = [];
  for (let message = firstMessage; message !== 'end'; message = await clientMessages.at(messages.length)) {
    if (clientMessages.byteCount > message.body.limits.decompressedSize)
      throw createLimitError(message.body.limits, 'decompressedSize', "A call's messages together");
    messages.push(message);
  }
  return { ...incoming, ...createSubject(incoming, messages) };
}
