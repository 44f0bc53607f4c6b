import type { ClientHttp2Stream } from 'node:http2';
import { CLIENT_DISCONNECTED } from '../../context/outcome.js';
import { Body } from '../../exchange/body.js';
import { ExchangeError } from '../../exchange/errors.js';
import { HeaderList } from '../../exchange/headers.js';
import type { Limits } from '../../exchange/limits.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import type { ClientMessage, Part } from '../../exchange/request.js';
import type { Response } from '../../exchange/response.js';
import { waitForEvent } from '../channel.js';
import { AsyncQueue } from '../concurrency/async-queue.js';
import { createPrematureCloseError } from '../upstream/errors.js';
import type { SendOptions } from '../upstream/send-options.js';
import { encodeFrame, enqueueMessages } from './frames.js';

export interface GrpcCall {
  /** Used to decode the response messages as JSON. Without it they stay binary. */
  readonly method: Method | undefined;
  readonly clientMessages: AsyncIterable<ClientMessage>;
  readonly limits: Limits;
}

/** Forwards a call to the upstream frame by frame, which requires no schema. */
export async function callUpstream(
  sendOptions: SendOptions,
  { method, clientMessages, limits }: GrpcCall,
): Promise<Response> {
  const startTime = performance.now();
  const { connections, destination, target, cancellation } = sendOptions;
  const requestHead = { method: 'POST', target, headers: sendOptions.headers.withoutHopByHop().with('te', 'trailers') };
  const client = await connections.http2Client;
  const { stream, head, completion } = await client.openStream(destination, requestHead, cancellation);
  forwardMessages(clientMessages, stream).catch((error: unknown) => {
    // If the client has disconnected, `cancellation` has already cancelled the stream.
    if (error instanceof ExchangeError && error.code !== CLIENT_DISCONNECTED) stream.destroy(error);
  });

  const { status, headers } = await head;
  const at = performance.now() - startTime;
  const responseHead = { status, headers, at, trailers: HeaderList.EMPTY };
  // A Trailers-Only response has its status in the headers, and a response that is not gRPC has no status to wait for.
  if (headers.has('grpc-status') || !headers.get('content-type')?.startsWith('application/grpc')) {
    stream.resume();
    return { ...responseHead, headers: headers.without('content-length'), parts: [{ body: Body.EMPTY, at }] };
  }

  const parts = new AsyncQueue<Part>().setSource(stream);
  const response: Response = { ...responseHead, parts, streamed: true };
  const direction = {
    encoding: headers.get('grpc-encoding') ?? '',
    method,
    side: 'output',
    limits,
  } as const;
  const isBetweenMessages = enqueueMessages(parts, stream, direction, startTime);
  completion.then(
    (trailers) => {
      response.trailers = trailers;
      const isComplete = trailers.has('grpc-status') && isBetweenMessages();
      parts.end(isComplete ? undefined : createPrematureCloseError(destination.address));
    },
    (error: unknown) => parts.end(error as Error),
  );
  return response;
}

async function forwardMessages(clientMessages: AsyncIterable<ClientMessage>, stream: ClientHttp2Stream): Promise<void> {
  for await (const message of clientMessages) {
    if (stream.destroyed || stream.closed) return;
    if (message === 'end') stream.end();
    else if (!stream.write(encodeFrame(message))) await waitForEvent(stream, 'drain');
  }
}
