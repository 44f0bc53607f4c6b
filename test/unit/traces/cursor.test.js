import { expect, test } from 'vitest';
import { bindValues, findUnsentWrites, INITIAL_CURSOR, revertStep, StepRules } from '../../../src/traces/cursor.js';
import { createCursor, createTrace, matchStep, UUIDS } from './support.js';

const [RECORDED, LIVE, OTHER] = UUIDS;
const replaySteps = ({ steps }, indexes) => createCursor(indexes.map((index) => matchStep(steps[index])));

/** Returns the violation of the step at `index` as its kind and the index of its write, or `undefined`. */
function describeViolation(trace, cursor, index) {
  const violation = new StepRules(trace, cursor).findViolation(bindValues(cursor, matchStep(trace.steps[index])));
  return violation && [violation.kind, violation.write?.index];
}

test('enables a read, any number of times, only between the writes around it', () => {
  const trace = createTrace(['PUT /doc', 'GET /doc', 'DELETE /doc']);
  expect([[], [0], [0, 1], [0, 2]].map((indexes) => describeViolation(trace, replaySteps(trace, indexes), 1))).toEqual([
    ['missing-write', 0],
    undefined,
    undefined,
    ['later-write', 2],
  ]);
});

test('enables a write once and in order, and again after revertStep', () => {
  const trace = createTrace(['POST /pay', 'POST /ship']);
  const cursor = replaySteps(trace, [0]);
  expect(describeViolation(trace, INITIAL_CURSOR, 1)).toEqual(['missing-write', 0]);
  expect(describeViolation(trace, cursor, 0)).toEqual(['repeated-write', 0]);
  expect(describeViolation(trace, revertStep(cursor, trace.steps[0]), 0)).toBeUndefined();
});

test('enforces order only on the same resource in a concurrent trace', () => {
  const trace = createTrace([{ requestLine: 'PUT /files/a', durationMs: 15 }, 'PUT /files/b', 'GET /files/a']);
  expect(trace.isConcurrent).toBe(true);
  expect(describeViolation(trace, replaySteps(trace, [0]), 2)).toBeUndefined();
  expect(describeViolation(trace, replaySteps(trace, [1]), 2)).toEqual(['missing-write', 0]);
});

test('disables the reads of a resource after a write to it has missed', () => {
  const trace = createTrace(['GET /files/a', 'GET /files/b']);
  const cursor = { ...INITIAL_CURSOR, missedWrites: [trace.steps[0].resource.path] };
  expect([0, 1].map((index) => describeViolation(trace, cursor, index)?.[0])).toEqual(['missed-write', undefined]);
});

test('reports as unsent a write that is not replayed, optional or rejected', () => {
  const trace = createTrace(['POST /pay', 'POST /log', { requestLine: 'POST /refund', status: 400 }, 'POST /ship']);
  const cursor = { ...replaySteps(trace, [0]), optionalSteps: [1] };
  expect(findUnsentWrites(trace, cursor).map(({ index }) => index)).toEqual([3]);
});

test('skips only a stretch of an inferred trace that has both a write and a read', () => {
  const requestLines = ['PUT /N', 'PUT /N/a', 'GET /N/a', 'GET /N/b'].map((line) => line.replace('N', RECORDED));
  const canSkipTo = (kind, index) => {
    const trace = createTrace(requestLines, { kind, variables: [{ value: RECORDED }] });
    const cursor = createCursor([matchStep(trace.steps[0], `PUT /${LIVE}`)]);
    const match = matchStep(trace.steps[index], requestLines[index].replace(RECORDED, LIVE));
    return new StepRules(trace, cursor).canSkipTo(bindValues(cursor, match));
  };
  expect([canSkipTo('inferred', 3), canSkipTo('inferred', 2), canSkipTo('test', 3)]).toEqual([true, false, false]);
});

test('binds a generated variable to one live value, and an issued one to none', () => {
  const { steps } = createTrace([`PUT /${RECORDED}`, `GET /${RECORDED}`, `GET /jobs/${OTHER}`], {
    variables: [{ value: RECORDED }, { value: OTHER, issued: true }],
  });
  const cursor = createCursor([matchStep(steps[0], `PUT /${LIVE}`)]);
  expect(cursor.bindings).toEqual({ [RECORDED]: LIVE });
  expect(bindValues(cursor, matchStep(steps[1], `GET /${LIVE}`))).toMatchObject({ newNameCount: 0 });
  expect(bindValues(cursor, matchStep(steps[1], `GET /${OTHER}`))).toBeUndefined();
  expect(bindValues(cursor, matchStep(steps[2]))).toBeDefined();
  expect(bindValues(cursor, matchStep(steps[2], `GET /jobs/${LIVE}`))).toBeUndefined();
});
