import { rmSync, symlinkSync } from 'node:fs';
import { connect } from 'node:http2';
import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { sendRequest, sendRaw } from '../support/client.js';
import { Project } from '../support/project.js';
import { withCassette, getValidationErrors, serveStubs, repeatSerially, withAdmin } from '../support/stubs.js';
import { createLatch, createCertificate, startUpstream } from '../support/upstream.js';

const createStub = (path, properties) => ({ when: { path }, ...properties });

describe('order and limits', () => {
  test('orders stubs by priority, then runtime stubs newest first, then file order', async () => {
    const wsrec = await serveStubs(
      {
        include: ['stubs/*.yaml'],
        stubs: [
          createStub('/a', { reply: 'first in file', times: 1 }),
          createStub('/**', { reply: 'second in file', times: 1 }),
          { reply: 'low', priority: -1 },
          {
            when: { method: 'GET', path: '/:x' },
            id: 'top',
            title: 'Zuerst → 1',
            reply: 'high',
            priority: 2,
            times: 1,
          },
        ],
      },
      {
        'stubs/b.yaml': [createStub('/a', { reply: 'b', times: 1 })],
        'stubs/a.yaml': `stubs: [{ reply: a1, times: 1 }]\n---\n- { reply: a2, times: 1 }`,
      },
    );
    for (const response of ['older', 'newer'])
      await wsrec.admin('POST', '/stubs', createStub('/a', { reply: response, times: 1 }));
    const responses = await repeatSerially(9, () => wsrec.send('/a'));
    expect(responses.map(({ text }) => text)).toEqual([
      'high',
      'newer',
      'older',
      'first in file',
      'second in file',
      'a1',
      'a2',
      'b',
      'low',
    ]);
    expect(responses[0].headers).toMatchObject({
      'x-wsrec-result': 'stubbed',
      'x-wsrec-stub': 'top',
      'x-wsrec-stub-title': 'Zuerst %E2%86%92 1',
    });
  });

  test('applies "then" after the last response of a list, and keeps a separate index per cassette', async () => {
    const thenValues = ['last', 'loop', 'gone', 'next'];
    const wsrec = await serveStubs([
      ...thenValues.map((then) => createStub(`/${then}`, { replies: [{ status: 201 }, { status: 202 }], then })),
      createStub('/nth', { reply: {}, nth: { 2: { status: 500 } } }),
      { reply: { status: 404 } },
    ]);
    const getStatuses = (path, request) => repeatSerially(4, async () => (await wsrec.send(path, request)).status);
    expect(await Promise.all([...thenValues, 'nth'].map((path) => getStatuses(`/${path}`)))).toEqual([
      [201, 202, 202, 202],
      [201, 202, 201, 202],
      [201, 202, 410, 410],
      [201, 202, 404, 404],
      [200, 500, 200, 200],
    ]);
    expect(await getStatuses('/gone', withCassette('other'))).toEqual([201, 202, 410, 410]);
    await wsrec.admin('POST', '/reset');
    expect(await getStatuses('/next')).toEqual([201, 202, 404, 404]);
  });

  test('keeps limits, counters and scenarios exact under concurrent requests', async () => {
    const wsrec = await serveStubs([
      createStub('/limited', { times: 7, reply: 'yes' }),
      createStub('/counted', { reply: "{{counter 'n'}}" }),
      createStub('/ticket', { scenario: { name: 'ticket', is: 'started', set: 'sold' }, reply: 'yes' }),
      createStub('/sum', {
        scenario: { name: 'sum', initial: { n: 0 }, data: { n: '{{add scenario.data.n 1}}' } },
        reply: '{{scenario.data.n}}',
      }),
      { reply: 'no' },
    ]);
    const sendConcurrentRequests = (path) => Promise.all(Array.from({ length: 40 }, () => wsrec.text(path)));
    const [limitedTexts, counterTexts, ticketTexts, sumTexts] = await Promise.all(
      ['/limited', '/counted', '/ticket', '/sum'].map(sendConcurrentRequests),
    );
    expect([limitedTexts, ticketTexts].map((texts) => texts.filter((text) => text === 'yes').length)).toEqual([7, 1]);
    for (const texts of [counterTexts, sumTexts])
      expect(texts.map(Number).sort((a, b) => a - b)).toEqual(Array.from({ length: 40 }, (_, i) => i + 1));
  });

  test('expires a stub after its "ttl", and matches with the probability in "chance"', async () => {
    const wsrec = await serveStubs({
      seed: 1,
      stubs: [
        createStub('/brief', { ttl: '1ms', reply: 'yes' }),
        createStub('/long', { ttl: '1h', reply: 'yes' }),
        ...['0%', '30%', 1].map((chance) => createStub(`/${parseInt(chance)}`, { chance, reply: 'yes' })),
      ],
    });
    expect(await wsrec.text('/brief')).toContain('It matches, but its "ttl" has expired.');
    expect(await wsrec.text('/long')).toBe('yes');
    const countMatches = async (path, count) =>
      (await repeatSerially(count, () => wsrec.text(path))).filter((text) => text === 'yes').length;
    expect([await countMatches('/0', 20), await countMatches('/1', 20)]).toEqual([0, 20]);
    expect(Math.abs((await countMatches('/30', 200)) - 60)).toBeLessThan(20);
  });

  test('enables stubs, responses and rows by tag, globally or per cassette', async () => {
    const wsrec = await serveStubs({
      tags: 'calm',
      stubs: [
        createStub('/a', { tags: 'outage', reply: 'down' }),
        createStub('/a', {
          then: 'loop',
          replies: ['always', { body: 'calm', tags: ['calm'] }, { body: 'busy', tags: 'busy' }],
        }),
        createStub('/row', {
          dataset: {
            rows: [
              { v: 1, on: 'calm' },
              { v: 2, on: 'busy' },
            ],
            tagsFrom: 'on',
          },
          reply: '{{row.v}}',
        }),
      ],
    });
    const getResponseTexts = async (request) => [
      ...(await repeatSerially(3, () => wsrec.text('/a', request))),
      await wsrec.text('/row', request),
    ];
    expect(await getResponseTexts()).toEqual(['always', 'calm', 'always', '1']);
    await wsrec.admin('PUT', '/tags', { tags: ['busy'] });
    await wsrec.admin('PUT', '/tags', ['outage', 'calm'], withCassette('x').headers);
    expect([await getResponseTexts(), await getResponseTexts(withCassette('x'))]).toEqual([
      ['always', 'busy', 'always', '2'],
      ['down', 'down', 'down', '1'],
    ]);
  });

  test('transitions a scenario between states and retains its data', async () => {
    const createCartStub = (method, scenario, response) => ({
      when: { method, path: '/cart' },
      scenario: { name: 'cart', ...scenario },
      reply: response,
    });
    const wsrec = await serveStubs([
      createCartStub(
        'POST',
        { set: 'filled', data: { items: '{{concat scenario.data.items (list request.json)}}' } },
        '{{scenario.previous.state}} to {{scenario.state}}',
      ),
      createCartStub('GET', { initial: { items: [] } }, { json: '{{scenario.data.items}}' }),
      createCartStub('DELETE', { is: 'filled', set: 'empty', data: { items: [] } }, { status: 204 }),
    ]);
    expect(await wsrec.text('/cart', { method: 'DELETE' })).toContain(
      'the scenario "cart" is "started", and has to be "filled"',
    );
    expect(await repeatSerially(2, (n) => wsrec.text('/cart', { json: { n, text: '{{uuid}}' } }))).toEqual([
      'started to filled',
      'filled to filled',
    ]);
    expect(await wsrec.json('/cart')).toEqual([0, 1].map((n) => ({ n, text: '{{uuid}}' })));
    expect(await wsrec.json('/cart', withCassette('other'))).toEqual([]);
    expect((await wsrec.send('/cart', { method: 'DELETE' })).status).toBe(204);
    expect(await wsrec.json('/cart')).toEqual([]);
  });
});

describe('responses', () => {
  const bytes = Buffer.from([0, 255, 123, 123, 1]);

  test('sends content verbatim, with an inferred Content-Type', async () => {
    const largeBody = Buffer.alloc(300_000, 7);
    const cases = [
      [{ json: { a: null, b: [1.5] } }, '{"a":null,"b":[1.5]}', 'application/json'],
      [{ json: null }, 'null', 'application/json'],
      [{ body: 'plain' }, 'plain', 'text/plain; charset=utf-8'],
      [{ body: '<a/>' }, '<a/>', 'text/xml; charset=utf-8'],
      [
        { body: 'ü', headers: { 'content-type': 'text/plain; charset=iso-8859-1', 'content-length': 99 } },
        Buffer.from([0xfc]),
        'text/plain; charset=iso-8859-1',
      ],
      [{ body: '\\{{a}} {{request.method}}' }, '{{a}} GET', 'text/plain; charset=utf-8'],
      [{ json: ['{{a}}'], template: false }, '["{{a}}"]', 'application/json'],
      [{ file: 'a.png' }, bytes, 'image/png'],
      [{ file: 'large.bin' }, largeBody, 'application/octet-stream'],
      [{ file: 'a.json.hbs' }, '{"m": "GET"}', 'application/json'],
      [{ base64: bytes.toString('base64') }, bytes, 'application/octet-stream'],
      [{ base64: gzipSync(bytes).toString('base64') }, bytes, 'application/octet-stream'],
      [
        { status: 'NOT_FOUND', error: { message: 'No.', code: 'E1' } },
        '{"message":"No.","code":"E1"}',
        'application/json',
      ],
    ];
    const wsrec = await serveStubs(
      { limits: { parseSize: '100KB' }, stubs: cases.map(([response], i) => createStub(`/${i}`, { reply: response })) },
      { 'a.png': bytes, 'large.bin': largeBody, 'a.json.hbs': '\ufeff{"m": "{{request.method}}"}' },
    );
    for (const [i, [response, content, type]] of cases.entries()) {
      const actual = await wsrec.send(`/${i}`);
      expect
        .soft([actual.bytes.toString('hex'), actual.headers['content-type'], actual.status], JSON.stringify(response))
        .toEqual([Buffer.from(content).toString('hex'), type, response.status ? 404 : 200]);
    }
  });

  test('sends repeated headers and trailers, and keeps the cassette prefix in a redirect', async () => {
    const wsrec = await serveStubs([
      {
        reply: {
          status: 302,
          headers: { 'Set-Cookie': ['a=1', 'b=2'], location: '/next' },
          trailers: { 'x-sum': '{{add 1 2}}' },
          body: 'x',
        },
      },
    ]);
    expect(await wsrec.send('/')).toMatchObject({
      status: 302,
      headers: { 'set-cookie': ['a=1', 'b=2'], location: '/next' },
      trailers: { 'x-sum': '3' },
    });
    expect((await wsrec.send('/__wsrec/c/one/')).headers.location).toBe('/__wsrec/c/one/next');
  });

  test('allows a localhost origin to call a stub, and does not count its preflight against "times"', async () => {
    const wsrec = await serveStubs([createStub('/a', { times: 1, reply: { status: 500 } })]);
    const origin = 'http://localhost:5173';
    expect(
      (await wsrec.send('/a', { method: 'OPTIONS', headers: { origin, 'access-control-request-method': 'PUT' } }))
        .status,
    ).toBe(204);
    expect(await wsrec.send('/a', { method: 'PUT', headers: { origin } })).toMatchObject({
      status: 500,
      headers: { 'access-control-allow-origin': origin },
    });
  });

  test('streams parts separately as text, NDJSON or server-sent events', async () => {
    const wsrec = await serveStubs([
      createStub('/text', { reply: { stream: ['a', { body: 'b', delay: 20 }] } }),
      createStub('/lines', {
        reply: { stream: { $repeat: '{{request.query.n}}', $item: { json: { i: '{{index}}' } } } },
      }),
      createStub('/events', {
        reply: {
          stream: [
            { event: 'tick', id: 1, json: { a: 1 } },
            { id: 2, body: 'x\ny' },
          ],
        },
      }),
      createStub('/endless', { reply: { stream: ['{{index}} '], interval: '5ms', loop: true } }),
    ]);
    expect((await wsrec.send('/text')).parts.map(String)).toEqual(['a', 'b']);
    expect(await wsrec.send('/lines?n=2')).toMatchObject({
      text: '{"i":0}\n{"i":1}\n',
      headers: { 'content-type': 'application/x-ndjson' },
    });
    expect(await wsrec.send('/events')).toMatchObject({
      text: 'event: tick\nid: 1\ndata: {"a":1}\n\nid: 2\ndata: x\ndata: y\n\n',
      headers: { 'content-type': 'text/event-stream' },
    });
    expect(await wsrec.text('/endless', { onPart: (_, count) => count === 3 && 'abort' })).toMatch(/^0 1 2 /);
    expect(await wsrec.stop()).toMatchObject({ status: 0, stderr: expect.stringContaining('4 requests: 4 stubbed') });
  });

  test('applies a fixed, range, list or increasing delay, and a delay-only stub delays the next match', async () => {
    const wsrec = await serveStubs([
      createStub('/fixed', { reply: { status: 201, delay: '80ms' } }),
      createStub('/range', { delay: '60ms..90ms', reply: { status: 201 } }),
      createStub('/choice', { delay: [70, '0.08s'], reply: { status: 201 } }),
      createStub('/grows', { delay: { step: '50ms', max: '100ms' }, reply: { status: 201 } }),
      createStub('/only', { delay: 40 }),
      createStub('/only', { reply: { delay: 40 } }),
      { reply: { status: 202 } },
    ]);
    // Only the lower bound is asserted, since a loaded machine can add any amount of latency.
    for (const [path, minDelayMs, status] of [
      ['fixed', 80],
      ['range', 60],
      ['choice', 70],
      ['grows', 0],
      ['grows', 50],
      ['grows', 100],
      ['only', 80, 202],
    ]) {
      const startTime = performance.now();
      expect((await wsrec.send(`/${path}`)).status).toBe(status ?? 201);
      expect(performance.now() - startTime, path).toBeGreaterThan(minDelayMs - 3);
    }
  });

  test('injects each fault type, and shuts down while responses are pending', async () => {
    const wsrec = await serveStubs([
      ...['reset', 'empty', 'hang'].map((fault) => createStub(`/${fault}`, { reply: { fault } })),
      createStub('/truncate', { reply: { fault: 'truncate', body: '0123456789' } }),
      createStub('/slow', { delay: '1h', reply: {} }),
    ]);
    await expect(wsrec.send('/reset')).rejects.toMatchObject({ code: 'ECONNRESET', syscall: 'read' });
    expect(await sendRaw(wsrec.port, 'GET /empty HTTP/1.1\r\n\r\n')).toBe('');
    expect(await sendRaw(wsrec.port, 'GET /truncate HTTP/1.1\r\n\r\n')).toMatch(
      /Content-Length: 10\r\n[^]*\r\n\r\n01234$/,
    );

    const session = connect(wsrec.url).on('error', () => {});
    const [error] = await once(session.request({ ':path': '/reset' }), 'error');
    expect(error.code).toBe('ERR_HTTP2_STREAM_ERROR');
    session.close();

    const pendingResponses = ['slow', 'hang'].map((path) => sendRaw(wsrec.port, `GET /${path} HTTP/1.1\r\n\r\n`));
    await expect.poll(() => wsrec.output.stderr).toContain('hang GET /hang');
    expect((await wsrec.stop()).status).toBe(0);
    expect(await Promise.all(pendingResponses)).toEqual(['', '']);
  });

  test("proxies a request with the stub's headers, redirect and TLS settings", async () => {
    const project = new Project();
    const tls = createCertificate(project);
    const tlsUpstream = await startUpstream(() => 'secure', tls);
    const upstream = await startUpstream(({ url, method, headers, body }, response) =>
      url.endsWith('/moved')
        ? void response.writeHead(303, { location: '/base/here' }).end()
        : { url, method, key: headers['x-key'], body: String(body) },
    );
    project.write('wsrec.yaml', {
      stubs: [
        createStub('/a/**', {
          reply: {
            proxy: { url: `${upstream.url}/base`, headers: { 'x-key': 'k-{{request.method}}' } },
            headers: { 'x-added': 1 },
          },
        }),
        createStub('/follow', { reply: { proxy: { url: upstream.url, target: '/moved', followRedirects: true } } }),
        createStub('/strict', { reply: { proxy: tlsUpstream.url } }),
        createStub('/trusting', { reply: { proxy: { url: tlsUpstream.url, ca: 'server.pem' } } }),
        createStub('/insecure', { reply: { proxy: { url: tlsUpstream.url, insecure: true } } }),
      ],
    });
    const wsrec = withAdmin(await project.serve());
    const response = await wsrec.send('/a/b?c=1', { body: 'hello' });
    expect(response).toMatchObject({ result: 'stubbed', headers: { 'x-added': '1' } });
    expect(JSON.parse(response.text)).toEqual({ url: '/base/a/b?c=1', method: 'POST', key: 'k-POST', body: 'hello' });
    expect(await wsrec.send('/a/moved')).toMatchObject({ status: 303, headers: { location: '/here' } });
    expect(await wsrec.text('/strict')).toContain(`the proxy's "ca"`);
    expect(await wsrec.json('/follow', { body: 'hello' })).toEqual({ url: '/base/here', method: 'GET', body: '' });
    expect([
      (await wsrec.send('/strict')).status,
      await wsrec.text('/trusting'),
      await wsrec.text('/insecure'),
    ]).toEqual([502, 'secure', 'secure']);
  });

  test('sends webhooks after the response or on demand, and never recursively', async () => {
    const webhookReceived = createLatch();
    const receiver = await startUpstream(() => {
      webhookReceived.open();
      return 'ok';
    });
    const webhooks = [
      {
        url: `${receiver.url}/hook?order={{request.json.id}}`,
        json: { id: '{{request.json.id}}' },
        headers: { 'x-event': 'paid' },
        delay: '30ms',
      },
      { url: `${receiver.url}/manual`, method: 'put', manual: true },
    ];
    const wsrec = await serveStubs([
      createStub('/pay', { id: 'pay', reply: { status: 202 }, webhooks }),
      createStub('/self', { reply: {}, webhooks: [{ url: '{{request.url}}' }] }),
      createStub('/broken', { reply: {}, webhooks: [{ url: '{{request.baseUrl}}/nowhere?key=1' }] }),
    ]);
    expect((await wsrec.send('/pay', { json: { id: 'a&b' } })).status).toBe(202);
    await webhookReceived.opened;
    expect(receiver.requests).toMatchObject([
      {
        method: 'POST',
        url: '/hook?order=a%26b',
        headers: { 'x-event': 'paid', 'content-type': 'application/json' },
        body: Buffer.from('{"id":"a&b"}'),
      },
    ]);
    expect((await wsrec.admin('POST', '/stubs/pay/webhooks', { id: 9 })).json).toEqual(
      ['hook', 'manual'].map((path) => ({ url: `${receiver.url}/${path}`, status: 200 })),
    );
    expect(receiver.requests.slice(1).map(({ method, url }) => `${method} ${url}`)).toEqual([
      'POST /hook?order=9',
      'PUT /manual',
    ]);

    await wsrec.send('/self');
    await wsrec.send('/broken');
    await expect
      .poll(() => wsrec.output.stderr)
      .toContain(`was not delivered: ${wsrec.url}/nowhere responded with 501.`);
    await wsrec.admin('GET', '/requests?path=/self&count=2');
    expect((await wsrec.stop()).stderr.match(/ \/self /g)).toHaveLength(2);
  });
});

describe('stubs and recordings', () => {
  test('prefers a stub in every mode except TRANSPARENT, and never records its response', async () => {
    const upstream = await startUpstream(() => 'live');
    const project = new Project();
    await project.record(upstream, ({ text }) => text('/stubbed'));
    const exchangesBefore = project.exchanges();
    project.write('wsrec.yaml', { stubs: [createStub('/stubbed', { reply: 'stub' })] });
    for (const mode of ['record', 'override', 'serve', 'serve-record', 'serve-transparent', 'transparent']) {
      const wsrec = await project.serve('--mode', mode, '--upstream', upstream.url);
      expect(await wsrec.text('/stubbed'), mode).toBe(mode === 'transparent' ? 'live' : 'stub');
      await wsrec.stop();
    }
    expect(project.exchanges()).toEqual(exchangesBefore);
  });

  test('replays a request that no stub matches, and never renders a recording as a template', async () => {
    const project = new Project({ stubs: [createStub('/a', { times: 1, reply: { status: 503 } })] });
    await project.record(await startUpstream(() => '{{uuid}}'), ({ text }) => repeatSerially(2, () => text('/a')));
    const wsrec = await project.serve();
    expect(await repeatSerially(2, () => wsrec.send('/a'))).toMatchObject([
      { status: 503 },
      { result: 'replayed', text: '{{uuid}}' },
    ]);
  });

  test('names the nearest stub and its failed condition in a miss, with secrets redacted', async () => {
    const wsrec = await serveStubs(`stubs:
  - { when: { path: /other }, reply: x }
  - id: gold
    when: { method: POST, path: /orders/:id, $.tier: gold }
    reply: x
  - { id: far, when: { method: POST, path: /orders/:id, $.tier: lead, query:a: 1 }, reply: x }
  - { id: locked, when: { path: /locked, header:authorization: Bearer expected-token }, reply: x }`);
    expect(await wsrec.text('/orders/1', { json: { tier: 'silver' } })).toContain(
      'Nearest stub: gold (wsrec.yaml:3)\n  $.tier\n    expected: "gold"\n    sent:     "silver"',
    );
    expect(
      (await wsrec.json('/ordrs/1', { json: { tier: 'gold' }, headers: { accept: 'application/json' } })).stub,
    ).toEqual({
      id: 'gold',
      source: 'wsrec.yaml:3',
      selector: 'path',
      expected: '"/orders/:id"',
      sent: '"/ordrs/1"',
    });
    expect(await wsrec.text('/orders/1')).toMatch(/Nearest stub: gold.*\n {2}method\n/);
    const missReport = await wsrec.text('/locked', { headers: { authorization: 'Bearer the-sent-token' } });
    expect(missReport).toContain('Nearest stub: locked');
    expect(missReport + wsrec.output.stderr).not.toMatch(/expected-token|the-sent-token/);
  });

  test('prefers a stub whose path matches as the nearest, and shows the values that a compound condition read', async () => {
    const wsrec = await serveStubs([
      createStub('/seats/A1', { reply: 'x' }),
      { id: 'seats', when: { method: 'GET', path: { matches: '/seats/.*' }, not: { 'query:x': 1 } }, reply: 'x' },
    ]);
    expect(await wsrec.text('/seats/F12', { method: 'DELETE' })).toMatch(/Nearest stub: seats.*\n {2}method/);
    expect(await wsrec.text('/seats/F12?x=1')).toContain('sent:     query:x: "1"');
  });

  test('loads no stub-only package in a run without stubs', async () => {
    const probe = "process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')));";
    const listLoadedPackages = async (config) => {
      const project = new Project(config);
      project.write('probe.cjs', probe);
      const wsrec = await project.start(['serve'], { env: { NODE_OPTIONS: '--require ./probe.cjs' } });
      for (const path of ['/a', '/__wsrec/health']) await wsrec.send(path);
      await wsrec.send('/__wsrec/reset', { method: 'POST' });
      return [
        ...new Set(
          (await wsrec.stop()).stderr.match(/handlebars|faker|jose|re2js|tinyglobby|csv-parse|ioredis|dayjs|randexp/g),
        ),
      ].sort();
    };
    expect(await listLoadedPackages('ignore: [query:_]')).toEqual([]);
    expect(await listLoadedPackages({ stubs: [{ reply: "{{fake 'word.noun'}}" }] })).toEqual([
      'faker',
      'handlebars',
      'tinyglobby',
    ]);
  });
});

describe('stub files', () => {
  test('reports all schema errors at startup, with file, line and a suggestion', async () => {
    const errors = await getValidationErrors('include: [stubs/*.yaml]', {
      'stubs/a.yaml': `stubs:
  - when: { path: /a }
    repyl: { status: 200 }
  - reply:
      fault: rest
      delay: soon
  - replies: { status: 200 }
    chance: 30`,
      'stubs/b.yaml': '- reply:\n    body: {{request.path}}',
      'stubs/c.yaml': '- reply: ${NOT_SET_ANYWHERE}',
    });
    for (const line of [
      'stubs/a.yaml:3: unknown key "repyl" in stubs[0]. Did you mean "reply"?',
      'stubs/a.yaml:5: stubs[1].reply.fault: "rest" is not known. Did you mean "reset"?',
      'stubs/a.yaml:6: stubs[1].reply.delay: "soon" is not a duration',
      'stubs/a.yaml:7: stubs[2].replies must be a list',
      'stubs/a.yaml:8: stubs[2].chance: "30" is not a probability such as 30% or 0.3',
      'stubs/b.yaml:2: put quotes around text that starts with "{{".',
      'stubs/c.yaml:1: stubs[0].reply: it needs the variable NOT_SET_ANYWHERE',
    ])
      expect.soft(errors).toContain(line);
  });

  test('reports errors in conditions, templates and responses at startup', async () => {
    const cases = [
      ['when: { query:n: { lessThen: 5 } }, reply: x', 'Did you mean "lessThan"?'],
      ['when: { $.n: { startWith: a } }, reply: x', 'Did you mean "startsWith"?'],
      ['when: { methd: GET }, reply: x', 'Did you mean "method"?'],
      ['when: { "$.a[": 1 }, reply: x', 'is not valid JSONPath'],
      ['when: { path: "/a/{id}" }, reply: x', 'write ":id" for "{id}"'],
      ['when: { path: "/a?b=1" }, reply: x', 'a path has no query'],
      ['when: { body: { matches: "(?=a)" } }, reply: x', 'There is no look-around'],
      ['when: { field: Query.a }, reply: x', 'a field needs a schema'],
      ['when: { path: /a }', 'a stub needs a "reply"'],
      ['reply: { body: a, json: 1 }', 'specify only one of "body" and "json"'],
      ['reply: { status: NOT_FOND }', 'Did you mean "NOT_FOUND"?'],
      ['reply: "{{reqest.path}}"', 'Did you mean "request"?'],
      ['reply: "{{request.header.a}}"', 'Did you mean "headers"?'],
      ['reply: "{{uper request.path}}"', 'Did you mean "upper"?'],
      [`reply: "{{fake 'person.fulName'}}"`, 'Did you mean "person.fullName"?'],
      ['reply: "{{#if request.path}}"', 'this is not a valid template'],
      ['reply: "{{row.a}}"', 'there is no "row" without a "dataset"'],
      ['dataset: [{ name: a }], reply: "{{row.nmae}}"', 'Did you mean "name"?'],
      ['id: twin, reply: x }\n  - { id: twin, reply: x', 'the id "twin" is taken by the stub at wsrec.yaml:20'],
    ];
    const errors = (await getValidationErrors(`stubs:\n${cases.map(([stub]) => `  - { ${stub} }`).join('\n')}`)).split(
      '\n',
    );
    cases.forEach(([stub, expectedMessage], i) => {
      expect.soft(errors[i], stub).toContain(expectedMessage);
      expect.soft(errors[i], stub).toContain(`wsrec.yaml:${i + 1 + stub.split('\n').length}: stubs[`);
    });
  });

  test('suggests the equivalent of syntax from other tools', async () => {
    const cases = [
      ['when: { $.a: { greaterThan: 1 } }, reply: x', 'Did you mean "moreThan"?'],
      ['when: { headers: { a: b } }, reply: x', 'Did you mean "header:NAME"?'],
      ['when: { method: [] }, reply: x', 'expected a non-empty list'],
      ['when: { path: /a, path:id: 1 }, reply: x', 'the path has no ":id"'],
      ['reply: "{{request.json.a[0]}}"', "Write a list's item as items.[0]"],
      [`reply: "{{now '%Y'}}"`, 'Write it like YYYY-MM-DD'],
      ['dataset: [{ a: "{{request.path}}" }], reply: "{{{row.a}}}"', 'write them with two braces'],
    ];
    const errors = await Promise.all([
      getValidationErrors(`stubs:\n${cases.map(([stub]) => `  - { ${stub} }`).join('\n')}`),
      getValidationErrors('seed: 1\ninclude: [none.yaml]'),
      getValidationErrors('stubs: [&a { reply: { json: *a } }]'),
      getValidationErrors('include: a.json', { 'a.json': '[\n{"reply": {\n"body": {}}}]' }),
    ]);
    expect(errors[0].trim().split('\n')).toEqual(
      cases.map(([, expectedMessage]) => expect.stringContaining(expectedMessage)),
    );
    expect(errors.slice(1)).toEqual([
      'error: wsrec.yaml:2: include: there is no file none.yaml\n',
      'error: wsrec.yaml:1: *a is inside its own anchor.\n',
      'error: a.json:3: stubs[0].reply.body must be a single value. For a list or an object, use "json".\n',
    ]);
  });

  test('reloads files that are changed, added or removed, and keeps the last valid set after an invalid edit', async () => {
    const wsrec = await serveStubs(
      { include: 'stubs/**/*.yaml', datasets: { people: 'people.csv' } },
      {
        'stubs/a.yaml': [
          createStub('/a', { reply: 'one' }),
          createStub('/once', { times: 1, reply: 'once' }),
          createStub('/who', { dataset: 'people', reply: '{{row.name}}' }),
        ],
        'people.csv': 'name\nann',
      },
    );
    const { project } = wsrec;
    expect([await wsrec.text('/a'), await wsrec.text('/once')]).toEqual(['one', 'once']);
    project.write('stubs/a.yaml', project.read('stubs/a.yaml').replace('one', 'two'));
    await expect.poll(() => wsrec.text('/a')).toBe('two');
    expect((await wsrec.send('/once')).result).toBe('miss');
    project.write('people.csv', 'name\nbo');
    await expect.poll(() => wsrec.text('/who')).toBe('bo');

    project.write('stubs/new/b.yaml', '- when: { path: /a }\n  priority: 1\n  repy: three');
    await expect
      .poll(() => wsrec.output.stderr)
      .toMatch(/stubs\/new\/b.yaml:3: unknown key "repy"[^]*stay as they were/);
    expect(await wsrec.text('/a')).toBe('two');
    project.write('stubs/new/b.yaml', '- when: { path: /a }\n  priority: 1\n  reply: three');
    await expect.poll(() => wsrec.text('/a')).toBe('three');
    rmSync(project.path('stubs/new'), { recursive: true });
    await expect.poll(() => wsrec.text('/a')).toBe('two');
  });

  test('loads the first stub added to a configuration that had none', async () => {
    const wsrec = await serveStubs('ignore: [query:_]');
    expect((await wsrec.send('/')).result).toBe('miss');
    wsrec.project.write('wsrec.yaml', 'stubs: [{ reply: here }]');
    await expect.poll(() => wsrec.text('/')).toBe('here');
  });

  test('confines a templated file name to its directory, and returns a 500 for a missing file', async () => {
    const outerProject = new Project();
    const stubs = [
      createStub('/in', { reply: { file: 'replies/{{request.query.n}}' } }),
      createStub('/any', { reply: { file: '{{request.query.n}}' } }),
      createStub('/value', { reply: { json: { $file: '{{request.query.n}}' } } }),
    ];
    for (const [name, content] of Object.entries({
      'outside.json': '"SECRET"',
      'app/wsrec.yaml': `# SECRET\n${JSON.stringify({ stubs })}`,
      'app/.env': 'SECRET',
      'app/beside.json': '"beside"',
      'app/replies/a/b.json': '[1]',
    }))
      outerProject.write(name, content);
    symlinkSync(outerProject.path('outside.json'), outerProject.path('app/replies/link.json'));
    const { url } = await outerProject.serve('--config', 'app/wsrec.yaml');
    const getFile = (path, name) => sendRequest(url, `${path}?n=${encodeURIComponent(name)}`);

    expect([(await getFile('/in', 'a/b.json')).text, (await getFile('/value', 'beside.json')).text]).toEqual([
      '[1]',
      '"beside"',
    ]);
    expect(await getFile('/in', 'none.json')).toMatchObject({
      status: 500,
      text: expect.stringContaining("Can't read app/replies/none.json: there is no such file"),
    });
    const forbiddenRequests = [
      ...[
        '../beside.json',
        '../../outside.json',
        'a/../../../outside.json',
        '..\\..\\outside.json',
        'link.json',
        'a\0b',
      ].map((name) => ['/in', name]),
      ...['/any', '/value'].flatMap((path) =>
        [outerProject.path('outside.json'), '../outside.json', '.env', 'wsrec.yaml'].map((name) => [path, name]),
      ),
    ];
    for (const [path, name] of forbiddenRequests) {
      const { status, text } = await getFile(path, name);
      expect.soft([status, text.includes('rejected'), text.includes('SECRET')], name).toEqual([500, true, false]);
    }
  });
});
