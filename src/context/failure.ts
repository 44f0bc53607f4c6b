import { ExchangeError, getErrorCode, getErrorMessage } from '../exchange/errors.js';
import { HOOK_FAILED } from '../exchange/hooks/run-hooks.js';
import { createErrorResponse } from '../matching/conventions/error-response.js';
import type { Miss } from '../matching/miss/report.js';
import { CLIENT_DISCONNECTED, type FailedOutcome, MISS, SAVE_FAILED } from './outcome.js';
import type { RequestContext } from './request-context.js';

/** These fail the run, even if the client ignores the error. */
const FATAL_ERROR_CODES = [SAVE_FAILED, HOOK_FAILED, 'ENOSPC', 'EFBIG'];

/** An error in a streaming response reaches both the interceptor and the stream's reader, and must count once. */
const reportedErrors = new WeakSet<object>();

/** Reports `error`, unless it has been reported, and returns the outcome that tells the client about it. */
export function reportFailure(context: RequestContext, error: unknown, miss?: Miss): FailedOutcome {
  const { redactor, counters } = context.run;
  const status = error instanceof ExchangeError ? error.status : 500;
  const code = getErrorCode(error) || 'WSREC_INTERNAL';
  // A miss is described from the redacted request.
  const message = miss ? getErrorMessage(error) : redactor.redactText(getErrorMessage(error), context.classified);
  const failure = new ExchangeError(status, code, message);
  const result = miss ? 'miss' : 'error';
  const response = createErrorResponse(context.request, failure, {
    details: miss,
    isRetryable: code !== MISS && code !== HOOK_FAILED,
  });

  const errorObject = Object(error) as object;
  if (code !== CLIENT_DISCONNECTED && !reportedErrors.has(errorObject)) {
    if (FATAL_ERROR_CODES.includes(code)) counters.failedSaves++;
    context.report({ result, status, miss, message }, miss && response);
  }
  reportedErrors.add(errorObject).add(failure);
  return { result, failure, miss, response };
}
