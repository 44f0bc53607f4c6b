import { Body } from '../../src/exchange/body.js';
import { HeaderList } from '../../src/exchange/headers.js';
import { Request } from '../../src/exchange/request.js';
import { Matcher } from '../../src/matching/matcher.js';

/** Creates a text/plain body from a string, and a JSON body from any other `content`. `type` overrides the type. */
export function createBody(content, type) {
  if (content === undefined) return Body.EMPTY;
  return typeof content === 'string'
    ? new Body(Buffer.from(content), type ?? 'text/plain')
    : new Body(Buffer.from(JSON.stringify(content)), type ?? 'application/json');
}

export const createHeaders = (headers = {}) => HeaderList.from(Object.entries(headers));

/** @param requestLine the method and target, such as `GET /orders?page=2` */
export function createRequest(requestLine, { body, headers, ...properties } = {}) {
  const [method, target] = requestLine.split(' ');
  return new Request({
    method,
    target,
    headers: createHeaders(headers),
    body: createBody(body, headers?.['content-type']),
    ...properties,
  });
}

/** Creates a POST request from the `{ body, headers }` that the `withX` functions of support/client.js return. */
export const createPostRequest = ({ body, headers }, target = '/') =>
  new Request({
    method: 'POST',
    target,
    headers: createHeaders(headers),
    body: new Body(Buffer.from(body), headers['content-type']),
  });

export const createKeyedRequest = (requestLine, init, matchOptions = {}) =>
  new Matcher(matchOptions).toKeyedRequest(createRequest(requestLine, init));

export function createResponse(content, { headers, trailers, ...properties } = {}) {
  const parts = [{ body: createBody(content, headers?.['content-type']), at: 0 }];
  return {
    status: 200,
    at: 0,
    headers: createHeaders(headers),
    trailers: createHeaders(trailers),
    parts,
    ...properties,
  };
}

export const getResponseText = ({ parts }) => parts.map(({ body }) => body.bytes.toString()).join('');
