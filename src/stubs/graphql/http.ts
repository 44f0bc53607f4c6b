import { HeaderList, getMediaType } from '../../exchange/headers.js';
import type { Request } from '../../exchange/request.js';
import { toValue } from '../../exchange/syntax/json.js';
import { isArray, isJsonObject, parseJsonValue } from '../../exchange/json-values.js';
import { DEFAULT_PLAN, type ResponseDraft, type ResponsePlan } from '../responses/plan.js';
import { parseStatus } from '../responses/statuses.js';

// Request parsing and validation according to the GraphQL over HTTP specification.

const GRAPHQL_RESPONSE_TYPE = 'application/graphql-response+json';
/** The keys with which clients identify a persisted query, in place of `query`. */
const PERSISTED_QUERY_KEY = /id$|hash$|^(extensions|operationName)$/i;

export interface RequestError {
  readonly status: number;
  readonly message: string;
}

export const MUTATION_BY_GET_ERROR: RequestError = { status: 405, message: 'Send a mutation by POST.' };

export const acceptsResponseType = ({ headers }: Request): boolean =>
  !!headers.get('accept')?.includes(GRAPHQL_RESPONSE_TYPE);

export const getContentTypeHeaders = (request: Request): HeaderList =>
  new HeaderList(acceptsResponseType(request) ? ['Content-Type', GRAPHQL_RESPONSE_TYPE] : []);

/** Returns the GraphQL parameters of an HTTP request, or an array of them for a batch. */
export function parsePayload({ body, query }: Request): unknown {
  const urlParameters = toValue(query) as object;
  if (getMediaType(body.type) === 'application/graphql') return { ...urlParameters, query: body.text?.value };
  const { format, root } = body.document;
  return format === 'json' || format === 'form' ? toValue(root) : urlParameters;
}

/** Parses `variables` or `extensions`, which is a JSON string in a URL, in a form, and from some older clients. */
export const parseMapParameter = (value: unknown): unknown =>
  typeof value === 'string' ? parseJsonValue(value || '{}') : value;

/** Returns an error if a POST body has no readable operation. Multipart uploads and persisted queries are accepted. */
export function validatePostBody({ method, body }: Request, payloads: readonly unknown[]): RequestError | undefined {
  const type = getMediaType(body.type);
  if (method !== 'POST' || type.startsWith('multipart/') || body.document.exceededLimit) return undefined;
  const keys = payloads.flatMap((payload) => (isJsonObject(payload) && !hasQuery(payload) ? Object.keys(payload) : []));
  if (keys.some((key) => PERSISTED_QUERY_KEY.test(key))) return undefined;
  if (body.size > 0 && ['', 'text/plain'].includes(type))
    return { status: 415, message: 'Send the request with "Content-Type: application/json".' };
  if (payloads.length > 0 && payloads.every(hasQuery)) return undefined;
  const isInvalidJson = type.endsWith('json') && body.size > 0 && body.document.format !== 'json';
  return {
    status: 400,
    message: isInvalidJson ? 'The body is not valid JSON.' : 'Send the document as a string in "query".',
  };
}

const hasQuery = (payload: unknown): boolean => isJsonObject(payload) && typeof payload.query === 'string';

/** Returns an error if `operationName`, `variables` or `extensions` has the wrong type. */
export function validateParameterTypes(payload: unknown): RequestError | undefined {
  if (!isJsonObject(payload)) return undefined;
  if (typeof (payload.operationName ?? '') !== 'string')
    return { status: 400, message: '"operationName" must be a string.' };
  const invalidName = ['variables', 'extensions'].find((name) => {
    const map = parseMapParameter(payload[name] ?? null);
    // PHP serializes an empty map as an empty array.
    const isEmptyArray = isArray(map) && map.length === 0;
    return map !== null && !isJsonObject(map) && !isEmptyArray;
  });
  return invalidName === undefined ? undefined : { status: 400, message: `"${invalidName}" must be a JSON object.` };
}

export function createErrorDraft({ status, message }: RequestError, request: Request): ResponseDraft {
  const headers =
    status === 405 ? getContentTypeHeaders(request).with('Allow', 'POST') : getContentTypeHeaders(request);
  const content = { json: { errors: [{ message }] } };
  return { status: parseStatus(String(status)), headers, trailers: HeaderList.EMPTY, content };
}

export const createErrorPlan = (requestError: RequestError, request: Request): ResponsePlan => ({
  ...DEFAULT_PLAN,
  renderDraft: () => createErrorDraft(requestError, request),
});
