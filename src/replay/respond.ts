import type { Inbox } from '../context/inbox.js';
import type { Outcome } from '../context/outcome.js';
import type { ReplayAttempt, RequestContext } from '../context/request-context.js';
import type { Part } from '../exchange/request.js';
import { type BufferedResponse, createAbortedResponse, type Response } from '../exchange/response.js';
import { createStreamingResponse } from '../exchange/streaming-response.js';
import { MAX_MESSAGES } from '../journal/journal.js';
import { getQueueRole } from '../matching/conventions/queues.js';
import { dependsOnWrites } from '../selection/pushes.js';
import type { Entry } from '../store/files/entry.js';
import { ConversationReplay } from './conversation-replay.js';
import { PartAdapter } from './part-adapter.js';
import { Playback, type ServerStep } from './playback.js';
import type { PushScheduler } from './push-scheduler.js';
import type { Replay } from './replay.js';

/** Passes a request that no recording matches to the next interceptor. */
type NextHandler = (attempt: ReplayAttempt) => Promise<Outcome>;

/** A conversation whose head has been sent. */
interface ActiveConversation {
  readonly replay: ConversationReplay;
  readonly playback: Playback;
  readonly pushScheduler: PushScheduler | undefined;
  /** The recording that supplied the head. */
  readonly firstEntry: Entry;
  readonly passToNext: () => Promise<Outcome>;
}

/** How many of a conversation's remaining candidates are compared in a miss report. */
const NEAREST_CANDIDATE_COUNT = 3;

/** Responds from the recordings. Resolves with the head; if a later client message misses, the parts throw. */
export async function replayExchange(replay: Replay, next: NextHandler): Promise<Outcome> {
  const opening = replay.open();
  if (opening) await opening;
  const { entry, context } = replay;
  if (entry) return dependsOnWrites(entry.response) ? replayAfterWrites(replay, entry) : replayBuffered(replay, entry);
  if (replay instanceof ConversationReplay && context.inbox && replay.candidates.length > 0)
    return replayConversation(replay, context.inbox, next);
  const attempt = await replay.reject();
  const isQueueExhausted = attempt.obstacle === 'taken' && getQueueRole(context.request) === 'poll';
  return isQueueExhausted ? keepPollPending(context) : next(attempt);
}

function replayBuffered(replay: Replay, entry: Entry): Outcome & { readonly response: BufferedResponse } {
  const response = replay.adapt(entry);
  replay.report(entry, response);
  return { result: 'replayed', response, replayed: entry };
}

/** Whether a client polls once more before it disconnects is a race, so an extra poll gets no response and no miss. */
function keepPollPending(context: RequestContext): Outcome {
  const response = createAbortedResponse(0);
  context.report({ result: 'replayed', status: response.status }, response);
  return { result: 'replayed', response };
}

/** Replays a long poll or an event stream, whose content was triggered by writes on other connections. */
async function replayAfterWrites(replay: Replay, entry: Entry): Promise<Outcome> {
  const pushScheduler = await replay.createPushScheduler();
  await (getQueueRole(replay.context.request) ? replay.waitInQueue(entry) : pushScheduler?.wait(entry.response));
  const outcome = replayBuffered(replay, entry);
  if (!entry.response.streamed) return outcome;
  const headers = outcome.response.headers.without('content-encoding');
  return { ...outcome, response: { ...outcome.response, headers, parts: streamEvents(replay, entry, pushScheduler) } };
}

async function* streamEvents(
  replay: Replay,
  entry: Entry,
  pushScheduler: PushScheduler | undefined,
): AsyncGenerator<Part> {
  const adapter = new PartAdapter(replay);
  for (const part of entry.response.parts) {
    await pushScheduler?.wait(part);
    yield adapter.adapt(entry, part);
  }
}

async function replayConversation(replay: ConversationReplay, inbox: Inbox, next: NextHandler): Promise<Outcome> {
  const pushScheduler = await replay.createPushScheduler();
  const playback = new Playback(replay, inbox);
  const passToNext = async (): Promise<Outcome> => {
    const attempt = await replay.reject();
    const nearest = [replay.entry ?? [], playback.lastCandidates.slice(0, NEAREST_CANDIDATE_COUNT)].flat();
    const nearestLeaves = [...(attempt.nearestLeaves ?? []), ...nearest.map(({ leaf }) => leaf)];
    return next({ ...attempt, nearestLeaves, replayedAfter: playback.replayedAfter });
  };
  const firstEntry = (await playback.next()) && replay.entry;
  if (!firstEntry) return passToNext();
  if (!firstEntry.response.streamed || (playback.isComplete(firstEntry) && !dependsOnWrites(firstEntry.response))) {
    await replay.commit();
    return replayBuffered(replay, firstEntry);
  }

  const { status, statusText, headers, at, trailers } = replay.adapt(firstEntry, []);
  const response = createStreamingResponse({ status, statusText, headers, at, trailers, streamed: true }, (target) =>
    streamMessages({ replay, playback, pushScheduler, firstEntry, passToNext }, target),
  );
  return { result: 'replayed', response, replayed: firstEntry };
}

async function* streamMessages(conversation: ActiveConversation, target: Response): AsyncGenerator<Part> {
  const { replay, playback, pushScheduler, firstEntry, passToNext } = conversation;
  const getEntry = (): Entry => replay.entry ?? firstEntry;
  const adapter = new PartAdapter(replay);
  const sentParts: Part[] = [];
  let step: ServerStep | undefined = 'head';
  try {
    for (step = await playback.next(); typeof step === 'object'; step = await playback.next()) {
      if (pushScheduler) await pushScheduler.wait(step);
      const part = adapter.adapt(getEntry(), step);
      if (sentParts.length < MAX_MESSAGES) sentParts.push(part);
      yield part;
    }
    if (step) {
      target.trailers = replay.adapt(getEntry(), []).trailers;
    } else {
      const { response, failure } = await passToNext();
      if (failure) throw failure;
      yield* response.parts;
      target.trailers = response.trailers;
    }
  } finally {
    // Without a step, the next interceptor has taken over, and reports the exchange.
    if (step) replay.report(getEntry(), withParts(getEntry().response, sentParts));
    const committing = step && replay.commit();
    if (committing) await committing;
  }
}

/** Returns `response` itself if `parts` are its own, so that the journal need not copy it. */
function withParts(response: BufferedResponse, parts: readonly Part[]): BufferedResponse {
  const isUnchanged =
    parts.length === response.parts.length && parts.every((part, index) => part === response.parts[index]);
  return isUnchanged ? response : { ...response, parts };
}
