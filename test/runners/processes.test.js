import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Project, ROOT } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';
import { createRunnerProject, listTargetsByCassette, runSuite, startTicketService } from './support.js';

const VITEST_COMMAND = [
  '--',
  process.execPath,
  join(ROOT, 'node_modules/vitest/vitest.mjs'),
  'run',
  '--no-cache',
  '--testTimeout=30000',
];

test("passes a test's name to its servers, children and threads, and to no other origin", async () => {
  const project = createRunnerProject({ 'p.test.mjs': 'processes.mjs', 'application.cjs': 'application.cjs' });
  const upstream = await startTicketService();
  const thirdParty = await startUpstream(() => 'ok');
  const run = await runSuite(project, ['record', '--upstream', upstream.url, ...VITEST_COMMAND], {
    THIRD_PARTY: thirdParty.url,
  });
  expect(run.status, run.output).toBe(0);

  const listServerTargets = (title) => ['body', 'fetch', 'http2', 'websocket'].map((kind) => `/${title}-${kind}`);
  const childKinds = ['exec', 'execFileSync', 'execSync', 'fork', 'spawnSync', 'worker', 'workerEnv'];
  expect(listTargetsByCassette(project)).toEqual({
    '': ['/outside', '/unnamed'],
    chosen: ['/others-baggage'],
    'p.test.mjs > a': listServerTargets('a'),
    'p.test.mjs > b': listServerTargets('b'),
    'p.test.mjs > children': childKinds.map((kind) => `/children-${kind}`),
  });
  expect(thirdParty.requests).toHaveLength(3);
  const receivedHeaders = [...thirdParty.requests, ...upstream.requests].flatMap(({ rawHeaders }) => rawHeaders);
  expect(receivedHeaders.join()).not.toMatch(/wsrec|p\.test/);
}, 60_000);

test("replays a server's calls from the unnamed recordings, if its test's cassette has format 2", async () => {
  const project = new Project();
  cpSync(join(ROOT, 'test/fixtures/format-2-application'), project.path('recordings'), { recursive: true });
  const { url } = await project.start(['serve']);
  const tickets = [];
  for (const title of ['a', 'b', 'c']) {
    const name = encodeURIComponent(`worker:1 > playwright > o.spec.js > ${title}`);
    const ownHeaders = title === 'c' ? [] : [{ 'x-wsrec-cassette': name }];
    for (const headers of [...ownHeaders, { baggage: `wsrec-cassette=${name}` }])
      tickets.push(await (await fetch(`${url}/ticket`, { headers })).text());
  }
  expect(tickets).toEqual(['12', '13', '16', '17', '20']);
});
