import { expect, test } from 'vitest';
import { CauseTracker } from '../../../src/recording/cause-tracker.js';
import { WriteLog } from '../../../src/recording/write-log.js';
import { MAX_CAUSES } from '../../../src/matching/writes.js';
import { createBody, createKeyedRequest, createResponse } from '../messages.js';

function createRecordingRun() {
  const log = new WriteLog();
  const beginExchange = (requestLine, { id, ...init } = {}) => {
    const keyedRequest = createKeyedRequest(requestLine, init);
    const causes = new CauseTracker(log, keyedRequest, () => ({ id, isNew: true }));
    const endExchange = (response = createResponse('')) => {
      causes.trackHead(response);
      return causes.finish(keyedRequest, response);
    };
    return { causes, endExchange };
  };
  return {
    log,
    beginExchange,
    sendRequest: (requestLine, init, response) => beginExchange(requestLine, init).endExchange(response),
  };
}

test("lists the writes on, above and below a read's path as its causes, latest first", () => {
  const { sendRequest } = createRecordingRun();
  for (const path of ['db', 'db/a', 'db/b', 'db/a/x']) sendRequest(`PUT /${path}`, { id: path });
  expect(sendRequest('GET /db/a').follows).toBe('db/a/x db/a db * db/a/x db/b db/a db');
});

test('assigns no id to a rejected write, and omits it from causes', () => {
  const { sendRequest } = createRecordingRun();
  expect(sendRequest('PUT /v', { id: 'a' }, createResponse('', { status: 409 })).id).toBeUndefined();
  expect(sendRequest('GET /v').follows).toBe('');
});

test('omits a write that was accepted after the read began', () => {
  const { beginExchange, sendRequest } = createRecordingRun();
  const read = beginExchange('GET /v');
  sendRequest('PUT /v', { id: 'a' });
  expect(read.endExchange().follows).toBe('');
});

test('relates RPC calls on one path to the writes with the same key', () => {
  const { sendRequest } = createRecordingRun();
  const sendAction = (name, key, id) =>
    sendRequest('POST /', { id, headers: { 'x-amz-target': `Db.${name}` }, body: { Key: key } });
  sendAction('PutItem', 'a', 'a');
  sendAction('PutItem', 'b', 'b');
  expect(sendAction('GetItem', 'a').follows).toBe('a * b a');
  expect(sendAction('GetItem', 'c').follows).toBe('? b a * b a');
});

test('limits the causes to the latest MAX_CAUSES writes', () => {
  const { sendRequest } = createRecordingRun();
  const ids = Array.from({ length: 20 }, (_, i) => sendRequest('PUT /v', { id: `w${i}` }).id);
  const latestIds = ids.reverse().slice(0, MAX_CAUSES);
  expect(sendRequest('GET /v').follows.split(' ')).toEqual([...latestIds, '*', ...latestIds]);
});

test('tracks writes per cassette, until the cassette is reset', () => {
  const { log, sendRequest } = createRecordingRun();
  sendRequest('PUT /v', { id: 'a', cassette: 'one' });
  expect(['one', 'two'].map((cassette) => sendRequest('GET /v', { cassette }).follows)).toEqual(['a * a', '']);
  log.reset('one');
  expect(sendRequest('GET /v', { cassette: 'one' }).follows).toBe('');
});

test('marks a push with the preceding write', () => {
  const { beginExchange, sendRequest } = createRecordingRun();
  const { causes } = beginExchange('GET /events');
  const parts = [1, 2, 3].map((at) => ({ body: createBody('event'), at }));
  causes.trackPart(parts[0]);
  sendRequest('PUT /v', { id: 'a' });
  for (const part of parts.slice(1)) causes.trackPart(part);
  const markedResponse = causes.markPushes(createResponse('', { parts, streamed: true }));
  expect(markedResponse.parts.map(({ follows }) => follows)).toEqual([undefined, 'a', undefined]);
});

test.each([
  ['marks no write on a low-latency response', { at: 20 }, undefined],
  ['marks the write on a delayed response', { at: 900 }, 'a'],
  ['marks the write on the only message of a stream that stayed open', { at: 20, open: true }, 'a'],
])('in a gRPC call, %s', (_, { at, open }, expected) => {
  const { beginExchange, sendRequest } = createRecordingRun();
  const { causes } = beginExchange('POST /shop.Orders/Get', { clientMessages: [] });
  const part = { body: createBody('answer'), at };
  sendRequest('PUT /v', { id: 'a' });
  causes.trackPart(part);
  expect(causes.markPushes(createResponse('', { parts: [part], streamed: true, open })).parts[0].follows).toBe(
    expected,
  );
});
