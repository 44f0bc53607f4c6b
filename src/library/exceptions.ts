import { MISS } from '../context/outcome.js';
import { UsageError, WsrecError } from '../exchange/errors.js';
import type { Miss } from '../matching/miss/report.js';

/** An option is invalid, or does not apply to a message. */
export class ConfigurationException extends WsrecError {
  override readonly name = 'ConfigurationException';

  constructor(message: string) {
    super('WSREC_USAGE', message);
  }
}

/** In `SERVE`, a request has no recording. The message explains the miss. */
export class NotRecordedException extends WsrecError {
  override readonly name = 'NotRecordedException';

  constructor(
    message: string,
    readonly miss?: Miss,
  ) {
    super(MISS, message);
  }
}

/** Converts a `UsageError`, which the CLI reports with exit status 2, to a `ConfigurationException`. */
export const toPublicError = (error: unknown): unknown =>
  error instanceof UsageError ? new ConfigurationException(error.message) : error;
