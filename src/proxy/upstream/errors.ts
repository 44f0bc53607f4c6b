import { getErrorCode, ExchangeError, getErrorMessage } from '../../exchange/errors.js';

/** The error code for an upstream that does not accept HTTP/1.1, and so may require HTTP/2. */
export const UPSTREAM_PROTOCOL_ERROR = 'WSREC_UPSTREAM_PROTOCOL';

const ADVICE_BY_ERROR_CODE: readonly (readonly [pattern: RegExp, advice: string])[] = [
  [/^ECONNREFUSED$/, 'the connection was refused. Check the address, and that the service is running'],
  [/^(ENOTFOUND|EAI_AGAIN)$/, "its name can't be resolved. Check the address and the network"],
  [/^(ECONNRESET|EPIPE)$/, 'it closed the connection'],
  [/WRONG_VERSION|^EPROTO$/, "it doesn't use TLS on that port. Try http:// in its URL"],
  [/^HPE_HEADER_OVERFLOW$/, 'its headers are larger than limits.headerSize. Raise the limit in wsrec.yaml'],
  [/^HPE_\w+_CONTENT_LENGTH$/, 'its Content-Length is not one number, so the end of its response is not known'],
  [/^HPE_|^ERR_HTTP2_ERROR$/, 'its response is not in this version of HTTP. Check the scheme and port in its URL'],
  [
    /CERTIFICATE_REQUIRED|BAD_CERTIFICATE|UNKNOWN_CA/,
    'it requires a client certificate that it trusts. Give --upstream-cert and --upstream-key',
  ],
  [/ALTNAME/, 'its certificate is for another name. Use that name in its URL, or give --insecure'],
  [/CERT|SIGNATURE/, 'its certificate is not trusted. Name its CA with --upstream-ca, or give --insecure'],
];

/**
 * Converts a socket, TLS or parser error to a 502, or a 504 for `ETIMEDOUT`, whose message names the cause and the fix.
 */
export function toUpstreamError(error: unknown, address: string): ExchangeError {
  if (error instanceof ExchangeError) return error;
  const code = getErrorCode(error);
  const advice = ADVICE_BY_ERROR_CODE.find(([pattern]) => pattern.test(code))?.[1] ?? getErrorMessage(error);
  const errorCode = /^HPE_INVALID_CONSTANT$|NO_APPLICATION_PROTOCOL/.test(code)
    ? UPSTREAM_PROTOCOL_ERROR
    : 'WSREC_UPSTREAM';
  return new ExchangeError(
    code === 'ETIMEDOUT' ? 504 : 502,
    errorCode,
    `No response from ${address}${code && ` (${code})`}: ${advice}.`,
  );
}

/** Resolves as `connection` does, and converts its failure with `toUpstreamError`. */
export const awaitConnection = <T>(address: string, connection: Promise<T>): Promise<T> =>
  connection.catch((error: unknown) => Promise.reject(toUpstreamError(error, address)));

export function createTimeoutError(address: string, timeoutMs: number): ExchangeError {
  return new ExchangeError(
    504,
    'WSREC_UPSTREAM_TIMEOUT',
    `${address} sent no data for ${timeoutMs / 1000}s. If it needs longer, raise --timeout.`,
  );
}

export const createBadGatewayError = (message: string): ExchangeError =>
  new ExchangeError(502, 'WSREC_UPSTREAM', message);

export const createPrematureCloseError = (address: string): ExchangeError =>
  createBadGatewayError(`${address} aborted its response before the end.`);

export function createLoopError(): ExchangeError {
  return new ExchangeError(
    508,
    'WSREC_LOOP',
    "That address is wsrec's own, and it won't proxy to itself. Send the request to wsrec directly.",
  );
}
