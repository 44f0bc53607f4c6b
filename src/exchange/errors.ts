/** An error with a user-facing message that says what happened, where, and what to do. */
export class WsrecError extends Error {
  constructor(
    readonly code: string,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** Invalid usage or configuration. The command exits with status 2. */
export class UsageError extends WsrecError {
  constructor(message: string) {
    super('WSREC_USAGE', message);
  }
}

/** Fails one exchange with the HTTP `status`. The process keeps running. */
export class ExchangeError extends WsrecError {
  constructor(
    readonly status: number,
    code: string,
    message: string,
  ) {
    super(code, message);
  }
}

export function getErrorMessage(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Returns the message of `error.cause` if there is one. The message of a `fetch` error is only "fetch failed". */
export function getCauseMessage(error: unknown): string {
  return getErrorMessage(error instanceof Error ? (error.cause ?? error) : error);
}

export function getErrorCode(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}
