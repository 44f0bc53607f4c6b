// SERVE_RECORD replays the start of a test and then receives an unrecorded request. Before it forwards that request, it
// synchronizes the upstream by sending the replayed ones.
import { createHash, randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { generateSecret } from '../support/credentials.js';
import { NAME_GENERATORS, createSuite, startDatabases } from '../support/databases.js';
import { Project } from '../support/project.js';
import { getOperationPath, PROTOCOLS } from '../support/protocols.js';
import { readContents, recordAndLearn, recordTraffic, replayTraffic } from '../support/runs.js';
import { repeatSerially, withCassette } from '../support/stubs.js';
import { createLatch, startUpstream } from '../support/upstream.js';

const mode = 'SERVE_RECORD';
const listRequests = ({ requests }) =>
  requests.map(({ method, url }) => `${method} ${url.replace(/\/[^/]*/, '')}`.trim());

async function createLearnedProject(tests) {
  const project = new Project();
  await recordAndLearn(project, await startDatabases(), createSuite(tests, NAME_GENERATORS.random));
  return project;
}

test('sends all requests of the new test upstream once, and none of the other tests', async () => {
  const tests = ['PUT, PUT /a, GET /a, DELETE', 'PUT, PUT /b, DELETE'];
  const project = await createLearnedProject(tests);
  const upstream = await startDatabases();
  await recordTraffic(
    project,
    upstream,
    createSuite([tests[1], 'PUT, PUT /a, GET /a, PUT /new, DELETE', tests[0]], NAME_GENERATORS.random),
    { mode },
  );
  expect(listRequests(upstream)).toEqual(['PUT', 'PUT /a', 'GET /a', 'PUT /new', 'DELETE']);
});

test('sends no write of another test for a new list', async () => {
  const createEmailSuite = (shouldList) => async (wsrec) => {
    await repeatSerially(3, () => wsrec.send('/emails', { json: { to: NAME_GENERATORS.random() } }));
    return shouldList && (await wsrec.send('/emails')).result;
  };
  const project = new Project();
  await recordAndLearn(project, await startUpstream(), createEmailSuite(false));
  const upstream = await startUpstream();
  expect(await recordTraffic(project, upstream, createEmailSuite(true), { mode })).toBe('recorded');
  expect(upstream.requests.map(({ method }) => method)).toEqual(['GET']);
});

describe('named tests', () => {
  /** Starts a service that issues an id for each `POST`, and rejects a path with an id that it has not issued. */
  function startAccountService() {
    const ids = new Set();
    return startUpstream(({ method, url }, response) => {
      const id = url.split('/')[2];
      if (id && !ids.has(id)) response.statusCode = 404;
      return method === 'POST' ? { id: [...ids.add(randomUUID())].at(-1) } : {};
    });
  }
  /** Each of `tests` is a list of actions on the account that the file's fixture creates. */
  const createAccountSuite = (tests) => async (wsrec) => {
    const sendInCassette = (cassette, method, target) => wsrec.send(target, { method, ...withCassette(cassette) });
    await sendInCassette('other.js', 'POST', '/others');
    const { id } = JSON.parse((await sendInCassette('a.js > fixture:account', 'POST', '/accounts')).text);
    const statuses = [];
    for (const [title, actions] of Object.entries(tests))
      for (const action of actions)
        statuses.push((await sendInCassette(`a.js > ${title}`, 'POST', `/accounts/${id}/${action}`)).status);
    await sendInCassette('a.js > fixture:account', 'DELETE', `/accounts/${id}`);
    return statuses;
  };

  test('send their own writes and those of their set-up, once, and a new test is not replayed', async () => {
    const project = new Project();
    await recordTraffic(
      project,
      await startAccountService(),
      createAccountSuite({ old: ['charge'], edited: ['hold'] }),
    );
    const upstream = await startAccountService();
    const suite = createAccountSuite({ old: ['charge'], added: ['charge', 'refund'], edited: ['hold', 'release'] });
    expect(await recordTraffic(project, upstream, suite, { mode })).toEqual(Array(5).fill(200));
    expect(upstream.requests.map(({ method, url }) => `${method} ${url.replace(/\/[\da-f-]{36}/, '')}`)).toEqual([
      'POST /accounts',
      ...['charge', 'refund', 'hold', 'release'].map((action) => `POST /accounts/${action}`),
      'DELETE /accounts',
    ]);
    expect(await replayTraffic(project, suite)).toEqual(Array(5).fill(200));
  });
});

test('forwards a write that this run saved again after the write is undone', async () => {
  const suite = createSuite(['PUT, PUT /a, DELETE /a, PUT /a, GET /a'], NAME_GENERATORS.random);
  expect(await recordTraffic(new Project(), await startDatabases(), suite, { mode })).toEqual([
    [201, 201, 200, 201, 200],
  ]);
});

test('forwards each repetition of a write whose path contains a timestamp', async () => {
  const project = new Project();
  await recordAndLearn(project, await startDatabases(), createSuite(['GET'], NAME_GENERATORS.clock));
  const suite = createSuite(['PUT, PUT /a, PUT /a'], NAME_GENERATORS.clock);
  expect(await recordTraffic(project, await startDatabases(), suite, { mode })).toEqual([[201, 201, 412]]);
});

test('forwards a POST read that this run saved again after a write', async () => {
  let itemCount = 0;
  const upstream = await startUpstream(({ headers }) => {
    if (headers['x-amz-target'] === 'PutItem') itemCount++;
    return String(itemCount);
  });
  const runSuite = async (wsrec) => {
    const callOperation = (target) =>
      wsrec.text('/', { json: { TableName: 'orders' }, headers: { 'x-amz-target': target } });
    return [
      await callOperation('Scan'),
      await callOperation('PutItem'),
      await callOperation('Scan'),
      await callOperation('Scan'),
    ];
  };
  expect(await recordTraffic(new Project(), upstream, runSuite, { mode })).toEqual(['0', '1', '1', '1']);
  expect(upstream.requests).toHaveLength(3);
});

test('synchronizes once for concurrent unrecorded requests', async () => {
  const project = await createLearnedProject(['PUT, PUT /a']);
  const upstream = await startDatabases();
  const runSuite = async (wsrec) => {
    const name = NAME_GENERATORS.random();
    const putPath = async (path) => (await wsrec.send(`/${name}${path}`, { method: 'PUT' })).status;
    return [await putPath(''), ...(await Promise.all(['/x', '/y', '/z'].map(putPath)))];
  };
  expect(await recordTraffic(project, upstream, runSuite, { mode })).toEqual([201, 201, 201, 201]);
  expect(listRequests(upstream).sort()).toEqual(['PUT', 'PUT /x', 'PUT /y', 'PUT /z']);
});

test.for([
  ['SERVE_TRANSPARENT', { mode: 'SERVE_TRANSPARENT' }],
  ['an operation in SERVE mode', { mode, operations: { 'PUT /:name': { mode: 'SERVE' } } }],
])('%s sends no replayed write upstream', async ([, options]) => {
  const project = await createLearnedProject(['PUT, PUT /a']);
  const upstream = await startDatabases();
  await recordTraffic(project, upstream, createSuite(['PUT, PUT /new'], NAME_GENERATORS.random), options);
  expect(listRequests(upstream)).toEqual(['PUT /new']);
});

/** Starts a database service that responds to its first requests with `statuses`. */
async function startWithStatuses(...statuses) {
  const { url } = await startDatabases();
  return startUpstream(async ({ method, url: path }, response) => {
    response.statusCode = statuses.shift() ?? (await fetch(url + path, { method })).status;
    return { full: false };
  });
}

test.for([
  ['rejects a write permanently', 409, ['error', 'error', 201], ['PUT']],
  ['fails a write, which may have taken effect', 503, ['error', 'error', 201], ['PUT']],
])('handles an upstream that %s', async ([, status, statuses, expectedRequests]) => {
  const project = await createLearnedProject(['PUT, PUT /a']);
  const upstream = await startWithStatuses(status);
  const suite = createSuite(['PUT, PUT /new, PUT /new, PUT /a'], NAME_GENERATORS.random);
  expect(await recordTraffic(project, upstream, suite, { mode })).toEqual([[201, ...statuses]]);
  expect(listRequests(upstream)).toEqual(expectedRequests);
});

test('saves a success and reports a rejection as an error after the upstream diverges from the recording', async () => {
  const project = await createLearnedProject(['PUT']);
  const upstream = await startDatabases(() => true);
  const name = NAME_GENERATORS.random();
  const filesBefore = Object.keys(readContents(project));
  const runSuite = async (wsrec) => {
    await wsrec.send(`/${name}`, { method: 'PUT' });
    return [await wsrec.send(`/${name}/absent`), await wsrec.send(`/${name}/new`, { method: 'PUT' })];
  };
  const [rejected, accepted] = await recordTraffic(project, upstream, runSuite, { mode });
  expect(rejected).toMatchObject({ status: 500, text: expect.stringContaining(`response to PUT /${name} differed`) });
  expect(rejected.text).toContain('wsrec record --learn');
  expect(accepted).toMatchObject({ status: 201, result: 'recorded' });
  expect(Object.keys(readContents(project))).toHaveLength(filesBefore.length + 1);
});

test('does not synchronize a write that shares only a query value such as a trace id', async () => {
  const createTraceSuite = (shouldList) => async (wsrec) => {
    const trace = randomUUID();
    await wsrec.send(`/users/alice?trace=${trace}`, { method: 'DELETE' });
    if (shouldList) await wsrec.send(`/users?trace=${trace}`);
  };
  const project = new Project();
  const upstream = await startUpstream();
  await recordAndLearn(project, await startUpstream(), createTraceSuite(false));
  await recordTraffic(project, upstream, createTraceSuite(true), { mode });
  expect(upstream.requests.map(({ method }) => method)).toEqual(['GET']);
});

test('redacts a secret that the upstream issues during synchronization from later recordings', async () => {
  const startAppService = (secret) =>
    startUpstream(({ method }) => (method === 'PUT' ? { client_secret: secret } : `Run it with ${secret}.`));
  const createAppSuite = (shouldRead) => async (wsrec) => {
    const app = `/apps/${randomUUID()}`;
    await wsrec.send(app, { method: 'PUT' });
    return shouldRead && wsrec.send(`${app}/help`);
  };
  const project = new Project();
  const secret = generateSecret();
  await recordAndLearn(project, await startAppService(generateSecret()), createAppSuite(false));
  expect(await recordTraffic(project, await startAppService(secret), createAppSuite(true), { mode })).toMatchObject({
    result: 'recorded',
  });
  expect(JSON.stringify(readContents(project))).not.toContain(secret);
});

test('sends a slow write once although the waiting client gives up and retries', async () => {
  const project = await createLearnedProject(['PUT']);
  const requestReceived = createLatch();
  const clientRetried = createLatch();
  const upstream = await startUpstream(async (_, response) => {
    requestReceived.open();
    await clientRetried.opened;
    response.statusCode = 201;
    return { full: false };
  });
  const runSuite = async ({ url, send }) => {
    const name = NAME_GENERATORS.random();
    const controller = new AbortController();
    await send(`/${name}`, { method: 'PUT' });
    const response = fetch(`${url}/${name}/new`, { signal: controller.signal });
    await requestReceived.opened;
    controller.abort();
    await expect(response).rejects.toThrow();
    const retry = send(`/${name}/new`);
    await send('/__wsrec/mode');
    clientRetried.open();
    return (await retry).status;
  };
  expect(await recordTraffic(project, upstream, runSuite, { mode })).toBe(201);
  expect(listRequests(upstream)).toEqual(['PUT', 'GET /new']);
});

test('does not send a write again after it has timed out', async () => {
  const project = await createLearnedProject(['PUT']);
  const upstream = await startUpstream(() => new Promise(() => {}));
  const suite = createSuite(['PUT, GET /new, GET /new'], NAME_GENERATORS.random);
  expect(await recordTraffic(project, upstream, suite, { mode, timeout: '100ms' })).toEqual([[201, 'error', 'error']]);
  expect(listRequests(upstream)).toEqual(['PUT']);
});

test('streams an endless body and maps an id that spans two chunks', async () => {
  const startJobService = (id = randomUUID()) =>
    startUpstream(async ({ method }, response) => {
      if (method === 'POST') return { id };
      await new Promise((resolve) => response.write(`Started ${id.slice(0, 10)}`, resolve));
      await chunkReceived.opened;
      return void response.write(`${id.slice(10)}\n`);
    });
  const chunkReceived = createLatch();
  const createJobSuite = (shouldReadLog) => async (wsrec) => {
    const { id } = JSON.parse(await wsrec.text('/jobs', { json: { name: NAME_GENERATORS.random() } }));
    let text = '';
    for await (const chunk of shouldReadLog ? (await fetch(`${wsrec.url}/jobs/${id}/log`)).body : []) {
      chunkReceived.open();
      text += Buffer.from(chunk);
      if (text.endsWith('\n')) break;
    }
    return text.replace(id, 'its own');
  };
  const project = new Project();
  await recordAndLearn(project, await startJobService(), createJobSuite(false));
  expect(await recordTraffic(project, await startJobService(), createJobSuite(true), { mode })).toBe(
    'Started its own\n',
  );
});

describe.each(['random', 'serial'])('with %s ids', (kind) => {
  const computeMd5 = (text) => createHash('md5').update(text).digest('base64');

  /** Starts a user service. An update needs a valid Content-MD5 and the signature that `getSignature` returns. */
  function startUserService(firstId, getSignature = () => undefined) {
    const users = new Map();
    return startUpstream(({ method, url, body, headers }, response) => {
      const requestJson = method === 'GET' ? {} : JSON.parse(body);
      const generateId = () => (kind === 'serial' ? firstId + users.size : randomUUID());
      const id = method === 'POST' ? generateId() : requestJson.id;
      if (method === 'POST') users.set(`/users/${id}`, { id, ...requestJson });
      else if (headers.signature !== getSignature(url)) response.statusCode = 403;
      else if (method === 'PUT' && (url !== `/users/${id}` || headers['content-md5'] !== computeMd5(body)))
        response.statusCode = 400;
      else if (method === 'PUT') Object.assign(users.get(url), requestJson);
      return users.get(method === 'POST' ? `/users/${id}` : url) ?? {};
    });
  }
  const createUserSuite = (shouldRename, getSignature) => async (wsrec) => {
    const user = JSON.parse(await wsrec.text('/users', { json: { name: NAME_GENERATORS.random() } }));
    if (!shouldRename) return undefined;
    const target = `/users/${user.id}`;
    const body = JSON.stringify({ id: user.id, nick: 'ada' });
    const headers = {
      'Content-Type': 'application/json',
      'Content-MD5': computeMd5(body),
      ...(getSignature && { signature: getSignature(target) }),
    };
    return { user, ...(await wsrec.send(target, { method: 'PUT', body, headers })) };
  };
  async function createUserProject() {
    const project = new Project();
    await recordAndLearn(project, await startUserService(7), createUserSuite(false));
    return project;
  }

  test('sends the upstream its own id, and keeps the recorded id for the client and the recording', async () => {
    const project = await createUserProject();
    const live = await recordTraffic(project, await startUserService(1200), createUserSuite(true), { mode });
    for (const { user, status, text } of [live, await replayTraffic(project, createUserSuite(true))]) {
      expect(status).toBe(200);
      expect(JSON.parse(text)).toEqual({ ...user, nick: 'ada' });
    }
  });

  test('saves the rejection of an unsigned request', async () => {
    const upstream = await startUserService(1200, () => 'of an admin');
    expect(await recordTraffic(await createUserProject(), upstream, createUserSuite(true), { mode })).toMatchObject({
      status: 403,
      result: 'recorded',
    });
  });

  test('reports the rejection of a rewritten signed request as an error and does not save it', async () => {
    const project = await createUserProject();
    const contentsBefore = readContents(project);
    const { status, text } = await recordTraffic(
      project,
      await startUserService(1200, computeMd5),
      createUserSuite(true, computeMd5),
      { mode },
    );
    expect({ status, text }).toEqual({ status: 500, text: expect.stringContaining('signature') });
    expect(readContents(project)).toEqual(contentsBefore);
  });
});

describe.each(PROTOCOLS)('over $name', (protocol) => {
  /** Starts a service in which `List` creates an item and `Get` reports whether the item exists. */
  function startItemService() {
    const items = new Set();
    return protocol.startUpstream(({ operation, message: { name } }) => {
      if (operation === 'List') items.add(name);
      return { name: items.has(name) ? 'there' : 'absent' };
    });
  }
  const createItemSuite = (shouldRead) => async (wsrec) => {
    const name = NAME_GENERATORS.random();
    await protocol.call(wsrec, { name }, { operation: 'List' });
    return shouldRead && protocol.call(wsrec, { name });
  };

  test('never forwards a new read to an upstream that lacks the preceding write', async () => {
    const project = protocol.createProject({ operations: { [getOperationPath('List')]: { writes: true } } });
    await recordAndLearn(project, await startItemService(), createItemSuite(false));
    const upstream = await startItemService();
    const { message, error } = await recordTraffic(project, upstream, createItemSuite(true), { mode });
    if (protocol.name === 'WebSocket') {
      expect({ error, requests: upstream.requests }).toEqual({
        error: expect.stringContaining('replayed'),
        requests: [],
      });
    } else {
      expect(message).toMatchObject({ name: 'there' });
      expect((await replayTraffic(project, createItemSuite(true))).message).toMatchObject({ name: 'there' });
    }
  });
});
