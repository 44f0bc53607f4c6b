import type { Inbox } from '../context/inbox.js';
import type { Part } from '../exchange/request.js';
import type { Entry } from '../store/files/entry.js';
import type { ConversationReplay } from './conversation-replay.js';

/** The server's next action in a conversation: send the head, send a message, or end. */
export type ServerStep = 'head' | Part | 'end';

/** Client idle timeout, after which playback switches to another candidate recording or to the upstream. */
const CLIENT_IDLE_TIMEOUT_MS = 250;

/** A message that repeats the previous one after at least this long was sent by a timer. */
const MIN_HEARTBEAT_INTERVAL_MS = 100;

/** Plays the server's side of a conversation. A step is ready once the client messages recorded before it arrive. */
export class Playback {
  /** For each step returned so far, the number of client messages received before it. */
  readonly replayedAfter: number[] = [];
  /** The recordings that matched before the latest client message. */
  lastCandidates: readonly Entry[] = [];
  /** The messages returned so far, or `undefined` before the head. */
  #sentParts: Part[] | undefined;

  constructor(
    private readonly replay: ConversationReplay,
    private readonly inbox: Inbox,
  ) {}

  /** Receives client messages until a step is ready. Returns `undefined` at a message that no recording matches. */
  async next(): Promise<ServerStep | undefined> {
    const { replay } = this;
    const isReady = (entry: Entry): boolean => this.#isReady(entry);
    for (;;) {
      const { entry } = replay;
      if (entry && isReady(entry)) {
        const committing = this.#sentParts && replay.commit();
        if (committing) await committing;
        return this.#advance(entry);
      }
      const { candidates } = replay;
      this.lastCandidates = candidates;
      const consistent = candidates.some(isReady) ? this.#filterBySentParts(candidates) : [];
      const readyCandidate = consistent.find(isReady);
      // The choice is deferred until some candidate has a step ready, so that more client messages can narrow it.
      if (readyCandidate && !entry) {
        if (!(await replay.choose(consistent))) return undefined;
        continue;
      }
      const hasAlternative = readyCandidate !== undefined || (replay.policy.forwards && this.#hasUnrecordedHalfClose());
      const nextMessage = this.inbox.at(replay.context.receivedCount);
      const message = await (hasAlternative ? withTimeout(nextMessage, CLIENT_IDLE_TIMEOUT_MS) : nextMessage);
      if (message === 'end' && entry && this.#sentParts && omitsOnlyHeartbeats(entry, replay.context.receivedCount))
        return 'end';
      if (message ? await replay.receive(message) : readyCandidate && (await replay.choose([readyCandidate]))) continue;
      // A client may cancel a call by a half-close and then a reset. That rejects here as a disconnect, and is no miss.
      if (message === 'end') await withTimeout(this.inbox.at(replay.context.receivedCount), CLIENT_IDLE_TIMEOUT_MS);
      return undefined;
    }
  }

  /** Whether the client has half-closed, as in a unary call, and every step of `entry` is ready. */
  isComplete({ response }: Entry): boolean {
    const { receivedCount } = this.replay.context;
    if (this.inbox.messages[receivedCount - 1] !== 'end' || response.open) return false;
    return (
      (response.endsAfter ?? 0) <= receivedCount && response.parts.every(({ after = 0 }) => after <= receivedCount)
    );
  }

  /** Whether the client half-closed where the recorded one disconnected. If it then stays connected, it expects more. */
  #hasUnrecordedHalfClose(): boolean {
    const { entry, context } = this.replay;
    return this.inbox.messages[context.receivedCount - 1] === 'end' && entry?.request.clientMessages?.at(-1) !== 'end';
  }

  #isReady(entry: Entry): boolean {
    return (this.#getRequiredMessageCount(entry) ?? 0) <= this.replay.context.receivedCount;
  }

  /** Returns the number of client messages that preceded the next step of `entry` when it was recorded. */
  #getRequiredMessageCount({ response }: Entry): number | undefined {
    if (!this.#sentParts) return response.after;
    const part = response.parts[this.#sentParts.length];
    if (part) return part.after;
    return response.open ? Infinity : response.endsAfter;
  }

  #advance({ response }: Entry): ServerStep {
    this.replayedAfter.push(this.replay.context.receivedCount);
    if (!this.#sentParts) {
      this.#sentParts = [];
      return 'head';
    }
    const part = response.parts[this.#sentParts.length];
    if (part) this.#sentParts.push(part);
    return part ?? 'end';
  }

  /** Returns the entries whose response starts with the messages already sent, or all `entries` if none does. */
  #filterBySentParts(entries: readonly Entry[]): readonly Entry[] {
    if (entries.length === 1) return entries;
    const consistent = entries.filter(({ response }) =>
      this.#sentParts?.every(({ body }, index) => response.parts[index]?.body.digest === body.digest),
    );
    return consistent.length > 0 ? consistent : entries;
  }
}

/**
 * Whether the recorded client messages after the first `sentCount` are heartbeats, and no response depends on their
 * number. Replay is faster than the service, so a client's timer fires less often.
 */
function omitsOnlyHeartbeats({ request, response }: Entry, sentCount: number): boolean {
  const messages = request.clientMessages?.filter((message) => message !== 'end') ?? [];
  const isHeartbeat = ({ body, at }: Part, index: number): boolean => {
    const previous = messages[sentCount + index - 1];
    return body.digest === previous?.body.digest && at - previous.at >= MIN_HEARTBEAT_INTERVAL_MS;
  };
  const omittedMessages = messages.slice(sentCount);
  const respondsToEnd = response.parts.some(({ after = 0 }) => after > messages.length);
  return omittedMessages.length > 0 && omittedMessages.every(isHeartbeat) && !respondsToEnd;
}

/** Resolves with the value of `promise`, or with `undefined` after `timeoutMs`. */
function withTimeout<T>(promise: Promise<T>, timeoutMs: number): Promise<T | undefined> {
  let timer: NodeJS.Timeout;
  const timeout = new Promise<undefined>((resolve) => (timer = setTimeout(resolve, timeoutMs, undefined)));
  return Promise.race([promise, timeout]).finally(() => clearTimeout(timer));
}
