import { ExchangeError } from '../exchange/errors.js';
import type { Exchange } from '../exchange/response.js';
import type { ExchangeResult } from '../journal/report.js';
import type { Miss } from '../matching/miss/report.js';
import type { StubResult } from '../stubs/lookup/stub-lookup.js';

/** A response, and how the pipeline produced it. */
export interface Outcome extends StubResult {
  readonly result: ExchangeResult;
  /** The recorded exchange, if `result` is `replayed`. */
  readonly replayed?: Exchange & { readonly proxyAddress?: string };
  /** The redacted error, if `result` is `miss` or `error`. */
  readonly failure?: ExchangeError;
  readonly miss?: Miss;
}

export type FailedOutcome = Outcome & { readonly failure: ExchangeError };

export const MISS = 'WSREC_MISS';
export const UPSTREAM_BEHIND = 'WSREC_BEHIND';
export const SAVE_FAILED = 'WSREC_SAVE_FAILED';
/** Code of the error that aborts an upstream response after the client has disconnected. */
export const CLIENT_DISCONNECTED = 'WSREC_CLIENT_LEFT';

/** Creates the error for a request that depends on replayed requests which cannot be sent to the upstream. */
export function createUpstreamSyncError(reason: string): ExchangeError {
  return new ExchangeError(
    500,
    UPSTREAM_BEHIND,
    `This request depends on earlier ones that were replayed, and the upstream can't catch up: ${reason}. Record the test with "wsrec record --learn", which keeps the other recordings.`,
  );
}
