import { expect, test } from 'vitest';
import { getTraceIdentity, pairTraces } from '../../../src/traces/comparison.js';
import { createTrace, UUIDS } from './support.js';

const [RECORDED, LIVE] = UUIDS;

/** Creates a trace of `requestLines`, with the variable `name` in place of `N`. */
const createNamedTrace = (name, ...requestLines) =>
  createTrace(
    requestLines.map((line) => line.replace('N', name)),
    { variables: [{ value: name }] },
  );

test('gives a trace an identity that ignores variables and repeated reads, but not repeated writes', () => {
  const identity = getTraceIdentity(createNamedTrace(RECORDED, 'PUT /N', 'GET /N'));
  expect(getTraceIdentity(createNamedTrace(LIVE, 'PUT /N', 'GET /N', 'GET /N'))).toBe(identity);
  expect(getTraceIdentity(createNamedTrace(LIVE, 'PUT /N', 'PUT /N', 'GET /N'))).not.toBe(identity);
});

test('pairs the variables of two runs, and the last responses of a poll', () => {
  const { steps, bindings } = pairTraces(
    createNamedTrace(RECORDED, 'PUT /N', 'GET /N', 'GET /N', 'GET /N'),
    createNamedTrace(LIVE, 'PUT /N', 'GET /N', 'GET /N'),
  );
  expect(steps.map(([, recorded]) => recorded.index)).toEqual([0, 1, 3]);
  expect(bindings).toEqual({ [RECORDED]: LIVE });
});

test('does not pair two runs whose writes are in another order', () => {
  expect(
    pairTraces(createTrace(['POST /pay', 'POST /ship']), createTrace(['POST /ship', 'POST /pay'])),
  ).toBeUndefined();
});
