import {
  execute,
  type ExecutionArgs,
  type ExecutionResult,
  GraphQLError,
  type GraphQLFieldResolver,
  subscribe,
} from 'graphql';
import { mapAsyncIterable } from '../../exchange/streaming-response.js';
import type { Response } from '../../exchange/response.js';
import { isJsonObject, getOwn, parseJsonValue, toText, type JsonObject } from '../../exchange/json-values.js';
import { forEachClientMessage, getOfferedSubprotocols, createWebSocketProtocol } from '../conversations/script.js';
import { Outbox } from '../conversations/outbox.js';
import { toBody, toContentValue } from '../responses/content.js';
import type { FieldStubs } from '../services/service-schema.js';
import type { Caller, IncomingRequest } from '../invocation/incoming-request.js';
import { ExecutionContext, toGraphqlField, resolveFromStub, type PreparedOperation } from './resolvers.js';

/** The message types and the error payload format of a GraphQL over WebSocket protocol. */
interface SubscriptionProtocol {
  readonly start: string;
  readonly next: string;
  readonly stop: string;
  readonly formatErrors: (errors: readonly GraphQLError[]) => unknown;
}

/** Keyed by subprotocol. `graphql-ws` is the subprotocol of subscriptions-transport-ws. */
const PROTOCOLS: Record<string, SubscriptionProtocol> = {
  'graphql-transport-ws': { start: 'subscribe', next: 'next', stop: 'complete', formatErrors: (errors) => errors },
  'graphql-ws': { start: 'start', next: 'data', stop: 'stop', formatErrors: (errors) => errors[0] },
};
const MAX_ACTIVE_OPERATIONS = 1000;

/** Serves GraphQL over a WebSocket. Returns `undefined` if the client offers none of the `PROTOCOLS`. */
export function serveWebSocket(
  prepareOperation: (call: unknown) => PreparedOperation | undefined,
  incoming: IncomingRequest,
  stubs: FieldStubs,
): Response | undefined {
  const subprotocol = getOfferedSubprotocols(incoming).find((candidate) => getOwn(PROTOCOLS, candidate));
  const protocol = getOwn(PROTOCOLS, subprotocol ?? '');
  if (!protocol) return undefined;
  const webSocket = createWebSocketProtocol(incoming, subprotocol);
  const outbox = new Outbox();
  const activeOperations = new Map<string, AbortController>();
  const sendMessage = (json: JsonObject): Promise<void> => outbox.send(webSocket.toPart({ json }));
  outbox.signal.addEventListener('abort', () => activeOperations.forEach((operation) => operation.abort()));
  let isInitialized = false;

  const runOperation = async (id: unknown, payload: JsonObject, { signal }: AbortController): Promise<void> => {
    // The operation's stubs get `payload` as the request body, and `signal` aborts their delays and streams.
    const disconnectSignal: PropertyDescriptor = { value: signal };
    const callerOverrides = { disconnectSignal } satisfies Partial<Record<keyof Caller, PropertyDescriptor>>;
    const execution = new ExecutionContext(stubs, {
      request: incoming.request.with({ body: toBody({ json: payload }) }),
      operation: typeof payload.operationName === 'string' ? payload.operationName : '',
      caller: Object.create(incoming.caller, callerOverrides) as Caller,
      messageQueue: undefined,
    });
    const call = prepareOperation(payload) ?? { errors: [new GraphQLError('The message has no query.')] };
    const outcome = 'errors' in call ? call : await startOperation({ ...call, contextValue: execution }, call.kind);
    if (execution.failure) throw execution.failure.error;
    if ('errors' in outcome && outcome.errors && !('data' in outcome))
      return sendMessage({ id, type: 'error', payload: protocol.formatErrors(outcome.errors) });
    for await (const result of Symbol.asyncIterator in outcome ? outcome : [outcome]) {
      signal.throwIfAborted();
      await sendMessage({ id, type: protocol.next, payload: result });
    }
    await sendMessage({ id, type: 'complete' });
  };

  const closeSocket = (code: number, reason: string): void => outbox.end(webSocket.createCloseTrailers(code, reason));

  const launchOperation = (id: unknown, payload: JsonObject): void => {
    const key = toText(id);
    const operation = new AbortController();
    activeOperations.set(key, operation);
    outbox.run(async () => {
      try {
        await runOperation(id, payload, operation);
      } catch (error) {
        if (!operation.signal.aborted) throw error;
      }
      if (activeOperations.get(key) === operation) activeOperations.delete(key);
    });
  };

  const handleStart = (id: unknown, payload: unknown): void => {
    const key = toText(id);
    if (!isJsonObject(payload)) closeSocket(4400, 'The message is not valid');
    else if (!isInitialized) closeSocket(4401, 'Unauthorized');
    else if (activeOperations.has(key)) closeSocket(4409, `Subscriber for ${key} already exists`);
    else if (activeOperations.size >= MAX_ACTIVE_OPERATIONS) closeSocket(4429, 'Too many operations');
    else launchOperation(id, payload);
  };

  const handleStop = (id: unknown): void => {
    const key = toText(id);
    activeOperations.get(key)?.abort();
    activeOperations.delete(key);
  };

  const handleMessage = async (message: unknown): Promise<void> => {
    const { type, id, payload } = isJsonObject(message) ? message : ({} as JsonObject);
    switch (type) {
      case 'connection_init':
        isInitialized = true;
        return sendMessage({ type: 'connection_ack' });
      case 'connection_terminate':
        closeSocket(1000, '');
        return;
      case 'ping':
        return sendMessage({ type: 'pong', payload });
      case 'pong':
        return;
      case protocol.start:
        handleStart(id, payload);
        return;
      case protocol.stop:
        handleStop(id);
        return;
      default:
        closeSocket(4400, 'The message is not valid');
    }
  };
  return outbox.toResponse(webSocket.head, () =>
    forEachClientMessage(incoming.messageQueue, outbox, ({ body }) =>
      handleMessage(parseJsonValue(body.text?.value ?? '')),
    ),
  );
}

async function startOperation(
  call: ExecutionArgs,
  kind: string,
): Promise<ExecutionResult | AsyncIterable<ExecutionResult>> {
  return kind === 'subscription' ? subscribe({ ...call, subscribeFieldResolver: subscribeToField }) : execute(call);
}

/** Emits one event for each part of the stub's `stream`, or a single event if the stub has no stream. */
const subscribeToField: GraphQLFieldResolver<unknown, ExecutionContext, JsonObject> = async (
  parent,
  args,
  execution,
  info,
) => {
  const field = toGraphqlField(parent, args, info);
  const result = await resolveFromStub(field, execution);
  if (!result) throw new GraphQLError(`wsrec: no stub matches ${field.name} with these arguments.`);
  const { selection, draft } = result;
  const chunks = selection.plan?.renderStream?.(selection.invocation, 'application/json') ?? [draft];
  return mapAsyncIterable<Pick<typeof draft, 'content'>, JsonObject>(chunks, ({ content }) => ({
    [info.fieldName]: content ? toContentValue(content) : null,
  }));
};
