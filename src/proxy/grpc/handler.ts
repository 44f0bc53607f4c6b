import { MODES } from '../../pipeline/modes.js';
import { CLIENT_DISCONNECTED, type Outcome } from '../../context/outcome.js';
import { BINARY_MESSAGE_TYPE, Body } from '../../exchange/body.js';
import { ExchangeError } from '../../exchange/errors.js';
import { createGrpcErrorMetadata } from '../../exchange/protocols/grpc-error.js';
import { HeaderList } from '../../exchange/headers.js';
import { isBuffered } from '../../exchange/response.js';
import { Request, type ClientMessage } from '../../exchange/request.js';
import { ProxyCaller } from '../caller.js';
import { getDisconnectError, waitForRecordedTime, waitForEvent } from '../channel.js';
import { type ProxyContext, getPacingStart } from '../context.js';
import { injectFault } from '../faults.js';
import type { RequestRoute } from '../routing/router.js';
import { createRejectedRequest } from '../http/rejection.js';
import { RESULT_HEADER } from '../http/send-response.js';
import type { Http2Channel } from '../http2/channel.js';
import { AsyncQueue } from '../concurrency/async-queue.js';
import { EventLoopThrottle } from '../concurrency/event-loop.js';
import type { SendUpstream } from '../upstream/send-options.js';
import { callUpstream } from './upstream-call.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import type { FileDescriptor } from '../../exchange/protobuf/descriptor-json.js';
import { canCompress, encodeFrame, enqueueMessages } from './frames.js';
import { createResponseEncoder } from './messages.js';
import { SchemaRegistry } from './schema-registry.js';
import { WebCall } from './web-call.js';

const REFLECTION_PATH_PATTERN = /\/grpc\.reflection\.v1(alpha)?\.ServerReflection\/ServerReflectionInfo$/;
const GRPC_RESPONSE_HEADERS = new HeaderList(['content-type', 'application/grpc']);
const OK_TRAILERS = new HeaderList(['grpc-status', '0']);
/**
 * Node flushes HTTP/2 frames only at the end of an event loop iteration. Without a limit, every call of a burst would
 * wait for the last one while the client is idle.
 */
const MAX_CALLS_PER_ITERATION = 4;

/** Runs unary and streaming gRPC calls through the pipeline as conversations. */
export class GrpcHandler {
  #handleReflectionRequest: ((request: Buffer) => Buffer) | undefined;

  readonly #schemas: SchemaRegistry;
  readonly #throttle = new EventLoopThrottle(MAX_CALLS_PER_ITERATION);

  /** @param isReflectionEnabled whether wsrec serves reflection itself in a mode that does not forward */
  constructor(
    private readonly context: ProxyContext,
    protos: readonly FileDescriptor[],
    private readonly isReflectionEnabled: boolean,
  ) {
    this.#schemas = new SchemaRegistry(protos, context.pipeline);
  }

  /** Handles the call on `channel`. Never rejects: an error is sent to the client as a gRPC status. */
  async handle(channel: Http2Channel): Promise<void> {
    const { context } = this;
    const startTime = performance.now();
    let request: Request | undefined;
    // A call may wait indefinitely for its first response, so it must not block shutdown.
    channel.isStreaming = true;
    await this.#throttle.acquire();
    try {
      const route = context.router.routeRequest(channel);
      const { target, origin, cassette, scope, headers } = route.head;
      request = new Request({ method: channel.method, target, origin, cassette, scope, headers, clientMessages: [] });
      const { forwards } = MODES[context.pipeline.mode];
      const isReflection = REFLECTION_PATH_PATTERN.test(request.path);
      const isProtobuf = /^application\/grpc(\+proto)?($|;)/.test(headers.get('content-type') ?? '');
      const method = isProtobuf && !isReflection ? await this.#resolveMethod(request, route) : undefined;
      const clientMessages = this.#readClientMessages(channel, method, startTime);
      if (isReflection && !forwards) {
        await this.#serveReflection(channel, clientMessages);
        return;
      }
      const sendUpstream: SendUpstream = (sendOptions, messages = clientMessages) =>
        callUpstream(sendOptions, { method, clientMessages: messages, limits: context.options.limits });
      const caller = new ProxyCaller(
        context,
        channel,
        isReflection ? { ...route, isPassthrough: true } : route,
        sendUpstream,
        method,
      );
      const outcome = await context.pipeline.handle(request, caller.upstream, { clientMessages, caller });
      if (outcome.failure) sendGrpcError(channel, outcome.result, outcome.failure);
      else if (outcome.fault)
        await injectFault(channel, outcome, (part) => encodeFrame(part, '', createResponseEncoder(method)));
      else await sendGrpcResponse(channel, outcome, method, getPacingStart(context, outcome, startTime));
    } catch (error) {
      const { failure } = context.pipeline.reject(request ?? createRejectedRequest(channel), error);
      sendGrpcError(channel, failure.status === 501 ? 'miss' : 'error', failure);
    }
  }

  /** Creates the codec for a gRPC-Web or Connect request. A JSON `contentType` needs no schema. */
  async createWebCall(request: Request, route: RequestRoute, contentType: string): Promise<WebCall> {
    return new WebCall(
      contentType.includes('json') ? undefined : await this.#resolveMethod(request, route),
      this.context.options.limits,
    );
  }

  #resolveMethod(
    { path, headers }: Request,
    { destination, isPassthrough }: RequestRoute,
  ): Promise<Method | undefined> | undefined {
    if (isPassthrough) return undefined;
    const { pipeline, connections } = this.context;
    const isRecording = pipeline.store?.isWritable && MODES[pipeline.mode].forwards;
    if (!destination || !isRecording) return this.#schemas.resolveMethod(path);
    return this.#schemas.resolveMethod(path, {
      async fetchDescriptors(service) {
        const [{ GrpcClient }, { fetchFileDescriptors }] = await Promise.all([
          import('./grpc-client.js'),
          import('./reflection.js'),
        ]);
        // The call's headers are passed on, because reflection may require the same credentials.
        const client = new GrpcClient(destination, headers, await connections.dialer);
        return fetchFileDescriptors(service, client).finally(() => client.close());
      },
      shouldRefresh: pipeline.mode === 'OVERRIDE',
    });
  }

  #readClientMessages(
    { output: stream, headers }: Http2Channel,
    method: Method | undefined,
    startTime: number,
  ): AsyncQueue<ClientMessage> {
    const clientMessages = new AsyncQueue<ClientMessage>().setSource(stream);
    const direction = {
      encoding: headers.get('grpc-encoding') ?? '',
      method,
      side: 'input',
      limits: this.context.options.limits,
    } as const;
    const isBetweenMessages = enqueueMessages(clientMessages, stream, direction, startTime);
    const onEnd = (): void => {
      if (stream.closed) return;
      if (isBetweenMessages()) clientMessages.push('end');
      else clientMessages.end(new ExchangeError(400, 'WSREC_BAD_FRAME', 'The call ended in the middle of a message.'));
    };
    // A cancelled call can emit `end` before the RST_STREAM in the same packet has been processed.
    stream.once('end', () => setImmediate(onEnd));
    const onClose = (): void => clientMessages.end(getDisconnectError());
    if (stream.destroyed) onClose();
    else stream.once('close', onClose);
    return clientMessages;
  }

  async #serveReflection(channel: Http2Channel, clientMessages: AsyncQueue<ClientMessage>): Promise<void> {
    if (!this.isReflectionEnabled) {
      sendGrpcError(channel, 'stubbed', new ExchangeError(501, 'WSREC_NO_REFLECTION', 'Reflection is off.'));
      return;
    }
    this.#handleReflectionRequest ??= (await import('./reflection.js')).createReflectionHandler(
      this.#schemas.loadAllSchemas(),
    );
    channel.sendHead({ status: 200, headers: GRPC_RESPONSE_HEADERS });
    for await (const message of clientMessages) {
      if (message === 'end') break;
      const body = new Body(this.#handleReflectionRequest(message.body.bytes), BINARY_MESSAGE_TYPE);
      if (!channel.output.write(encodeFrame({ body, at: 0 }))) await waitForEvent(channel.output, 'drain');
    }
    channel.end(OK_TRAILERS);
  }
}

async function sendGrpcResponse(
  channel: Http2Channel,
  { response, result, replayed }: Outcome,
  method: Method | undefined,
  pacingStart: number | undefined,
): Promise<void> {
  const { output } = channel;
  let headers = response.headers.with(RESULT_HEADER, result);
  let encoding = headers.get('grpc-encoding') ?? '';
  if (replayed && canCompress(encoding) && !channel.headers.get('grpc-accept-encoding')?.includes(encoding)) {
    headers = headers.without('grpc-encoding');
    encoding = '';
  }
  if (pacingStart !== undefined) await waitForRecordedTime(output, pacingStart, response.at);
  if (isBuffered(response) && !response.streamed) {
    channel.sendBuffered({ status: response.status, headers });
    return;
  }
  channel.sendHead({ status: response.status, headers });
  const encode = createResponseEncoder(method);
  const singlePart =
    isBuffered(response) && response.parts.length === 1 && pacingStart === undefined ? response.parts[0] : undefined;
  if (singlePart) {
    channel.end(response.trailers, encodeFrame(singlePart, encoding, encode));
    return;
  }
  for await (const part of response.parts) {
    if (pacingStart !== undefined) await waitForRecordedTime(output, pacingStart, part.at);
    if (output.destroyed || output.closed) return;
    if (!output.write(encodeFrame(part, encoding, encode))) await waitForEvent(output, 'drain');
  }
  channel.end(response.trailers);
}

function sendGrpcError(channel: Http2Channel, result: string, { code, status, message }: ExchangeError): void {
  if (code === CLIENT_DISCONNECTED) return;
  const trailers = [...createGrpcErrorMetadata(status, message).raw, RESULT_HEADER, result];
  channel.output.resume();
  if (channel.headersSent) channel.end(new HeaderList(trailers));
  else channel.sendBuffered({ status: 200, headers: new HeaderList([...GRPC_RESPONSE_HEADERS.raw, ...trailers]) });
}
