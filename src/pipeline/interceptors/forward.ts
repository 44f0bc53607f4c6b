import type { Interceptor } from '../interceptor.js';

/** Ends a chain by sending the request to the upstream. The record interceptor before it reports the exchange. */
export const forwardInterceptor: Interceptor = () => async (context) => ({
  result: 'forwarded',
  response: await context.upstream.send(context.outgoingMessages),
});
