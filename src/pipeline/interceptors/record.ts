import type { Policy } from '../../context/policy.js';
import { recordExchange } from '../../recording/record.js';
import type { RecordingSession } from '../../recording/session.js';
import type { Interceptor } from '../interceptor.js';

/** Observes the upstream's response as it passes, saves the exchange if `policy` allows, and reports it. */
export function createRecordInterceptor(session: RecordingSession | undefined, policy: Policy): Interceptor {
  return (next) => (context) => recordExchange(context, session, policy, async () => (await next(context)).response);
}
