import { toRequestForm } from '../../../src/matching/generated/request-form.js';
import { Matcher } from '../../../src/matching/matcher.js';
import { advanceCursor, bindValues, INITIAL_CURSOR } from '../../../src/traces/cursor.js';
import { extractFromMessage } from '../../../src/traces/library.js';
import { createTemplate, VariableSet } from '../../../src/traces/template.js';
import { Trace } from '../../../src/traces/trace.js';
import { getEntryKey } from '../../../src/store/files/entry.js';
import { createKeyedRequest, createRequest, createResponse } from '../messages.js';

export const RECORDED_AT = { time: Date.UTC(2025, 0, 1), zone: 0 };
export const UUIDS = [
  '7d9f3c52-1b6e-4a08-9c47-e2a5b8d01f63',
  '0b1e6a77-52c4-4d19-8f30-6c9d2e4a7b15',
  'c19a3288-585c-4fbd-a9f1-41d9017a6c98',
];

export const matcher = new Matcher({});

export const createForm = (requestLine, body) => toRequestForm(createKeyedRequest(requestLine, { body }), false);

/** Returns the template of `form` in which each of `values` is a generated variable. */
export function createGeneratedTemplate(form, values = [], acceptsAnyValue = false) {
  const variables = values.map((value) => ({ value }));
  return createTemplate(form, new VariableSet(variables, acceptsAnyValue), RECORDED_AT);
}

/**
 * Returns entries that start 10 ms apart. An exchange is a request line, or `{ requestLine, body, response, status,
 * durationMs }`, where `body` and `response` are JSON values.
 */
export const createEntries = (exchanges, file = 'trace.json') =>
  exchanges.map((exchange, index) => {
    const options = typeof exchange === 'string' ? { requestLine: exchange } : exchange;
    const { requestLine, body, response = {}, status = 200, durationMs = 1 } = options;
    const startTime = RECORDED_AT.time + index * 10;
    const request = createRequest(requestLine, { body });
    return {
      file,
      index,
      count: 1,
      startTime,
      recording: {},
      moment: { ...RECORDED_AT, time: startTime + durationMs },
      request,
      peekRequest: () => request,
      response: createResponse(response, { status }),
    };
  });

export const createTrace = (exchanges, { kind = 'test', variables = [], file } = {}) =>
  new Trace(kind, createEntries(exchanges, file), variables, matcher);

/** Returns the match of `step` for the live request `requestLine`, which defaults to the recorded request. */
export function matchStep(step, requestLine) {
  const form = requestLine ? createForm(requestLine) : step.templates[0][0].form;
  return { step, values: extractFromMessage(step, 0, form) };
}

/** Returns the cursor that has replayed `matches` in order. */
export const createCursor = (matches) =>
  matches.reduce(
    (cursor, match, order) =>
      advanceCursor(cursor, bindValues(cursor, match), { order, tick: 0, source: getEntryKey(match.step.entry) }),
    INITIAL_CURSOR,
  );
