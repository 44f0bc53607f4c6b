// One test deviates from its recording. The other tests must be unaffected.
import { describe, expect, test } from 'vitest';
import { generateSecret } from '../support/credentials.js';
import { NAME_GENERATORS, createSuite, startDatabases, createStepSuite } from '../support/databases.js';
import { Project } from '../support/project.js';
import { readContents, recordAndLearn, recordTraffic, executeLearningRun, replayTraffic } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

describe.each(Object.entries(NAME_GENERATORS))('with %s names', (_, generateName) => {
  /** @param fullIndex the index of the one test for which the service reports `full: true` */
  async function learnTests(tests, fullIndex) {
    const project = new Project();
    let currentIndex;
    const store = await startDatabases(() => currentIndex === fullIndex);
    const suite = createSuite(tests, generateName, (testIndex) => {
      currentIndex = testIndex;
    });
    const recorded = await recordAndLearn(project, store, suite);
    return {
      project,
      recorded,
      replayTests: (liveTests) => replayTraffic(project, createSuite(liveTests, generateName)),
    };
  }
  const listSavingTests = (...topics) => topics.map((topic) => `GET, PUT, PUT /${topic}, DELETE`);

  test.for([0, 2, 5])('misses only in an unrecorded test that is inserted at index %i', async (position) => {
    const tests = listSavingTests('a', 'b', 'c', 'd', 'e', 'f');
    const { recorded, replayTests } = await learnTests(tests, position < 4 ? 5 : undefined);
    expect(await replayTests(tests.toSpliced(position, 0, ...listSavingTests('new')))).toEqual(
      recorded.toSpliced(position, 0, [404, 201, 'miss', 'miss']),
    );
  });

  describe.each(['RECORD', 'OVERRIDE', 'SERVE_RECORD'])('in %s', (mode) => {
    test.for([
      ['ends with the same request as the others', 'PUT, PUT /new, DELETE'],
      ['repeats the read of another test without its write', 'PUT, GET /b, PUT /new, DELETE'],
      ['repeats a write that another test sends once', 'PUT, PUT /b, PUT /b, PUT /new, DELETE'],
      ['sends a write once that another test repeats', 'PUT, PUT /c, PUT /new, DELETE'],
      ['sends back a server-issued id', 'PUT, POST, PUT /ID/new, GET /ID, DELETE /ID, DELETE'],
    ])('records a new test that %s, with the live responses and no change to existing files', async ([, addedTest]) => {
      const tests = ['PUT, PUT /a, DELETE', 'PUT, PUT /b, GET /b, DELETE', 'PUT, PUT /c, PUT /c', 'PUT, POST, GET /ID'];
      const { project, replayTests } = await learnTests(tests);
      const contentsBefore = readContents(project);
      const allTests = tests.toSpliced(1, 0, addedTest);
      const { recorded: expected } = await learnTests(allTests);

      expect(
        await recordTraffic(project, await startDatabases(), createSuite(allTests, generateName), { mode }),
      ).toEqual(expected);
      await executeLearningRun(project, createSuite(allTests, generateName));
      expect(readContents(project)).toMatchObject(contentsBefore);
      expect(await replayTests(allTests)).toEqual(expected);
    });
  });

  test.for(['RECORD', 'SERVE_RECORD'])('%s saves a request that an edited test repeats after a write', async (mode) => {
    const { project, replayTests } = await learnTests(['PUT, GET /a, PUT /a']);
    const editedTests = ['PUT, GET /a, PUT /a, GET /a, PUT /a'];
    const statuses = [[201, 404, 201, 200, 412]];
    expect(
      await recordTraffic(project, await startDatabases(), createSuite(editedTests, generateName), { mode }),
    ).toEqual(statuses);
    expect(await replayTests(editedTests)).toEqual(statuses);
  });

  test('reports no ambiguity between tests in the miss of a request that no test recorded', async () => {
    const { project } = await learnTests(listSavingTests('a', 'b', 'c'), 1);
    const text = await replayTraffic(project, async (wsrec) => {
      const name = generateName();
      for (const method of ['GET', 'PUT']) await wsrec.send(`/${name}`, { method });
      return wsrec.text(`/${name}/new`, { method: 'PUT' });
    });
    expect(text).toContain('Nearest recording');
    expect(text).not.toContain('ambiguity');
  });

  test('accepts a stub in place of a recorded write', async () => {
    const { project } = await learnTests(['PUT, PUT /a, GET /a']);
    const statuses = await replayTraffic(project, async (wsrec) => {
      await wsrec.send('/__wsrec/stubs', {
        json: { when: { method: 'PUT', path: '/:name/a' }, reply: { status: 202, json: {} } },
      });
      return createSuite(['PUT, PUT /a, GET /a'], generateName)(wsrec);
    });
    expect(statuses).toEqual([[201, 202, 200]]);
  });

  test("records a step that is added to the only test, and the following read, under that test's generated name", async () => {
    const { project, replayTests } = await learnTests(['PUT, GET /a']);
    await recordTraffic(project, await startDatabases(), createSuite(['PUT, PUT /a, GET /a'], generateName));
    expect(await replayTests(['PUT, PUT /a, GET /a'])).toEqual([[201, 201, 200]]);
  });

  test.for([
    ['a write', 'PUT, PUT /a, GET /a', 'PUT, GET /a'],
    ['the last write before a list', 'PUT, PUT /a, PUT /b, GET', 'PUT, PUT /a, GET'],
    ['a deletion', 'PUT, PUT /a, DELETE /a, GET /a', 'PUT, PUT /a, GET /a'],
  ])('misses on the dependent read when a test omits %s', async ([, recorded, editedTests]) => {
    const { replayTests } = await learnTests([recorded]);
    expect((await replayTests([editedTests]))[0].at(-1)).toBe('miss');
  });

  test.for(['SERVE', 'SERVE_RECORD'])(
    "replays reads that other tests' writes only indirectly affect, for a test run alone on a shared database in %s",
    async (mode) => {
      const { project } = await learnTests(['PUT, PUT /a, DELETE /a, PUT /b, GET /b, GET /a, GET']);
      const singleTestSuite = createSuite(['PUT, GET /a, GET'], generateName);
      const upstream = await startDatabases();
      expect(await recordTraffic(project, upstream, singleTestSuite, { mode })).toEqual([[201, 404, 200]]);
      // A mode that saves prefers the upstream to a skip, since the test may be a new one.
      expect(upstream.requests).toHaveLength(mode === 'SERVE_RECORD' ? 3 : 0);
    },
  );

  test('misses on a read that would skip a stretch of writes without a read', async () => {
    const { replayTests } = await learnTests(['PUT, PUT /a, DELETE /a, PUT /b, GET /a']);
    expect(await replayTests(['PUT, GET /a'])).toEqual([[201, 'miss']]);
  });

  test('misses on the list and the teardown that follow a write that missed', async () => {
    const { replayTests } = await learnTests(['PUT, PUT /a, GET, DELETE']);
    expect(await replayTests(['PUT, PUT /b, GET, DELETE'])).toEqual([[201, 'miss', 'miss', 'miss']]);
  });

  test('delays a read that arrives before its write until the write arrives', async () => {
    const { project } = await learnTests(['PUT, PUT /a, GET /a']);
    const statuses = await replayTraffic(project, async (wsrec) => {
      const name = generateName();
      await wsrec.send(`/${name}`, { method: 'PUT' });
      const pendingRead = wsrec.send(`/${name}/a`);
      await wsrec.send('/__wsrec/requests');
      return (await Promise.all([pendingRead, wsrec.send(`/${name}/a`, { method: 'PUT' })])).map(
        ({ status }) => status,
      );
    });
    expect(statuses).toEqual([200, 201]);
  });

  test("does not shift the other tests when a test stops early and matches a later test's recording", async () => {
    const tests = [...listSavingTests('a', 'b'), 'GET, PUT, DELETE', ...listSavingTests('c', 'd', 'e', 'f')];
    const { recorded, replayTests } = await learnTests(tests, 6);
    expect(await replayTests(tests.with(0, tests[2]))).toEqual(recorded.with(0, recorded[2]));
  });

  test.for([
    ['in another order', 'GET, GET, PUT, PUT, PUT /twice, DELETE'],
    ['in the same order', 'GET, DELETE, PUT, PUT /anew'],
  ])('does not take the recordings of another test that sent the same extra request %s', async ([, otherTest]) => {
    const tests = ['GET, DELETE', ...listSavingTests('a', 'b'), otherTest, ...listSavingTests('c')];
    const { recorded, replayTests } = await learnTests(tests);
    expect(await replayTests(tests.with(0, 'GET, DELETE, PUT'))).toEqual(recorded.with(0, [404, 200, 201]));
  });

  test('replays a surplus run of a test from the start of its trace', async () => {
    const tests = ['GET, PUT, GET'];
    const { replayTests } = await learnTests(tests);
    expect(await replayTests([...tests, ...tests])).toEqual([
      [404, 201, 200],
      [404, 201, 200],
    ]);
  });

  test.for([
    ['had a miss', 'f PUT, f GET /health, a PUT, a PUT /a'],
    ['was rebound, and a new test needs a recording', 'f PUT, a PUT, a PUT /a, n PUT'],
  ])('keeps a recording bound to an idle database although it %s', async ([, initialSteps]) => {
    const project = new Project();
    await recordAndLearn(
      project,
      await startDatabases(),
      createStepSuite('a PUT, a PUT /a, f PUT, f PUT /f, f GET /f', generateName),
    );
    expect(
      (await replayTraffic(project, createStepSuite(`${initialSteps}, f PUT /f, f GET /f`, generateName))).slice(-2),
    ).toEqual([201, 200]);
  });

  test('replays a repeated write from the test that repeated it, not from a test that undid it in between', async () => {
    const tests = ['PUT, PUT /a, DELETE /a, PUT /a', 'PUT, PUT /a, PUT /a'];
    const { recorded, replayTests } = await learnTests(tests);
    expect(recorded.map((statuses) => statuses.at(-1))).toEqual([201, 412]);
    expect(await replayTests(tests.toReversed())).toEqual(recorded.toReversed());
  });

  test('replays a read by id from its own test although the first candidate has the same read', async () => {
    const tests = ['PUT, POST, DELETE /ID, GET /ID', 'PUT, POST, GET /ID'];
    const { recorded, replayTests } = await learnTests(tests);
    expect(recorded.map((statuses) => statuses.at(-1))).toEqual([404, 200]);
    expect(await replayTests(tests.toReversed())).toEqual(recorded.toReversed());
  });
});

test("misses on a read that moves before another key's write, and does not swap the keys when both are timestamps", async () => {
  const createTimedSuite = (steps) => (wsrec) => {
    const now = Date.now();
    const allTests = `d PUT, d GET /A, d GET /A, d GET /B, d GET /B, ${steps}, other PUT`;
    return createStepSuite(
      allTests.replaceAll('/A', `/${now}`).replaceAll('/B', `/${now + 1}`),
      NAME_GENERATORS.random,
    )(wsrec);
  };
  const project = new Project();
  await recordAndLearn(project, await startDatabases(), createTimedSuite('d PUT /A, d PUT /B, d GET /A, d GET /B'));
  expect(
    (await replayTraffic(project, createTimedSuite('d PUT /A, d GET /A, d PUT /B, d GET /B'))).slice(5, 9),
  ).toEqual([201, 'miss', 201, 200]);
});

test.for([
  ['with', ['/new']],
  ['after', ['', '/new']],
])(
  "redacts a value in a new test's copied exchanges if it is sent as a credential %s the first new request",
  async ([, paths]) => {
    const issuedSecrets = [];
    const startService = () =>
      startUpstream(() => {
        const secret = generateSecret();
        issuedSecrets.push(secret);
        return { welcome: secret };
      });
    const createTest = (topic, suffixes) => async (wsrec) => {
      const name = NAME_GENERATORS.random();
      const { welcome } = JSON.parse(await wsrec.text(`/${name}`, { method: 'PUT' }));
      for (const path of suffixes)
        await wsrec.send(`/${name}/${topic}${path}`, { headers: path ? { authorization: `Bearer ${welcome}` } : {} });
    };
    const project = new Project();
    await recordAndLearn(project, await startService(), (wsrec) =>
      createTest('a', [''])(wsrec).then(() => createTest('b', [''])(wsrec)),
    );
    issuedSecrets.length = 0;
    await recordTraffic(project, await startService(), createTest('c', paths));
    expect(project.files().filter((file) => file.includes('PUT'))).toHaveLength(3);
    expect(JSON.stringify(readContents(project))).not.toContain(issuedSecrets[0]);
  },
);
