import { expect, test } from 'vitest';
import { isWrite, isAccepted, getWriteId } from '../../../src/matching/writes.js';
import { createKeyedRequest, createResponse } from '../messages.js';

const withDynamoTarget = (name) => ({ headers: { 'x-amz-target': `DynamoDB_20120810.${name}` } });
const withJsonRpc = (method) => ({ body: { jsonrpc: '2.0', id: 1, method } });

test.each([
  ['GET /orders', {}, false],
  ['PROPFIND /orders', {}, false],
  ['POST /orders', {}, true],
  ['DELETE /search', {}, true],
  ['POST /orders/_search', {}, false],
  ['POST /db/_bulk_get', {}, false],
  ['POST /list', {}, true],
  ['POST /orders', { headers: { 'x-http-method-override': 'GET' } }, false],
  ['POST /?Action=DescribeInstances', {}, false],
  ['POST /?Action=RunInstances', {}, true],
  ['POST /', withDynamoTarget('BatchGetItem'), false],
  ['POST /', withDynamoTarget('PutItem'), true],
  ['POST /', withJsonRpc('eth_getBalance'), false],
  ['POST /', withJsonRpc('tools/list'), false],
  ['POST /', withJsonRpc('getOrCreateUser'), true],
  ['POST /', withJsonRpc('listen'), true],
  ['POST /', withJsonRpc('RoleGet'), false],
  ['POST /', withJsonRpc('incrementAndGet'), true],
  ['POST /', withJsonRpc('CreateList'), true],
  ['POST /graphql', { body: { query: 'query Save { a }' } }, false],
  ['POST /graphql', { body: { query: 'mutation GetA { a }' } }, true],
])('%s with %j is a write: %s', (requestLine, init, expected) => {
  expect(isWrite(createKeyedRequest(requestLine, init))).toBe(expected);
});

test('prefers an operation\'s "writes" setting to its method', () => {
  const operations = { 'GET /next': { writes: true }, 'POST /price': { writes: false } };
  expect(
    Object.keys(operations).map((requestLine) => isWrite(createKeyedRequest(requestLine, {}, { operations }))),
  ).toEqual([true, false]);
});

test('classifies a WebSocket message by its type', () => {
  const isWriteMessage = (type) => isWrite(createKeyedRequest('GET /ws', { body: { type }, clientMessages: [] }), true);
  expect([isWriteMessage('subscribe'), isWriteMessage('publish')]).toEqual([false, true]);
});

test('treats a write as rejected by its HTTP or gRPC status', () => {
  const responses = [{ status: 303 }, { status: 400 }, { trailers: { 'grpc-status': '6' } }];
  expect(responses.map((init) => isAccepted(createResponse('', init)))).toEqual([true, false, false]);
});

test("derives a write's id from its canonical content", () => {
  const computeId = (body) => getWriteId(createKeyedRequest('PUT /v', { body }));
  expect(computeId({ a: 1, b: 2 })).toBe(computeId({ b: 2, a: 1 }));
  expect(computeId({ a: 1, b: 2 })).not.toBe(computeId({ a: 1, b: 3 }));
});
