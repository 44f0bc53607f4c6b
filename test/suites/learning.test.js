import { createHash, randomBytes, randomInt, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { watch } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { BIN, launchProcess, Project } from '../support/project.js';
import {
  readContents,
  editRecordings,
  listGeneratedValues,
  recordAndLearn,
  recordTraffic,
  executeLearningRun,
  replayTraffic,
  startReplay,
} from '../support/runs.js';
import { repeatSerially } from '../support/stubs.js';
import { createLatch, startUpstream } from '../support/upstream.js';

const startEcho = () => startUpstream(({ url, body }) => `${url} ${body}`);
const createDatabase = (wsrec, id = randomUUID()) => wsrec.send(`/db-${id}`, { method: 'PUT' });

/** Creates `count` databases with random ids, and returns the ids. */
const createDatabases = (wsrec, count) =>
  repeatSerially(count, async () => {
    const id = randomUUID();
    await createDatabase(wsrec, id);
    return id;
  });

describe('a learning run', () => {
  /** Records `recordedBodies`, sends `learningBodies` in a learning run, and returns the project. */
  async function learnFromBodies(recordedBodies, learningBodies) {
    const project = new Project();
    const createSuite = (bodies) => (wsrec) =>
      repeatSerially(bodies.length, (i) => wsrec.send('/rows', { json: bodies[i] }));
    await recordTraffic(project, await startEcho(), createSuite(recordedBodies));
    await executeLearningRun(project, createSuite(learningBodies));
    return project;
  }

  test('lists each value, without its constant prefix and suffix, in the files that contain it', async () => {
    const project = new Project();
    const id = await recordAndLearn(project, await startEcho(), async (wsrec) => {
      const id = randomUUID();
      await wsrec.send(`/orders-test-${id}.db`, { method: 'PUT' });
      await wsrec.send('/status');
      return id;
    });
    const files = project.files().map((name) => JSON.parse(project.read(name)));
    const generatedByMethod = files.map(({ generated, exchanges }) => [exchanges[0].request.method, generated]);
    expect(Object.fromEntries(generatedByMethod)).toEqual({ PUT: [id], GET: undefined });
    expect(files.find(({ generated }) => generated).wsrec).toBe(3);
  });

  test('learns 100 values of the same format', async () => {
    const project = new Project();
    const runSuite = (wsrec) => createDatabases(wsrec, 100);
    const ids = await recordAndLearn(project, await startEcho(), runSuite);
    expect(listGeneratedValues(project)).toEqual(ids.sort());
  });

  test('treats a UUID that is the same in both runs as a constant', async () => {
    const tenant = randomUUID();
    const id = randomUUID();
    expect(listGeneratedValues(await learnFromBodies([{ tenant, id }], [{ tenant, id: randomUUID() }]))).toEqual([id]);
  });

  test('learns nothing from values that are only reordered', async () => {
    const a = { id: randomUUID() };
    const b = { id: randomUUID() };
    expect(listGeneratedValues(await learnFromBodies([a, b], [b, a]))).toEqual([]);
  });

  test.for([
    ['a word', 'foo', 'bar'],
    ['a short number', 1, 2],
  ])('learns nothing from a pair that differs in %s', async ([, recordedValue, liveValue]) => {
    const project = await learnFromBodies(
      [{ id: randomUUID(), value: recordedValue }],
      [{ id: randomUUID(), value: liveValue }],
    );
    expect(listGeneratedValues(project)).toEqual([]);
  });

  test('continues after a request that has no recording', async () => {
    const createRow = (kind) => ({ kind, id: randomUUID() });
    const recorded = [createRow('apple'), createRow('pear')];
    const project = await learnFromBodies(recorded, [createRow('plum'), createRow('apple'), createRow('pear')]);
    expect(listGeneratedValues(project)).toEqual(recorded.map(({ id }) => id).sort());
  });

  test('merges adjacent differing tokens so that a short token does not corrupt responses', async () => {
    const project = new Project();
    const getRow = (id) => (wsrec) => wsrec.text(`/rows/${id}`);
    await recordTraffic(project, await startUpstream(({ url }) => `${url} has 553 rows`), getRow('4098008050769.553'));
    await executeLearningRun(project, getRow('4098008061204.871'));
    expect(listGeneratedValues(project)).toEqual(['4098008050769.553']);
    expect(await replayTraffic(project, getRow('4098008077315.12'))).toBe('/rows/4098008077315.12 has 553 rows');
  });

  test.for([
    ['base64 with punctuation at varying offsets', 'Zk3_q9-XbT7w.Lm2', 'p-8RvN4c_Hs1Yd6e', '_Ju5.tE0aW-x9QgB'],
    ['integers of varying length', '48210937', '907316254', '6150382'],
    ['base 36 with a coincidental common prefix and suffix', 'k3x9q7m2fz', 'k3b8w1t5dz', 'p0v6n4c8ha'],
  ])('learns %s as one value', async ([, ...ids]) => {
    const project = await learnFromBodies([{ name: `test-${ids[0]}` }], [{ name: `test-${ids[1]}` }]);
    const json = { name: `test-${ids[2]}` };
    expect(await (await startReplay(project)).text('/rows', { json })).toBe(`/rows ${JSON.stringify(json)}`);
  });

  test('learns the hash of a generated value as a separate value', async () => {
    const createRow = (id = randomUUID()) => ({ id, hash: createHash('sha1').update(id).digest('hex') });
    const recordedRow = createRow();
    const json = createRow();
    const project = await learnFromBodies([recordedRow], [createRow()]);
    expect(listGeneratedValues(project)).toEqual(Object.values(recordedRow).sort());
    expect(await (await startReplay(project)).text('/rows', { json })).toBe(`/rows ${JSON.stringify(json)}`);
  });

  test('lists no secret', async () => {
    const createRow = () => ({ id: randomUUID(), password: randomBytes(12).toString('hex') });
    const recordedRow = createRow();
    const liveRow = createRow();
    const project = await learnFromBodies([recordedRow], [liveRow]);
    expect(listGeneratedValues(project)).toEqual([recordedRow.id]);
    expect([
      ...project.findFilesContaining(recordedRow.password),
      ...project.findFilesContaining(liveRow.password),
    ]).toEqual([]);
  });

  test('omits generated values from file and directory names', async () => {
    const project = new Project();
    const runSuite = (wsrec) =>
      repeatSerially(5, async () => {
        const id = randomUUID();
        await createDatabase(wsrec, id);
        await wsrec.send(`/db-${id}/rows?owner=${id}`);
        return id;
      });
    const ids = await recordAndLearn(project, await startEcho(), runSuite);
    expect(project.files().filter((name) => ids.some((id) => name.includes(id.slice(0, 8))))).toEqual([]);
    expect(new Set(project.files().map((name) => dirname(name))).size).toBeLessThanOrEqual(2);
    expect(project.exchanges()).toHaveLength(10);
  });

  test('is enabled in start() by WSREC_LEARN', async () => {
    const project = new Project();
    await recordTraffic(project, await startEcho(), createDatabase);
    vi.stubEnv('WSREC_LEARN', '1');
    onTestFinished(() => vi.unstubAllEnvs());
    expect((await replayTraffic(project, createDatabase)).result).toBe('replayed');
    expect(listGeneratedValues(project)).toHaveLength(1);
  });
});

describe('reviewing recordings', () => {
  test('applies a manual addition to, and removal from, `generated`', async () => {
    const project = new Project();
    const id = randomUUID();
    await recordTraffic(project, await startEcho(), (wsrec) => createDatabase(wsrec, id));
    expect((await replayTraffic(project, createDatabase)).result).toBe('miss');
    editRecordings(project, (file) => Object.assign(file, { wsrec: 2, generated: [id] }));
    expect((await replayTraffic(project, createDatabase)).result).toBe('replayed');
    editRecordings(project, (file) => delete file.generated);
    expect((await replayTraffic(project, createDatabase)).result).toBe('miss');
  });

  test('shows the binding in `explain`', async () => {
    const project = new Project();
    const live = randomUUID();
    await recordAndLearn(project, await startEcho(), createDatabase);
    const [recorded] = listGeneratedValues(project);
    const { status, stdout } = await project.run(['explain', 'PUT', `/db-${live}`, '--json']);
    expect({ status, ...JSON.parse(stdout) }).toMatchObject({ status: 0, bindings: [{ live, recorded }] });
    expect((await project.run(['explain', 'PUT', `/db-${live}`])).stdout).toContain(recorded);
  });

  test('shows in `explain` why a response was selected', async () => {
    const project = new Project();
    await recordTraffic(project, await startUpstream(), (wsrec) => repeatSerially(2, () => wsrec.send('/job')));
    const { chosen } = JSON.parse((await project.run(['explain', '/job', '--json'])).stdout);
    expect(chosen).toMatch(/\w+ \w+/);
    expect((await project.run(['explain', '/job'])).stdout).toContain(chosen);
  });
});

describe('a miss report', () => {
  async function getMissReport(createRequest) {
    const project = new Project();
    await recordTraffic(project, await startEcho(), (wsrec) => wsrec.send(...createRequest(0)));
    const { result, text } = await (await startReplay(project)).send(...createRequest(1));
    expect(result).toBe('miss');
    return text;
  }

  test('suggests --learn before `ignore` for a field that looks generated', async () => {
    const text = await getMissReport(() => ['/tables', { json: { name: `orders-${randomUUID()}` } }]);
    expect(text).toMatch(/--learn[^]*ignore/);
    expect(text).not.toMatch(/ignore[^]*--learn/);
  });

  test('suggests --learn for a path that looks generated', async () => {
    expect(await getMissReport(() => [`/db-${randomInt(1e8, 1e9)}/rows`])).toContain('--learn');
  });

  test('does not suggest --learn after a learning run, except for a later recording', async () => {
    const project = new Project();
    const upstream = await startEcho();
    const createSender = (path, name) => (wsrec) => wsrec.text(path, { json: { name } });
    const getReport = (path) => replayTraffic(project, createSender(path, randomUUID()));
    await recordAndLearn(project, upstream, createSender('/tables', randomUUID()));
    expect(await getReport('/tables')).toMatch(/^(?![^]*--learn)wsrec: No recording/);
    await recordTraffic(project, upstream, createSender('/queues', randomUUID()));
    expect(await getReport('/queues')).toContain('--learn');
  });

  test('does not suggest --learn in a clone if the nearest recording lists generated values', async () => {
    const project = new Project();
    const createSender = (owner) => (wsrec) => wsrec.text('/tables', { json: { name: randomUUID(), owner } });
    await recordAndLearn(project, await startEcho(), createSender(randomUUID()));
    expect(await replayTraffic(project.clone(), createSender(randomUUID()))).toMatch(
      /^(?![^]*--learn)wsrec: No recording[^]*\$\.owner/,
    );
  });

  test('does not suggest --learn for a plain word', async () => {
    expect(await getMissReport((run) => ['/tables', { json: { name: ['apple', 'pear'][run] } }])).not.toContain(
      '--learn',
    );
  });
});

describe('record --learn', () => {
  /**
   * Writes a script that creates two databases and then runs the code in `epilogue`, and returns its command. The
   * script's `isLearningRun` is true in its second run.
   */
  function writeCommand(project, epilogue = '') {
    project.write(
      'suite.mjs',
      `import { existsSync, writeFileSync } from 'node:fs';
      const isLearningRun = existsSync('ran');
      writeFileSync('ran', '');
      const url = process.env.WSREC_URL;
      for (const path of ['/db-' + crypto.randomUUID(), '/db-' + crypto.randomUUID()]) {
        const text = await (await fetch(url + path, { method: 'PUT' })).text();
        if (text !== path + ' ') process.exit(9);
      }
      ${epilogue}`,
    );
    return ['--', process.execPath, 'suite.mjs'];
  }
  const runRecordLearn = (project, upstream, epilogue) =>
    project.run(['record', '--learn', '--upstream', upstream.url, ...writeCommand(project, epilogue)]);

  test('sends the requests upstream once and reports the number of learned values', async () => {
    const project = new Project();
    const upstream = await startEcho();
    const { status, stderr } = await runRecordLearn(project, upstream);
    expect(status, stderr).toBe(0);
    expect(stderr).toMatch(/learned 2 generated values/i);
    expect(upstream.requests).toHaveLength(2);
    expect((await project.run(['serve', ...writeCommand(project)])).status).toBe(0);
  });

  test("exits with the recording run's status, and learns from a failing command", async () => {
    const project = new Project();
    expect((await runRecordLearn(project, await startEcho(), 'process.exit(isLearningRun ? 4 : 3)')).status).toBe(3);
    expect(listGeneratedValues(project)).toHaveLength(2);
  });

  test('exits with status 1 if only the learning run fails', async () => {
    expect((await runRecordLearn(new Project(), await startEcho(), 'process.exit(isLearningRun ? 4 : 0)')).status).toBe(
      1,
    );
  });

  test('lists each request that misses in the learning run', async () => {
    const epilogue = "await fetch(url + (isLearningRun ? '/fruit/pear' : '/fruit/apple'))";
    const { status, stderr } = await runRecordLearn(new Project(), await startEcho(), epilogue);
    expect(status).toBe(1);
    expect(stderr.slice(stderr.search(/learned 2 generated values/i))).toContain('GET /fruit/pear');
  });

  test.for(['SIGINT', 'SIGTERM', 'SIGKILL'])(
    'loses no recording when %s interrupts the learning run',
    async (signal) => {
      const project = new Project();
      const upstream = await startEcho();
      const learningStarted = createLatch();
      // The command blocks on a request to this server, and exits when the server closes.
      const blockingServer = await startUpstream(() => learningStarted.open());
      const command = writeCommand(project, `if (isLearningRun) await fetch('${blockingServer.url}')`);
      const args = ['record', '--learn', '--upstream', upstream.url, ...command];
      const { child, exited } = launchProcess([process.execPath, BIN, ...args], { cwd: project.dir });
      await Promise.race([learningStarted.opened, exited.then(({ stderr }) => expect.fail(stderr))]);
      child.kill(signal);
      await once(child, 'exit');
      await blockingServer.close();
      expect((await exited).status).not.toBe(0);

      const paths = upstream.requests.map(({ url }) => url);
      const texts = await replayTraffic(project, (wsrec) =>
        repeatSerially(2, (i) => wsrec.text(paths[i], { method: 'PUT' })),
      );
      expect(texts).toEqual(paths.map((path) => `${path} `));
      expect(project.exchanges()).toHaveLength(2);
    },
  );
});

test('leaves every recording intact when serve --learn is killed while it writes', async () => {
  const project = new Project();
  const runSuite = (wsrec) => createDatabases(wsrec, 60);
  const ids = await recordTraffic(project, await startEcho(), runSuite);
  const wsrec = await project.serve('--learn', '--quiet');
  await runSuite(wsrec);
  for (const directory of new Set(['recordings', ...project.files().map((name) => dirname(name))])) {
    const watcher = watch(project.path(directory), () => wsrec.child.kill('SIGKILL'));
    onTestFinished(() => watcher.close());
  }
  await wsrec.stop();

  for (const name of project.files()) expect(() => JSON.parse(project.read(name)), name).not.toThrow();
  for (const checkout of [project, project.clone()]) {
    const texts = await replayTraffic(checkout, (proxy) =>
      repeatSerially(ids.length, async (i) => (await createDatabase(proxy, ids[i])).text),
    );
    expect(texts).toEqual(ids.map((id) => `/db-${id} `));
  }

  // A second learning run completes the interrupted one.
  await executeLearningRun(project, runSuite);
  expect(listGeneratedValues(project)).toEqual(ids.sort());
  const contentsBefore = readContents(project);
  const misses = await replayTraffic(project, async (proxy) => {
    await runSuite(proxy);
    return proxy.misses;
  });
  expect(misses).toEqual([]);
  expect(readContents(project)).toEqual(contentsBefore);
});
