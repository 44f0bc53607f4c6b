import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { runWithProxy } from '../support/runs.js';
import { startRedis, requirePrograms } from '../support/servers.js';
import { serveStubs, withAdmin, withCassette } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

test('applies the cassette set by PUT /cassette to requests that specify none, until null clears it', async () => {
  const project = new Project();
  const upstream = await startUpstream();
  await project.record(
    upstream,
    async (proxy) => {
      const wsrec = withAdmin(proxy);
      expect((await wsrec.admin('PUT', '/cassette', { cassette: 'größe/1' })).json).toEqual({ cassette: 'größe/1' });
      await wsrec.send('/a');
      await wsrec.send('/b', withCassette('by header'));
      await wsrec.send('/__wsrec/c/by%20URL/c');
      const getJournalPaths = async (headers) =>
        (await wsrec.admin('GET', '/requests', undefined, headers)).json.map(({ path }) => path);
      expect(await getJournalPaths()).toEqual(['/a']);
      expect((await wsrec.admin('PUT', '/cassette', { cassette: null })).json).toEqual({ cassette: 'flag' });
      await wsrec.send('/d');
    },
    '--cassette',
    'flag',
  );
  const recordings = project.files().map((name) => JSON.parse(project.read(name)));
  expect(
    Object.fromEntries(recordings.map(({ cassette, exchanges }) => [exchanges[0].request.target, cassette])),
  ).toEqual({
    '/a': 'größe/1',
    '/b': 'by header',
    '/c': 'by URL',
    '/d': 'flag',
  });
});

test('rejects an invalid cassette name with a 400 and the reason, and shows every cassette to the dashboard', async () => {
  const wsrec = await serveStubs([{ reply: 'hello' }]);
  await wsrec.send('/before');
  await wsrec.admin('PUT', '/cassette', { cassette: 'kept' });
  for (const [cassette, reason] of [
    [7, 'as a string'],
    [undefined, 'as a string'],
    [' ', 'is empty'],
    ['a\nb', 'control character'],
    ['\ud800', 'not valid Unicode'],
    ['x'.repeat(1001), 'longer than 1000'],
  ])
    expect(await wsrec.admin('PUT', '/cassette', { cassette })).toMatchObject({
      status: 400,
      json: { field: 'cassette', message: expect.stringContaining(reason) },
    });
  expect((await wsrec.admin('GET', '/cassette')).json).toEqual({ cassette: 'kept' });
  const browserHeaders = { 'sec-fetch-site': 'same-origin', 'sec-fetch-dest': 'document' };
  expect((await wsrec.admin('GET', '/requests', undefined, browserHeaders)).json).toHaveLength(1);
});

requirePrograms('redis-server')('applies the cassette set by PUT /cassette on every replica', async () => {
  const redis = await startRedis();
  const startReplica = () => serveStubs([{ replies: ['first', 'second'] }], {}, { args: ['--state', redis.url] });
  const [replicaA, replicaB] = await Promise.all([startReplica(), startReplica()]);
  for (const cassette of ['one', 'two', null]) {
    await replicaA.admin('PUT', '/cassette', { cassette });
    expect([await replicaB.text('/', { method: 'POST', body: 'x' }), await replicaA.text('/')]).toEqual([
      'first',
      'second',
    ]);
  }
});

test("scopes the library's admin operations to the cassette set by setCassette()", async () => {
  await runWithProxy(new Project(), { stubs: [{ reply: 'for all' }] }, async (wsrec) => {
    expect(await wsrec.setCassette('one')).toBe('one');
    await wsrec.addStub({ reply: 'for one' });
    expect(await wsrec.text('/')).toBe('for one');
    await wsrec.setCassette(null);
    expect([await wsrec.getCassette(), await wsrec.text('/')]).toEqual([null, 'for all']);
    await expect(wsrec.setCassette('')).rejects.toMatchObject({ name: 'ConfigurationException' });
  });
});
