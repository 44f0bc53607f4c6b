import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { MODES } from '../../../src/pipeline/modes.js';
import { Recorder } from '../../../src/recording/recorder.js';
import { TreeLookup } from '../../../src/selection/tree-lookup.js';
import { DEFAULT_LIMITS } from '../../../src/exchange/limits.js';
import { Matcher } from '../../../src/matching/matcher.js';
import { Redactor } from '../../../src/redaction/redactor.js';
import { Store } from '../../../src/store/store.js';
import { createBody, createResponse, createRequest, getResponseText } from '../messages.js';

const matcher = new Matcher({ ignore: ['query:nonce'], operations: { 'GET /quote': { key: ['query:symbol'] } } });
const createClientMessage = (content) => ({ body: createBody(content), at: 0 });
const createTokenRequest = (token) =>
  createRequest(`GET /sessions/${token}`, { headers: { authorization: `Bearer ${token}` } });
let dir;
let store;

beforeAll(() => {
  dir = mkdtempSync(join(tmpdir(), 'wsrec-'));
  const observer = { warn: expect.unreachable, onError: expect.unreachable };
  store = new Store({ dir, matcher, limits: DEFAULT_LIMITS, writable: true, observer });
  let time = Date.UTC(2024, 0, 1);
  const saveExchange = (request, text) => {
    const live = matcher.toKeyedRequest(request);
    const redactor = new Redactor();
    redactor.learnSecrets(live);
    const storedRequest = matcher.toKeyedRequest(redactor.redactRequest(live));
    const recorded = new Date(time++).toISOString();
    const exchange = {
      recorded,
      count: 1,
      upstream: 'http://api.test',
      prefix: '',
      request: storedRequest.request,
      response: createResponse(text),
    };
    store.writer.changeLeaf(storedRequest, (entries) => [...entries, exchange]);
  };
  saveExchange(createRequest('GET /job?a=1&b=2'), 'running');
  saveExchange(createRequest('GET /job?a=1&b=2'), 'done');
  saveExchange(createRequest('GET /quote?symbol=IBM'), 'IBM');
  saveExchange(createRequest('GET /quote?symbol=X', { wildcard: ['query:symbol'] }), 'any');
  saveExchange(createTokenRequest('k3Jx9QpL2mZr8VtB5nWc'), 'session');
  saveExchange(createRequest('GET /chat', { clientMessages: [createClientMessage({ say: 'a' })] }), 'heard a');
  saveExchange(createRequest('GET /chat', { clientMessages: [createClientMessage({ say: 'b' })] }), 'heard b');
});

afterAll(() => {
  store.close();
  rmSync(dir, { recursive: true });
});

function createLookup(mode, { isStale = false, redactor = new Redactor() } = {}) {
  const sequences = { isStale: () => isStale, has: () => false };
  const recorder = new Recorder({ matcher, redactor, store, sequences });
  return new TreeLookup({ matcher, redactor }, { store, sequences, recorder }, MODES[mode]);
}
const getResponseTexts = (lookup, matches) =>
  matches.flatMap((match) => lookup.getEntries(match)).map(({ response }) => getResponseText(response));
const findResponses = (request, lookup = createLookup('SERVE')) =>
  getResponseTexts(lookup, lookup.matchRequest(matcher.toKeyedRequest(request)));

test("finds a leaf's responses in recorded order, regardless of query order and ignored fields", () => {
  expect(findResponses(createRequest('GET /job?b=2&nonce=7&a=1'))).toEqual(['running', 'done']);
});

test.each(['GET /job?a=1&b=3', 'GET /job?a=1', 'DELETE /job?a=1&b=2', 'GET /jobs?a=1&b=2'])(
  'finds no match for %s',
  (requestLine) => {
    expect(findResponses(createRequest(requestLine))).toEqual([]);
  },
);

test('prefers an exact key to a wildcard', () => {
  expect(findResponses(createRequest('GET /quote?symbol=IBM'))).toEqual(['IBM']);
  expect(findResponses(createRequest('GET /quote?symbol=SAP'))).toEqual(['any']);
});

test('looks up a path that contains a secret in its redacted form', () => {
  const request = createTokenRequest('k3Jx9QpL2mZr8VtB5nWc');
  const redactor = new Redactor();
  redactor.learnSecrets(matcher.classify(request));
  expect(findResponses(request, createLookup('SERVE', { redactor }))).toEqual(['session']);
});

test('skips a stale leaf only in a mode that forwards', () => {
  const request = createRequest('GET /quote?symbol=IBM');
  expect(findResponses(request, createLookup('SERVE_RECORD'))).toEqual(['IBM']);
  expect(findResponses(request, createLookup('SERVE_RECORD', { isStale: true }))).toEqual([]);
  expect(findResponses(request, createLookup('SERVE', { isStale: true }))).toEqual(['IBM']);
});

test('narrows the matching conversations with each client message', () => {
  const lookup = createLookup('SERVE');
  const opening = createRequest('GET /chat', { clientMessages: [] });
  const matches = lookup.matchRequest(matcher.toKeyedRequest(opening));
  const findAfterMessage = (text) =>
    getResponseTexts(
      lookup,
      lookup.matchClientMessage(matches, matcher.toKeyedClientMessage(opening, createClientMessage({ say: text }), 0)),
    );
  expect(getResponseTexts(lookup, matches)).toEqual(['heard a', 'heard b']);
  expect(findAfterMessage('b')).toEqual(['heard b']);
  expect(findAfterMessage('c')).toEqual([]);
});
