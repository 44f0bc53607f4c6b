import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { getFuzzOptions } from '../support/arbitraries.js';
import {
  selectSingleTest,
  anySuite,
  createModelClient,
  interleaveTests,
  createModel,
  generateNames,
  runInParallel,
  runReversed,
  runSuite,
  startModel,
  TENANT,
  runInOrder,
  normalizeIds,
} from '../support/model.js';
import { Project } from '../support/project.js';
import { runInPast, readContents, DAY_MS, recordTraffic, executeLearningRun, replayTraffic } from '../support/runs.js';

const timeout = 120_000 * Number(process.env.FUZZ_RUNS ?? 1);

/**
 * Checks `property` `count` times. It receives a suite, a seed for names and ids, and a value from each of
 * `arbitraries`.
 */
const checkSuites = (count, property, ...arbitraries) =>
  fc.assert(fc.asyncProperty(anySuite, fc.noShrink(fc.nat()), ...arbitraries, property), {
    ...getFuzzOptions(count),
    unbiased: true,
  });

const bindSuite = (suite, names, scheduler) => (wsrec) => runSuite(suite, names, createModelClient(wsrec), scheduler);

/** Records and learns `suite` with the clock set back two days. The upstream is closed after recording. */
const learnSuite = (suite, seed) =>
  runInPast(2 * DAY_MS, async () => {
    const project = new Project();
    const upstream = await startModel(seed);
    const recorded = await recordTraffic(project, upstream, bindSuite(suite, generateNames(suite, `${seed} recorded`)));
    await upstream.close();
    await executeLearningRun(project, bindSuite(suite, generateNames(suite, `${seed} rehearsed`)));
    return { project, recorded };
  });

test('replays exactly the recorded responses for the recorded requests in the recorded order', { timeout }, () =>
  checkSuites(10, async (suite, seed) => {
    const { project, recorded } = await learnSuite(suite, seed);
    const names = recorded.map(({ name }) => name);
    expect(recorded).toEqual(await runSuite(suite, names, createModel(seed)));
    expect(await replayTraffic(project, bindSuite(suite, names))).toEqual(recorded);
  }),
);

test('substitutes new generated values in the responses and changes nothing else', { timeout }, () =>
  checkSuites(10, async (suite, seed) => {
    const { project } = await learnSuite(suite, seed);
    const names = generateNames(suite, `${seed} live`);
    expect(await replayTraffic(project, bindSuite(suite, names))).toEqual(
      await runSuite(suite, names, createModel(seed)),
    );
  }),
);

describe('replays the responses of the live service for a test that creates its own data', { timeout }, () => {
  async function expectModelResponses(suite, seed, ...schedulers) {
    const { project } = await learnSuite(suite, seed);
    for (const [round, scheduler] of schedulers.entries()) {
      const names = generateNames(suite, `${seed} live ${round}`);
      const replayed = await replayTraffic(project, bindSuite(suite, names, scheduler));
      const expected = await runSuite(suite, names, createModel(seed), scheduler);
      expect(replayed.map(normalizeIds)).toEqual(expected.map(normalizeIds));
    }
  }

  test('in isolation', () =>
    checkSuites(10, (suite, seed) =>
      expectModelResponses(suite, seed, ...suite.map((_, index) => selectSingleTest(index))),
    ));

  test('in reverse order', () => checkSuites(10, (suite, seed) => expectModelResponses(suite, seed, runReversed)));

  test('concurrently with the other tests', () =>
    checkSuites(
      10,
      (suite, seed, schedule) => expectModelResponses(suite, seed, interleaveTests(schedule), runInParallel),
      fc.array(fc.nat(4), { minLength: 1, maxLength: 12 }),
    ));
});

test('misses when a value that is not generated, a timestamp or ignored changes', { timeout }, () => {
  /** Pairs of a pattern and a replacement that occurs in no suite. */
  const MUTATIONS = [
    [/apple|pear/, 'plum'],
    [/orders/, 'others'],
    [TENANT, '0b1e6a77-52c4-4d19-8f30-6c9d2e4a7b15'],
    [/"steps":\d/, '"steps":9'],
    [/"counted":\w+/, '"counted":null'],
    [/(?<=\/items\/)\w{24}/, '5f3a9c1e7b2d4f6a8c0e1b3d'],
    [/(?<=\/items\/)\d+(?=")/, '999'],
    [/\/job/, '/task'],
  ];
  const listMutations = (request) => {
    const text = JSON.stringify(request);
    return MUTATIONS.map((mutation) => text.replace(...mutation))
      .filter((mutated) => mutated !== text)
      .map((mutated) => JSON.parse(mutated));
  };

  const isWrite = ({ method, json }) => method !== 'GET' && json?.method !== 'GetNote';
  async function expectMutationsToMiss(wsrec, request) {
    for (const mutated of listMutations(request))
      expect(await createModelClient(wsrec)(mutated), JSON.stringify(mutated)).toMatchObject({ result: 'miss' });
  }

  return checkSuites(5, async (suite, seed) => {
    const { project } = await learnSuite(suite, seed);
    const names = generateNames(suite, `${seed} live`);
    const expected = await runSuite(suite, names, createModel(seed));
    const replayed = await replayTraffic(project, (wsrec) =>
      runSuite(suite, names, async (request) => {
        if (!isWrite(request)) await expectMutationsToMiss(wsrec, request);
        return createModelClient(wsrec)(request);
      }),
    );
    // The misses must not have created bindings or advanced sequences.
    expect(replayed).toEqual(expected);

    // After a write has missed, reads of its resource miss, so the mutated writes have a replay without reads.
    const writes = expected.flatMap(({ exchanges }) => exchanges).filter(({ request }) => isWrite(request));
    await replayTraffic(project, async (wsrec) => {
      for (const { request, response } of writes) {
        await expectMutationsToMiss(wsrec, request);
        expect(await createModelClient(wsrec)(request), JSON.stringify(request)).toEqual(response);
      }
    });
  });
});

describe('changes no file when an unchanged API is recorded again with new names on a later day', { timeout }, () => {
  test.for([
    { mode: 'RECORD', ids: 'the same' },
    { mode: 'RECORD', ids: 'new' },
    { mode: 'OVERRIDE', ids: 'the same' },
    { mode: 'SERVE_RECORD', ids: 'new' },
  ])('in $mode mode, when the service issues $ids ids', ({ mode, ids }) =>
    checkSuites(5, async (suite, seed) => {
      const { project } = await learnSuite(suite, seed);
      const contentsBefore = readContents(project);
      const upstream = await startModel(ids === 'new' ? `${seed} again` : seed);
      const names = generateNames(suite, `${seed} live`);
      const transcripts = await recordTraffic(project, upstream, bindSuite(suite, names), { mode });
      expect(transcripts.map(normalizeIds)).toEqual(
        (await runSuite(suite, names, createModel(seed))).map(normalizeIds),
      );
      expect(readContents(project)).toEqual(contentsBefore);

      await executeLearningRun(project, bindSuite(suite, generateNames(suite, `${seed} rehearsed again`)));
      expect(readContents(project)).toEqual(contentsBefore);
    }),
  );
});

test('replays format 1 recordings with either the format 1 response or the correct one', { timeout }, () => {
  const getKey = ({ request }) => JSON.stringify(request);
  const toFormat1Exchange = ({ request: { method, target, json }, response, index }) => ({
    recorded: new Date(Date.UTC(2025, 0, 1) + index * 10).toISOString(),
    request: { method, target, ...(json && { headers: ['Content-Type: application/json'], body: { json } }) },
    response: {
      status: response.status,
      headers: ['Content-Type: application/json', ...(response.location ? [`Location: ${response.location}`] : [])],
      body: { json: response.json },
    },
  });

  return checkSuites(10, async (suite, seed) => {
    const names = await runInPast(400 * DAY_MS, () => generateNames(suite, seed));
    const recorded = await runSuite(suite, names, createModel(seed));
    const leaves = new Map();
    for (const [index, exchange] of recorded.flatMap(({ exchanges }) => exchanges).entries())
      leaves.set(getKey(exchange), [...(leaves.get(getKey(exchange)) ?? []), { ...exchange, index }]);
    const project = new Project();
    for (const [i, exchanges] of [...leaves.values()].entries())
      project.write(`recordings/${i}.json`, { wsrec: 1, exchanges: exchanges.map(toFormat1Exchange) });
    const contentsBefore = readContents(project);

    for (const scheduler of [runInOrder, runReversed, selectSingleTest(suite.length - 1)]) {
      // Format 1 replays a leaf's responses in order and then repeats the last.
      const remaining = structuredClone(leaves);
      const respondAsFormat1 = (request) => {
        const responses = remaining.get(getKey({ request }));
        return (responses.length > 1 ? responses.shift() : responses[0]).response;
      };
      const format1Transcripts = await runSuite(suite, names, respondAsFormat1, scheduler);
      for (const [index, { exchanges }] of (
        await replayTraffic(project, bindSuite(suite, names, scheduler))
      ).entries()) {
        expect(exchanges).toHaveLength(format1Transcripts[index].exchanges.length);
        for (const [i, exchange] of exchanges.entries())
          expect([format1Transcripts[index].exchanges[i], recorded[index].exchanges[i]]).toContainEqual(exchange);
      }
    }
    expect(readContents(project)).toEqual(contentsBefore);
  });
});
