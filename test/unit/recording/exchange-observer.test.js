import { expect, test, vi } from 'vitest';
import { RequestContext } from '../../../src/context/request-context.js';
import { ExchangeObserver } from '../../../src/recording/exchange-observer.js';
import { WriteLog } from '../../../src/recording/write-log.js';
import { Matcher } from '../../../src/matching/matcher.js';
import { Redactor } from '../../../src/redaction/redactor.js';
import { ProgressStore } from '../../../src/selection/progress-store.js';
import { MemoryState } from '../../../src/state/memory.js';
import { createBody, createResponse, createRequest } from '../messages.js';

const TOKEN = 'k3Jx9QpL2mZr8VtB5nWc';

function createObserver(requestLine) {
  const run = { matcher: new Matcher({}), redactor: new Redactor() };
  const context = new RequestContext(run, createRequest(requestLine));
  const sequences = { nameWrite: () => ({ id: 'w', isNew: true }), noteWrite: vi.fn() };
  const progress = new ProgressStore(new MemoryState());
  const session = { recorder: { toStoredRequest: (live) => live }, sequences, writes: new WriteLog(), progress };
  return { observer: new ExchangeObserver(context, session), sequences, redactor: run.redactor };
}

test.each([
  ['observeHead', createResponse('', { headers: { 'set-cookie': `session=${TOKEN}` } })],
  ['observePart', createBody({ access_token: TOKEN })],
  ['observeResponse', createResponse({ access_token: TOKEN })],
])('learns a secret as soon as %s receives it', (method, message) => {
  const { observer, redactor } = createObserver('POST /login');
  expect(redactor.redactKnownSecrets(`/me/${TOKEN}`)).toContain(TOKEN);
  observer[method](message);
  expect(redactor.redactKnownSecrets(`/me/${TOKEN}`)).not.toContain(TOKEN);
});

test.each([
  ['PUT /a', 200, 1],
  ['PUT /a', 409, 0],
  ['GET /a', 200, 0],
])('for %s with status %i, marks reads stale %i times', (requestLine, status, callCount) => {
  const { observer, sequences } = createObserver(requestLine);
  observer.observeHead(createResponse('', { status }));
  expect(sequences.noteWrite).toHaveBeenCalledTimes(callCount);
});
