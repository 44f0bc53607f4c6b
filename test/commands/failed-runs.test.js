import { createRequire } from 'node:module';
import grpc from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { Project, ROOT } from '../support/project.js';
import { readContents, recordTraffic, replayTraffic, runWithProxy } from '../support/runs.js';
import { PROTO, createShopClient, startShop } from '../support/shop.js';
import { startUpstream } from '../support/upstream.js';

/** Returns a command that runs `script`. Its `call` prints each response, and fails the run on an unexpected status. */
const toSuiteCommand = (script) => [
  '--',
  process.execPath,
  '--input-type=module',
  '-e',
  `const call = async (path, { expected = 200, ...init } = {}) => {
     const reply = await fetch(process.env.WSREC_URL + path, init);
     console.log(reply.status, await reply.text());
     if (reply.status !== expected) process.exitCode = 1;
   };
   ${script}`,
];
const quoteModulePath = (name) => JSON.stringify(createRequire(`${ROOT}/`).resolve(name));

/** Starts a service that responds with 200 and `text`, unless `statuses` has an entry for the path or for `all`. */
async function startService() {
  const service = await startUpstream(({ url }, response) => {
    response.statusCode = service.statuses[url] ?? service.statuses.all ?? 200;
    return response.statusCode === 200 ? service.text : 'no';
  });
  return Object.assign(service, { statuses: {}, text: 'good' });
}
const createRecordRunner =
  (project, { url }, command) =>
  (...flags) =>
    project.run(['record', '--upstream', url, ...flags, ...command]);
const listStatuses = (project) =>
  project.exchanges().map(({ response, provisional }) => `${response.status}${provisional ? '?' : ''}`);

describe('record --override', () => {
  test('restores successful recordings that a failed run replaced with 401, 403, 429 or 5xx, and replaces the others', async () => {
    const project = new Project();
    const service = await startService();
    const rerun = createRecordRunner(
      project,
      service,
      toSuiteCommand(`for (const path of 'abcdef') await call('/' + path)`),
    );
    // A binary body is stored in a separate file, which must be restored too.
    service.text = Buffer.from([0, 0xff, 0, 1, 2]);
    await rerun();
    const filesBefore = Object.entries(readContents(project)).filter(([name]) => /GET_[a-d]/.test(name));
    expect(filesBefore).toHaveLength(8);

    Object.assign(service, { text: 'new', statuses: { '/a': 401, '/b': 403, '/c': 429, '/d': 503, '/e': 404 } });
    const { status, stderr } = await rerun('--override');

    expect(status).toBe(1);
    expect(stderr).toMatch(/The command failed, so 4 good recordings were kept .*GET_a/);
    expect(readContents(project)).toMatchObject(Object.fromEntries(filesBefore));
    expect(listStatuses(project)).toEqual(['200', '200', '200', '200', '404', '200']);
    expect(project.exchanges().at(-1).response.body.text).toEqual(['new']);
    expect(project.allFiles().filter((name) => name.endsWith('.tmp'))).toEqual([]);
  });

  test('saves error responses if the run passes', async () => {
    const project = new Project();
    const service = await startService();
    await recordTraffic(project, service, (wsrec) => wsrec.send('/a'));
    service.statuses.all = 403;

    await createRecordRunner(project, service, toSuiteCommand(`await call('/a', { expected: 403 })`))('--override');

    expect(listStatuses(project)).toEqual(['403']);
  });
});

describe('a passing run of record', () => {
  test('replaces the errors of a failed run, also in another clone, and keeps the errors that its tests expect', async () => {
    const first = new Project();
    const service = await startService();
    const command = toSuiteCommand(`await call('/a'); await call('/b', { expected: 401 })`);
    service.statuses.all = 401;
    expect((await createRecordRunner(first, service, command)()).stderr).toMatch(/are provisional: .*GET_a.*GET_b/);
    expect(listStatuses(first)).toEqual(['401?', '401?']);

    const project = first.clone();
    service.statuses = { '/b': 401 };
    const { status, stderr } = await createRecordRunner(project, service, command)();
    expect([status, listStatuses(project)]).toEqual([0, ['200', '401']]);
    expect(stderr).not.toContain('warning');

    await recordTraffic(project, await startService(), (wsrec) => wsrec.send('/b'));
    expect(listStatuses(project)).toEqual(['200', '401']);
  });

  test('lists the provisional errors that it did not request again', async () => {
    const project = new Project();
    const service = await startService();
    service.statuses = { '/a': 500 };
    await createRecordRunner(project, service, toSuiteCommand(`await call('/a')`))();

    const { stderr } = await createRecordRunner(project, service, toSuiteCommand(`await call('/b')`))();

    expect(stderr).toMatch(/did not request again: recordings\/GET_a/);
    expect(listStatuses(project)).toEqual(['500?', '200']);
  });

  test.for([[[]], [['--learn']]])(
    'with --learn leaves no error under a generated name after a failed run with %j',
    async ([flags]) => {
      const project = new Project();
      const service = await startService();
      const command = toSuiteCommand(
        `const db = '/db-' + crypto.randomUUID(); await call(db, { method: 'PUT' }); await call(db)`,
      );
      service.statuses.all = 401;
      await createRecordRunner(project, service, command)(...flags);
      service.statuses = {};

      const { status, stdout } = await createRecordRunner(project, service, command)('--learn');

      expect([status, stdout]).toEqual([0, '200 good\n'.repeat(4)]);
      expect(listStatuses(project)).toEqual(['200', '200']);
    },
  );

  test('replaces the error of one Vary variant and keeps the other variants', async () => {
    const project = new Project();
    const service = await startUpstream(({ headers, number }, response) => {
      response.setHeader('Vary', 'X-Shop').statusCode = number === 2 ? 503 : 200;
      return headers['x-shop'];
    });
    const createShopRunner = (name) =>
      createRecordRunner(project, service, toSuiteCommand(`await call('/a', { headers: { 'x-shop': '${name}' } })`));
    await createShopRunner('oslo')();
    await createShopRunner('bergen')();
    expect(listStatuses(project)).toEqual(['200', '503?']);

    await createShopRunner('bergen')();

    expect(listStatuses(project)).toEqual(['200', '200']);
  });

  test("replaces an added test's error and keeps an existing test's response to the same read", async () => {
    const project = new Project();
    const service = await startService();
    await createRecordRunner(project, service, toSuiteCommand(`await call('/rows')`))();
    const contentsBefore = readContents(project);
    const addedTest = toSuiteCommand(`await call('/rows/1', { method: 'PUT' }); await call('/rows')`);
    service.statuses = { '/rows': 503 };
    await createRecordRunner(project, service, addedTest)();
    expect(listStatuses(project)).toContain('503?');

    Object.assign(service, { statuses: {}, text: 'one row' });
    await createRecordRunner(project, service, addedTest)();

    expect(readContents(project)).toMatchObject(contentsBefore);
    const bothTests = toSuiteCommand(
      `await call('/rows'); await call('/rows/1', { method: 'PUT' }); await call('/rows')`,
    );
    expect((await project.run(['serve', ...bothTests])).stdout).toBe('200 good\n200 good\n200 one row\n');
    expect(listStatuses(project)).toEqual(['200', '200', '200']);
  });
});

describe('failed runs over other protocols', () => {
  test('treats a gRPC status like its HTTP equivalent', async () => {
    let code = grpc.status.UNAUTHENTICATED;
    const shop = await startShop({ Get: (_, done) => (code ? done({ code }) : done(null, { name: 'good' })) });
    const project = new Project({ protos: [PROTO] });
    const command = toSuiteCommand(`
      const [{ default: grpc }, { default: loader }] = [await import(${quoteModulePath('@grpc/grpc-js')}), await import(${quoteModulePath('@grpc/proto-loader')})];
      const { Shop } = grpc.loadPackageDefinition(loader.loadSync(${JSON.stringify(PROTO)})).shop.v1;
      const client = new Shop(new URL(process.env.WSREC_URL).host, grpc.credentials.createInsecure());
      client.Get({ name: 'a' }, (error) => (client.close(), (process.exitCode = error ? 1 : 0)));`);
    const rerun = createRecordRunner(project, shop, command);
    await rerun();
    code = undefined;
    expect(await rerun()).toMatchObject({ status: 0 });
    const contentsBefore = readContents(project);

    code = grpc.status.UNAVAILABLE;
    expect((await rerun('--override')).stderr).toContain('1 good recording was kept');

    expect(readContents(project)).toEqual(contentsBefore);
    const outcome = await replayTraffic(project, ({ url }) => createShopClient(url).get({ name: 'a' }));
    expect(outcome).toMatchObject({ code: 0, messages: [{ name: 'good' }] });
  });

  test('replaces a rejected WebSocket upgrade with the conversation, but not the reverse', async () => {
    const project = new Project();
    const service = await startUpstream();
    let acceptsClients = false;
    new WebSocketServer({ server: service.server, verifyClient: () => acceptsClients }).on('connection', (socket) =>
      socket.on('message', () => socket.close(1000)),
    );
    const command = toSuiteCommand(`
      const { default: WebSocket } = await import(${quoteModulePath('ws')});
      const socket = new WebSocket(process.env.WSREC_URL.replace('http', 'ws'));
      socket.on('open', () => socket.send('hello')).on('error', () => (process.exitCode = 1));`);
    const rerun = createRecordRunner(project, service, command);
    await rerun();
    expect(listStatuses(project)).toEqual(['401?']);
    acceptsClients = true;
    await rerun();
    expect(listStatuses(project)).toEqual(['101']);

    acceptsClients = false;
    expect((await rerun('--override')).stderr).toContain('1 good recording was kept');
    expect(listStatuses(project)).toEqual(['101']);
  });
});

describe('in serve-record mode', () => {
  const serveRecord = (project, { url }, action) =>
    runWithProxy(project, { mode: 'SERVE_RECORD', upstream: url }, action);
  const callThreeTimes = async (call) => [await call(), await call(), await call()];

  test.for([429, 503])('forwards a retry after saving a %i, and replays both responses', async (status) => {
    const project = new Project();
    const service = await startUpstream(({ number }, response) => {
      response.statusCode = number === 1 ? status : 200;
      return 'body';
    });
    const retryRequest = ({ send }) => callThreeTimes(async () => (await send('/a')).status);

    expect(await serveRecord(project, service, retryRequest)).toEqual([status, 200, 200]);
    expect(await serveRecord(project, service, retryRequest)).toEqual([status, 200, 200]);
    expect(service.requests).toHaveLength(2);
  });

  test('forwards the retry of a failed read that follows a new write', async () => {
    const project = new Project();
    const service = await startUpstream(({ number }, response) => {
      response.statusCode = number === 3 ? 503 : 200;
      return { 1: 'no rows', 3: 'busy' }[number] ?? 'one row';
    });
    await recordTraffic(project, service, ({ send }) => send('/rows'));

    const bodies = await serveRecord(project, service, async ({ send }) => {
      await send('/rows/1', { method: 'PUT' });
      return callThreeTimes(async () => (await send('/rows')).text);
    });

    expect(bodies).toEqual(['busy', 'one row', 'one row']);
  });

  test('forwards the retry of a failed gRPC call', async () => {
    const code = grpc.status.RESOURCE_EXHAUSTED;
    const shop = await startShop({ Get: (_, done) => (shop.calls === 1 ? done({ code }) : done(null, {})) });

    const codes = await serveRecord(new Project({ protos: [PROTO] }), shop, ({ url }) => {
      const client = createShopClient(url);
      return callThreeTimes(async () => (await client.get({ name: 'a' })).code).finally(() => client.raw.close());
    });

    expect([codes, shop.calls]).toEqual([[code, 0, 0], 2]);
  });

  test('forwards a request whose recording is the error of a failed run', async () => {
    const project = new Project();
    const service = await startService();
    const rerun = createRecordRunner(project, service, toSuiteCommand(`await call('/a')`));
    service.statuses.all = 401;
    await rerun('--mode', 'serve-record');
    service.statuses = {};

    expect(await rerun('--mode', 'serve-record')).toMatchObject({ status: 0, stdout: '200 good\n' });
    expect(listStatuses(project)).toEqual(['200']);
  });
});

test('a trace is replaced only by a test that passed, and the first trace of one that failed is provisional', async () => {
  const project = new Project();
  const service = await startService();
  const rerun = createRecordRunner(
    project,
    service,
    toSuiteCommand(`const headers = { 'x-wsrec-cassette': 'pays' };
      await call('/charges', { method: 'POST', headers });
      await call('/balance', { headers });
      await fetch(process.env.WSREC_URL + '/__wsrec/reset', { method: 'POST' });`),
  );
  service.statuses = { '/charges': 404 };
  expect((await rerun()).stderr).toMatch(/new traces are provisional.*pays-/);
  expect(listStatuses(project)).toEqual(['404', '200?']);
  service.statuses = {};
  await rerun();
  expect(listStatuses(project)).toEqual(['200', '200']);
  service.statuses = { '/charges': 404 };
  expect((await rerun('--override')).stderr).toMatch(/test that passed, so these were kept: .*pays-/);
  expect(listStatuses(project)).toEqual(['200', '200']);
});
