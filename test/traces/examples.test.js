// Each example is recorded, repeated as a learning run, and replayed. Every run generates new values.
import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { recordAndLearn, startReplay } from '../support/runs.js';
import { startExampleService } from './example-service.js';
import { createTestClient } from './test-client.js';

const CHARGE = { amount: 5 };

/** Records and learns `tests`, an object of functions that take a client. Each key is a cassette if `isNamed`. */
async function recordTests(tests, isNamed = true) {
  const project = new Project();
  await recordAndLearn(project, await startExampleService(), async (wsrec) => {
    for (const [name, runTest] of Object.entries(tests)) {
      const client = createTestClient(wsrec, isNamed ? name : undefined);
      await runTest(client);
      if (isNamed) await client.finish();
    }
  });
  return project;
}

/** Records `tests` and starts a replay. Returns a client for each test, under the same key. */
async function prepareReplay(tests, { isNamed = true, config } = {}) {
  const project = await recordTests(tests, isNamed);
  if (config) project.write('wsrec.yaml', config);
  const wsrec = await startReplay(project);
  return Object.fromEntries(
    Object.keys(tests).map((name) => [name, createTestClient(wsrec, isNamed ? name : undefined)]),
  );
}

/** Sends `requestLines` in order, and returns the `x-wsrec-result` of each. */
async function sendRequests(client, ...requestLines) {
  const results = [];
  for (const requestLine of requestLines) results.push((await client.send(requestLine)).result);
  return results;
}

/** Finishes a named test, and returns its unsent writes. */
async function listUnsentWrites(client) {
  const { status, json } = await client.finish();
  expect(status).toBe(200);
  return json.unsent;
}

/** Runs a command under `wsrec serve` that sends `requestLines` and exits with status 0. */
function runWrappedClient(project, requestLines, cassette) {
  project.write(
    'client.mjs',
    `const headers = ${JSON.stringify(cassette ? { 'x-wsrec-cassette': cassette } : {})};
    for (const requestLine of ${JSON.stringify(requestLines)}) {
      const [method, target] = requestLine.split(' ');
      await (await fetch(process.env.WSREC_URL + target, { method, headers })).text();
    }`,
  );
  return project.run(['serve', '--port', '0', '--', process.execPath, 'client.mjs']);
}

async function chargeAccount(client) {
  const account = randomUUID();
  await client.send(`POST /accounts/${account}/charges`, CHARGE);
  return client.send(`GET /accounts/${account}`);
}

const payAndShip = (client) => sendRequests(client, 'POST /pay', 'POST /ship');

describe.each([
  ['with a cassette', true],
  ['without a cassette', false],
])('%s', (_, isNamed) => {
  describe('a write that was recorded once', () => {
    async function chargeTwice(headers) {
      const { client } = await prepareReplay({ client: chargeAccount }, { isNamed });
      const requestLine = `POST /accounts/${randomUUID()}/charges`;
      expect(await client.send(requestLine, CHARGE)).toMatchObject({ result: 'replayed', json: { balance: -5 } });
      const response = await client.send(requestLine, CHARGE, headers);
      expect(response.result).toBe('miss');
      return response;
    }

    test('misses when it is repeated', async () => {
      expect((await chargeTwice()).text).toMatch(/recorded (only )?once/);
    });

    test('has a miss that lists the recorded steps and names both exemptions', async () => {
      const { text } = await chargeTwice();
      expect(text).toMatch(/POST \/accounts\/\S+\/charges[^]*GET \/accounts\//);
      expect(text).toContain('writes: false');
      expect(text).toContain('strict: false');
      expect(text).not.toContain('--learn');
    });

    test('has a JSON miss with an `error` member, on which SDKs throw', async () => {
      expect((await chargeTwice({ accept: 'application/json' })).json).toHaveProperty('error');
    });

    test('is replayed again after a reset', async () => {
      const { client } = await prepareReplay({ client: chargeAccount }, { isNamed });
      const account = randomUUID();
      for (let attempt = 0; attempt < 2; attempt++) {
        expect((await client.send(`POST /accounts/${account}/charges`, CHARGE)).result).toBe('replayed');
        expect((await client.send(`GET /accounts/${account}`)).json).toEqual({ balance: -5 });
        expect((await client.reset()).status).toBeLessThan(300);
      }
    });

    test.for([
      ['`strict: false`', 'strict: false'],
      ['`strict: false` for its operation', 'operations: { "POST /accounts/:name/charges": { strict: false } }'],
      ['`writes: false`', 'operations: { "POST /accounts/:name/charges": { writes: false } }'],
    ])('may be repeated under %s', async ([, config]) => {
      const { client } = await prepareReplay({ client: chargeAccount }, { isNamed, config });
      const account = randomUUID();
      expect((await client.send(`POST /accounts/${account}/charges`, CHARGE)).result).toBe('replayed');
      expect((await client.send(`POST /accounts/${account}/charges`, CHARGE)).result).toBe('replayed');
      expect((await client.send(`GET /accounts/${account}`)).json).toEqual({ balance: -5 });
    });
  });

  describe('a write with an Idempotency-Key', () => {
    /** Sends one charge for each of `idempotencyKeys`, and returns the responses and that of the final read. */
    async function chargeWithKeys(client, idempotencyKeys) {
      const account = randomUUID();
      const responses = [];
      for (const key of idempotencyKeys) {
        responses.push(await client.send(`POST /accounts/${account}/charges`, CHARGE, { 'idempotency-key': key }));
      }
      return [...responses, await client.send(`GET /accounts/${account}`)];
    }
    const chargeWithRetries = (attemptCount) => (client) =>
      chargeWithKeys(client, Array(attemptCount).fill(randomUUID()));

    test.for([
      [1, 2],
      [2, 1],
    ])('is one write if %i attempts were recorded and %i are sent', async ([recordedCount, liveCount]) => {
      const { client } = await prepareReplay({ client: chargeWithRetries(recordedCount) }, { isNamed });
      for (const response of await chargeWithRetries(liveCount)(client)) {
        expect(response).toMatchObject({ result: 'replayed', json: { balance: -5 } });
      }
    });

    test('misses when it is repeated with another key', async () => {
      const { client } = await prepareReplay({ client: chargeWithRetries(1) }, { isNamed });
      const [first, second] = await chargeWithKeys(client, [randomUUID(), randomUUID()]);
      expect([first.result, second.result]).toEqual(['replayed', 'miss']);
    });
  });

  test('a read that moves after a DELETE is a miss that names the DELETE', async () => {
    async function runTest(client, methods = ['GET', 'DELETE']) {
      const target = `/docs/${randomUUID()}`;
      await client.send(`PUT ${target}`, { title: 'draft' });
      return [await client.send(`${methods[0]} ${target}`), await client.send(`${methods[1]} ${target}`)];
    }
    const { client } = await prepareReplay({ client: runTest }, { isNamed });
    const [deletion, read] = await runTest(client, ['DELETE', 'GET']);
    expect([deletion.result, read.result]).toEqual(['replayed', 'miss']);
    expect(read.text).toContain('DELETE /docs/');
  });

  test('a read misses if the write before it, to another path, was not sent', async () => {
    async function runTest(client, { skipsTransfer } = {}) {
      const account = randomUUID();
      await client.send(`PUT /accounts/${account}`);
      if (!skipsTransfer) await client.send('POST /transfers', { to: account, amount: 20 });
      return client.send(`GET /balances/${account}`);
    }
    const { client } = await prepareReplay({ client: runTest }, { isNamed });
    const { result, text } = await runTest(client, { skipsTransfer: true });
    expect(result).toBe('miss');
    expect(text).toMatch(/PUT \/accounts\/[^]*POST \/transfers[^]*GET \/balances\//);
    expect(text).toContain('writes: false');
    expect(text).toContain('strict: false');
  });

  test('the second of two tests that send back an issued id passes alone', async () => {
    const updateTicket = (action) => async (client) => {
      const { id } = (await client.send('POST /tickets')).json;
      return { id, response: await client.send(`POST /tickets/${id}/${action}`) };
    };
    const tests = { assigns: updateTicket('assign'), closes: updateTicket('close') };
    const { closes } = await prepareReplay(tests, { isNamed });
    const { id, response } = await tests.closes(closes);
    expect(response).toMatchObject({ result: 'replayed', json: { id, state: 'closed' } });
  });

  describe('two tests that create a user and search for it, of which one also updates it', () => {
    async function createUser(client) {
      const name = `user-${randomUUID()}`;
      const { id } = (await client.send('POST /users', { name })).json;
      return { id, name };
    }

    async function verifyUser(client, user, role) {
      if (role !== 'member') await client.send(`PATCH /users/${user.id}`, { role });
      expect((await client.send(`GET /users?name=${user.name}`)).json).toEqual({ users: [{ ...user, role }] });
    }

    const runTest = (role) => async (client) => verifyUser(client, await createUser(client), role);
    const tests = { admin: runTest('admin'), member: runTest('member') };

    test.for(['admin', 'member'])('the %s test gets its own data alone', async (role) => {
      const clients = await prepareReplay(tests, { isNamed });
      await tests[role](clients[role]);
    });

    test.for([
      ['admin', 'member'],
      ['member', 'admin'],
    ])('each gets its own data in parallel, if the %s test starts first', async (roles) => {
      const clients = await prepareReplay(tests, { isNamed });
      const users = {};
      for (const role of roles) users[role] = await createUser(clients[role]);
      expect(users.admin.id).not.toBe(users.member.id);
      await Promise.all(roles.map((role) => verifyUser(clients[role], users[role], role)));
    });
  });
});

describe('a named test that pays and ships', () => {
  test('has no unsent write if it is unchanged', async () => {
    const { checkout } = await prepareReplay({ checkout: payAndShip });
    expect(await payAndShip(checkout)).toEqual(['replayed', 'replayed']);
    expect(await listUnsentWrites(checkout)).toEqual([]);
  });

  test('misses if it swaps the writes', async () => {
    const { checkout } = await prepareReplay({ checkout: payAndShip });
    const { result, text } = await checkout.send('POST /ship');
    expect(result).toBe('miss');
    expect(text).toContain('POST /pay');
  });

  test('finishes with an unsent write if it does not ship', async () => {
    const project = await recordTests({ checkout: payAndShip });
    const checkout = createTestClient(await startReplay(project), 'checkout');
    await checkout.send('POST /pay');
    const unsentWrites = await listUnsentWrites(checkout);
    expect(unsentWrites).toMatchObject([{ method: 'POST', target: '/ship' }]);
    expect(unsentWrites[0].file).toContain(project.files()[0].replace('recordings/', ''));
  });

  test('fails the wrapped command only if it does not ship', async () => {
    const project = await recordTests({ checkout: payAndShip, other: chargeAccount });
    expect((await runWrappedClient(project, ['POST /pay', 'POST /ship'], 'checkout')).status).toBe(0);
    const { status, stderr } = await runWrappedClient(project, ['POST /pay'], 'checkout');
    expect(status).not.toBe(0);
    for (const text of ['POST /ship', 'writes: false', 'strict: false']) expect(stderr).toContain(text);
    expect(stderr).toMatch(/not sent:\n +POST \/ship/);
  });

  test('may swap and omit writes under `strict: false`', async () => {
    const { swaps, omits } = await prepareReplay({ swaps: payAndShip, omits: payAndShip }, { config: 'strict: false' });
    expect(await sendRequests(swaps, 'POST /ship', 'POST /pay')).toEqual(['replayed', 'replayed']);
    expect(await sendRequests(omits, 'POST /pay')).toEqual(['replayed']);
    expect(await listUnsentWrites(omits)).toEqual([]);
  });

  describe.each(['strict', 'writes'])('with `%s: false` for its telemetry', (key) => {
    const runTest = (client) => sendRequests(client, 'POST /pay', 'POST /events', 'POST /ship');
    const config = `operations: { POST /events: { ${key}: false } }`;

    test('may omit the telemetry', async () => {
      const { checkout } = await prepareReplay({ checkout: runTest }, { config });
      expect(await payAndShip(checkout)).toEqual(['replayed', 'replayed']);
      expect(await listUnsentWrites(checkout)).toEqual([]);
    });

    test('may repeat the telemetry, and no other write', async () => {
      const { checkout } = await prepareReplay({ checkout: runTest }, { config });
      const results = await sendRequests(checkout, 'POST /pay', 'POST /events', 'POST /events', 'POST /pay');
      expect(results).toEqual(['replayed', 'replayed', 'replayed', 'miss']);
    });
  });

  describe('with a stub for one payment', () => {
    async function prepareStubbedReplay() {
      const { checkout } = await prepareReplay({ checkout: payAndShip });
      await checkout.send('POST /__wsrec/stubs', { when: { path: '/pay' }, reply: { status: 503 }, times: 1 });
      return checkout;
    }

    test('need not send the recorded payment', async () => {
      const checkout = await prepareStubbedReplay();
      expect(await payAndShip(checkout)).toEqual(['stubbed', 'replayed']);
      expect(await listUnsentWrites(checkout)).toEqual([]);
    });

    test('may still send the recorded payment', async () => {
      const checkout = await prepareStubbedReplay();
      const results = await sendRequests(checkout, 'POST /pay', 'POST /pay', 'POST /ship');
      expect(results).toEqual(['stubbed', 'replayed', 'replayed']);
    });
  });
});

describe('a named test', () => {
  test('learns a name and an amount that do not look random', async () => {
    const invoices = [
      { customer: 'Ada Lovelace', amount: 42 },
      { customer: 'Tim Cole', amount: 917 },
      { customer: 'Margaret Okonkwo', amount: 8 },
    ];
    async function runTest(client) {
      const invoice = invoices.shift();
      const created = await client.send('POST /invoices', invoice);
      return { invoice, created, read: await client.send(`GET /invoices/${created.json?.id}`) };
    }
    const { billing } = await prepareReplay({ billing: runTest });
    const { invoice, created, read } = await runTest(billing);
    expect(created).toMatchObject({ result: 'replayed', json: invoice });
    expect(read.json).toEqual({ id: created.json.id, ...invoice });
  });

  test("takes a login from another test's trace, where it does not count as unsent", async () => {
    const logIn = (client) => client.send('POST /login', { username: 'ada' });
    const authorize = (login) => ({ authorization: `Bearer ${login.json?.access_token}` });
    let cachedLogin;
    const { first, second } = await prepareReplay({
      async first(client) {
        cachedLogin = await logIn(client);
        await client.send('GET /orders', undefined, authorize(cachedLogin));
      },
      second: (client) => client.send('GET /profile', undefined, authorize(cachedLogin)),
    });

    const login = await logIn(second);
    expect(login.result).toBe('replayed');
    expect((await second.send('GET /profile', undefined, authorize(login))).json).toEqual({ plan: 'free' });
    expect((await first.send('GET /orders', undefined, authorize(login))).json).toEqual({ orders: [] });
    expect(await listUnsentWrites(first)).toEqual([]);
  });

  test("takes no other write from another test's trace", async () => {
    const { charges } = await prepareReplay({ checkout: payAndShip, charges: chargeAccount });
    expect(await sendRequests(charges, 'POST /pay')).toEqual(['miss']);
  });

  test('replays unnamed recordings if it has no trace', async () => {
    const wsrec = await startReplay(await recordTests({ charges: chargeAccount }, false));
    const response = await chargeAccount(createTestClient(wsrec, 'new test'));
    expect(response).toMatchObject({ result: 'replayed', json: { balance: -5 } });
  });

  test('keeps its cursor when another test is reset', async () => {
    const { first, second } = await prepareReplay({ first: payAndShip, second: payAndShip });
    for (const client of [first, second]) await client.send('POST /pay');
    await first.reset();
    expect(await sendRequests(first, 'POST /pay')).toEqual(['replayed']);
    expect(await sendRequests(second, 'POST /pay')).toEqual(['miss']);
  });

  test('is one file of format 3, with its exchanges in order', async () => {
    const project = await recordTests({ charges: chargeAccount });
    expect(project.files()).toHaveLength(1);
    const trace = JSON.parse(project.read(project.files()[0]));
    expect(trace).toMatchObject({ wsrec: 3, trace: 'test' });
    expect(trace.exchanges.map(({ request }) => request.method)).toEqual(['POST', 'GET']);
  });
});

test('an unsent write of unnamed traffic is only a warning', async () => {
  async function runTest(client) {
    const { id } = (await client.send('POST /tickets')).json;
    await client.send(`POST /tickets/${id}/close`);
  }
  const { status, stderr } = await runWrappedClient(await recordTests({ runTest }, false), ['POST /tickets']);
  expect(status).toBe(0);
  expect(stderr).toMatch(/warning: [^]*POST \/tickets\/\S+\/close/);
});

test('an unnamed test can send back an id from the response to a test that never used it', async () => {
  const createTicket = async (client) => (await client.send('POST /tickets')).json.id;
  async function closeTicket(client) {
    const id = await createTicket(client);
    return { id, response: await client.send(`POST /tickets/${id}/close`) };
  }
  const clients = await prepareReplay({ createTicket, closeTicket }, { isNamed: false });
  const { id, response } = await closeTicket(clients.closeTicket);
  expect(response).toMatchObject({ result: 'replayed', json: { id, state: 'closed' } });
  expect(await createTicket(clients.createTicket)).not.toBe(id);
});

test('a malformed trace gets an error with its file and line, and the other traces serve', async () => {
  const project = await recordTests({ checkout: payAndShip, charges: chargeAccount });
  const file = project.files().find((name) => project.read(name).includes('/ship'));
  const text = JSON.stringify({ ...JSON.parse(project.read(file)), variables: 5 }, null, 2);
  project.write(file, text);
  const lineNumber = text.split('\n').findIndex((line) => line.includes('"variables": 5')) + 1;

  const wsrec = await project.serve();
  expect((await chargeAccount(createTestClient(wsrec, 'charges'))).json).toEqual({ balance: -5 });
  expect((await wsrec.stop()).stderr).toContain(`error: ${file}:${lineNumber}: variables`);
});
