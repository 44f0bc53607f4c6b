import { getOwn } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { findTypoCorrection } from '../../input/value-parsers.js';

/** The equivalent HTTP status of each gRPC code. The keys are in numeric order: a key's index is its code. */
const HTTP_STATUS_BY_GRPC_CODE: Record<string, number> = {
  OK: 200,
  CANCELLED: 499,
  UNKNOWN: 500,
  INVALID_ARGUMENT: 400,
  DEADLINE_EXCEEDED: 504,
  NOT_FOUND: 404,
  ALREADY_EXISTS: 409,
  PERMISSION_DENIED: 403,
  RESOURCE_EXHAUSTED: 429,
  FAILED_PRECONDITION: 400,
  ABORTED: 409,
  OUT_OF_RANGE: 400,
  UNIMPLEMENTED: 501,
  INTERNAL: 500,
  UNAVAILABLE: 503,
  DATA_LOSS: 500,
  UNAUTHENTICATED: 401,
};

export const GRPC_CODES = Object.keys(HTTP_STATUS_BY_GRPC_CODE);
/** Overrides for the HTTP statuses that correspond to no gRPC code, or to several. */
const GRPC_CODE_BY_HTTP_STATUS: Partial<Record<number, string>> = {
  410: 'NOT_FOUND',
  500: 'INTERNAL',
  502: 'UNAVAILABLE',
};

/** A status as an HTTP status code and as the equivalent gRPC code. */
export interface Status {
  readonly http: number;
  readonly grpc: number;
}

/** Parses an HTTP status code, or the name or number of a gRPC code. */
export function parseStatus(text: string): Status {
  const http = Number(text);
  if (/^[2-5]\d\d$/.test(text)) {
    const name =
      GRPC_CODE_BY_HTTP_STATUS[http] ??
      GRPC_CODES.find((code) => HTTP_STATUS_BY_GRPC_CODE[code] === http) ??
      (http < 300 ? 'OK' : 'UNKNOWN');
    return { http, grpc: GRPC_CODES.indexOf(name) };
  }
  const name = /^\d+$/.test(text) ? (GRPC_CODES[http] ?? '') : text.toUpperCase();
  const httpStatus = getOwn(HTTP_STATUS_BY_GRPC_CODE, name);
  if (httpStatus) return { http: httpStatus, grpc: GRPC_CODES.indexOf(name) };
  const suggestion = /^[a-z_]+$/i.test(text) && findTypoCorrection(text, GRPC_CODES);
  const hint = suggestion
    ? `Did you mean "${suggestion}"?`
    : 'Use a number from 200 to 599, or a gRPC code such as NOT_FOUND.';
  return throwUsageError(`${JSON.stringify(text.slice(0, 80))} is not a status. ${hint}`);
}
