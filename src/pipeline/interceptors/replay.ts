import type { Policy } from '../../context/policy.js';
import type { RecordingSession } from '../../recording/session.js';
import { UpstreamTracker } from '../../recording/upstream-sync/upstream-tracker.js';
import { ConversationReplay } from '../../replay/conversation-replay.js';
import { Replay, type ReplayOptions } from '../../replay/replay.js';
import { replayExchange } from '../../replay/respond.js';
import type { Interceptor } from '../interceptor.js';

/** Responds from the recordings. A conversation is passed on at its first message that no recording matches. */
export function createReplayInterceptor(
  session: RecordingSession,
  policy: Policy,
  options: ReplayOptions,
): Interceptor {
  return (next) => (context) => {
    const upstreamState = policy.saves === 'never' ? undefined : new UpstreamTracker(context, session);
    const ReplayClass = context.inbox ? ConversationReplay : Replay;
    return replayExchange(new ReplayClass(context, session, policy, options, upstreamState), (attempt) => {
      context.replayAttempt = attempt;
      return next(context);
    });
  };
}
