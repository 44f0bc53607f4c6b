import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { createEnvelope, withSoap } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const runForJson = async (project, ...args) => JSON.parse((await project.run([...args, '--json'])).stdout);
const createQuoteRequest = (symbol, currency) =>
  `<GetQuote><symbol>${symbol}</symbol><currency>${currency}</currency></GetQuote>`;
const withoutHashes = (text) => text.replace(/-?\b[\da-f]{8}\.json/g, '.json');

test('lists examples, --dir and --json in the help of each command', async () => {
  const project = new Project();
  const names = [
    'ls',
    'show',
    'tree',
    'explain',
    'learn',
    'verify',
    'prune',
    'check',
    'import',
    'export',
    'init',
    'ca',
  ];
  for (const { stdout } of await Promise.all(names.map((name) => project.run([name, '--help']))))
    expect(stdout).toMatch(/--dir[^]*--json[^]*Examples:\n/);
  expect(await project.run(['ls'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('no directory recordings'),
  });
});

test('prints the recordings with ls, show, tree and explain', async () => {
  const project = new Project('operations:\n  GetQuote:\n    key: [//symbol, //currency]');
  await project.record(await startUpstream(({ number }) => `reply ${number}\x1b[2J`), async (wsrec) => {
    for (const pair of [
      ['IBM', 'EUR'],
      ['IBM', 'USD'],
      ['SAP', 'EUR'],
    ])
      await wsrec.send('/soap', withSoap(createQuoteRequest(...pair)));
    for (let i = 0; i < 2; i++) await wsrec.send('/__wsrec/c/one/jobs?id=1');
  });
  project.edit('SAP', (recording) => (recording.wildcard = ['//symbol']));

  expect((await project.run(['ls', 'usd'])).stdout).toMatch(
    /^POST \/soap GetQuote {2}200 {2}\d{4}-\d\d-\d\d {2}recordings\/GetQuote\/IBM_USD-\w+\.json\n$/,
  );
  expect(await runForJson(project, 'ls', 'jobs')).toMatchObject([
    { cassette: 'one', target: '/jobs?id=1', statuses: [200, 200] },
  ]);
  expect((await project.run(['show', 'IBM_USD'])).stdout).toMatch(
    /> POST \/soap\n[^]*<currency>USD[^]*< 200\n[^]*< reply 2\\u001b\[2J\n$/,
  );
  expect(await project.run(['show', 'IBM'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('2 recordings match'),
  });
  expect(withoutHashes((await project.run(['tree'])).stdout)).toBe(`recordings
├─ POST /soap
│  └─ GetQuote
│     ├─ //symbol = (any)
│     │  └─ //currency = "EUR"  → 200  recordings/GetQuote/SAP_EUR.json
│     └─ //symbol = "IBM"
│        ├─ //currency = "EUR"  → 200  recordings/GetQuote/IBM_EUR.json
│        └─ //currency = "USD"  → 200  recordings/GetQuote/IBM_USD.json
└─ cassette = one
   └─ GET /jobs
      └─ request = ?id=1  → 200 200  recordings/one.json
`);

  const explainQuote = (...pair) =>
    runForJson(project, 'explain', '/soap', '-d', createEnvelope(createQuoteRequest(...pair)));
  const listStates = ({ steps }) => steps.map(({ selector, state }) => `${selector} ${state}`).slice(2);
  const hit = await explainQuote('ABB', 'EUR');
  const miss = await explainQuote('IBM', 'CHF');
  expect([listStates(hit), hit.file]).toEqual([
    ['//symbol any', '//currency found'],
    expect.stringContaining('SAP_EUR'),
  ]);
  expect([listStates(miss), miss.miss.differences[0].selector]).toEqual([
    ['//symbol found', '//currency missing'],
    '//currency',
  ]);
  expect(await project.run(['explain', 'GET', '/jobs?id=2', '--cassette', 'one'])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/✗ +request +\?id=2 +not recorded[^]*query:id/),
  });
});

test('learn ignores fields that vary between runs unless they distinguish recordings, and preserves YAML comments', async () => {
  const project = new Project('# Ours.\noperations:\n  POST /orders:\n    ignore: [$.old] # Stays.\n');
  const upstream = await startUpstream(({ url, body }) =>
    url === '/jobs' ? String(body).slice(-6) : (/"sku":"\w"/.exec(body)?.[0] ?? 'ok'),
  );
  const runClient = async (wsrec) => {
    const results = [];
    for (const sku of ['a', 'b'].sort(() => Math.random() - 0.5))
      results.push(await wsrec.send('/orders', { json: { sku, items: [{ at: randomUUID() }, { at: randomUUID() }] } }));
    results.push(await wsrec.send(`/soap?_=${randomUUID()}`, withSoap(`<Get><trace>${randomUUID()}</trace></Get>`)));
    for (let i = 0; i < 2; i++) await wsrec.send('/jobs', { json: { job: randomUUID() } });
    return results.map(({ result }) => result);
  };
  for (const dir of ['recordings', 'again']) await project.record(upstream, runClient, '--dir', dir);

  const { stdout, stderr } = await project.run(['learn', 'recordings', 'again', '--write']);
  expect(stdout).toBe(
    'operations:\n  POST /orders:\n    ignore: [$.old, "$.items[*].at"]\n  Get:\n    ignore: [query:_, //trace]\n',
  );
  expect(stderr).toMatch(/keep +\$\.job in POST \/jobs: .* it tells recordings\/.* from recordings\//);
  expect(project.read('wsrec.yaml')).toMatch(/^# Ours\.\n[^]*# Stays\./);
  expect(await runClient(await project.serve())).toEqual(['replayed', 'replayed', 'replayed']);
  expect((await project.run(['learn', 'recordings', 'again'])).stdout).toBe('');
});

test('init writes a configuration that is valid with its examples enabled, and does not overwrite one', async () => {
  const project = new Project();
  const noop = ['serve', '--', process.execPath, '-e', ''];
  await project.run(['init', '--upstream', 'https://ann:pw@api.example.com/v1']);
  const text = project.read('wsrec.yaml');
  expect(text).toContain('\nupstream: https://api.example.com/v1\n');
  expect((await project.run(['init'])).status).toBe(2);
  project.write('wsrec.yaml', text.replace(/^# (?=[a-z]+:| )/gm, ''));
  expect(project.read('wsrec.yaml')).toContain('\n  GetQuote:');
  expect((await project.run(noop)).status).toBe(0);
});

test('verify reports drift by selector, reads credentials from the environment, and sends only safe methods', async () => {
  const project = new Project('ignore: [$.at]');
  const startApi = (user) =>
    startUpstream(({ url, headers }, response) => {
      if (headers.authorization !== 'Bearer Zx81-live-Qm4p-77ab') return response.writeHead(401).end();
      return url === '/user' ? { ...user, at: Math.random(), echo: headers.authorization } : { ok: true };
    });
  const headers = { authorization: 'Bearer Zx81-live-Qm4p-77ab' };
  const original = await startApi({ id: 1, name: 'ann', tags: [{ a: 1 }], note: null });
  await project.record(original, async (wsrec) => [
    await wsrec.send('/user', { headers }),
    await wsrec.send('/orders', { headers, json: {} }),
  ]);
  const runVerify = (...args) =>
    project.run(['verify', ...args], { env: { WSREC_SECRET_AUTHORIZATION: 'Zx81-live-Qm4p-77ab' } });

  expect(await project.run(['verify'])).toMatchObject({
    status: 2,
    stdout: expect.stringContaining('needs WSREC_SECRET_AUTHORIZATION'),
  });
  expect(await runVerify('--values')).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('1 same, 0 drifted, 0 failed, 1 skipped'),
  });
  expect(original.requests.map(({ method }) => method)).toEqual(['GET', 'POST', 'GET']);
  expect((await runVerify('--unsafe')).stdout).toBe('2 same, 0 drifted, 0 failed, 0 skipped\n');

  const { url: newValues } = await startApi({ id: 2, name: 'ann', tags: [], note: 'x' });
  expect((await runVerify('--upstream', newValues)).status).toBe(0);
  expect(await runVerify('--upstream', newValues, '--values')).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('$.id: was 1, is 2'),
  });
  const { status, stdout } = await runVerify(
    '--upstream',
    (await startApi({ id: '1', tags: [{ a: 1, b: { c: 1 } }], note: null })).url,
    '--json',
  );
  expect([status, JSON.parse(stdout)[0].drift]).toEqual([
    1,
    [
      { selector: '$.id', recorded: 'number', live: 'string' },
      { selector: '$.name', recorded: 'string' },
      { selector: '$.tags[*].b', live: 'object' },
    ],
  ]);
  await original.close();
  expect(await runVerify()).toMatchObject({ status: 1, stdout: expect.stringContaining('ECONNREFUSED') });
});

test('prune lists unused recordings and deletes them only with --yes, and --fail-on-unused fails the run on them', async () => {
  const source = new Project();
  await source.record(await startUpstream(({ url }) => `\0${url}`), (wsrec) =>
    Promise.all(['/a', '/b', '/c'].map((target) => wsrec.send(target))),
  );
  const project = source.clone();
  const [a, b, c] = project.files();
  expect((await project.run(['prune', '--yes'])).status).toBe(2);
  const serveTargets = async (...targets) => {
    const wsrec = await project.serve('--fail-on-unused');
    for (const target of targets) await wsrec.send(target);
    return wsrec.stop();
  };
  await serveTargets('/b');
  expect(await serveTargets('/a')).toMatchObject({ status: 1, stderr: expect.stringContaining(`${b} was not used`) });
  await project.run(['explain', '/c']);
  await project.run(['serve', '--', 'sh', '-c', 'curl -s $WSREC_URL/c; exit 3']);
  project.write(
    'recordings/pulled.json',
    project.read(a).replace('"/a"', '"/pulled"').replace('"file": "', '"file": "GET_a/'),
  );

  expect((await project.run(['prune'])).stdout).toBe(`${b}\n${c}\n`);
  expect(project.files()).toHaveLength(4);
  expect((await runForJson(project, 'prune', '--since', '1h', '--yes')).unused).toEqual([c]);
  expect(project.allFiles().filter((name) => name.includes('GET_c'))).toEqual([]);
  expect((await serveTargets('/a', '/b', '/pulled')).status).toBe(0);
});

describe('check', () => {
  test('reports secrets and invalid files without printing a secret, and redacts with --fix', async () => {
    const project = new Project();
    const iban = 'DE89370400440532013000';
    const token = `ghp_${'a1'.repeat(18)}`;
    const upstream = await startUpstream(({ url }) => (url === '/key' ? { note: token } : { paidFrom: iban }));
    await project.record(upstream, async (wsrec) => [
      await wsrec.send('/pay', { json: { iban } }),
      await wsrec.send('/key'),
    ]);
    project.edit('GET_key', ({ exchanges }) => (exchanges[0].response.body.json.note = token));
    project.write('recordings/cut.json', '{');
    project.write('wsrec.yaml', 'redact: [$..iban]');

    const { status, stdout } = await project.run(['check']);
    expect([status, stdout]).toEqual([
      1,
      expect.stringMatching(
        /cut\.json:1: [^]*request holds a secret \(iban\)[^]*response holds a secret[^]*\(github-token\)[^]*4 problems/,
      ),
    ]);
    expect(stdout).not.toContain(token);
    expect((await project.run(['check', '--fix'])).status).toBe(1);
    expect(project.dumpFiles()).not.toContain(iban.slice(0, 16));
    expect(await (await project.serve()).text('/pay', { json: { iban: 'dummy' } })).toBe(
      '{"paidFrom":"redacted-iban"}',
    );

    project.git('init', '-q');
    project.git('clean', '-fq', 'recordings/cut.json');
    expect(project.dumpFiles()).not.toContain(token);
    project.edit('GET_key', ({ exchanges }) => (exchanges[0].response.body.json.note = token));
    project.write('wsrec.yaml', 'redact: [$..iban]\nkeep: [$.note]');
    expect(await project.run(['check'])).toMatchObject({ status: 0, stdout: 'Checked 2 recordings: 0 problems.\n' });
  });

  test('accepts a new recording', async () => {
    const project = new Project();
    const upstream = await startUpstream((_, response) => {
      response.setHeader('Set-Cookie', 'sid=Zx81-live-Qm4p');
      return { token: 'Qm4p-77ab-Zx81-live' };
    });
    await project.record(upstream, (wsrec) =>
      wsrec.send('/login?api_key=k', { json: { password: 'pw' }, headers: { authorization: 'Basic YTpi' } }),
    );
    expect((await project.run(['check'])).status).toBe(0);
  });
});
