// Traffic at the boundaries of the rules for traces: credentials, set-up code and the formats of ids.
import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { generateSecret } from '../support/credentials.js';
import { Project } from '../support/project.js';
import { recordAndLearn, startReplay } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';
import { createTestClient } from './test-client.js';

/** Records and learns `runSuite` against `handleRequest`. Both it and the result get a client by its cassette. */
async function prepareReplay(handleRequest, runSuite) {
  const project = new Project();
  const bindClient = (wsrec) => (cassette) => createTestClient(wsrec, cassette);
  await recordAndLearn(project, await startUpstream(handleRequest), (wsrec) => runSuite(bindClient(wsrec)));
  return bindClient(await startReplay(project));
}

async function sendRequests(client, ...requestLines) {
  const results = [];
  for (const requestLine of requestLines) results.push((await client.send(requestLine)).result);
  return results;
}

describe('credentials', () => {
  const LOGIN = { user: 'tester', password: 'correct-horse-battery' };
  const getCookie = ({ headers }) => ({ cookie: [headers['set-cookie']].flat()[0].split(';')[0] });
  function renewCookie(_, response) {
    response.setHeader('set-cookie', `app_session=${generateSecret()}; HttpOnly`);
    return { accepted: true };
  }

  test.for([
    ['renews the session cookie', async (client) => getCookie(await client.send('POST /session', LOGIN))],
    ['sets a cookie for a client with a token', () => ({ authorization: `Bearer ${generateSecret()}` })],
  ])('a write whose response %s is not a login', async ([, authenticate]) => {
    const getClient = await prepareReplay(renewCookie, async (getClient) => {
      const client = getClient('pays');
      const charge = await client.send('POST /charges', { amount: 5 }, await authenticate(client));
      await client.send('GET /balance', undefined, getCookie(charge));
      await getClient('other').send('GET /health');
    });
    const headers = await authenticate(getClient('pays'));
    const sendCharge = (cassette) => getClient(cassette).send('POST /charges', { amount: 5 }, headers);
    expect((await sendCharge('pays')).result).toBe('replayed');
    expect((await sendCharge('pays')).text).toContain('recorded once');
    expect((await sendCharge('other')).result).toBe('miss');
  });

  test('a write that returns a secret is not lent to another test', async () => {
    const getClient = await prepareReplay(
      ({ url }) => (url === '/intents' ? { client_secret: generateSecret() } : {}),
      async (getClient) => {
        await sendRequests(getClient('pays'), 'POST /intents');
        await sendRequests(getClient('ships'), 'POST /shipments');
      },
    );
    expect(await sendRequests(getClient('ships'), 'POST /intents', 'POST /shipments')).toEqual(['miss', 'replayed']);
  });

  test('a login whose token is sent in a body may move to another test', async () => {
    async function runTests(getClient, names) {
      const { access_token } = (await getClient(names[0]).send('POST /login', LOGIN)).json;
      const results = [];
      for (const name of names) results.push((await getClient(name).send(`POST /${name}`, { access_token })).result);
      return results;
    }
    const getClient = await prepareReplay(
      ({ url }) => (url === '/login' ? { access_token: generateSecret() } : {}),
      (getClient) => runTests(getClient, ['pay', 'ship']),
    );
    expect(await runTests(getClient, ['ship', 'pay'])).toEqual(['replayed', 'replayed']);
    expect((await getClient('pay').finish()).json.unsent).toEqual([]);
  });
});

test.for(['größen.test.js', 'pytest > fixture:cleanup'])('the set-up code in "%s" may run in part', async (name) => {
  const getClient = await prepareReplay(
    () => ({}),
    async (getClient) => {
      await sendRequests(getClient(name), 'DELETE /files/a', 'GET /files/a', 'DELETE /files/b', 'DELETE /files/c');
      await sendRequests(getClient(name), 'GET /files');
      await sendRequests(getClient('größen.test.js > uploads'), 'PUT /files/a', 'PUT /files/b');
    },
  );
  const setup = getClient(name);
  expect(await sendRequests(setup, 'DELETE /files/c', 'DELETE /files/b', 'GET /files')).toEqual(
    Array(3).fill('replayed'),
  );
  expect((await setup.finish()).json.unsent).toEqual([]);
  expect(await sendRequests(setup, 'GET /files/a', 'DELETE /files/b')).toEqual(['miss', 'miss']);
  expect(await sendRequests(getClient('größen.test.js > uploads'), 'PUT /files/b')).toEqual(['miss']);
});

test("a miss advises test names only if the test may have received another's response", async () => {
  let jobCount = 0;
  const getClient = await prepareReplay(
    ({ method }) => (method === 'PUT' && jobCount++ > 0 ? { state: 'queued', position: 1 } : { state: 'running' }),
    async (getClient) => {
      for (const action of ['stop', 'dequeue']) {
        const path = `/jobs/${randomUUID()}`;
        await sendRequests(getClient(), `PUT ${path}`, `POST ${path}/${action}`);
      }
    },
  );
  const client = getClient();
  const path = `/jobs/${randomUUID()}`;
  await client.send(`PUT ${path}`);
  expect((await client.send(`POST ${path}/dequeue`)).text).toContain('a cassette per test');
  const unrelatedMiss = await client.send(`POST ${path}/rename`);
  expect(unrelatedMiss.result).toBe('miss');
  expect(unrelatedMiss.text).not.toContain('cassette');
});

describe('issued ids', () => {
  async function closeCase(client, reason) {
    const { id } = (await client.send('POST /cases')).json;
    return { id, closed: (await client.send(`POST /cases/${id}/close`, { reason })).json };
  }

  test.for([1, 1_876_543_210, 1_290_000_000_000_000_001n])(
    'a counter that starts at %s links a test',
    async (start) => {
      let nextId = BigInt(start);
      const getClient = await prepareReplay(
        ({ url }) => ({ id: url.split('/')[2] ?? String(nextId++) }),
        async (getClient) => {
          for (const reason of ['fixed', 'duplicate']) await closeCase(getClient(), reason);
        },
      );
      for (const reason of ['duplicate', 'duplicate', 'fixed']) {
        const { id, closed } = await closeCase(getClient(), reason);
        expect(closed).toEqual({ id });
      }
    },
  );

  test('a revision that the client also computes is the same in a retried test', async () => {
    const REVISION = '1-50d2688956aa2ab56d6eec5ccf262a1c';
    async function updateDocument(getClient) {
      const path = `/${randomUUID()}/doc`;
      const { rev } = (await getClient().send(`PUT ${path}`, { title: 'draft' })).json;
      await getClient().send(`GET ${path}?rev=${rev}`);
      return rev;
    }
    const getClient = await prepareReplay(() => ({ rev: REVISION }), updateDocument);
    expect([await updateDocument(getClient), await updateDocument(getClient)]).toEqual([REVISION, REVISION]);
  });

  test('a new id also replaces the recorded one where that lacks its prefix', async () => {
    const getClient = await prepareReplay(
      ({ url }) => {
        const id = url.split('/')[2] ?? `case_${randomUUID().replaceAll('-', '')}`;
        return { id, parts: id.split('_') };
      },
      (getClient) => closeCase(getClient(), 'fixed'),
    );
    const first = await closeCase(getClient(), 'fixed');
    const { id, closed } = await closeCase(getClient(), 'fixed');
    expect(id).not.toBe(first.id);
    expect(closed).toEqual({ id, parts: id.split('_') });
  });

  test('a named test keeps an id that an unnamed one has received in another form', async () => {
    const getClient = await prepareReplay(
      () => ({ id: 'c81e728d9d4c' }),
      async (getClient) => {
        for (const cassette of [undefined, 'closes']) await closeCase(getClient(cassette), 'fixed');
      },
    );
    await closeCase(getClient(), 'fixed');
    expect((await closeCase(getClient(), 'fixed')).id).not.toBe('c81e728d9d4c');
    expect(await closeCase(getClient('closes'), 'fixed')).toEqual({
      id: 'c81e728d9d4c',
      closed: { id: 'c81e728d9d4c' },
    });
  });
});

test('a read under a timestamp name waits for the write that it has overtaken', async () => {
  const createdPaths = new Set();
  const createPath = () => `/db_${Date.now()}`;
  const getClient = await prepareReplay(
    ({ method, url }) => {
      const path = `/${url.split('/')[1]}`;
      if (method === 'PUT') createdPaths.add(path);
      return { exists: createdPaths.has(path) };
    },
    async (getClient) => {
      await sendRequests(getClient(), `GET ${createPath()}`);
      await setTimeout(2);
      const path = createPath();
      await sendRequests(getClient(), `PUT ${path}`, `POST ${path}`, `GET ${path}`);
    },
  );
  const path = createPath();
  await sendRequests(getClient(), `PUT ${path}`);
  const read = getClient().send(`GET ${path}`);
  await setTimeout(100);
  await sendRequests(getClient(), `POST ${path}`);
  expect((await read).json).toEqual({ exists: true });
});

test("a read that overtakes its write does not get the response of another test's concurrent trace", async () => {
  const documents = new Map();
  async function handleRequest({ method, url }) {
    const [, database, resource] = url.split('/');
    if (method === 'POST') documents.set(database, resource);
    if (resource === 'slow') await setTimeout(50);
    return { latest: documents.get(database) };
  }
  const getClient = await prepareReplay(handleRequest, async (getClient) => {
    for (const resource of ['invoices', 'orders']) {
      const path = `/${randomUUID()}`;
      await sendRequests(getClient(), `PUT ${path}`, `POST ${path}/${resource}`, `GET ${path}/changes`);
      if (resource === 'orders') await Promise.all([1, 2].map((page) => getClient().send(`GET ${path}/slow/${page}`)));
    }
  });
  const path = `/${randomUUID()}`;
  await sendRequests(getClient(), `PUT ${path}`);
  const read = getClient().send(`GET ${path}/changes`);
  await setTimeout(100);
  await sendRequests(getClient(), `POST ${path}/invoices`);
  expect((await read).json).toEqual({ latest: 'invoices' });
});

test('tests that share only a constant id replay exactly', async () => {
  async function runTests(getClient) {
    const responses = [];
    for (let count = 0; count < 3; count++) {
      const { send } = getClient();
      const path = `/repos/${(await send('POST /repos')).json.id}`;
      const { json: key } = await send(`GET ${path}/key`);
      await send(`PUT ${path}/secret`, { key_id: key.key_id });
      responses.push(key, (await send(`GET ${path}/key`)).json);
    }
    return responses;
  }
  let nextId = 670_362_570;
  const handleRequest = ({ url }) =>
    url === '/repos' ? { id: nextId++ } : { key_id: '5682501672', ordinal: Number(url.split('/')[2]) % 10 };
  const responses = await runTests(await prepareReplay(handleRequest, runTests));
  expect(responses.map(({ ordinal }) => ordinal)).toEqual([0, 0, 1, 1, 2, 2]);
});

test("a named test's list has the latest name of another test, which may be retried", async () => {
  async function createBucket(getClient) {
    const name = randomUUID();
    expect((await getClient('a.js > creates').send(`PUT /buckets/${name}`)).status).toBe(200);
    return name;
  }
  const listBuckets = async (getClient) => (await getClient('a.js > lists').send('GET /buckets')).json;
  const names = [];
  const getClient = await prepareReplay(
    ({ method, url }) => (method === 'PUT' ? { count: names.push(url.split('/')[2]) } : { names }),
    async (getClient) => {
      await createBucket(getClient);
      await listBuckets(getClient);
    },
  );
  await createBucket(getClient);
  await getClient('a.js > creates').reset();
  const name = await createBucket(getClient);
  expect(await listBuckets(getClient)).toEqual({ names: [name] });
});

test("a test inherits the names that its file's hook has generated", async () => {
  async function runFile(getClient, readOrder) {
    const names = [randomUUID(), randomUUID()];
    for (const name of names) await getClient('a.js').send(`PUT /buckets/${name}`);
    const ordinals = [];
    for (const index of readOrder)
      ordinals.push((await getClient('a.js > reads').send(`GET /buckets/${names[index]}`)).json.ordinal);
    return ordinals;
  }
  const urls = [];
  const getClient = await prepareReplay(
    ({ method, url }) => (method === 'PUT' ? { count: urls.push(url) } : { ordinal: urls.indexOf(url) }),
    (getClient) => runFile(getClient, [0, 1]),
  );
  expect(await runFile(getClient, [1, 0])).toEqual([1, 0]);
});
