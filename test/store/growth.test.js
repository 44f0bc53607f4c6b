import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { withBody } from '../support/client.js';
import { Project } from '../support/project.js';
import { readContents, recordTraffic, replayTraffic } from '../support/runs.js';
import { repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const createPollSuite = (count) => (wsrec) => repeatSerially(count, () => wsrec.text('/poll'));
const countExchanges = (project) => project.files().map((name) => JSON.parse(project.read(name)).exchanges.length);

test('splits a long sequence across files, keeps it after SIGKILL, and replaces it like a short one', async () => {
  const project = new Project();
  const recorder = await project.start(['record', '--upstream', (await startUpstream()).url]);
  const recorded = await createPollSuite(120)(recorder);
  await recorder.stop('SIGKILL');
  expect(countExchanges(project)).toEqual([50, 50, 20]);
  expect(await replayTraffic(project.clone(), createPollSuite(120))).toEqual(recorded);

  const contentsBefore = readContents(project);
  await recordTraffic(project, await startUpstream(), createPollSuite(120), { mode: 'OVERRIDE' });
  expect(readContents(project)).toEqual(contentsBefore);

  const changedUpstream = await startUpstream(({ number }) => `${number > 30 ? 'new' : 'reply'} ${number}`);
  const newResponses = await recordTraffic(project, changedUpstream, createPollSuite(60), { mode: 'OVERRIDE' });
  expect(await replayTraffic(project, createPollSuite(61))).toEqual([...newResponses, 'new 60']);
});

test.for([
  ['application/json', (count) => `[${Array(count).fill(0)}]`],
  ['application/x-ndjson', (count) => '{}\n'.repeat(count)],
  ['text/xml', (count) => `<a>${'<b/>'.repeat(count)}</a>`],
  ['application/x-www-form-urlencoded', (count) => 'a=1&'.repeat(count)],
])('matches %s with too many fields by its hash, with a warning', async ([type, createBody]) => {
  const project = new Project({ limits: { parseFields: 100 } });
  const postBody = ({ send }, body) => send('/', withBody(type, body));
  const { stderr } = await project.record(await startUpstream(), (wsrec) => postBody(wsrec, createBody(200)));
  expect(stderr).toContain('beyond limits.parseFields (100). It is matched by its hash');
  const results = await replayTraffic(project, (wsrec) =>
    repeatSerially(2, (i) => postBody(wsrec, createBody(200) + ' '.repeat(i))),
  );
  expect(results).toMatchObject([{ result: 'replayed' }, { result: 'miss' }]);
});

test('records a 4 MB array of zeros with a 128 MB heap', async () => {
  const project = new Project();
  const upstream = await startUpstream();
  const env = { NODE_OPTIONS: '--max-old-space-size=128' };
  const wsrec = await project.start(['record', '--upstream', upstream.url], { env });
  expect(await wsrec.send('/', { json: Array(2_000_000).fill(0) })).toMatchObject({ result: 'recorded' });
});

test('stores a large body once and deletes it when no recording references it', async () => {
  const first = randomBytes(5 << 20);
  const second = randomBytes(5 << 20);
  const project = new Project();
  const listBodyFiles = () => project.allFiles().filter((name) => name.includes('.body.'));
  const createGetSuite = (paths) => (wsrec) => Promise.all(paths.map(async (path) => (await wsrec.send(path)).bytes));
  await recordTraffic(project, await startUpstream(() => first), createGetSuite(['/a', '/b']));
  expect(listBodyFiles()).toHaveLength(1);

  await recordTraffic(project, await startUpstream(() => second), createGetSuite(['/a']), { mode: 'OVERRIDE' });
  const [a, b] = await replayTraffic(project.clone(), createGetSuite(['/a', '/b']));
  expect([a.equals(second), b.equals(first), listBodyFiles().length]).toEqual([true, true, 2]);

  await recordTraffic(project, await startUpstream(() => second), createGetSuite(['/b']), { mode: 'OVERRIDE' });
  expect(listBodyFiles()).toHaveLength(1);
});
