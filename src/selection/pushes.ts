import type { BufferedResponse } from '../exchange/response.js';

/** Whether a recorded response, or one of its messages, was triggered by a write on another connection. */
export function dependsOnWrites({ follows, streamed, parts }: BufferedResponse): boolean {
  return follows !== undefined || (streamed === true && parts.some((part) => part.follows !== undefined));
}
