import { gzipSync } from 'node:zlib';
import { Validator } from '@seriousme/openapi-schema-validator';
import Ajv from 'ajv/dist/2020.js';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ConfigurationException, start } from '../../dist/index.cjs';
import { withForm } from '../support/client.js';
import { Project } from '../support/project.js';
import { withCassette, serveStubs, repeatSerially, withAdmin } from '../support/stubs.js';
import { createLatch, startUpstream } from '../support/upstream.js';

const createStub = (path, properties) => ({ when: { path }, reply: path, ...properties });
const getIds = ({ json }) => json.map(({ id }) => id);

describe('the stub API', () => {
  test('creates, lists, replaces and deletes runtime stubs', async () => {
    const { admin, text, send } = await serveStubs([createStub('/file', { id: 'file', tags: 'off' })]);
    const created = await admin('POST', '/stubs', { when: { method: 'GET', path: '/a/:id' }, reply: 'a' });
    expect(created).toMatchObject({ status: 201, json: { id: expect.any(String), source: 'posted', reply: 'a' } });
    const { id } = created.json;
    await admin('POST', '/stubs', [
      createStub('/b', { id: 'b/1' }),
      { id: 'c', when: { operation: 'Get', 'header:x-a': 1 }, reply: 'c' },
    ]);
    expect(await text('/a/1')).toBe('a');

    const idsByFilter = {
      '': ['b/1', 'c', id, 'file'],
      'path=/a/7': [id],
      'path=/a/:id&method=get': [id],
      'operation=Get': ['c'],
      'tag=off': ['file'],
      'source=file': ['file'],
      'when={"header:x-a":1}': ['c'],
    };
    for (const [filter, expected] of Object.entries(idsByFilter))
      expect.soft(getIds(await admin('GET', `/stubs?${filter}`)), filter).toEqual(expected);

    // The response to GET is a valid body for PUT.
    expect(
      (await admin('PUT', '/stubs/b%2F1', { ...(await admin('GET', '/stubs/b%2F1')).json, reply: 'new' })).status,
    ).toBe(200);
    expect(await text('/b')).toBe('new');
    const adminCalls = [
      ['POST', '/stubs', [createStub('/x'), createStub('/c', { id: 'c' })]],
      ['DELETE', '/stubs/file'],
      ['DELETE', `/stubs/${id}`],
      ['GET', `/stubs/${id}`],
    ];
    expect(await repeatSerially(4, async (i) => (await admin(...adminCalls[i])).status)).toEqual([409, 409, 200, 404]);
    expect((await send('/a/1')).result).toBe('miss');
    expect((await admin('DELETE', '/stubs?operation=Get')).json).toEqual({ removed: 1 });
    expect((await admin('DELETE', '/stubs')).json).toEqual({ removed: 1 });
    expect(getIds(await admin('GET', '/stubs'))).toEqual(['file']);
  });

  test('appends responses, sets the response to the nth call, and queues responses ahead of a file stub', async () => {
    const { admin, text } = await serveStubs([createStub('/file', { id: 'file' })]);
    await admin('POST', '/stubs', { id: 'q', when: { path: '/q' }, reply: 'one' });
    expect(await repeatSerially(2, () => text('/q'))).toEqual(['one', 'one']);
    await admin('POST', '/stubs/q/replies', [{ body: 'two' }, 'three']);
    await admin('PUT', '/stubs/q/replies/4', { body: 'fourth call' });
    expect(await repeatSerially(4, () => text('/q'))).toEqual(['two', 'fourth call', 'three', 'three']);

    for (const body of ['queued', 'again']) {
      await admin('POST', '/stubs/file/replies', { body });
      expect(await repeatSerially(3, () => text('/file'))).toEqual([body, '/file', '/file']);
    }
  });

  test("applies a file stub's conditions, scenario and call count to queued responses, and hides its secret variables from them", async () => {
    const scenario = { name: 's', is: ['started', 'twice'], set: 'twice' };
    const stubs = [createStub('/a', { id: 'a', auth: { bearer: 'the-token' }, scenario, reply: 'own' })];
    const { admin, text, send } = await serveStubs({ vars: { key: { value: 'hidden-key', secret: true } }, stubs });
    const sendAuthorized = () => text('/a', { headers: { authorization: 'Bearer the-token' } });
    expect(await sendAuthorized()).toBe('own');
    await admin('POST', '/stubs/a/replies', { body: '{{scenario.state}} {{json vars}}' });
    expect((await admin('PUT', '/stubs/a/replies/2', 'second')).json).toMatchObject({
      source: 'wsrec.yaml:1',
      queued: { nth: { 2: 'second' } },
    });
    expect([(await send('/a')).status, ...(await repeatSerially(3, sendAuthorized))]).toEqual([
      401,
      'second',
      'twice {}',
      'own',
    ]);

    await admin('POST', '/stubs/a/replies', { body: 'dropped' });
    await admin('DELETE', '/stubs');
    expect(await sendAuthorized()).toBe('own');
  });

  test('redacts outgoing credentials in the stub list, and secret variables in the scenario list', async () => {
    const response = { json: { access_token: 'as-written-0123456789' } };
    const outgoingRequest = { url: 'http://127.0.0.1:9', headers: { Authorization: 'Bearer LEAK' } };
    const stubs = [
      createStub('/a', { reply: response, scenario: { name: 's', data: { key: '{{vars.key}}' } } }),
      createStub('/b', { reply: { proxy: 'http://user:LEAK@127.0.0.1:9' }, webhooks: [outgoingRequest] }),
      createStub('/c', { reply: { proxy: outgoingRequest } }),
    ];
    const { admin, send } = await serveStubs({ vars: { key: { value: 'LEAK-key', secret: true } }, stubs });
    await send('/a');
    const [stubList, scenarioList] = await Promise.all(['/stubs', '/scenarios'].map((route) => admin('GET', route)));
    expect(stubList.text + scenarioList.text).not.toContain('LEAK');
    expect([stubList.json[0].reply, scenarioList.json[0].data]).toEqual([response, { key: 'redacted-key' }]);
  });

  test('expires runtime stubs and journal entries, and evicts the oldest at the size limit', async () => {
    const expiringProxy = await serveStubs({ expireAfter: '50ms' });
    await expiringProxy.admin('POST', '/stubs', [createStub('/a'), createStub('/b', { id: 'b', ttl: '1h' })]);
    await expect.poll(async () => (await expiringProxy.send('/a')).result).toBe('miss');
    expect(getIds(await expiringProxy.admin('GET', '/stubs'))).toEqual(['b']);
    await expect.poll(async () => (await expiringProxy.admin('GET', '/requests')).json).toEqual([]);

    const sizeLimitedProxy = await serveStubs({ limits: { postedSize: '4KB', journalSize: '64KB' } });
    for (let id = 0; id < 5; id++) await sizeLimitedProxy.admin('POST', '/stubs', { id, reply: 'x'.repeat(1000) });
    expect(getIds(await sizeLimitedProxy.admin('GET', '/stubs'))).toEqual(['4', '3', '2']);
    expect(sizeLimitedProxy.output.stderr).toContain('limits.postedSize (4 KB)');
    expect(await sizeLimitedProxy.admin('POST', '/stubs', { reply: 'x'.repeat(5000) })).toMatchObject({
      status: 413,
      text: expect.stringContaining('limits.postedSize'),
    });
    await repeatSerially(100, (i) => sizeLimitedProxy.send(`/${i}`));
    const { json } = await sizeLimitedProxy.admin('GET', '/requests');
    expect([json.length < 64, json.length > 20, json.at(-1).path]).toEqual([true, true, '/99']);
  });

  test('denies runtime stubs access to the environment, SQL, and files outside the configuration directory', async () => {
    const outsideProject = new Project();
    outsideProject.write('a.json', '["LEAK"]');
    const vars = {
      open: 'fine',
      fromEnv: { env: 'HIDDEN' },
      filled: '${HIDDEN}',
      called: "{{env 'HIDDEN'}}",
      derived: '{{vars.fromEnv}}',
      marked: { file: 'key.txt', secret: true },
    };
    const files = {
      'in.txt': '{{vars.open}}',
      'env.txt': "{{env 'HIDDEN'}}",
      '.env': 'LEAK',
      'key.txt': 'LEAK-marked',
      'more.yaml': '# LEAK',
    };
    const wsrec = await serveStubs(
      {
        vars,
        include: 'more.yaml',
        datasets: { rows: [{ a: '${HIDDEN}' }] },
        stubs: [
          createStub('/own', { id: 'own', reply: '${HIDDEN}', auth: { basic: { user: 'a', password: 'LEAK' } } }),
        ],
      },
      files,
      { env: { HIDDEN: 'LEAK' } },
    );
    const file = outsideProject.path('a.json');
    const forbiddenStubs = [
      ...[
        "{{env 'HIDDEN'}}",
        ...['fromEnv', 'filled', 'called', 'derived', 'marked'].map((name) => `{{vars.${name}}}`),
      ].map((response) => ({ reply: response })),
      ...[file, '../a.json', '.env', 'wsrec.yaml', 'more.yaml', 'key.txt', 'env.txt'].map((name) => ({
        reply: { file: name },
      })),
      ...['rows', file, { database: 'a.db', sql: 'SELECT 1' }].map((dataset) => ({ dataset, reply: '{{row}}' })),
      { reply: { json: { $file: file } } },
      { when: { body: { equalTo: { $file: file } } }, reply: 'x' },
      { reply: { proxy: { url: wsrec.url, ca: file } } },
      { auth: { jwt: { key: file } }, reply: 'x' },
      { reply: 'x', webhooks: [{ url: wsrec.url, file }] },
    ];
    for (const stub of forbiddenStubs) {
      const { status, text } = await wsrec.admin('POST', '/stubs', stub);
      expect.soft([status, text.includes('LEAK')], JSON.stringify(stub)).toEqual([400, false]);
    }
    await wsrec.admin('POST', '/stubs', [
      createStub('/all', { reply: '${HIDDEN} {{json vars}}' }),
      createStub('/file', { reply: { file: '{{request.query.n}}' } }),
    ]);
    expect([
      await wsrec.text('/all'),
      await wsrec.text('/file?n=in.txt'),
      (await wsrec.send('/file?n=env.txt')).status,
    ]).toEqual(['${HIDDEN} {"open":"fine"}', 'fine', 500]);
    expect((await wsrec.admin('GET', '/stubs/own')).json).toMatchObject({
      reply: '${HIDDEN}',
      auth: { basic: { password: 'redacted' } },
    });
  });
});

describe('the journal', () => {
  test('lists requests oldest first, and supports every filter', async () => {
    const { admin, send } = await serveStubs([
      createStub('/slow/**', { id: 'slow', reply: { delay: 1 } }),
      { id: 'any', when: { method: 'POST' }, reply: { json: { ok: true } } },
    ]);
    await send('/slow/a?x=1', { json: { n: 1 }, headers: { 'X-A': 'b' } });
    await send('/b', { json: { jsonrpc: '2.0', method: 'Sum', id: 1, n: 5 } });
    await send('/c');
    const { json: entries } = await admin('GET', '/requests');
    expect(entries[0]).toMatchObject({
      result: 'stubbed',
      method: 'POST',
      path: '/slow/a',
      target: '/slow/a?x=1',
      status: 200,
      stub: 'any',
      stubs: ['slow', 'any'],
      request: { query: { x: '1' }, headers: { 'x-a': 'b' }, body: '{"n":1}', json: { n: 1 } },
      response: { status: 200, json: { ok: true } },
    });
    expect(entries[2]).toMatchObject({ result: 'miss', status: 501, miss: { stub: { id: 'any' } } });

    const indexesByFilter = {
      'result=miss': [2],
      'stub=slow': [0],
      'stub=any&operation=Sum': [1],
      'path=/slow/*': [0],
      'method=get': [2],
      'when={"$.n":{"moreThan":2}}': [1],
      'limit=1': [2],
      [`after=${entries[0].id}`]: [1, 2],
    };
    for (const [filter, indexes] of Object.entries(indexesByFilter))
      expect.soft((await admin('GET', `/requests?${filter}`)).json, filter).toEqual(indexes.map((i) => entries[i]));
    expect((await admin('DELETE', '/requests?stub=slow')).json).toEqual({ removed: 1 });
    expect((await admin('GET', '/requests')).json).toEqual(entries.slice(1));
  });

  test('waits for a request count, and streams entries as server-sent events', async () => {
    const { admin, send, url } = await serveStubs([{ reply: 'x' }]);
    await send('/before');
    const abortController = new AbortController();
    onTestFinished(() => abortController.abort());
    const events = (await fetch(`${url}/__wsrec/events?path=/a`, { signal: abortController.signal })).body
      .pipeThrough(new TextDecoderStream())
      .getReader();
    const pendingQuery = admin('GET', '/requests?path=/a&count=2&timeout=30s');
    await send('/other');
    await send('/a', { body: 'one\n\ndata: two' });
    const [, id, data] = /^id: (\d+)\ndata: (.*)\n\n$/.exec((await events.read()).value);
    expect(JSON.parse(data)).toMatchObject({ id: Number(id), path: '/a', request: { body: 'one\n\ndata: two' } });
    await send('/a');
    expect((await pendingQuery).json).toHaveLength(2);
    expect((await admin('GET', '/requests?path=/a&count=3&timeout=20ms')).json).toHaveLength(2);
  });

  test('lists requests that the client aborted, and redacts a secret issued in a stream', async () => {
    const requestReceived = createLatch();
    const unresponsiveUpstream = await startUpstream(() => requestReceived.open());
    const stream = [{ json: { access_token: 'streamed-0123456789' } }];
    const stubs = [
      createStub('/slow', { id: 'slow', delay: '1h', scenario: { name: 's', set: 'waiting' } }),
      createStub('/stream', { reply: { stream } }),
    ];
    const { url, admin, send } = await serveStubs(
      stubs,
      {},
      { args: ['--mode', 'serve-transparent', '--upstream', unresponsiveUpstream.url] },
    );
    const abortController = new AbortController();
    const pendingRequests = ['/slow', '/silent'].map((path) =>
      fetch(url + path, { signal: abortController.signal }).catch(() => {}),
    );
    await requestReceived.opened;
    await expect.poll(async () => (await admin('GET', '/scenarios/s')).json.state).toBe('waiting');
    abortController.abort();
    await Promise.all(pendingRequests);
    const { json } = await admin('GET', '/requests?count=2');
    expect(json.map(({ path, result, stub, status }) => [path, result, stub, status]).sort()).toEqual([
      ['/silent', 'error', undefined, 0],
      ['/slow', 'stubbed', 'slow', 0],
    ]);

    await send('/stream');
    await send('/stream?was=streamed-0123456789');
    expect((await admin('GET', '/requests?limit=1')).json[0].target).toBe('/stream?was=redacted-access-token');
  });

  test.for(['record', 'transparent', 'serve'])('contains no secret in %s mode', async (mode) => {
    const tokenResponse = { access_token: 'issued-0123456789abcdef' };
    const upstream = await startUpstream(({ url }, response) => {
      response.setHeader('set-cookie', 'sid=cookie-0123456789abcdef').setHeader('content-type', 'application/json');
      if (url !== '/login') return { url };
      response.setHeader('content-encoding', 'gzip');
      return gzipSync(JSON.stringify(tokenResponse));
    });
    const stubs =
      mode === 'serve'
        ? [
            createStub('/login', {
              reply: { json: tokenResponse, headers: { 'set-cookie': 'sid=cookie-0123456789abcdef' } },
            }),
          ]
        : [];
    const wsrec = await serveStubs(
      { redact: ['$..iban'], stubs },
      {},
      { args: ['--mode', mode, '--upstream', upstream.url] },
    );
    await wsrec.send('/login', withForm('user=ann&password=hunter2'));
    await wsrec.send(`/use/${tokenResponse.access_token}?api_key=query-key`, {
      json: { iban: 'NO93', deep: { clientSecret: 'inner' } },
      headers: { authorization: 'Bearer header-token', cookie: 'sid=cookie-0123456789abcdef' },
    });
    await wsrec.send('/binary', { body: Buffer.from('\0\0password=unreadable') });
    const { text, json } = await wsrec.admin('GET', '/requests');
    expect(text).not.toMatch(/0123456789abcdef|hunter2|query-key|NO93|inner|header-token|unreadable/);
    expect(json).toMatchObject([
      {
        request: { body: 'user=ann&password=redacted-password' },
        response: { json: { access_token: expect.stringMatching(/^redacted-access-token/) } },
      },
      { request: { headers: { authorization: 'Bearer redacted-authorization' } } },
      { request: { omitted: 21 } },
    ]);
  });
});

test('isolates stubs, journal entries, scenarios and resets per cassette', async () => {
  const { admin, text, send } = await serveStubs([
    createStub('/s', { scenario: { name: 's' }, reply: '{{scenario.state}}' }),
  ]);
  const cassetteOne = withCassette('one');
  const cassetteTwo = withCassette('two');
  await admin('POST', '/stubs', createStub('/a', { id: 'a', reply: 'all' }));
  for (const [name, { headers }] of Object.entries({ one: cassetteOne, two: cassetteTwo })) {
    await admin('POST', '/stubs', createStub('/a', { id: 'a', reply: name }), headers);
    await admin('PUT', '/scenarios/s', { state: name }, headers);
  }
  const getResponseTexts = () =>
    repeatSerially(6, (i) => text(i < 3 ? '/a' : '/s', [cassetteOne, cassetteTwo, {}][i % 3]));
  expect(await getResponseTexts()).toEqual(['one', 'two', 'all', 'one', 'two', 'started']);
  expect(JSON.parse(await text('/__wsrec/c/one/__wsrec/requests')).map(({ cassette }) => cassette)).toEqual([
    'one',
    'one',
  ]);
  expect((await admin('GET', '/stubs?path=/a', undefined, cassetteOne.headers)).json.map(({ reply }) => reply)).toEqual(
    ['one', 'all'],
  );

  await admin('POST', '/reset', undefined, cassetteOne.headers);
  expect((await admin('GET', '/requests')).json).toHaveLength(4);
  expect(await getResponseTexts()).toEqual(['all', 'two', 'all', 'started', 'two', 'started']);
  await admin('DELETE', '/stubs', undefined, cassetteTwo.headers);
  expect(await text('/a', cassetteTwo)).toBe('all');
  await admin('POST', '/reset');
  expect([(await admin('GET', '/requests')).json, (await send('/a')).result, await text('/s', cassetteTwo)]).toEqual([
    [],
    'miss',
    'started',
  ]);
});

test('cancels the pending webhooks of a cassette when it is reset', async () => {
  const receiver = await startUpstream();
  const wsrec = await serveStubs([createStub('/a', { webhooks: [{ url: receiver.url, delay: '1h' }] })]);
  for (const name of ['one', 'two']) await wsrec.send('/a', withCassette(name));
  await wsrec.admin('POST', '/reset', undefined, withCassette('one').headers);
  expect((await wsrec.stop()).stderr.match(/wsrec closed before its delay had elapsed/g)).toHaveLength(1);
});

test('switches the mode at run time, and completes an in-flight request in its original mode', async () => {
  const responseLatch = createLatch();
  const upstream = await startUpstream(async ({ url, number }) => {
    if (url === '/held') await responseLatch.opened;
    return `reply ${number}`;
  });
  const project = new Project();
  const wsrec = withAdmin(await project.start(['proxy', '--upstream', upstream.url]));
  const sendInMode = async (mode, count = 1) => {
    expect((await wsrec.admin('PUT', '/mode', { mode })).json).toEqual((await wsrec.admin('GET', '/mode')).json);
    return repeatSerially(count, async () => {
      const { result, text } = await wsrec.send('/a');
      return `${result} ${text.slice(0, 7)}`;
    });
  };
  expect(
    [
      await sendInMode('SERVE'),
      await sendInMode('record', 2),
      await sendInMode('serve', 2),
      await sendInMode('override'),
    ].flat(),
  ).toEqual([
    'miss wsrec: ',
    'recorded reply 1',
    'recorded reply 2',
    'replayed reply 1',
    'replayed reply 2',
    'recorded reply 3',
  ]);
  const inFlightResponse = wsrec.send('/held');
  await expect.poll(() => upstream.requests).toHaveLength(4);
  expect([await sendInMode('transparent'), await sendInMode('serve')].flat()).toEqual([
    'forwarded reply 5',
    'replayed reply 3',
  ]);
  responseLatch.open();
  expect([(await inFlightResponse).result, await wsrec.text('/held')]).toEqual(['recorded', 'reply 4']);

  const offlineProxy = await serveStubs([]);
  expect(await offlineProxy.admin('PUT', '/mode', { mode: 'record' })).toMatchObject({
    status: 400,
    json: { field: 'mode', message: expect.stringContaining('needs an upstream') },
  });
});

test('rejects invalid input with a 400 that names the field', async () => {
  const { admin, send } = await serveStubs([createStub('/a', { id: 'a' })]);
  const cases = [
    ['POST', '/stubs', { repyl: {} }, 'repyl'],
    ['POST', '/stubs', { when: { '$.a': { lessThen: 1 } }, reply: {} }, 'when.$.a.lessThen'],
    ['POST', '/stubs', [createStub('/a'), { reply: { status: 99 } }], '[1].reply.status'],
    ['POST', '/stubs', { reply: { json: { a: ['{{nope}}'] } } }, 'reply.json.a[0]'],
    ['POST', '/stubs/a/replies', { delay: 'soon' }, 'replies[0].delay'],
    ['PUT', '/stubs/a/replies/0', { body: 'x' }, 'nth.0'],
    ['PUT', '/mode', { mode: 'serv' }, 'mode'],
    ['PUT', '/mode', {}, 'mode'],
    ['PUT', '/tags', { tags: 'a' }, 'tags'],
    ['PUT', '/scenarios/s', { stat: 'a' }, 'stat'],
    ['PUT', '/scenarios/s', { data: 5 }, 'data'],
    ['GET', '/requests?result=mis', undefined, 'result'],
    ['GET', '/requests?count=many', undefined, 'count'],
    ['GET', '/requests?when={"//a[":1}', undefined, 'when.//a['],
    ['DELETE', '/stubs?pth=/a', undefined, 'pth'],
  ];
  for (const [method, path, body, field] of cases)
    expect
      .soft(await admin(method, path, body), path)
      .toMatchObject({ status: 400, json: { field, message: expect.stringContaining(field) } });
  for (const body of ['{', '5', '']) expect((await send('/__wsrec/stubs', { method: 'POST', body })).status).toBe(400);
  expect(getIds(await admin('GET', '/stubs'))).toEqual(['a']);
});

test('describes every route in a valid OpenAPI document, conforms to it, and rejects unauthorized callers', async () => {
  const upstream = await startUpstream(() => ({ a: 1 }));
  const project = new Project({
    stubs: [createStub('/s', { id: 'id', scenario: { name: 'name' }, webhooks: [{ url: upstream.url }] })],
  });
  await project.record(upstream, ({ send }) => send('/a?x=1'));
  const [tokenProxy, loopbackProxy, allInterfacesProxy] = await Promise.all(
    [['--admin-token', 't0ken'], [], ['--host', '0.0.0.0']].map(async (args) =>
      withAdmin(await project.serve(...args)),
    ),
  );
  const tokenHeaders = { authorization: 'Bearer t0ken' };
  const document = (await tokenProxy.admin('GET', '/openapi.json', undefined, tokenHeaders)).json;
  expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
  const ajv = new Ajv({ strict: false });
  const getSchemaErrors = (value, { schema }) => {
    ajv.validate({ ...schema, components: document.components }, value);
    return ajv.errors;
  };

  const bodies = {
    Mode: { mode: 'SERVE' },
    Cassette: { cassette: null },
    Stubs: createStub('/b'),
    Stub: createStub('/s', { webhooks: [{ url: upstream.url }] }),
    Replies: [{ status: 500 }],
    Reply: 'x',
    Object: {},
    ScenarioChange: { state: 'x' },
    Tags: { tags: ['a'] },
    TestResult: { passed: true },
  };
  const params = { id: 'id', call: 1, name: 'name', file: encodeURIComponent(project.files()[0]) };
  const routes = Object.entries(document.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map((entry) => [path, ...entry]),
  );
  expect(routes).toHaveLength(34);
  for (const [path, method, { requestBody, responses, security }] of routes) {
    const target = path
      .slice('/__wsrec'.length)
      .replace('assets/{name}', 'assets/app.js')
      .replace(/\{(\w+)\}/g, (_, name) => params[name]);
    const pendingResponses = [
      tokenProxy.admin(method, target),
      tokenProxy.admin(method, target, undefined, { authorization: 'Bearer wrong' }),
      allInterfacesProxy.admin(method, target),
    ];
    for (const headers of [
      { origin: 'http://example.com' },
      { host: 'example.com' },
      { 'sec-fetch-site': 'cross-site' },
    ])
      pendingResponses.push(loopbackProxy.admin(method, target, undefined, headers));
    expect
      .soft(
        (await Promise.all(pendingResponses)).map(({ status }) => status),
        path,
      )
      .toEqual(security ? Array(6).fill(200) : [401, 403, 403, 403, 403, 403]);
    if (target === '/events') continue;

    for (const requestTarget of ['/s', '/a?x=1', '/a?x=2']) await tokenProxy.send(requestTarget);
    const [{ id: missId }] = (await tokenProxy.admin('GET', '/requests?path=/a&limit=1', undefined, tokenHeaders)).json;
    const requestContent = requestBody?.content['application/json'];
    const body =
      requestContent &&
      (bodies[requestContent.schema.$ref.split('/').pop()] ?? { request: missId, selector: 'query:x' });
    const { status, json, text } = await tokenProxy.admin(method, target, body, {
      ...tokenHeaders,
      ...(target === '/finish' && withCassette('a test').headers),
    });
    const responseContent = responses[status]?.content;
    expect.soft(responseContent, `${method} ${path} ${text.slice(0, 200)}`).toBeDefined();
    if (requestContent) expect.soft(getSchemaErrors(body, requestContent), path).toBeNull();
    if (json) expect.soft(getSchemaErrors(json, responseContent?.['application/json'] ?? {}), path).toBeNull();
  }
  expect(project.read('wsrec.yaml')).toContain('query:x');
  expect((await tokenProxy.send('/a?x=3')).result).toBe('replayed');
  expect(await tokenProxy.text('/__wsrec/metrics', { headers: tokenHeaders })).toMatch(
    /^# TYPE wsrec_requests_total counter\n[^]*^wsrec_requests_total\{result="replayed"\} [1-9]/m,
  );
});

test('exposes the admin operations on the object that start() returns', async () => {
  const wsrec = await start({
    config: false,
    dir: new Project().dir,
    vars: { who: 'all' },
    stubs: [createStub('/s', { scenario: { name: 's' }, reply: '{{vars.who}} {{scenario.state}}' })],
  });
  onTestFinished(wsrec.close);
  const cassette = wsrec.cassette('a test');
  const fetchText = async (url) => (await fetch(url)).text();
  const { id } = await cassette.addStub(createStub('/a', { reply: 'one' }));
  await cassette.appendReplies(id, 'two');
  await cassette.setReply(id, 3, { json: 3n ** 40n });
  await cassette.setScenario('s', { state: 'set' });
  expect(
    await repeatSerially(5, (i) =>
      fetchText([`${cassette.url}/a`, `${cassette.url}/s`, `${wsrec.url}/s`][Math.max(i - 2, 0)]),
    ),
  ).toEqual(['one', 'two', String(3n ** 40n), 'all set', 'all started']);
  expect(await cassette.requests({ stub: id, count: 3 })).toMatchObject(
    Array(3).fill({ cassette: 'a test', path: '/a' }),
  );
  expect([
    await wsrec.getMode(),
    await cassette.setTags(['x']),
    await wsrec.getTags(),
    await wsrec.recordings(),
    await wsrec.services(),
  ]).toEqual(['SERVE', ['x'], [], [], [{ kind: 'http', name: 'stubs', operations: ['/a', '/s'] }]]);
  await expect(wsrec.addStub({ repyl: 1 })).rejects.toThrow(ConfigurationException);
  await expect(wsrec.getStub('none')).rejects.toMatchObject({ code: 'WSREC_NOT_FOUND' });
  await expect(start({ config: false, stubs: [{ reply: '{{nope}}' }] })).rejects.toThrow(
    /^start\(\): stubs\[0\].reply.*"nope"/,
  );
  await cassette.reset();
  expect([await wsrec.listStubs({ source: 'posted' }), await wsrec.clearRequests()]).toEqual([[], 1]);
});
