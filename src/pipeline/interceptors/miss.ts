import { reportMiss } from '../../replay/miss.js';
import type { Recordings } from '../../selection/recordings.js';
import type { Interceptor } from '../interceptor.js';

/** Ends a chain that does not forward: responds with an error that explains why no recording matched. */
export function createMissInterceptor(recordings: Recordings): Interceptor {
  return () => (context) => Promise.resolve(reportMiss(context, recordings));
}
