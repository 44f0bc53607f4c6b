import { type Inbox, MESSAGE_OVERHEAD_BYTES } from '../../context/inbox.js';
import { CLIENT_DISCONNECTED } from '../../context/outcome.js';
import type { RequestContext } from '../../context/request-context.js';
import { getErrorCode } from '../../exchange/errors.js';
import { HeaderList } from '../../exchange/headers.js';
import { formatLimit } from '../../exchange/limits.js';
import type { ClientMessage, Part } from '../../exchange/request.js';
import { isBuffered, type Response } from '../../exchange/response.js';
import { createStreamingResponse } from '../../exchange/streaming-response.js';
import type { CaptureListener } from './capture.js';

/** The upstream's side of a conversation, from its head on. */
interface Relay {
  readonly source: Response;
  readonly listener: CaptureListener;
  /** Number of client messages received before the head. */
  readonly headAfter: number;
  /** The same for each server message that the client has already received from a recording. */
  readonly replayedAfter: readonly number[];
}

/** Captures both sides of a conversation with the upstream. */
export class ConversationCapture {
  /** The server's messages, or `undefined` if they are not retained or have exceeded `limits.bodySize`. */
  #serverMessages: Part[] | undefined;
  #serverByteCount = 0;

  /** @param retainsMessages whether messages are kept in memory so that they can be saved */
  constructor(
    private readonly context: RequestContext,
    private readonly inbox: Inbox,
    private readonly retainsMessages: boolean,
  ) {
    this.#serverMessages = retainsMessages ? [] : undefined;
  }

  /** Yields the client's messages from the first, including those that replay has already read. */
  async *readClientMessages(onMessage: (message: ClientMessage) => void): AsyncGenerator<ClientMessage> {
    const { context, inbox } = this;
    for (let index = 0; ; index++) {
      const message = await inbox.at(index);
      context.receivedCount = index + 1;
      onMessage(message);
      this.#checkSizeLimit();
      if (!this.#serverMessages) inbox.forgetBefore(index + 1);
      yield message;
    }
  }

  /**
   * Returns `source` without the messages that the client has already received from a recording, and passes the
   * complete conversation to `listener` at its end.
   *
   * @param replayedSteps for the head and each replayed message, the number of client messages received before it
   */
  relay(source: Response, listener: CaptureListener, replayedSteps: readonly number[] = []): Response {
    const [headAfter = this.context.receivedCount, ...replayedAfter] = replayedSteps;
    const relay = { source, listener, headAfter, replayedAfter };
    if (isBuffered(source)) {
      this.#finish(relay, source.parts, headAfter);
      return source;
    }
    const head = { ...source, trailers: HeaderList.EMPTY };
    return createStreamingResponse(head, (target) => this.#relayParts(relay, target));
  }

  async *#relayParts(relay: Relay, target: Response): AsyncGenerator<Part> {
    const { source, listener, replayedAfter } = relay;
    const { context } = this;
    let ending: 'disconnected' | 'completed' | 'failed' = 'disconnected';
    try {
      let index = 0;
      for await (const part of source.parts) {
        listener.onPart?.(part);
        listener.onMessage?.(part.body);
        this.#serverMessages?.push({ ...part, after: replayedAfter[index] ?? context.receivedCount });
        this.#serverByteCount += part.body.size + MESSAGE_OVERHEAD_BYTES;
        this.#checkSizeLimit();
        if (index++ >= replayedAfter.length) yield part;
      }
      ending = 'completed';
      target.trailers = source.trailers;
    } catch (error) {
      if (getErrorCode(error) !== CLIENT_DISCONNECTED) ending = 'failed';
      throw error;
    } finally {
      const parts = this.retainsMessages ? this.#serverMessages : [];
      if (ending !== 'failed') this.#finish(relay, parts, ending === 'completed' ? context.receivedCount : undefined);
    }
  }

  #finish({ source, listener, headAfter }: Relay, parts: readonly Part[] | undefined, endsAfter?: number): void {
    if (parts) listener.onComplete({ ...source, parts, after: headAfter, open: endsAfter === undefined, endsAfter });
    else listener.onDiscard(`the conversation is larger than ${formatLimit(this.context.run.limits, 'bodySize')}`);
  }

  #checkSizeLimit(): void {
    if (this.#serverByteCount + this.inbox.byteCount > this.context.run.limits.bodySize)
      this.#serverMessages = undefined;
  }
}
