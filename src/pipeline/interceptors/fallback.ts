import { listEndpoints } from '../../store/listing/endpoints.js';
import type { Store } from '../../store/store.js';
import type { Interceptor } from '../interceptor.js';
import { reportStubResult } from './stub.js';

/** Responds to a request that has no recording with the default of a service schema or of the protocol, if any. */
export function createFallbackInterceptor(store: Store): Interceptor {
  return (next) => async (context) => {
    if (context.inbox) return next(context);
    const schemaResult = await context.stubLookup?.respondWithFallback(() => listEndpoints(store));
    if (schemaResult?.isGenerated) context.run.counters.madeUp++;
    if (schemaResult) return reportStubResult(context, schemaResult);
    const response = context.options.fallback?.(context.request);
    return response ? reportStubResult(context, { response }) : next(context);
  };
}
