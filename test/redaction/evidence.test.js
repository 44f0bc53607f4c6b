import { once } from 'node:events';
import { promisify } from 'node:util';
import { gunzipSync, gzipSync } from 'node:zlib';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { withXml } from '../support/client.js';
import { FORMATS, generateFromPattern, UUID } from '../support/credentials.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';
import { toBase64, encodeProtobufField } from './apis.js';

const generateHex = () => generateFromPattern('{h32}');
const withBearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const getQueryParameter = (url, name) => new URL(url, 'http://a').searchParams.get(name);

describe('a guessed secret', () => {
  test.for(['record', 'serve-record'])('distinguishes otherwise identical requests in %s mode', async (mode) => {
    const project = new Project();
    const keys = [generateHex(), generateHex(), generateHex()];
    const token = generateHex();
    const upstream = await startUpstream(({ url }) => `value ${keys.indexOf(getQueryParameter(url, 'key'))}`);
    const getValues = async (wsrec, order, sentToken = token) => {
      const texts = [];
      for (const i of order) texts.push(await wsrec.text(`/get?key=${keys[i]}&token=${sentToken}`));
      return texts;
    };
    const { value } = await project.record(upstream, (wsrec) => getValues(wsrec, [0, 1, 2]), '--mode', mode);
    expect(value).toEqual(['value 0', 'value 1', 'value 2']);
    for (const secret of [...keys, token]) expect(project.dumpFiles()).not.toContain(secret.slice(0, 12));

    project.commit();
    await project.record(upstream, (wsrec) => getValues(wsrec, [1, 0]));
    expect(project.git('status', '--porcelain')).toBe('');

    const wsrec = await project.serve();
    expect(await getValues(wsrec, [2, 0, 1], 'dummy')).toEqual(['value 2', 'value 0', 'value 1']);
    expect((await wsrec.send(`/get?key=${generateHex()}&token=dummy`)).result).toBe('miss');
  });

  test('selects the response when it is in a header', async () => {
    const project = new Project();
    const tenants = [generateHex(), generateHex(), undefined];
    const upstream = await startUpstream(({ headers }) => `tenant ${tenants.indexOf(headers['x-tenant-key'])}`);
    const getPlan = (wsrec, i) => wsrec.text('/plan', { headers: tenants[i] ? { 'x-tenant-key': tenants[i] } : {} });
    await project.record(upstream, async (wsrec) => [
      await getPlan(wsrec, 0),
      await getPlan(wsrec, 1),
      await getPlan(wsrec, 2),
    ]);
    for (const key of tenants.slice(0, 2)) expect(project.dumpFiles()).not.toContain(key);
    const wsrec = await project.serve();
    for (const i of [2, 1, 0]) expect(await getPlan(wsrec, i)).toBe(`tenant ${i}`);
  });

  test('is not inferred from a page token, or from a value that an earlier request sent as data', async () => {
    const project = new Project();
    const page = generateHex();
    const name = generateHex();
    await project.record(await startUpstream(() => ({ next: page })), async (wsrec) => {
      await wsrec.send('/items', { json: { name } });
      await wsrec.send(`/items?token=${page}&key=${name}`);
    });
    expect(project.dumpFiles()).not.toContain('redacted');
    expect((await project.run(['check'])).status).toBe(0);
  });

  test('is echoed on replay where the response has it under the same name', async () => {
    const project = new Project();
    const upstream = await startUpstream(({ url }) => ({ key: getQueryParameter(url, 'key') }));
    await project.record(upstream, (wsrec) => wsrec.send(`/get?key=${generateHex()}`));
    const wsrec = await project.serve();
    const key = generateHex();
    expect(await wsrec.text(`/get?key=${key}`)).toBe(JSON.stringify({ key }));
    expect(await wsrec.text('/__wsrec/requests')).not.toContain(key);
  });

  test('is listed by selector in the summary, as is an ambiguous value, until "redact" or "keep" names it', async () => {
    const key = generateHex();
    const sid = generateHex();
    const upstream = await startUpstream(() => ({ sid }));
    const recordInto = (project) => project.record(upstream, (wsrec) => wsrec.send(`/get?key=${key}`));
    const { stderr } = await recordInto(new Project());
    expect(stderr).toMatch(/were redacted.*\n {2}redact: \[query:key\] {2}or {2}keep: \[query:key\]\n/);
    expect(stderr).toMatch(/saved unredacted.*\n {2}redact: \[\$\.sid\] {2}or {2}keep: \[\$\.sid\]\n/);
    for (const value of [key, sid]) expect(stderr).not.toContain(value);

    const configuredProject = new Project('redact: [$.sid]\nkeep: [query:key]');
    expect((await recordInto(configuredProject)).stderr).not.toContain('redact:');
    expect([key, sid].map((value) => configuredProject.dumpFiles().includes(value))).toEqual([true, false]);
  });

  test('distinguishes requests when it is in a JSON-RPC path, and can be exempted with "keep"', async () => {
    const keys = [generateHex(), generateHex()];
    const upstream = await startUpstream(({ url }) => `node ${keys.indexOf(url.slice(4))}`);
    const getPeers = (wsrec, i) => wsrec.text(`/v3/${keys[i]}`, { json: { jsonrpc: '2.0', id: 1, method: 'peers' } });
    const recordInto = (project) =>
      project.record(upstream, async (wsrec) => [await getPeers(wsrec, 0), await getPeers(wsrec, 1)]);
    const project = new Project();
    const configuredProject = new Project('operations: { "/v3/:key": { keep: [path:key] } }');
    expect((await recordInto(project)).stderr).toMatch(/were redacted.*\n.*\[path:key\] {2}under "\/v3\/:key"/);
    expect(project.dumpFiles()).not.toContain(keys[0]);
    const wsrec = await project.serve();
    expect([await getPeers(wsrec, 1), await getPeers(wsrec, 0)]).toEqual(['node 1', 'node 0']);
    expect((await recordInto(configuredProject)).stderr).not.toContain('redact:');
    expect(configuredProject.dumpFiles()).toContain(keys[0]);
  });
});

test('lists a random value in a leading path segment, a custom header or a lone "key" field as ambiguous, but not an id', async () => {
  const pathValue = generateHex();
  const headerValue = generateHex();
  const bodyValue = generateHex();
  const id = generateHex();
  const upstream = await startUpstream(() => ({ id }));
  const headers = {
    'x-shop': headerValue,
    traceparent: `00-${generateHex()}-01`,
    'x-amz-content-sha256': generateHex(),
    'x-amz-date': '20261224T215137Z',
    'idempotency-key': generateHex(),
  };
  const getRates = (wsrec, key) => wsrec.send(`/api/v1/${key}/rates`, { headers, json: { key: bodyValue } });
  const recordInto = (project) =>
    project.record(upstream, async (wsrec) => {
      await getRates(wsrec, pathValue);
      for (const target of [`/tracks/${generateHex()}`, `/v2/${id}/servers`]) await wsrec.send(target);
    });
  const { stderr } = await recordInto(new Project());
  expect(stderr.split('saved unredacted')[1].match(/keep: .*/g)).toEqual([
    'keep: [$.key]',
    'keep: [header:x-shop]',
    'keep: [path:key]  under "/api/v1/:key/**" in "operations"',
  ]);

  const configuredProject = new Project(
    'redact: [$.key, header:x-shop]\noperations: { "/api/v1/:key/**": { redact: [path:key] } }',
  );
  expect((await recordInto(configuredProject)).stderr).not.toContain('redact:');
  for (const value of [pathValue, headerValue, bodyValue]) expect(configuredProject.dumpFiles()).not.toContain(value);
  expect((await getRates(await configuredProject.serve(), 'dummy')).result).toBe('replayed');
});

test('learns and binds generated names in requests with an API key, whether the key is real or a dummy', async () => {
  const project = new Project();
  const key = generateHex();
  const upstream = await startUpstream(({ url }) => ({ name: url.split(/[/?]/)[2] }));
  const runSuite = async (wsrec, sentKey) => {
    for (const name of [generateFromPattern(UUID), generateFromPattern(UUID)])
      expect(await wsrec.text(`/boards/${name}?key=${sentKey}`, { method: 'PUT' })).toBe(JSON.stringify({ name }));
  };
  await project.record(upstream, (wsrec) => runSuite(wsrec, key));
  const learningRun = await project.serve('--learn');
  await runSuite(learningRun, 'dummy');
  expect((await learningRun.stop()).stderr).toContain('learned 2 generated values');
  for (const sentKey of [key, 'dummy']) await runSuite(await project.serve(), sentKey);
});

test('learns generated names that were redacted as guessed secrets, by their hashes', async () => {
  const project = new Project();
  const values = new Map();
  const realToken = generateHex();
  const upstream = await startUpstream(({ url, method, body }) => {
    const key = getQueryParameter(url, 'key');
    if (method === 'PUT') values.set(key, String(body));
    return { key, value: values.get(key) };
  });
  const runSuite = async (wsrec, token, order = ['red', 'green', 'blue']) => {
    for (const value of order) {
      const key = generateHex();
      await wsrec.send(`/pair?key=${key}&token=${token}`, { method: 'PUT', body: value });
      expect(await wsrec.text(`/pair?key=${key}&token=${token}`)).toBe(JSON.stringify({ key, value }));
    }
  };
  await project.record(upstream, (wsrec) => runSuite(wsrec, realToken));
  const learningRun = await project.serve('--learn');
  await runSuite(learningRun, realToken);
  expect((await learningRun.stop()).stderr).toContain('learned 3 generated values');
  await runSuite(await project.serve(), 'dummy', ['blue', 'red', 'green']);
});

test('redacts a value from file names and the index once it is used as a credential, and distinguishes users', async () => {
  const project = new Project();
  const handles = { ann: generateHex(), bob: generateHex() };
  const findUser = (text) => Object.keys(handles).find((user) => text.includes(handles[user]));
  const upstream = await startUpstream(({ url, headers }) =>
    url.startsWith('/open') ? { handle: handles[url.slice(6)] } : `${findUser(url + headers.authorization)}`,
  );
  const runScenario = async (wsrec) => {
    const issuedHandles = [];
    for (const user of ['ann', 'bob']) issuedHandles.push(JSON.parse(await wsrec.text(`/open/${user}`)).handle);
    const texts = [];
    for (const handle of [...issuedHandles, issuedHandles[0]]) texts.push(await wsrec.text(`/${handle}/state`));
    for (const handle of issuedHandles.reverse()) texts.push(await wsrec.text('/me', withBearer(handle)));
    return texts;
  };
  const expected = ['ann', 'bob', 'ann', 'bob', 'ann'];
  const areHandlesRedacted = () =>
    Object.values(handles).every((handle) => !project.dumpFiles().includes(handle.slice(0, 16)));
  // SERVE_RECORD reads its own recordings back, so they are also in the index database.
  const { value } = await project.record(
    upstream,
    async (wsrec) => [await runScenario(wsrec), areHandlesRedacted()],
    '--mode',
    'serve-record',
  );
  expect([value, areHandlesRedacted()]).toEqual([[expected, true], true]);
  expect(await runScenario(await project.serve())).toEqual(expected);
});

test('does not redact an environment variable whose value is short, a path or plain words', async () => {
  const env = {
    A_KEY: 'a1b2',
    B_KEY: '/etc/ssl/shop2026.key',
    C_TOKEN: 'not-a-real-token',
    D_PUBLIC_KEY: generateHex(),
    E: generateHex(),
  };
  const project = new Project();
  const wsrec = await project.start(
    ['record', '--upstream', (await startUpstream(() => ({ all: Object.values(env) }))).url],
    { env },
  );
  await wsrec.send('/');
  await wsrec.stop();
  expect(project.exchanges()[0].response.body.json.all).toEqual(Object.values(env));
});

test('redacts a credential in the path of the upstream URL', async () => {
  const project = new Project();
  const token = generateFromPattern(FORMATS['telegram-token']);
  const { url } = await startUpstream();
  const { stderr } = await project.record({ url: `${url}/bot${token}` }, (wsrec) => wsrec.send('/getMe'));
  expect(project.dumpFiles() + stderr).not.toContain(token.slice(-20));
  expect(await (await project.serve()).text('/getMe')).toBe('reply 1');
});

test("redacts a token offered as a WebSocket subprotocol, and echoes the client's token on replay", async () => {
  const server = new WebSocketServer({
    host: '127.0.0.1',
    port: 0,
    handleProtocols: (protocols) => [...protocols].at(-1),
  });
  onTestFinished(() => server.close());
  server.on('connection', (socket) => socket.send('hello', () => socket.close(1000)));
  await once(server, 'listening');
  const receiveGreeting = async ({ url }, token) => {
    const socket = new WebSocket(url.replace('http', 'ws'), ['graphql-ws', `bearer.${token}`]);
    const [[message]] = await Promise.all([once(socket, 'message'), once(socket, 'close')]);
    return [socket.protocol, String(message)];
  };
  const project = new Project();
  const token = generateFromPattern('{a40}');
  const { stderr } = await project.record({ url: `http://127.0.0.1:${server.address().port}` }, (wsrec) =>
    receiveGreeting(wsrec, token),
  );
  expect(project.dumpFiles() + stderr).not.toContain(token);
  const wsrec = await project.serve();
  for (const sentToken of [token, 'dummy'])
    expect(await receiveGreeting(wsrec, sentToken)).toEqual([`bearer.${sentToken}`, 'hello']);
  expect(await wsrec.text('/__wsrec/requests')).not.toContain(token);
});

test('preserves the type of a secret in its placeholder, and recognizes the placeholder in a later request', async () => {
  const project = new Project();
  const token = generateFromPattern('{b43}=');
  const upstream = await startUpstream(({ url }, response) => {
    if (url === '/xml')
      return void response.setHeader('content-type', 'text/xml').end('<a><password>480213</password></a>');
    if (url !== '/') return 'revoked';
    return {
      password: 480213,
      access_token: token,
      SecretString: JSON.stringify({ port: 5432, login: 'hunter2' }),
      file: toBase64('{"secret":"hunter2","user":"ann"}'),
    };
  });
  const runScenario = async (wsrec) => {
    const response = JSON.parse(await wsrec.text('/'));
    expect(await wsrec.text(`/revoke/${encodeURIComponent(response.access_token)}`)).toBe('revoked');
    return [response, await wsrec.text('/xml', withXml('<a/>'))];
  };
  await project.record(upstream, runScenario);
  const [response, document] = await runScenario(await project.serve());
  expect(response.password).toBeGreaterThan(2147400000);
  expect(document).toMatch(/<password>21474\d{5}</);
  expect(atob(response.access_token)).toMatch(/^redacted-access-token-x/);
  expect(JSON.parse(response.SecretString)).toEqual({
    port: expect.any(Number),
    login: expect.stringMatching(/^redacted-/),
  });
  expect(JSON.parse(atob(response.file))).toEqual({ secret: expect.stringMatching(/^redacted-/), user: 'ann' });
  expect((await project.run(['check'])).status).toBe(0);
});

test('combines the "redact" lists of all matching operation patterns', async () => {
  const project = new Project({
    operations: {
      '/shops/:shop/**': { redact: ['$.iban', 'path:shop'] },
      'POST /shops/*/orders': { redact: ['$.card'] },
      Pay: { redact: ['$.holder'] },
    },
  });
  const sendPayment = (wsrec, [shop, iban, card, holder]) =>
    wsrec.text(`/shops/${shop}/orders`, { json: { jsonrpc: '2.0', id: 1, method: 'Pay', iban, card, holder } });
  const values = ['corner-shop', 'DE8937040044', 'visa-4111', 'Ann Lee'];
  await project.record(await startUpstream(), (wsrec) => sendPayment(wsrec, values));
  expect(values.filter((value) => project.dumpFiles().includes(value))).toEqual([]);
  expect(await sendPayment(await project.serve(), ['a', 'b', 'c', 'd'])).toBe('reply 1');
});

test('replays a recording in which a non-secret value was redacted', async () => {
  const project = new Project();
  const request = {
    method: 'POST',
    target: '/pods?signature=redacted-signature',
    body: { json: { secret: { secretName: 'redacted-secret' } } },
  };
  project.write('recordings/old.json', { wsrec: 1, exchanges: [{ request, response: { status: 201 } }] });
  const { status } = await (
    await project.serve()
  ).send(`/pods?signature=${generateFromPattern('{s88}')}`, { json: { secret: { secretName: 'tls' } } });
  expect(status).toBe(201);
});

test('redacts a secret in a protobuf Any by its field name, and keeps the message decodable', async () => {
  const project = new Project();
  project.write(
    'jobs.proto',
    `syntax = "proto3"; package jobs; import "google/protobuf/any.proto";
    service Jobs { rpc Run(Job) returns (Job); }
    message Job { google.protobuf.Any detail = 1; }
    message Login { string user = 1; string password = 2; }`,
  );
  const definition = loadSync(project.path('jobs.proto'));
  const { Jobs } = grpc.loadPackageDefinition(definition).jobs;
  const createJob = (password) => ({
    detail: {
      type_url: 'type.googleapis.com/jobs.Login',
      value: Buffer.concat([encodeProtobufField(1, 'ann'), encodeProtobufField(2, password)]),
    },
  });
  const requestPassword = generateFromPattern('{a14}');
  const responsePassword = generateFromPattern('{a14}');
  const server = new grpc.Server();
  onTestFinished(() => server.forceShutdown());
  server.addService(Jobs.service, { Run: (_, callback) => callback(null, createJob(responsePassword)) });
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  const runJob = async (wsrec, password) => {
    const client = new Jobs(`127.0.0.1:${wsrec.port}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    const { detail } = await promisify(client.Run.bind(client))(createJob(password)).finally(() => client.close());
    return detail.value;
  };
  await project.record(
    { url: `http://127.0.0.1:${port}` },
    (wsrec) => runJob(wsrec, requestPassword),
    '--proto',
    'jobs.proto',
  );
  const [{ request, response }] = project.exchanges();
  for (const { json } of [request.messages[0], response.body.events[0]])
    expect(json.detail.value).toEqual({ user: 'ann', password: expect.stringMatching(/^redacted-password/) });

  const value = await runJob(await project.serve(), 'dummy');
  expect(value).toEqual(createJob(/redacted.*/.exec(value.toString())[0]).detail.value);
});

test('redacts a gRPC `key` of type bytes only if its text is random', async () => {
  const project = new Project();
  project.write(
    'profiles.proto',
    `syntax = "proto3";
    service Profiles { rpc Get(Query) returns (Query); }
    message Query { bytes key = 1; int32 limit = 2; }`,
  );
  const { Profiles } = grpc.loadPackageDefinition(loadSync(project.path('profiles.proto')));
  const server = new grpc.Server();
  onTestFinished(() => server.forceShutdown());
  server.addService(Profiles.service, { Get: ({ request }, callback) => callback(null, request) });
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  const readableKey = 'users/profile-that-does-not-exist';
  const randomKey = 'q7Zk2LxV9mRt4WbN8cYh3PdF';
  const getKeys = async (wsrec) => {
    const client = new Profiles(`127.0.0.1:${wsrec.port}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    for (const key of [readableKey, randomKey])
      await promisify(client.Get.bind(client))({ key: Buffer.from(key), limit: 1 });
    client.close();
  };
  await project.record({ url: `http://127.0.0.1:${port}` }, getKeys, '--proto', 'profiles.proto');
  expect(project.exchanges().map(({ response }) => response.body.events[0].json.key)).toContain(toBase64(readableKey));
  expect(project.dumpFiles()).not.toContain(toBase64(randomKey));
});

test('redacts a secret in both the decoded and the wire form of a compressed object', async () => {
  const project = new Project();
  const handle = generateHex();
  const upstream = await startUpstream(({ url }, response) => {
    if (url === '/me') return 'ann';
    response.writeHead(200, { 'content-encoding': 'gzip', 'x-amz-request-id': '1', etag: '"1"' });
    response.end(gzipSync(JSON.stringify({ handle })));
  });
  await project.record(upstream, async (wsrec) => [
    await wsrec.send('/box/a.json'),
    await wsrec.send('/me', withBearer(handle)),
  ]);
  const { wire } = project.exchanges().find(({ request }) => request.target !== '/me').response.body;
  expect(String(gunzipSync(Buffer.from(wire.base64, 'base64')))).toMatch(/^\{"handle":"redacted-/);
  expect(String(gunzipSync((await (await project.serve()).send('/box/a.json')).bytes))).toMatch(/redacted-handle/);
});
