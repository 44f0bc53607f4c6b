import type { Outcome } from '../context/outcome.js';
import type { RequestContext } from '../context/request-context.js';

/** Produces the response to `context.request`. It resolves with the head; a streaming body follows. */
export type Handler = (context: RequestContext) => Promise<Outcome>;

/** Returns a handler that responds to a request itself, or passes it to `next` and may change the result. */
export type Interceptor = (next: Handler) => Handler;

/** An interceptor for the special case of one protocol, with state that a reset clears. */
export interface ProtocolInterceptor {
  readonly intercept: Interceptor;
  /** Clears the state of `cassette`, or of all cassettes if it is `undefined`. */
  reset(cassette?: string): void;
}

/** Chains `interceptors`, of which the first receives the request and the last must respond. */
export function composeInterceptors(interceptors: readonly Interceptor[]): Handler {
  return interceptors.reduceRight<Handler>((next, interceptor) => interceptor(next), rejectUnhandledRequest);
}

function rejectUnhandledRequest({ request }: RequestContext): Promise<never> {
  return Promise.reject(new Error(`No interceptor responded to a ${request.method} request`));
}
