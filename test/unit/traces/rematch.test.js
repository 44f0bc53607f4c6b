import { expect, test } from 'vitest';
import { TraceLibrary } from '../../../src/traces/library.js';
import { History } from '../../../src/traces/rematch.js';
import { createCursor, createTrace, matchStep, UUIDS } from './support.js';

const [FIRST, SECOND, LIVE] = UUIDS;
const createInferredTrace = (name, exchanges) =>
  createTrace(exchanges, { kind: 'inferred', variables: [{ value: name }], file: `${name}.json` });

/** Replays the `PUT` of one trace, and rematches it along a trace of `exchanges` and then `GET /views`. */
function rematchAlong(exchanges, allowsSkip = false) {
  const trace = createInferredTrace(FIRST, [{ requestLine: `PUT /${FIRST}`, response: { id: 'db_4f9a1c07' } }]);
  const candidate = createInferredTrace(SECOND, [...exchanges, `GET /${SECOND}/views`]);
  const cursor = createCursor([matchStep(trace.steps[0], `PUT /${LIVE}`)]);
  const history = new History([{ trace, cursor }], new TraceLibrary([trace, candidate]));
  return history.rematch(
    matchStep(candidate.steps.at(-1), `GET /${LIVE}/views`),
    allowsSkip ? 'skipping' : 'concurrent',
  );
}

const CREATION = { requestLine: `PUT /${SECOND}`, response: { id: 'db_b83e5d2a' } };

test('binds the names and ids of the candidate to those that the client has', () => {
  const { bindings, replayCounts } = rematchAlong([CREATION]);
  expect(bindings).toEqual({ [SECOND]: LIVE, db_b83e5d2a: 'db_4f9a1c07' });
  expect(replayCounts).toEqual([1]);
});

test('rejects a candidate whose response has another status or structure', () => {
  expect(rematchAlong([{ ...CREATION, status: 201 }])).toBeUndefined();
  expect(rematchAlong([{ ...CREATION, response: { ...CREATION.response, isFull: true } }])).toBeUndefined();
});

test('passes over unsent steps of the candidate only with allowsSkip', () => {
  const exchanges = [`DELETE /${SECOND}`, `GET /${SECOND}`, CREATION];
  expect(rematchAlong(exchanges)).toBeUndefined();
  expect(rematchAlong(exchanges, true)).toMatchObject({ hasSkipped: true, replayCounts: [0, 0, 1] });
});
