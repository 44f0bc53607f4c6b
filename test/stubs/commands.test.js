import { existsSync, readdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { sendRequest, withSoap } from '../support/client.js';
import { Project } from '../support/project.js';

test.for([
  ['http', ({ text }) => text('/books', { json: { title: 'Tides' } }), '{"id":1,"title":"Tides"}'],
  [
    'soap',
    ({ text }) => text('/weather', withSoap('<GetForecast><city>Oslo</city></GetForecast>')),
    '<city>Oslo</city><celsius>',
  ],
  [
    'grpc',
    async ({ url }, project) =>
      (await project.run(['grpc', 'call', url, 'library.Shelf/AddBooks', '[{"pages": 2}, {"pages": 3}]'])).stdout,
    '"pages": 5',
  ],
  [
    'graphql',
    ({ text }) => text('/graphql', { json: { query: '{ book(id: 7) { id title } }' } }),
    '{"data":{"book":{"id":"7","title":"',
  ],
  ['openapi', ({ text }) => text('/v1/books/13'), '"status":"lost"'],
  ['websocket', ({ text }) => text('/__wsrec/services'), '"operations":["/chat","/echo"]'],
])('writes working stubs with `init --template %s`', async ([name, call, expected]) => {
  const project = new Project();
  expect(await project.run(['init', '--template', name])).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('Run "wsrec serve", and try'),
  });
  const wsrec = await project.serve('--quiet');
  expect(await call(wsrec, project)).toContain(expected);
  expect(wsrec.output.stderr).toBe('');
});

test('writes nothing in `init` if a target file exists or the template is unknown', async () => {
  const project = new Project();
  project.write('library.proto', 'mine');
  expect(await project.run(['init', '--template', 'grpc'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('library.proto already exists'),
  });
  expect((await project.run(['init', '--template', 'websockets'])).stderr).toContain('Did you mean "websocket"?');
  expect(readdirSync(project.dir)).toEqual(['library.proto']);
});

test('starts in the background with --detach, accepts stubs from `add`, and exits on `stop`', async () => {
  const project = new Project();
  project.write(
    'more.yaml',
    'stubs:\n  - { id: one, when: { path: /b }, reply: first }\n  - { id: two, when: { path: /b }, reply: second }',
  );
  const startResult = await project.run(['serve', '--detach', '--port', '0']);
  const [pidFile] = readdirSync(project.path('.wsrec')).filter((name) => name.endsWith('.json'));
  const { pid, url } = JSON.parse(project.read(`.wsrec/${pidFile}`));
  onTestFinished(() => {
    if (existsSync(project.path(`.wsrec/${pidFile}`))) process.kill(pid, 'SIGKILL');
  });
  expect(startResult).toMatchObject({ status: 0, stdout: `wsrec SERVE listening on ${url}\n` });

  const [flagsResult, fileResult, inlineResult, invalidStubResult, portInUseResult] = await Promise.all([
    project.run([
      'add',
      '--method',
      'put',
      '--path',
      '/a/:id',
      '--status',
      '201',
      '-H',
      'X-A: 1',
      '--json',
      '{"id": "{{request.params.id}}"}',
      '--id',
      'mine',
    ]),
    project.run(['add', 'more.yaml']),
    project.run(['add', '{ when: { path: /c }, reply: mine }', '--cassette', 'é', '--url', url]),
    project.run(['add', '[{ reply: x },\n { reply: { fault: rest } }]']),
    project.run(['serve', '--detach', '--port', new URL(url).port]),
  ]);
  expect([flagsResult.stdout, fileResult.stdout, inlineResult.status]).toEqual(['mine\n', 'one\ntwo\n', 0]);
  expect(invalidStubResult).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('the stub:2: [1].reply.fault: "rest" is not known. Did you mean "reset"?'),
  });
  expect(portInUseResult).toMatchObject({ status: 2, stderr: expect.stringContaining('is in use') });
  expect(await sendRequest(url, '/a/7', { method: 'PUT' })).toMatchObject({
    status: 201,
    text: '{"id":"7"}',
    headers: { 'x-a': '1' },
  });
  expect(
    await Promise.all(['/b', '/__wsrec/c/%C3%A9/c', '/c'].map(async (path) => (await sendRequest(url, path)).text)),
  ).toEqual(['first', 'mine', expect.stringContaining('No recording')]);

  expect(await project.run(['stop'])).toMatchObject({ status: 0, stderr: 'wsrec: 4 requests: 3 stubbed, 1 missed\n' });
  await expect(sendRequest(url, '/')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  expect(await project.run(['add', '--path', '/a', '--url', url])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('No wsrec responds at'),
  });
});

test('does not signal a process that reuses the pid of an exited wsrec in `stop`', async () => {
  const project = new Project();
  const unrelatedProcess = await project.serve();
  project.write('.wsrec/detached-1.json', {
    pid: unrelatedProcess.child.pid,
    url: unrelatedProcess.url,
    instance: 'gone',
  });
  expect(await project.run(['stop'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('No wsrec that was started from this directory'),
  });
  expect((await unrelatedProcess.send('/__wsrec/health')).status).toBe(200);
});
