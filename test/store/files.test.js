import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, cpSync, renameSync, rmSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { Project, ROOT } from '../support/project.js';
import { createShopClient } from '../support/shop.js';
import { startUpstream } from '../support/upstream.js';

const createRecording = (target, body) => ({
  wsrec: 1,
  exchanges: [{ request: { method: 'GET', target }, response: { status: 200, body } }],
});
const startTargetEcho = () => startUpstream(({ url }) => url);

test('generates distinct, short and portable file names', async () => {
  const project = new Project();
  const targets = [
    `/${'long/'.repeat(900)}`,
    '/a:b',
    '/a*b',
    '/CON',
    '/case',
    '/CASE',
    '/%C3%A9',
    '/e%CC%81',
    '/../../up',
    '/a.body.b',
    '/.git/x.',
  ];
  await project.record(await startTargetEcho(), async (wsrec) => {
    for (const target of targets) await wsrec.send(target);
    for (const cassette of ['CON', '..', '.wsrec'])
      await wsrec.send('/', { headers: { 'x-wsrec-cassette': cassette } });
  });
  const names = project.files();
  expect(new Set(names.map((name) => name.toLowerCase())).size).toBe(targets.length + 3);
  for (const name of names) expect(name).toMatch(/^recordings(\/(?!con\/)[\w-]{1,60})+\.json$/i);
  const wsrec = await project.clone().serve();
  for (const target of targets) expect(await wsrec.text(target)).toBe(target);
});

describe('git', () => {
  const startApi = () =>
    startUpstream(({ url, headers, body }, response) => {
      const noise = String(Math.random());
      response
        .setHeader('Date', new Date(Math.random() * 1e12).toUTCString())
        .setHeader('X-Request-Id', noise)
        .setHeader('X-Response-Time', noise);
      response
        .setHeader('Location', `http://${headers.host}/next`)
        .setHeader('Set-Cookie', `sid=${noise}; Expires=${new Date(2e12 * Math.random()).toUTCString()}`);
      if (url === '/rpc') return { id: JSON.parse(body).id, result: 1 };
      return url === '/file' ? Buffer.from([0, 1]) : { self: `http://${headers.host}`, servedAt: noise };
    });
  const runClient = async (wsrec) => {
    for (const target of ['/a', '/a', '/file'])
      await wsrec.send(target, { headers: { 'user-agent': String(Math.random()) } });
    await wsrec.send('/rpc', { json: { jsonrpc: '2.0', method: 'm', id: Math.random(), servedAt: Math.random() } });
  };

  test('leaves the working tree clean when an unchanged API is recorded again on another port', async () => {
    const project = new Project('ignore: [$.servedAt]');
    await project.record(await startApi(), runClient);
    project.commit();
    expect((await project.record(await startApi(), runClient, '--override')).stderr).toContain('4 recorded');
    expect(project.git('status', '--porcelain')).toBe('');
  });

  test('merges two branches that record different requests', async () => {
    const project = new Project();
    const upstream = await startUpstream(({ url }) => `\0${url}`);
    project.commit();
    for (const branch of ['one', 'two']) {
      project.git('checkout', '-qb', branch, 'main');
      await project.record(upstream, (wsrec) => wsrec.send(`/items?${branch}`));
      project.commit();
    }
    project.git('merge', '-q', '--no-edit', 'one');
    const wsrec = await project.serve();
    expect([await wsrec.text('/items?one'), await wsrec.text('/items?two')]).toEqual(['\0/items?one', '\0/items?two']);
  });
});

test('deletes the file of a replaced body', async () => {
  const project = new Project();
  const upstream = await startUpstream(({ number }) => `\0${number}`);
  for (const args of [[], ['--override']]) await project.record(upstream, (wsrec) => wsrec.send('/'), ...args);
  expect(
    project
      .allFiles()
      .filter((name) => name.includes('.body.'))
      .map((name) => project.read(name)),
  ).toEqual(['\x002']);
});

test.for([
  [
    'conflict markers',
    (text) => text.replace('  "exchanges"', '<<<<<<< HEAD\n  "exchanges"'),
    ':4: this is a merge conflict marker',
  ],
  ['truncated content', (text) => text.slice(0, text.indexOf('"exchanges"')), ':4: the file is truncated'],
  ['a newer format', (text) => text.replace('"wsrec": 3', '"wsrec": 4'), ':2: this is format 4'],
  [
    'an invalid value',
    (text) => text.replace('"status": 200', '"status": "ok"'),
    ':12: exchanges[0].response.status must be an integer',
  ],
  [
    'a line break in a header',
    (text) => text.replace('"Date: ', '"Date: \\r\\nEvil: '),
    ':14: exchanges[0].response.headers[0] must be "Name: value"',
  ],
])(
  'reports a file with %s by line number, leaves it unchanged, and serves the other files',
  async ([, damage, message]) => {
    const project = new Project();
    const upstream = await startTargetEcho();
    // Overlapping requests would add a `started` line.
    await project.record(upstream, async (wsrec) => [await wsrec.send('/a'), await wsrec.send('/b')]);
    const [name] = project.files();
    const damaged = damage(project.read(name));
    project.write(name, damaged);

    const { value, stderr } = await project.record(
      upstream,
      async (wsrec) => [(await wsrec.send('/a')).result, (await wsrec.send('/b')).result],
      '--mode',
      'serve-record',
    );
    expect(stderr).toContain(`error: ${name}${message}`);
    expect(value).toEqual(['recorded', 'replayed']);
    expect(project.read(name)).toBe(damaged);
  },
);

test('serves the same bytes from a file that is saved with a BOM or as UTF-16', async () => {
  const project = new Project();
  project.write('recordings/a.json', `\ufeff${JSON.stringify(createRecording('/a', { text: 'é\n' }))}`);
  project.write(
    'recordings/b.json',
    Buffer.from(`\ufeff${JSON.stringify(createRecording('/b', { text: 'é\n' }))}`, 'utf16le'),
  );
  const wsrec = await project.serve();
  expect([await wsrec.text('/a'), await wsrec.text('/b')]).toEqual(['é\n', 'é\n']);
});

test('neither reads nor writes outside the recordings directory', async () => {
  const project = new Project();
  project.write('outside/secret.txt', 'private');
  project.write('outside/linked.json', createRecording('/linked', { text: 'private' }));
  project.write('recordings/up.json', createRecording('/up', { file: '../outside/secret.txt' }));
  project.write('recordings/absolute.json', createRecording('/absolute', { file: project.path('outside/secret.txt') }));
  project.write('recordings/link.json', createRecording('/link', { file: 'link.txt' }));
  symlinkSync('../outside/secret.txt', project.path('recordings/link.txt'));
  symlinkSync('../outside/linked.json', project.path('recordings/linked.json'));
  symlinkSync('../outside', project.path('recordings/GET_out'));

  const wsrec = await project.serve();
  for (const target of ['/up', '/absolute', '/link', '/linked']) expect((await wsrec.send(target)).result).toBe('miss');
  for (const name of ['up', 'absolute', 'link', 'linked'])
    expect(wsrec.output.stderr).toMatch(new RegExp(`${name}.json.*leads outside`));
  const { value, status } = await project.record(await startTargetEcho(), (recorder) => recorder.send('/out'));
  expect([value.status, status]).toEqual([500, 1]);
});

test.for([
  ['deleted', (path) => rmSync(path)],
  ['truncated', (path) => truncateSync(path, 5000)],
  ['overwritten', (path, project) => project.write(path.slice(project.dir.length), 'not a database'.repeat(1000))],
])('rebuilds the index automatically if it is %s', async ([, damage]) => {
  const project = new Project();
  const upstream = await startTargetEcho();
  await project.record(upstream, (wsrec) => wsrec.send('/a'));
  for (const name of project.allFiles().filter((file) => /\.db$|lock$/.test(file))) damage(project.path(name), project);
  const { value, stderr } = await project.record(
    upstream,
    async (wsrec) => [await wsrec.text('/a'), await wsrec.text('/b')],
    '--mode',
    'serve-record',
    '--quiet',
  );
  expect([value, stderr]).toEqual([['/a', '/b'], 'wsrec: 2 requests: 1 recorded, 1 replayed\n']);
});

test('detects edited, added, moved and deleted files at startup and while serving', async () => {
  const project = new Project();
  await project.record(await startTargetEcho(), (wsrec) => wsrec.send('/a'));
  const setText = (text) => project.edit('GET_a', ({ exchanges }) => (exchanges[0].response.body = { text }));
  setText('longer than before');
  const wsrec = await project.serve();
  const pollResponse = (target) =>
    expect.poll(() => wsrec.send(target).then(({ result, text }) => (result === 'miss' ? result : text)));
  expect(await wsrec.text('/a')).toBe('longer than before');

  const name = setText('edited');
  await pollResponse('/a').toBe('edited');
  project.write('recordings/new/deep/b.json', createRecording('/b', { json: 1 }));
  await pollResponse('/b').toBe('1');
  renameSync(project.path('recordings/new'), project.path('recordings/moved'));
  project.write('recordings/moved/deep/b.json', createRecording('/b', { json: 2 }));
  await pollResponse('/b').toBe('2');
  rmSync(project.path(name));
  await pollResponse('/a').toBe('miss');
  rmSync(project.path('recordings'), { recursive: true });
  await pollResponse('/b').toBe('miss');
  project.write('recordings/c.json', createRecording('/c', { json: 3 }));
  await pollResponse('/c').toBe('3');
});

test('serves a read-only directory and rejects recording into it', async () => {
  const source = new Project();
  const upstream = await startTargetEcho();
  await source.record(upstream, (wsrec) => wsrec.send('/a'));
  const project = source.clone();
  chmodSync(project.path('recordings'), 0o555);
  onTestFinished(() => chmodSync(project.path('recordings'), 0o755));
  // Root bypasses file permissions unless it drops CAP_DAC_OVERRIDE.
  const via =
    process.getuid() === 0 ? ['setpriv', '--bounding-set', '-dac_override', '--inh-caps', '-dac_override'] : [];

  expect(await (await project.start(['serve'], { via })).text('/a')).toBe('/a');
  expect(project.allFiles()).toEqual(project.files());
  await expect(project.start(['record', '--upstream', upstream.url], { via })).rejects.toThrow(
    "Can't write to recordings",
  );
});

test('serves the complete format 1 fixture', async () => {
  const project = new Project('operations:\n  GET /any:\n    key: [query:q]');
  cpSync(join(ROOT, 'test/fixtures/format-1'), project.path('recordings'), { recursive: true });
  const wsrec = await project.serve();
  const texts = [];
  for (let i = 0; i < 3; i++) texts.push(await wsrec.text('/api/job', { json: { id: 7 } }));
  expect(texts).toEqual(['{"done":false}', '{"done":false}', '{\n  "done": true\n}\n']);
  expect(await wsrec.send('/__wsrec/c/one/any?q=2')).toMatchObject({
    statusMessage: 'Fine',
    bytes: Buffer.from('M\xfcller\r\n', 'latin1'),
    headers: { location: `${wsrec.url}/__wsrec/c/one/next` },
    trailers: { 'x-sum': '1' },
  });
  expect((await wsrec.send('/events')).parts.map(String)).toEqual(['data: 1\n\n', '\0']);
  expect(await wsrec.send('/file')).toMatchObject({ text: 'as it came', headers: { 'content-encoding': 'compress' } });
  expect((await createShopClient(wsrec.url).get({ name: 'a' })).messages).toEqual([
    { name: 'b', big: '9007199254740993' },
  ]);
  const socket = new WebSocket(`${wsrec.url}/socket`).on('open', () => socket.send(Buffer.from([1])));
  const [[message], [code]] = await Promise.all([once(socket, 'message'), once(socket, 'close')]);
  expect([String(message), code]).toEqual(['{"ok":true}', 4001]);
  expect(wsrec.output.stderr).not.toMatch(/error|warning/);
});

test('serves the format 2 fixture with new names, out of order and on a later day', async () => {
  const project = new Project();
  cpSync(join(ROOT, 'test/fixtures/format-2'), project.path('recordings'), { recursive: true });
  const wsrec = await project.start(['serve'], { env: { TZ: 'UTC' } });
  const room = `room-${randomUUID()}`;
  expect(await wsrec.send(`/rooms/${room}`, { method: 'PUT' })).toMatchObject({
    status: 201,
    text: JSON.stringify({ room }),
    headers: { location: `/rooms/${room}` },
  });

  const events = (await fetch(`${wsrec.url}/rooms/${room}/events`)).body
    .pipeThrough(new TextDecoderStream())
    .getReader();
  expect((await events.read()).value).toBe('data: ready\n\n');
  const pushed = events.read();
  // An unrelated exchange completes first, because the push waits for the POST to /messages.
  expect(await Promise.race([pushed, wsrec.text('/topic', { method: 'PUT', body: 'b' })])).toBe('{"ok":true}');
  await wsrec.send(`/rooms/${room}/messages`, { method: 'POST', body: 'hello' });
  expect((await pushed).value).toBe(`data: hello in ${room}\n\n`);

  expect(await wsrec.text('/topic')).toBe('{"topic":"b"}');
  // The fixture's timestamp was recorded in Tokyo local time.
  const since = new Date().toISOString().slice(0, 19);
  expect(JSON.parse(await wsrec.text(`/log?since=${since}`))).toEqual({ since, lines: [] });
  expect(wsrec.output.stderr).not.toMatch(/error|warning|miss/);
});
