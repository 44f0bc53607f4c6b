import { describe, expect, test } from 'vitest';
import { formatDisposition, withForm, withMultipart, withSoap, withBody } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const SECRET = 'Zx81-live-Qm4p-77ab';
const toBase64 = (text, encoding = 'base64') => Buffer.from(text).toString(encoding);
const withBearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

const CALL_BUILDERS_BY_LOCATION = {
  Authorization: (secret) => ['/', withBearer(secret)],
  'Basic credentials': (secret) => ['/', { headers: { authorization: `Basic ${toBase64(`ann:${secret}`)}` } }],
  'Proxy-Authorization': (secret) => ['/', { headers: { 'proxy-authorization': secret } }],
  'a cookie': (secret) => ['/', { headers: { cookie: `theme=dark; sid="${secret}"` } }],
  'a key header': (secret) => ['/', { headers: { 'X-Api-Key': secret } }],
  'a token header': (secret) => ['/', { headers: { 'PRIVATE-TOKEN': secret } }],
  'a query': (secret) => [`/?a=1&API_KEY=${secret}`],
  'a query with semicolons': (secret) => [`/?a=1;api_key=${secret}`],
  'a signed URL': (secret) => [`/?sv=1&sig=${secret}`],
  'a referrer': (secret) => [`/`, { headers: { referer: `http://a/?access_token=${secret}` } }],
  'a form': (secret) => ['/', withForm(`user%5Bpassword%5D=${secret}`)],
  'a multipart form': (secret) => [
    '/',
    withMultipart('b', [
      [formatDisposition('client_secret'), secret],
      [formatDisposition('f', 'f'), '\0'],
    ]),
  ],
  JSON: (secret) => ['/', { json: { a: [{ clientSecret: secret }] } }],
  'JSON below a secret name': (secret) => ['/', { json: { secret: { value: secret } } }],
  'JSON in a string': (secret) => ['/', { json: { payload: JSON.stringify({ password: secret }) } }],
  'broken JSON': (secret) => ['/', withBody('application/json', `{"password": "${secret}",}`)],
  'user info in a URL': (secret) => ['/', { json: { url: `postgres://ann:${secret}@db/x` } }],
  'a GraphQL argument': (secret) => ['/', { json: { query: `mutation { login(password: "${secret}") }` } }],
  'an XML element': (secret) => ['/', withSoap(`<Login><PassWord><![CDATA[${secret}]]></PassWord></Login>`)],
  'an XML attribute': (secret) => ['/', withSoap(`<Login api-key="${secret}"/>`)],
  'UTF-16 XML': (secret) => ['/', withBody('text/xml', Buffer.from(`\ufeff<password>${secret}</password>`, 'utf16le'))],
  'the path, beside a header': (secret) => [`/keys/${secret}/x`, withBearer(secret)],
  'a field that is configured': (secret) => ['/', { json: { iban: secret } }],
  'a header that is configured': (secret) => ['/', { headers: { 'x-tenant': secret } }],
  'a capture that is configured': (secret) => [`/hooks/${secret}`],
};

test('passes a secret to the upstream and the client but to no file or log, and replays with a dummy value', async () => {
  const project = new Project({
    redact: ['$..iban', 'header:x-tenant', 'path:hook'],
    operations: { '/:n/hooks/:hook': { live: true } },
  });
  const getSecret = (i) => `${i + 10}${SECRET}`;
  const upstream = await startUpstream(({ url }) => ({ echo: getSecret(Number(/\d+/.exec(url))) }));
  const sendCalls = async (wsrec, getValue, checkResponse) => {
    for (const [i, [name, createCall]] of Object.entries(CALL_BUILDERS_BY_LOCATION).entries()) {
      const [target, request] = createCall(getValue(i));
      checkResponse(await wsrec.send(`/${i}${target}`, request), name, i);
    }
  };
  const { stderr } = await project.record(upstream, (wsrec) =>
    sendCalls(wsrec, getSecret, ({ text }, name, i) => expect.soft(text, name).toContain(getSecret(i))),
  );
  expect(upstream.requests[0].headers.authorization).toBe(`Bearer ${getSecret(0)}`);
  for (const line of (project.dumpFiles().replaceAll('\0', '') + stderr).split('\n'))
    expect.soft(line.slice(0, 500)).not.toContain(SECRET);
  expect(project.dumpFiles()).not.toContain(SECRET);

  const wsrec = await project.serve();
  for (const getDummy of [() => 'dummy', (i) => `${i}-another-long-dummy-1`]) {
    await sendCalls(wsrec, getDummy, ({ text }, name) =>
      expect.soft(text, name).toMatch(/^\{"echo":"redacted-[\w-]+"\}$/),
    );
  }
});

test('redacts secrets in a miss report and in an error', async () => {
  const project = new Project();
  const request = [`/${SECRET}?api_key=${SECRET}`, { json: { note: `is ${SECRET}` } }];
  for (const args of [[], ['--mode', 'transparent', '--upstream', `http://ann:${SECRET}@127.0.0.1:1`]]) {
    const wsrec = await project.serve(...args);
    const output = (await wsrec.text(...request)) + (await wsrec.stop()).stderr;
    expect(output).toContain('/redacted-api-key?api_key=redacted-api-key');
    expect(output).not.toContain(SECRET);
  }
});

test('sends the user info of the upstream URL, and stores neither it nor its echo', async () => {
  const project = new Project();
  const upstream = await startUpstream(({ headers }) => headers.authorization);
  const { value } = await project.record({ url: upstream.url.replace('//', `//ann:${SECRET}@`) }, (wsrec) =>
    wsrec.text('/'),
  );
  expect(value).toBe(`Basic ${toBase64(`ann:${SECRET}`)}`);
  for (const secret of [SECRET, toBase64(`ann:${SECRET}`)]) expect(project.dumpFiles()).not.toContain(secret);
});

test('preserves fields that only resemble secrets, and other occurrences of a short or plain-word secret', async () => {
  const project = new Project('keep: [$.secret]');
  const response = {
    page_token: 'abc',
    max_tokens: 5,
    signature: 'Yours',
    secret: 'Santa',
    has_password: 1,
    reset_password: '/account/reset',
    properties: { password: { type: 'string', minLength: 8 } },
    text: 'administrator 12345678 us-east-1 abc',
    id: 12345678,
  };
  const request = {
    json: { password: 'administrator', passwd: '12345678', api_key: 'abc' },
    headers: { cookie: 'region=us-east-1' },
  };
  await project.record(await startUpstream(() => response), (wsrec) => wsrec.send('/', request));
  const [exchange] = project.exchanges();
  expect(exchange.response.body.json).toEqual(response);
  expect(exchange.request.body.json).toEqual({
    password: 'redacted-password',
    passwd: 'redacted-passwd',
    api_key: 'redacted-api-key',
  });
});

test('replays recordings in which a secret is an entire path or equals the user name', async () => {
  const project = new Project();
  const withCredentials = (password) => ({ json: { user: 'test-user-1', password } });
  await project.record(
    await startUpstream(({ url }) => (url.startsWith('/users') ? {} : { secret: `/${SECRET}` })),
    async (wsrec) => {
      await wsrec.send('/login', withCredentials('test-user-1'));
      for (const target of ['/users/test-user-1', `/${SECRET}`]) await wsrec.send(target);
    },
  );
  const wsrec = await project.serve();
  const { secret } = JSON.parse(await wsrec.text('/login', withCredentials('dummy')));
  for (const target of ['/users/test-user-1', `/${secret}`]) expect((await wsrec.send(target)).result).toBe('replayed');
});

test('warns when requests with different responses differ only in a signature', async () => {
  const { stderr } = await new Project().record(await startUpstream(), async (wsrec) => [
    await wsrec.send('/?sig=a'),
    await wsrec.send('/?sig=b'),
  ]);
  expect(stderr).toContain('differ only in a secret');
});

test('replaces a numeric secret with a numeric placeholder', async () => {
  const project = new Project('redact: [$.card]');
  await project.record(await startUpstream(() => '{"paidWith": 4111111111111111}'), (wsrec) =>
    wsrec.send('/', { json: { card: 4111111111111111 } }),
  );
  expect(await (await project.serve()).text('/', { json: { card: 1 } })).toBe('{"paidWith": 2147400000}');
});

test('redacts header secrets in binary and oversized bodies, preserves their length, and warns once', async () => {
  const project = new Project('limits: { parseSize: 100KB }');
  // In the second body, the secret spans two of the 64 KiB chunks in which a large body is read.
  const bodies = [`\0${SECRET}\0`, `${' '.repeat(2 * 65_536 - 5)}${SECRET}`, `\x01${SECRET}`];
  const { stderr } = await project.record(await startUpstream(({ url }) => bodies[url.slice(1)]), (wsrec) =>
    Promise.all(bodies.map((_, i) => wsrec.send(`/${i}`, withBearer(SECRET)))),
  );
  expect(project.dumpFiles()).not.toContain(SECRET);
  expect(stderr.match(/Binary bodies can't be parsed/g)).toHaveLength(1);
  expect(stderr).toMatch(/limits.parseSize \(100 KB\).*weren't redacted/);
  const wsrec = await project.serve();
  for (const [i, body] of bodies.entries())
    expect(await wsrec.text(`/${i}`)).toBe(body.replace(SECRET, 'redacted'.padEnd(SECRET.length, '-')));
});

describe('a login', () => {
  const createJwt = (user) =>
    `${toBase64('{"alg":"HS256"}', 'base64url')}.${toBase64(JSON.stringify({ user, at: Math.random() }), 'base64url')}.${SECRET}${user}`;
  const startService = () =>
    startUpstream(({ url, body, headers }) => {
      if (url === '/login')
        return { token: createJwt(JSON.parse(body).user), refresh_token: `${SECRET}-refresh-${JSON.parse(body).user}` };
      return url === '/me' ? `Hello, ${headers.authorization.slice(-3)}` : { token: 'page-2' };
    });
  const logInUser = async (wsrec, user) => JSON.parse(await wsrec.text('/login', { json: { user, password: 'pw' } }));
  const runTwoUserScenario = async (wsrec) => {
    const ann = await logInUser(wsrec, 'ann');
    const bob = await logInUser(wsrec, 'bob');
    expect(JSON.parse(Buffer.from(ann.token.split('.')[1], 'base64url')).user).toBe('ann');
    expect([await wsrec.text('/me', withBearer(bob.token)), await wsrec.text('/me', withBearer(ann.token))]).toEqual([
      'Hello, bob',
      'Hello, ann',
    ]);
    expect(await wsrec.send(`/revoke/${ann.refresh_token}`)).toMatchObject({ status: 200, text: '{"token":"page-2"}' });
  };

  test.for(['record', 'serve-record'])(
    'gets a distinct placeholder per user in %s mode, and its JWT remains decodable',
    async (mode) => {
      const project = new Project();
      const upstream = await startService();
      await project.record(upstream, runTwoUserScenario, '--mode', mode);
      expect(project.dumpFiles()).not.toContain(SECRET);
      await runTwoUserScenario(await project.serve());

      project.commit();
      await project.record(upstream, runTwoUserScenario, '--override');
      expect(project.git('status', '--porcelain')).toBe('');
    },
  );

  test('identifies secrets and their users when it is already recorded', async () => {
    const project = new Project();
    const upstream = await startService();
    await project.record(upstream, async (wsrec) => [await logInUser(wsrec, 'ann'), await logInUser(wsrec, 'bob')]);
    await project.record(upstream, runTwoUserScenario);
    expect(project.dumpFiles()).not.toContain(SECRET);
    await runTwoUserScenario(await project.serve());
    expect((await project.record(upstream, runTwoUserScenario)).stderr).toContain('5 requests: 5 forwarded');
  });

  test('prevents the recording of requests that use its replayed token', async () => {
    const project = new Project();
    const upstream = await startService();
    await project.record(upstream, (wsrec) => logInUser(wsrec, 'ann'));
    const { value, stderr } = await project.record(
      upstream,
      async (wsrec) => wsrec.send('/me', withBearer((await logInUser(wsrec, 'ann')).token)),
      '--mode',
      'serve-record',
    );
    expect([value.result, project.files().length]).toEqual(['forwarded', 1]);
    expect(stderr).toContain('"live: true" on the login');
  });

  test('replays when its cookie repeats the user name', async () => {
    const project = new Project();
    const upstream = await startUpstream((_, response) =>
      response.writeHead(200, { 'Set-Cookie': 'user=ann.lee%40example.com' }).end('ann.lee@example.com'),
    );
    const request = withForm('email=ann.lee%40example.com');
    await project.record(upstream, (wsrec) => wsrec.send('/', request));
    expect(await (await project.serve()).text('/', request)).toBe('ann.lee@example.com');
  });
});

test('warns of requests that differ only in a secret, and distinguishes them by fingerprint under a key', async () => {
  const upstream = await startUpstream(({ body }) => (String(body).includes(SECRET) ? 'welcome' : 'refused'));
  const tryPassword = (wsrec, password) => wsrec.text('/login', { json: { password } });
  const tryBothPasswords = async (wsrec) => [await tryPassword(wsrec, SECRET), await tryPassword(wsrec, 'wrong')];
  expect((await new Project().record(upstream, tryBothPasswords)).stderr).toContain('differ only in a secret');

  const project = new Project('operations:\n  POST /login:\n    key: [$.password]');
  expect((await project.record(upstream, tryBothPasswords)).stderr).not.toContain('warning');
  expect(project.dumpFiles()).not.toContain(SECRET);
  const wsrec = await project.serve();
  expect([await tryPassword(wsrec, 'wrong'), await tryPassword(wsrec, SECRET)]).toEqual(['refused', 'welcome']);
  expect(await tryPassword(wsrec, 'third')).toMatch(/sent: +"redacted-password-f\w+"/);
});
