import { ExchangeError, getErrorMessage } from '../../exchange/errors.js';
import type { Limits } from '../../exchange/limits.js';
import { createStreamingResponse, mapAsyncIterable } from '../../exchange/streaming-response.js';
import {
  getGrpcStatus,
  isBuffered,
  getResponseMessages,
  type Response,
  type BufferedResponse,
} from '../../exchange/response.js';
import type { Part, Request } from '../../exchange/request.js';
import { compareResponses } from '../../matching/generated/response-ids.js';
import { isAccepted } from '../../matching/writes.js';
import { createUpstreamSyncError, UPSTREAM_BEHIND } from '../../context/outcome.js';
import type { CancellationSource, Upstream } from '../../context/upstream.js';
import type { Run } from '../../context/run.js';
import { captureResponse } from '../capture/capture.js';
import { IdSwap } from './id-swap.js';
import { isTransientError } from '../transient-errors.js';

/** An exchange that was replayed, and that the upstream has therefore not received. */
export interface ReplayedExchange {
  /** With all its client messages. */
  readonly request: Request;
  readonly upstream: Upstream;
  /** The response that the client received. */
  readonly response: BufferedResponse;
  readonly isWrite: boolean;
  /** Saves it as a recording of the live test, which has departed from the recorded one. */
  readonly save?: () => void;
}

/** A client that stops waiting may retry, and must then find the replayed writes complete. */
const NO_CANCELLATION: CancellationSource = { destroyed: false, once: () => undefined };

/**
 * Sends one test's replayed requests to the upstream. It then translates ids in both directions, so that the test and
 * its recordings keep the ids that the test has already received.
 */
export class CatchUp {
  /** Set once the upstream's state has diverged from the recording irrecoverably. */
  failure: ExchangeError | undefined;
  readonly #ids = new IdSwap();
  /** Describes a request whose live response differed from its recording in more than ids. */
  #divergedRequest: string | undefined;

  constructor(private readonly run: Run) {}

  /** Adopts the state of `other`, which is that of the test's set-up or of another of its generated values. */
  merge(other: CatchUp): void {
    this.#ids.addAll(other.#ids);
    this.#divergedRequest ??= other.#divergedRequest;
    this.failure ??= other.failure;
  }

  /**
   * Sends one replayed request. A read may be sent again if this rejects. A write that has failed may still have taken
   * effect, so it sets `failure`.
   */
  async resend(exchange: ReplayedExchange): Promise<void> {
    try {
      await this.#sendAndCompare(exchange);
    } catch (error) {
      if (!exchange.isWrite) throw error;
      const reason = `${this.#describe(exchange.request)} failed, and is not sent twice. ${getErrorMessage(error).replace(/\.$/, '')}`;
      this.failure =
        error instanceof ExchangeError && error.code === UPSTREAM_BEHIND ? error : createUpstreamSyncError(reason);
      throw this.failure;
    }
  }

  async #sendAndCompare(exchange: ReplayedExchange): Promise<void> {
    const { request, upstream, response: replayed, isWrite } = exchange;
    const { redactor, matcher, limits } = this.run;
    const { clientMessages } = request;
    if (clientMessages) this.assertNoMappedIds(request);
    const halfClose = clientMessages?.includes('end') ? [] : ['end' as const];
    const outgoingMessages = clientMessages && mapAsyncIterable(clientMessages, (message) => message, ...halfClose);
    const head = await upstream.send(outgoingMessages, {
      ids: this.#ids.toUpstream(request),
      cancellation: NO_CANCELLATION,
    });
    const live = await bufferResponse(head, clientMessages !== undefined, limits);
    const classified = matcher.classify(request);
    // No client receives this response, but a later one may repeat its secrets.
    for (const message of live ? getResponseMessages(live) : []) redactor.redactForDisplay(message, classified);

    const description = this.#describe(request);
    if (live && isTransientError(live) && !isTransientError(replayed)) {
      const advice = [401, 403].includes(live.status) ? '. If the login was replayed, give it "live: true"' : '';
      throw createUpstreamSyncError(`it responds to ${description} with ${describeStatus(live)}${advice}`);
    }
    const hasSameResult = live !== undefined && isAccepted(live) === isAccepted(replayed);
    if (live && isWrite && !hasSameResult)
      throw createUpstreamSyncError(`it now responds to ${description} with ${describeStatus(live)}`);
    const { ids = [], hasOtherDifferences = true } = hasSameResult
      ? compareResponses(replayed, live, request.path)
      : {};
    const hasBinaryDifference = replayed.parts.some(
      ({ body }, index) => !body.text && body.digest !== live?.parts[index]?.body.digest,
    );
    if (hasOtherDifferences || hasBinaryDifference) this.#divergedRequest = description;
    for (const pair of ids) if (!pair.id.includes('redacted')) this.#ids.add(pair);
  }

  /** Sends a new plain HTTP request, with ids translated in both directions. */
  async sendRequest(upstream: Upstream, request: Request): Promise<Response> {
    const response = await upstream.send(undefined, { ids: this.#ids.toUpstream(request) });
    this.#assertAccepted(response);
    return this.#ids.toClient(response, request.path, this.run.limits);
  }

  /** Throws if `request` needs an id translated, which is not possible in the messages of a conversation. */
  assertNoMappedIds(request: Request): void {
    if (this.#ids.toUpstream(request))
      throw createUpstreamSyncError('it issued other ids than the recording, and this call contains one');
  }

  /**
   * Translates the ids in the server's side of a conversation.
   *
   * @param getCatchUp returns the instance for the generated values that the client has sent so far
   */
  static wrapConversation(source: Response, getCatchUp: () => CatchUp | undefined): Response {
    const assertAccepted = (): void => {
      const catchUp = getCatchUp();
      if (catchUp) catchUp.#assertAccepted(source);
    };
    assertAccepted();
    if (isBuffered(source)) return source;
    return createStreamingResponse(source, async function* (target) {
      for await (const part of source.parts) {
        const catchUp = getCatchUp();
        yield catchUp ? catchUp.#ids.messageToClient(part) : part;
      }
      assertAccepted();
      target.trailers = source.trailers;
    });
  }

  #describe(request: Request): string {
    const { redactor, matcher } = this.run;
    return `${request.method} ${redactor.redactTarget(matcher.classify(request))}`;
  }

  /** After a divergence, a rejection may result from the upstream's state, and must not be saved. */
  #assertAccepted(response: Response): void {
    if (this.#divergedRequest !== undefined && !isAccepted(response))
      throw createUpstreamSyncError(
        `it rejects this one, after its response to ${this.#divergedRequest} differed from the recording`,
      );
  }
}

function describeStatus(response: Response): string {
  const code = getGrpcStatus(response);
  return code === undefined ? String(response.status) : `the gRPC status ${code}`;
}

/** Reads `source` to its end, and returns it decompressed, or `undefined` if it is too large to keep in memory. */
async function bufferResponse(
  source: Response,
  isConversation: boolean,
  limits: Limits,
): Promise<BufferedResponse | undefined> {
  let buffered: BufferedResponse | undefined;
  const onComplete = (response: BufferedResponse): void => {
    // A spooled body is in a temporary file that is deleted when the capture ends.
    if (response.parts.every(({ body }) => Buffer.isBuffer(body.source))) buffered = response;
  };
  const parts: Part[] = [];
  const relayed = isConversation
    ? source
    : await captureResponse(source, limits, { onComplete, onDiscard: () => undefined, onWarning: () => undefined });
  for await (const part of relayed.parts) if (isConversation) parts.push(part);
  return isConversation ? { ...source, parts } : buffered;
}
