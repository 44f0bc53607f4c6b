import type { IncomingMessage } from 'node:http';
import { type WebSocket, WebSocketServer } from 'ws';
import { CLIENT_DISCONNECTED, MISS, type Outcome } from '../../context/outcome.js';
import { type CloseStatus, fromCloseTrailers } from '../../exchange/protocols/websocket-close.js';
import { ExchangeError } from '../../exchange/errors.js';
import type { Response } from '../../exchange/response.js';
import { Request, type ClientMessage } from '../../exchange/request.js';
import { ProxyCaller } from '../caller.js';
import { getDisconnectError, waitForRecordedTime } from '../channel.js';
import { type ProxyContext, getPacingStart } from '../context.js';
import { injectFault } from '../faults.js';
import type { Http1Channel } from '../http/channel.js';
import { sendRejection, createRejectedRequest } from '../http/rejection.js';
import { adaptResponse } from '../http/adapt-response.js';
import { sendResponse, RESULT_HEADER } from '../http/send-response.js';
import { AsyncQueue } from '../concurrency/async-queue.js';
import type { SendUpstream } from '../upstream/send-options.js';
import { connectUpstream } from './client.js';
import { ABNORMAL_CLOSURE, closeWebSocket, HANDSHAKE_HEADERS, enqueueMessages, sendMessage } from './messages.js';

const POLICY_VIOLATION = 1008;
const INTERNAL_ERROR = 1011;
const GOING_AWAY: CloseStatus = { code: 1001, reason: 'wsrec is stopping' };

/** Sends the 101 response. Returns `undefined` if the client has already disconnected. */
type CompleteHandshake = (response: Response, outcome: Outcome) => WebSocket | undefined;

/** Runs a WebSocket through the pipeline as a conversation. Never rejects. */
export async function handleWebSocket(
  context: ProxyContext,
  channel: Http1Channel,
  incoming: IncomingMessage,
): Promise<void> {
  const { pipeline, options } = context;
  const startTime = performance.now();
  const clientMessages = new AsyncQueue<ClientMessage>();
  let clientClose: CloseStatus | undefined;
  let pingUpstream: ((data: Buffer) => void) | undefined;
  let request = createRejectedRequest(channel);
  let socket: WebSocket | undefined;
  try {
    const route = context.router.routeRequest(channel);
    const { headers } = route.head;
    request = new Request({ ...route.head, headers: headers.without(...HANDSHAKE_HEADERS), clientMessages: [] });
    const completeHandshake = await validateHandshake(channel, incoming, options.limits.decompressedSize);
    const onEarlyDisconnect = (): void => clientMessages.end(getDisconnectError());
    channel.connection.socket.once('close', onEarlyDisconnect);

    const sendUpstream: SendUpstream = (sendOptions, messages = clientMessages) =>
      connectUpstream(
        sendOptions,
        {
          clientMessages: messages,
          getClientClose: () => clientClose ?? { code: ABNORMAL_CLOSURE, reason: '' },
          onOpen: (ping) => (pingUpstream = ping),
        },
        options,
      );
    const caller = new ProxyCaller(context, channel, route, sendUpstream, undefined);
    const outcome = await pipeline.handle(request, caller.upstream, { clientMessages, caller });
    if (outcome.fault) {
      await injectFault(channel, outcome);
      return;
    }
    const response = await adaptResponse(request, outcome, context, route, channel);
    if (response.status !== 101) {
      await sendResponse(channel, response, outcome.result);
      return;
    }

    channel.isStreaming = true;
    socket = completeHandshake(response, outcome);
    if (!socket) onEarlyDisconnect();
    else {
      channel.connection.socket.off('close', onEarlyDisconnect);
      enqueueMessages(clientMessages, socket, options.limits, startTime);
      const acceptedSocket = socket;
      channel.closeGracefully = () => {
        clientClose ??= GOING_AWAY;
        closeWebSocket(acceptedSocket, clientClose);
      };
      socket
        .on('error', () => undefined)
        .on('ping', (data) => pingUpstream?.(data))
        .on('close', (code, reason) => {
          clientClose ??= { code, reason: reason.toString() };
          clientMessages.end(getDisconnectError());
        });
    }
    // The loop continues after the client disconnects, so that the pipeline still receives its last messages.
    for await (const part of response.parts) {
      await waitForRecordedTime(channel.connection.socket, getPacingStart(context, outcome, startTime), part.at);
      if (socket) await sendMessage(socket, part);
    }
    if (socket) closeWebSocket(socket, fromCloseTrailers(response.trailers));
  } catch (error) {
    const outcome = pipeline.reject(request, error);
    const { code, status, message } = outcome.failure;
    if (!socket) await sendRejection(channel, outcome);
    else if (code === MISS)
      closeWebSocket(socket, {
        code: POLICY_VIOLATION,
        reason: 'wsrec: no recording has this message; the log has the nearest',
      });
    else if (code !== CLIENT_DISCONNECTED)
      closeWebSocket(socket, { code: status === 502 ? ABNORMAL_CLOSURE : INTERNAL_ERROR, reason: `wsrec: ${message}` });
  }
}

/**
 * Validates the handshake with ws before anything is sent upstream, and suspends it in `verifyClient` until the
 * response is known.
 */
function validateHandshake(
  channel: Http1Channel,
  incoming: IncomingMessage,
  maxPayload: number,
): Promise<CompleteHandshake> {
  return new Promise((resolve, reject) => {
    let protocol: string | undefined;
    let acceptedSocket: WebSocket | undefined;
    const server = new WebSocketServer({
      noServer: true,
      maxPayload,
      handleProtocols: () => protocol ?? false,
      verifyClient: (_, callback) =>
        resolve(({ headers }, { result }) => {
          protocol = headers.get('sec-websocket-protocol');
          const responseHeaders = headers.without('sec-websocket-protocol').with(RESULT_HEADER, result).entries();
          server.on('headers', (lines) => lines.push(...responseHeaders.map(([name, value]) => `${name}: ${value}`)));
          callback(true);
          return acceptedSocket;
        }),
    });
    server.on('wsClientError', (error) =>
      reject(new ExchangeError(400, 'WSREC_BAD_HANDSHAKE', `The WebSocket handshake is not valid: ${error.message}.`)),
    );
    server.handleUpgrade(incoming, channel.connection.socket, Buffer.alloc(0), (socket) => (acceptedSocket = socket));
  });
}
