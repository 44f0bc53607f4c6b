import { isDeepStrictEqual } from 'node:util';
import { createModelService } from './model-service.js';
import { TestState } from './scenarios.js';

const ID_VALIDATORS = {
  random: (id) => typeof id === 'string' && /^[0-9a-f]{24}$/.test(id),
  serial: (id) => Number.isInteger(id) && id > 0,
};

/**
 * Returns a function that applies `request` to a model service, and returns the response that the service would give.
 * The model adopts the id in `replayedResponse`, unless that has the wrong form or has been issued before.
 */
export function createShadow() {
  const issuedIds = new Set();
  let replayedId;
  const respond = createModelService((kind) => {
    if (!ID_VALIDATORS[kind](replayedId) || issuedIds.has(replayedId)) return `an unused ${kind} id`;
    issuedIds.add(replayedId);
    return replayedId;
  });
  return (request, replayedResponse) => {
    replayedId = replayedResponse.json?.id;
    return respond(request);
  };
}

/**
 * Runs `program` under `name` until its end or its first miss, and compares each response with that of `shadow`.
 * `isComplete` is also false if a wrong response lacked an id that a later step requires.
 */
export async function runProgram(program, { client, name, shadow }) {
  const state = new TestState(name);
  const run = { name, exchanges: [], wrongResponses: [], miss: undefined, isComplete: false };
  for (const step of program) {
    const request = state.createRequest(step);
    if (!request) return run;
    const { result, status, json, text } = await client.send(`${request.method} ${request.target}`, request.json);
    if (result === 'miss') return { ...run, miss: text };
    const response = { status, json: json ?? { text } };
    const expected = shadow(request, response);
    if (!isDeepStrictEqual(response, expected)) run.wrongResponses.push({ request, response, expected });
    run.exchanges.push({ step, request, response });
    state.receiveResponse(step, response);
  }
  return { ...run, isComplete: true };
}

/** Formats the exchanges of `run` for a failure message, one on each line. */
export const formatExchanges = ({ exchanges }) =>
  exchanges.map(
    ({ request: { method, target, json }, response }) =>
      `${method} ${target} ${JSON.stringify(json) ?? ''} -> ${response.status} ${JSON.stringify(response.json)}`,
  );
