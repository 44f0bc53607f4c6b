import { Body } from '../../exchange/body.js';
import { escapeUnprintable } from '../../exchange/encoding/printable.js';
import type { ExchangeError } from '../../exchange/errors.js';
import { HeaderList } from '../../exchange/headers.js';
import { createGrpcErrorMetadata, toConnectCode } from '../../exchange/protocols/grpc-error.js';
import {
  END_OF_STREAM_FLAG,
  getFraming,
  getRpcResponseType,
  serializeFrame,
} from '../../exchange/protocols/rpc-framing.js';
import type { Request } from '../../exchange/request.js';
import { type BufferedResponse, createTextResponse } from '../../exchange/response.js';
import { escapeXml } from '../../exchange/syntax/xml.js';
import { createFault, findEnvelope, getSoapContentType } from './soap.js';

interface ErrorDescription extends Pick<ExchangeError, 'status' | 'code' | 'message'> {
  /** `message`, prefixed with the product's name and with control characters escaped. */
  readonly text: string;
  /** Further members for a JSON body. */
  readonly details: object | undefined;
}

/** Returns `undefined` if `request` is not in the format's protocol. */
type ErrorFormat = (request: Request, error: ErrorDescription) => BufferedResponse | undefined;

/** The SDKs of OpenAI and Anthropic read the first header, and Stripe's the second. Without it they retry any 5xx. */
const NO_RETRY_HEADERS = new HeaderList(['X-Should-Retry', 'false', 'Stripe-Should-Retry', 'false']);

/** These protocols' clients hide the text of an error unless it is in their own format. The first match applies. */
const ERROR_FORMATS: readonly ErrorFormat[] = [
  formatSoapFault,
  formatS3Error,
  formatGrpcWebError,
  formatConnectStreamError,
  formatConnectUnaryError,
  formatJsonError,
];

/** Creates the response for a miss or an error, in a format that the client which sent `request` displays. */
export function createErrorResponse(
  request: Request,
  { status, code, message }: ExchangeError,
  { details, isRetryable }: { readonly details: object | undefined; readonly isRetryable: boolean },
): BufferedResponse {
  const error = { status, code, message, text: escapeUnprintable(`wsrec: ${message}`), details };
  let response: BufferedResponse | undefined;
  for (const format of ERROR_FORMATS) response ??= format(request, error);
  response ??= createTextResponse(status, `${error.text}\n`);
  return isRetryable ? response : { ...response, headers: response.headers.withAll(NO_RETRY_HEADERS) };
}

/** A miss has status 501, but JAX-WS parses a SOAP fault only under 500. */
export function getMissStatus(request: Request): number {
  return findEnvelope(request.body) ? 500 : 501;
}

function formatSoapFault(request: Request, { status, text }: ErrorDescription): BufferedResponse | undefined {
  const namespace = findEnvelope(request.body)?.qualifier;
  if (!namespace) return undefined;
  return createTextResponse(status, createFault(namespace, escapeXml(text)), getSoapContentType(namespace));
}

/** The S3 clients send no `Accept`, so they are identified by the service in the signature's scope. */
function formatS3Error(request: Request, { status, code, text }: ErrorDescription): BufferedResponse | undefined {
  if (!/^AWS4-\S+ Credential=\S+\/s3\/aws4_request/.test(request.headers.get('authorization') ?? '')) return undefined;
  const xml = `<Error><Code>${escapeXml(code)}</Code><Message>${escapeXml(text)}</Message></Error>\n`;
  return createTextResponse(status, xml, 'application/xml');
}

function formatGrpcWebError(request: Request, error: ErrorDescription): BufferedResponse | undefined {
  if (getFraming(request.headers.get('content-type') ?? '')?.protocol !== 'grpc-web') return undefined;
  const response = createTextResponse(error.status, `${error.text}\n`);
  return { ...response, headers: response.headers.withAll(createGrpcErrorMetadata(error.status, error.message)) };
}

/** A Connect stream always has status 200, and carries its error in the end-of-stream frame. */
function formatConnectStreamError(request: Request, { status, text }: ErrorDescription): BufferedResponse | undefined {
  const contentType = request.headers.get('content-type') ?? '';
  if (getFraming(contentType)?.protocol !== 'connect') return undefined;
  const payload = Buffer.from(JSON.stringify({ error: { code: toConnectCode(status), message: text } }));
  const body = new Body(serializeFrame({ flag: END_OF_STREAM_FLAG, payload }), contentType);
  return { ...createTextResponse(200, '', contentType), parts: [{ body, at: 0 }] };
}

function formatConnectUnaryError(request: Request, error: ErrorDescription): BufferedResponse | undefined {
  const isConnectGet = request.method === 'GET' && getRpcResponseType(request) !== undefined;
  if (!request.headers.has('connect-protocol-version') && !isConnectGet) return undefined;
  return createJsonResponse(error.status, { code: toConnectCode(error.status), message: error.text, ...error.details });
}

function formatJsonError(request: Request, error: ErrorDescription): BufferedResponse | undefined {
  if (!request.headers.get('accept')?.includes('json') && !request.body.type.includes('x-amz-json')) return undefined;
  const summary = { message: error.text, code: error.code };
  // Stripe's SDK ignores the status, and throws only if the body has an `error` member.
  return createJsonResponse(error.status, { ...summary, error: summary, ...error.details });
}

function createJsonResponse(status: number, content: object): BufferedResponse {
  return createTextResponse(status, `${escapeUnprintable(JSON.stringify(content, null, 2))}\n`, 'application/json');
}
