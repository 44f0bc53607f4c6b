import { mkdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { PROTOCOLS } from '../support/protocols.js';
import { recordTraffic } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

const toNodeCommand = (script) => ['--', process.execPath, '--input-type=module', '-e', script];
const toFetchCommand = (...paths) =>
  toNodeCommand(`for (const path of ${JSON.stringify(paths)})
    console.log(await (await fetch(process.env.WSREC_URL + path)).text())`);
const listWarnings = ({ stderr }) => stderr.match(/(?<=^warning: ).*/gm) ?? [];
const IBAN = 'NO9386011117947';

test('warns once, naming WSREC_URL and --forward, if the command sends no request', async () => {
  const project = new Project();
  const { url } = await startUpstream();

  const silentRun = await project.run(['record', '--learn', '--quiet', '--upstream', url, ...toNodeCommand('')]);

  expect(silentRun.status).toBe(0);
  expect(listWarnings(silentRun).filter((line) => /no request.*WSREC_URL.*--forward/.test(line))).toHaveLength(1);
  expect((await project.run(['serve', ...toNodeCommand('')])).stderr).toMatch(/no request.*WSREC_URL.*--forward/);
  expect(listWarnings(await project.run(['record', '--upstream', url, ...toFetchCommand('/a')]))).toEqual([]);
});

describe('unused rules in a recording run', () => {
  test('are reported with a suggested name', async () => {
    const project = new Project({
      redact: ['$.IBAN'],
      ignore: ['query:nonce'],
      operations: { 'POST /pay': { key: ['$.amount', '$.curency'] }, 'POST /payy': { ignore: ['$.a'] } },
    });
    const upstream = await startUpstream(() => ({ iban: IBAN }));

    const run = await project.record(upstream, ({ send }) => send('/pay', { json: { amount: 1, currency: 'NOK' } }));

    expect(listWarnings(run)).toEqual([
      expect.stringMatching(/pattern "POST \/payy" .* matched no request.*"POST \/pay"/),
      expect.stringMatching(/ignore selector "query:nonce" selected nothing/),
      expect.stringMatching(/redact selector "\$\.IBAN" selected nothing.*may have been saved.*"iban"/),
      expect.stringMatching(/key selector "\$\.curency" under "POST \/pay" selected nothing.*"currency"/),
    ]);
    expect(run.status).toBe(0);
  });

  test("include a route's rule if a named operation matches its requests", async () => {
    const project = new Project({ operations: { 'POST /rpc': { redact: ['$..iban'] }, pay: { live: true } } });
    const json = { jsonrpc: '2.0', id: 1, method: 'pay', params: { iban: IBAN } };

    const run = await project.record(await startUpstream(), ({ send }) => send('/rpc', { json }));

    expect(listWarnings(run)).toEqual([expect.stringContaining('"$..iban" under "POST /rpc" selected nothing')]);
  });

  test('exclude a rule that matched in a path, a response or a stream', async () => {
    const project = new Project({
      redact: ['$.iban', '$.pin'],
      ignore: ['header:x-shard'],
      operations: { 'GET /users/:id': { key: ['path:id'] } },
    });
    const upstream = await startUpstream(({ url }, response) => {
      if (url !== '/events') return response.setHeader('x-shard', '1') && { iban: IBAN };
      response.setHeader('content-type', 'text/event-stream').write('data: {"a":1}\n\n');
      return 'data: {"pin":"1234"}\n\n';
    });

    const run = await project.record(upstream, async ({ send }) => [await send('/users/1'), await send('/events')]);

    expect(listWarnings(run)).toEqual([]);
  });

  test.for(PROTOCOLS.slice(1))('are distinguished from used rules over $name', async (protocol) => {
    const project = protocol.createProject({ redact: ['$.name', '$.Name'], ignore: ['$.requestId'] });
    const upstream = await protocol.startUpstream();

    const run = await project.record(upstream, (wsrec) => protocol.call(wsrec, { requestId: 'r1' }));

    expect(listWarnings(run)).toEqual([expect.stringContaining('"$.Name" selected nothing')]);
  });
});

test('lists each response that was never replayed, including the rest of a sequence, with --fail-on-unplayed', async () => {
  const project = new Project();
  const upstream = await startUpstream();
  await recordTraffic(project, upstream, async ({ send }) => [
    await send('/poll'),
    await send('/poll'),
    await send('/other'),
  ]);
  const servePaths = (...paths) => project.run(['serve', '--fail-on-unplayed', ...toFetchCommand(...paths)]);

  const { status, stderr } = await servePaths('/poll');

  expect(status).toBe(1);
  expect(stderr.match(/^error: .*/gm)).toEqual([
    expect.stringMatching(/GET_other.*: the response to GET \/other, status 200, was never replayed/),
    expect.stringMatching(/GET_poll.*: response 2 of 2 to GET \/poll/),
  ]);
  expect(await servePaths('/poll', '/other', '/poll')).toMatchObject({ status: 0 });
  expect(await (await project.serve('--fail-on-unplayed')).stop()).toMatchObject({ status: 1 });
});

describe('wsrec.yaml in a parent directory', () => {
  async function createRepository() {
    const upstream = await startUpstream(() => ({ iban: IBAN }));
    const project = new Project({ upstream: upstream.url, cassette: 'root', redact: ['$.iban'] });
    project.git('init', '-q');
    mkdirSync(project.path('packages/api'), { recursive: true });
    return { project, upstream, runInPackage: (...args) => project.run(args, { cwd: project.path('packages/api') }) };
  }
  const getStdout = async (run) => (await run).stdout;

  test('applies in full, including its recordings directory', async () => {
    const { project, runInPackage } = await createRepository();

    const { status, stderr } = await runInPackage('record', ...toFetchCommand('/a'));

    expect([status, project.files().length, project.findFilesContaining(IBAN)]).toEqual([0, 1, []]);
    expect(stderr).toContain('using ../../wsrec.yaml');
    expect(await getStdout(runInPackage('ls'))).toContain('/a');
  });

  test.for([
    ['recordings', []],
    ['own', ['--dir', 'own']],
  ])('contributes only its redaction rules if the subdirectory has %s/ %j', async ([dir, flags]) => {
    const { project, upstream, runInPackage } = await createRepository();
    mkdirSync(project.path(`packages/api/${dir}`));

    await runInPackage('record', '--upstream', upstream.url, ...flags, ...toFetchCommand('/a'));

    project.commit();
    const [file] = project.git('ls-files', `packages/api/${dir}/*.json`).split('\n');
    expect(project.read(file)).toContain('redacted-iban');
    expect(JSON.parse(project.read(file)).cassette).toBeUndefined();
  });

  test('is not searched for above the repository root', async () => {
    const { project, runInPackage } = await createRepository();
    project.git('init', '-q', 'packages');

    expect(await runInPackage('record')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('needs an upstream'),
    });
  });

  test('passes its `redact` rules to a wsrec.yaml that is created in a subdirectory', async () => {
    const { project, upstream, runInPackage } = await createRepository();
    for (const dir of ['recordings', 'again'])
      await recordTraffic(project, upstream, ({ send }) => send(`/a?at=${dir}`), {
        dir: project.path(`packages/api/${dir}`),
      });

    await runInPackage('learn', 'recordings', 'again', '--write');

    expect(project.read('packages/api/wsrec.yaml')).toMatch(/^redact:\n {2}- \$\.iban\noperations:[^]*query:at/);
  });
});

test('skips the learning run if the upstream never responded', async () => {
  const upstream = await startUpstream();
  await upstream.close();
  const command = ['--', 'sh', '-c', 'echo ran; curl -sf $WSREC_URL'];
  const result = await new Project().run(['record', '--learn', '--upstream', upstream.url, ...command]);
  expect(result).toMatchObject({
    status: 22,
    stdout: 'ran\n',
    stderr: expect.stringMatching(/1 request: 1 failed\n$/),
  });
});
