import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const inTest = (name, headers) => ({ headers: { 'x-wsrec-auto-cassette': name, ...headers } });
const setCassette = (wsrec, body) => wsrec.send('/__wsrec/cassette', { method: 'PUT', body: JSON.stringify(body) });
const listCassettes = (project) =>
  project
    .files()
    .map((name) => JSON.parse(project.read(name)).cassette)
    .sort();

test('ranks an automatic name below every name from the user, and does not forward it', async () => {
  const project = new Project();
  const upstream = await startUpstream();
  await project.record(upstream, async (wsrec) => {
    await setCassette(wsrec, { cassette: 'automatic default', automatic: true });
    await wsrec.send('/1');
    await wsrec.send('/2', inTest('automatic%20header'));
    await wsrec.send('/3', inTest('ignored', { 'x-wsrec-cassette': 'header' }));
    await wsrec.send('/__wsrec/c/url/4', inTest('ignored'));
    await setCassette(wsrec, { cassette: 'put' });
    await wsrec.send('/5', inTest('ignored'));
  });
  await project.record(upstream, (wsrec) => wsrec.send('/6', inTest('ignored')), '--cassette', 'flag');

  expect(listCassettes(project)).toEqual(['automatic default', 'automatic header', 'flag', 'header', 'put', 'url']);
  expect(upstream.requests.flatMap(({ rawHeaders }) => rawHeaders).join()).not.toMatch(/wsrec/);
});

test('applies no automatic default while two workers have one', async () => {
  const project = new Project();
  await project.record(await startUpstream(), async (wsrec) => {
    await setCassette(wsrec, { cassette: 'worker:1 > first', automatic: true });
    await setCassette(wsrec, { cassette: 'worker:2 > second', automatic: true });
    await wsrec.send('/1');
    const body = JSON.stringify({ cassette: null, automatic: true });
    await wsrec.send('/__wsrec/cassette', { method: 'PUT', body, headers: { 'x-wsrec-cassette': 'worker:2 > root' } });
    await wsrec.send('/2');
  });
  expect(listCassettes(project)).toEqual(['first', undefined]);
});

test('replays an unnamed sequence across automatically named tests, also beside a named trace', async () => {
  const project = new Project();
  const upstream = await startUpstream();
  const readCounter = async (wsrec, getRequest) => [
    await wsrec.text('/counter', getRequest('first')),
    await wsrec.text('/counter', getRequest('second')),
  ];
  const { value } = await project.record(upstream, (wsrec) => readCounter(wsrec, () => ({})));
  expect(value).toEqual(['reply 1', 'reply 2']);
  const extendingRun = await project.record(upstream, (wsrec) => readCounter(wsrec, inTest), '--mode', 'serve-record');
  expect(extendingRun.value).toEqual(value);

  await project.record(upstream, (wsrec) => wsrec.text('/counter', inTest('third')));
  const wsrec = await project.serve();
  expect(await wsrec.text('/counter', inTest('third'))).toBe('reply 3');
  expect(await readCounter(wsrec, inTest)).toEqual(value);
  await wsrec.send('/unknown', inTest('second'));
  const report = await wsrec.text('/__wsrec/c/second/__wsrec/finish', { method: 'POST' });
  expect(JSON.parse(report).misses).toMatchObject([{ target: '/unknown', cassette: 'second' }]);
});
