import { describe, expect, test } from 'vitest';
import { sendRaw } from '../support/client.js';
import { Project } from '../support/project.js';
import { createLatch, startUpstream } from '../support/upstream.js';

const toNodeCommand = (script) => ['--', process.execPath, '-e', script];
const toFetchCommand = (path) =>
  toNodeCommand(`fetch(process.env.WSREC_URL + '${path}').then((reply) => reply.text()).then(console.log)`);

describe('exits with status 2 and suggests a fix on a usage error', () => {
  test.for([
    [['recrod'], 'Did you mean record?'],
    [['serve', '--quite'], 'Did you mean --quiet?'],
    [['serve', '--port', '70000'], '--port: "70000" is not a port'],
    [['serve', '--mode', 'serve-recrod'], 'Did you mean "serve-record"?'],
    [['serve', '--timeout', '30'], 'such as 500ms, 30s or 1m30s'],
    [['serve', '--config', 'none.yaml'], "Can't read none.yaml"],
    [['serve', 'npm', 'test'], 'put -- before it'],
    [['serve', '--'], 'Give a command after --'],
    [['record'], 'RECORD needs an upstream'],
    [['record', '--upstream', 'localhost:3000'], 'Write it like http://localhost:3000'],
    [['record', '--upstream', 'http://localhost:8080'], "wsrec's own port"],
    [['record', '--override', '--mode', 'serve'], 'Give one of them'],
    [['record', '--upstream', 'http://127.0.0.1:1', '--dir', 'file/below'], "Can't write to file/below"],
    [['serve', '--dir', 'file'], 'file is a file'],
  ])('%j', async ([args, message]) => {
    const project = new Project();
    project.write('file', '');
    expect(await project.run(args)).toMatchObject({ status: 2, stdout: '', stderr: expect.stringContaining(message) });
  });

  test.for([
    ['\nignroe: [$.a]', 'wsrec.yaml:2: unknown key "ignroe". Did you mean "ignore"?'],
    ['operations:\n  A:\n    keys: [//a]', 'wsrec.yaml:3: unknown key "keys" in operations.A. Did you mean "key"?'],
    ['ignore:\n  - $.a\n  - //a[', 'wsrec.yaml:3: ignore[1]: "//a[" is not valid XPath: expected "]"'],
    ['ignore: ["$.order["]', '"$.order[" is not valid JSONPath'],
    ['ignore: ["$.a[?(@.b.constructor(1))]"]', 'runs no other code'],
    ['ignore: ["$.a[?(@.b ==)]"]', 'expected a valid filter'],
    ['ignore: ["//a[nothing()]"]', 'there is no function nothing()'],
    ['ignore: [requestId]', '"requestId" is not a selector'],
    ['ignore:\n  - header: date', 'Leave out the space'],
    ['ignore: $.a', 'ignore must be a list'],
    ['ignore: [$.a[0].b]', 'put quotes around a selector'],
    ['mode: record', "the file can't set the overall"],
    ['operations:\n  GET /a?b=1: { live: true }', 'wsrec.yaml:2: operations.GET /a?b=1: "GET /a?b=1" is not a route'],
    ['upstreams: { billing/v1: "http://localhost" }', `"billing/v1" is not a variable's name`],
    ['dir: ${WHERE}', 'wsrec.yaml:1: dir needs the variable WHERE'],
  ])('wsrec.yaml with %j', async ([config, message]) => {
    expect(await new Project(config).run(['serve'])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(message),
    });
  });

  test('a port in use', async () => {
    const { port } = new URL((await startUpstream()).url);
    expect(await new Project().run(['serve', '--port', port])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(`Port ${port} is in use`),
    });
  });

  test('an invalid environment variable, which the message names', async () => {
    const { status, stderr } = await new Project().run(['serve'], { env: { WSREC_PORT: 'x' } });
    expect([status, stderr]).toEqual([2, expect.stringContaining('WSREC_PORT: "x" is not a port')]);
  });
});

describe('configuration', () => {
  test('prefers a flag to an environment variable, and a variable to the file', async () => {
    const [file, variable, flag] = await Promise.all(
      ['file', 'variable', 'flag'].map((name) => startUpstream(() => name)),
    );
    const project = new Project('upstream: ${API}');
    const getOutput = async (args, env) =>
      (await project.run(['proxy', ...args, ...toFetchCommand('/')], { env })).stdout;
    expect(await getOutput([], { API: file.url })).toBe('file\n');
    expect(await getOutput([], { API: file.url, WSREC_UPSTREAM: variable.url })).toBe('variable\n');
    expect(await getOutput(['--upstream', flag.url], { WSREC_UPSTREAM: variable.url })).toBe('flag\n');
  });

  test('rejects an unset variable only if the run needs it', async () => {
    const project = new Project('upstream: ${API}');
    expect((await project.run(['serve', ...toNodeCommand('')])).status).toBe(0);
    expect((await project.run(['record', ...toNodeCommand('')])).stderr).toContain('needs the variable API');
  });

  test('resolves paths relative to the configuration file', async () => {
    const project = new Project();
    project.write('config/wsrec.yaml', 'dir: ../recordings/api');
    await project.record(await startUpstream(), (wsrec) => wsrec.send('/a'), '--config', 'config/wsrec.yaml');
    expect(project.files()).toEqual([expect.stringMatching(/^recordings\/api\/GET_a\//)]);
  });

  test.for([
    ['a BOM and CRLF', (text) => `\ufeff${text.replaceAll('\n', '\r\n')}`],
    ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['big-endian UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ])('parses a file that is saved with %s', async ([, encode]) => {
    const project = new Project(encode('cassette: größe\nquiet: true\n'));
    expect((await project.run(['serve', ...toFetchCommand('/')])).stdout).toContain('in cassette "größe"');
  });

  test('routes by the longest upstream prefix, strips it, and replays without it', async () => {
    const [main, billing, invoices] = await Promise.all(
      ['main', 'billing', 'invoices'].map((name) => startUpstream(({ url }) => `${name} ${url}`)),
    );
    const project = new Project({
      upstreams: { '/billing': `${billing.url}/v2/`, '/billing/invoices/': invoices.url },
    });
    const fetchTargets = (wsrec) =>
      Promise.all(['/billings', '/billing/a?b', '/billing/invoices?c'].map((target) => wsrec.text(target)));
    const { value } = await project.record(main, fetchTargets);
    expect(value).toEqual(['main /billings', 'billing /v2/a?b', 'invoices /?c']);
    project.write('wsrec.yaml', '');
    expect(await fetchTargets(await project.serve())).toEqual(value);
  });

  test("warns when recording into a directory that contains another host's recordings", async () => {
    const project = new Project();
    const upstream = await startUpstream();
    await project.record(upstream, (wsrec) => wsrec.send('/a'));
    expect((await project.record(upstream, () => {})).stderr).not.toContain('warning');
    project.edit('GET_a', (recording) => (recording.upstream = 'https://api.example.com'));
    expect((await project.record(upstream, () => {})).stderr).toContain('holds recordings of api.example.com');
  });
});

describe('a wrapped command', () => {
  test('receives WSREC_URL, inherits stdout, and determines the exit status', async () => {
    const project = new Project();
    const upstream = await startUpstream();
    expect(await project.run(['record', '--upstream', upstream.url, ...toFetchCommand('/a')])).toMatchObject({
      status: 0,
      stdout: 'reply 1\n',
    });
    expect(await project.run(['serve', ...toFetchCommand('/a')])).toMatchObject({ status: 0, stdout: 'reply 1\n' });
    expect((await project.run(['serve', ...toNodeCommand('process.exit(7)')])).status).toBe(7);
    expect((await project.run(['serve', ...toNodeCommand('process.kill(process.pid)')])).status).toBe(143);
    expect((await project.run(['serve', '--', 'no-such-command'])).status).toBe(127);
  });

  test('fails the run if it succeeds although a request missed', async () => {
    expect(await new Project().run(['serve', ...toFetchCommand('/a')])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('a request had no recording'),
    });
  });
});

describe('a run', () => {
  test('prints its URL, one line per exchange and a summary as plain text', async () => {
    const { stdout, stderr, status } = await new Project().record(await startUpstream(), (wsrec) =>
      wsrec.send('/a?b=1'),
    );
    expect(stdout).toMatch(/^wsrec RECORD listening on http:\/\/127\.0\.0\.1:\d+\n$/);
    expect(stderr).toMatch(
      /^recorded {2}200 GET \/a\?b=1 \(recordings\/GET_a\/1-\w{8}\.json, \d+ ms\)\nwsrec: 1 request: 1 recorded\nwsrec: no test was named.*\n( {2}.*\n)+$/,
    );
    expect(status).toBe(0);
  });

  test('uses colour unless NO_COLOR is set, and prints no control characters from a request', async () => {
    const project = new Project();
    const getLog = async (env) =>
      (await project.run(['serve', ...toFetchCommand('/__wsrec/c/%1B]0;x%07/a')], { env })).stderr;
    expect(await getLog({ FORCE_COLOR: '1' })).toContain('\x1b[33mmiss');
    expect(await getLog({ FORCE_COLOR: '1', NO_COLOR: '1' })).not.toContain('\x1b');
  });

  test('completes in-flight requests on SIGINT', async () => {
    const requestReceived = createLatch();
    const responseReady = createLatch();
    const upstream = await startUpstream(() => {
      requestReceived.open();
      return responseReady.opened;
    });
    const project = new Project();
    const wsrec = await project.start(['record', '--upstream', upstream.url]);
    const response = wsrec.text('/slow');
    await requestReceived.opened;
    const exit = wsrec.stop('SIGINT');
    await expect.poll(() => wsrec.send('/__wsrec/health').catch(({ code }) => code)).toBe('ECONNREFUSED');
    responseReady.open('late');
    expect(await response).toBe('late');
    expect((await exit).status).toBe(0);
    expect(project.files()).toHaveLength(1);
  });

  test('responds with 502 or 504 for an unreachable or unresponsive upstream, and saves nothing', async () => {
    const project = new Project();
    const upstream = await startUpstream(() => {});
    const wsrec = await project.start(['record', '--upstream', upstream.url, '--timeout', '100ms']);
    expect(await wsrec.send('/')).toMatchObject({
      status: 504,
      result: 'error',
      text: expect.stringContaining('raise --timeout'),
    });
    await upstream.close();
    expect(await wsrec.send('/')).toMatchObject({
      status: 502,
      result: 'error',
      text: expect.stringContaining('ECONNREFUSED'),
    });
    expect(project.files()).toEqual([]);
  });

  test('survives malformed requests', async () => {
    const wsrec = await new Project().start(['record', '--upstream', (await startUpstream()).url]);
    const getStatus = async (text) => Number((await sendRaw(wsrec.port, text)).slice(9, 12));
    const requestTail = 'HTTP/1.1\r\nHost: a\r\nConnection: close\r\n';
    expect(await getStatus('\x00\x01 nonsense\r\n\r\n')).toBe(400);
    expect(await getStatus(`POST / ${requestTail}Content-Length: 1\r\nContent-Length: 2\r\n\r\n`)).toBe(400);
    expect(await getStatus(`POST / ${requestTail}Transfer-Encoding: chunked\r\n\r\nzz\r\n`)).toBe(400);
    expect(await getStatus(`GET http://localhost/ ${requestTail}\r\n`)).toBe(400);
    expect(await getStatus(`GET /%zz%E0%A4%A?%=%ff&__proto__=1 ${requestTail}Cookie: ;=;"\r\n\r\n`)).toBe(200);
    expect(await getStatus(`GET /__wsrec/c/%ff%/ ${requestTail}\r\n`)).toBe(200);
    expect(await getStatus(`OPTIONS * ${requestTail}\r\n`)).toBe(200);
    expect(
      await getStatus(
        `POST / ${requestTail}Content-Encoding: gzip\r\nContent-Type: multipart/x; boundary=\r\nContent-Length: 2\r\n\r\n{]`,
      ),
    ).toBe(200);
    expect((await wsrec.stop()).status).toBe(0);
  });
});

describe('the admin routes', () => {
  const postReset = async (wsrec, headers) => (await wsrec.send('/__wsrec/reset', { method: 'POST', headers })).status;

  test('report health, and list the alternatives for a wrong method or path', async () => {
    const wsrec = await new Project().serve();
    expect(JSON.parse(await wsrec.text('/__wsrec/health'))).toEqual({ status: 'ok', mode: 'SERVE' });
    expect(await wsrec.send('/__wsrec/reset')).toMatchObject({ status: 405, headers: { allow: 'POST' } });
    expect(await wsrec.send('/__wsrec/nothing')).toMatchObject({
      status: 404,
      text: expect.stringContaining('/__wsrec/health'),
    });
  });

  test('reject cross-origin requests', async () => {
    const wsrec = await new Project().serve();
    expect(await postReset(wsrec, { origin: wsrec.url })).toBe(200);
    expect(await postReset(wsrec, { origin: 'https://example.com' })).toBe(403);
    expect(await postReset(wsrec, { host: 'example.com', origin: 'http://example.com' })).toBe(403);
  });

  test('require a token on a non-loopback address', async () => {
    const project = new Project();
    expect(await postReset(await project.serve('--host', '0.0.0.0'))).toBe(403);
    const wsrec = await project.serve('--host', '0.0.0.0', '--admin-token', 'sesame');
    expect([
      await postReset(wsrec),
      await postReset(wsrec, { authorization: 'Bearer no' }),
      await postReset(wsrec, { authorization: 'Bearer sesame' }),
    ]).toEqual([401, 403, 200]);
    expect((await wsrec.send('/__wsrec/health')).status).toBe(200);
  });
});
