import { reportFailure } from '../context/failure.js';
import { CLIENT_DISCONNECTED, type Outcome } from '../context/outcome.js';
import type { Policy } from '../context/policy.js';
import type { RequestContext } from '../context/request-context.js';
import { getErrorCode } from '../exchange/errors.js';
import { createAbortedResponse, isBuffered, type Response } from '../exchange/response.js';
import { type CaptureListener, captureResponse } from './capture/capture.js';
import { ConversationCapture } from './capture/conversation.js';
import { PendingExchange } from './pending-exchange.js';
import type { RecordingSession } from './session.js';
import { UpstreamSync } from './upstream-sync/upstream-sync.js';

/**
 * Sends a request through `forward`, and observes, redacts and saves the response on its way to the client.
 * If no store is writable, the exchange is only reported.
 */
export async function recordExchange(
  context: RequestContext,
  session: RecordingSession | undefined,
  policy: Policy,
  forward: () => Promise<Response>,
): Promise<Outcome> {
  const { inbox } = context;
  if (session && policy.saves !== 'never' && !session.backlog.isEmpty) {
    const isNamed = session.tests.isTestCassette(context.request.cassette);
    context.upstream = await new UpstreamSync(context, session.backlog, isNamed).synchronize();
  }
  const pending = session?.store.isWritable ? new PendingExchange(context, session, policy) : undefined;
  if (!inbox) return recordRequest(context, pending, forward);

  const maySave = pending !== undefined && policy.saves !== 'never';
  const capture = new ConversationCapture(context, inbox, maySave);
  context.outgoingMessages = capture.readClientMessages((message) => pending?.observer.observeClientMessage(message));
  const response = await forward();
  // Whether a conversation is new is known only after the client's last message.
  const isRecorded = maySave && (inbox.messages.at(-1) !== 'end' || pending.isNew());
  return {
    result: isRecorded ? 'recorded' : 'forwarded',
    response: capture.relay(response, beginCapture(context, pending, response), context.replayAttempt?.replayedAfter),
  };
}

async function recordRequest(
  context: RequestContext,
  pending: PendingExchange | undefined,
  forward: () => Promise<Response>,
): Promise<Outcome> {
  const result = pending?.isNew() ? 'recorded' : 'forwarded';
  let response: Response;
  try {
    response = await forward();
  } catch (error) {
    // A request that the client aborts, such as its last long poll, is saved without a response.
    if (getErrorCode(error) !== CLIENT_DISCONNECTED || !pending?.shouldSave()) throw error;
    response = createAbortedResponse(performance.now() - context.startTime);
  }

  if (response.status === 0 && isBuffered(response)) {
    beginCapture(context, pending, response).onComplete(response);
  } else if (pending) {
    response = await captureResponse(response, context.run.limits, beginCapture(context, pending, response));
  } else {
    context.report({ result, status: response.status }, response);
  }
  return { result, response };
}

/** Observes the head of `upstreamResponse`, and returns the listener that saves and reports the exchange at its end. */
function beginCapture(
  context: RequestContext,
  pending: PendingExchange | undefined,
  upstreamResponse: Response,
): CaptureListener {
  pending?.observer.observeHead(upstreamResponse);
  return {
    onPart: (part) => pending?.observer.causes.trackPart(part),
    onMessage: (body) => pending?.observer.observePart(body),
    onWarning: (message) => pending?.warn(message),
    onComplete(response, timings) {
      try {
        const file = pending?.complete(response, timings);
        context.report({ result: file ? 'recorded' : 'forwarded', status: response.status, file }, response);
      } catch (error) {
        throw reportFailure(context, error).failure;
      }
    },
    onDiscard(reason, error) {
      if (error) {
        reportFailure(context, error);
        return;
      }
      pending?.warn(`not saved, because ${reason}.`);
      context.report({ result: 'forwarded', status: upstreamResponse.status }, upstreamResponse);
    },
  };
}
