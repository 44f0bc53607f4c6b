import { describe, expect, test } from 'vitest';
import { respondWithNames, collectNames, PROTOCOLS } from '../support/protocols.js';

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call }) => {
  const pollJob = (wsrec, count, name = 'job') => collectNames(count, () => call(wsrec, { name }));

  test('replays responses in order, repeats the last, and rewinds on reset', async () => {
    const project = createProject();
    await project.record(await startUpstream(respondWithNames('A', 'A', 'B')), (wsrec) => pollJob(wsrec, 3));
    expect(project.exchanges().map(({ count }) => count)).toEqual([2, undefined]);

    const wsrec = await project.serve();
    expect(await pollJob(wsrec, 4)).toEqual(['A', 'A', 'B', 'B']);
    expect((await wsrec.send('/__wsrec/reset', { method: 'POST' })).status).toBe(200);
    expect(await pollJob(wsrec, 1)).toEqual(['A']);
  });

  test('tracks a separate sequence position for each request', async () => {
    const project = createProject();
    const pollEachJob = async (wsrec, ...names) => {
      const responses = [];
      for (const name of names) responses.push(...(await pollJob(wsrec, 1, name)));
      return responses;
    };
    await project.record(await startUpstream(respondWithNames('a1', 'b1', 'a2', 'b2')), (wsrec) =>
      pollEachJob(wsrec, 'a', 'b', 'a', 'b'),
    );
    expect(await pollEachJob(await project.serve(), 'b', 'b', 'a', 'a')).toEqual(['b1', 'b2', 'a1', 'a2']);
  });

  test('replaces a sequence with a changed, shorter or longer one in OVERRIDE mode', async () => {
    // Each request is first recorded with the responses A and B. The letters of its name are the new responses.
    const expectedByName = { AC: 'ACCC', A: 'AAAA', AAAB: 'AAAB', ABBC: 'ABBC' };
    const project = createProject();
    const recordSequences = async (getResponses, ...args) => {
      const names = Object.keys(expectedByName);
      const upstream = await startUpstream(respondWithNames(...names.map(getResponses).join('')));
      const runSuite = async (wsrec) => {
        for (const name of names) await pollJob(wsrec, getResponses(name).length, name);
      };
      await project.record(upstream, runSuite, ...args);
    };
    await recordSequences(() => 'AB');
    await recordSequences((name) => name, '--override');

    const wsrec = await project.serve();
    for (const [name, responses] of Object.entries(expectedByName))
      expect.soft((await pollJob(wsrec, 4, name)).join(''), name).toBe(responses);
  });
});
