import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { collectNames, PROTOCOLS } from '../support/protocols.js';
import { withCassette } from '../support/stubs.js';
import { startUpstream as startPlainUpstream } from '../support/upstream.js';

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call }) => {
  const getName = async (wsrec, name, cassette) =>
    (await call(wsrec, { name }, cassette && withCassette(cassette))).message?.name;
  const resetCassette = (wsrec, cassette) =>
    wsrec.send('/__wsrec/reset', { method: 'POST', ...withCassette(cassette) });

  test('selects a cassette by header or flag, and falls back to the unnamed recordings only', async () => {
    const project = createProject();
    const upstream = await startUpstream();
    await project.record(upstream, async (wsrec) => {
      await getName(wsrec, 'user', 'a');
      await getName(wsrec, 'user', 'b');
      await getName(wsrec, 'shared');
    });
    for (const { headers } of upstream.requests) expect(headers).not.toHaveProperty('x-wsrec-cassette');

    const wsrec = await project.serve('--cassette', 'b');
    expect(await getName(wsrec, 'user', 'a')).toBe('reply 1');
    expect(await getName(wsrec, 'user')).toBe('reply 2');
    expect(await getName(wsrec, 'shared')).toBe('reply 3');
    expect((await call(wsrec, { name: 'user' }, withCassette('c'))).result).toBe('miss');
  });

  test('isolates sequence positions and resets per cassette', async () => {
    const project = createProject();
    await project.record(await startUpstream(), (wsrec) => collectNames(2, () => call(wsrec, { name: 'job' })));
    const wsrec = await project.serve();
    expect([await getName(wsrec, 'job', 'a'), await getName(wsrec, 'job', 'b')]).toEqual(['reply 1', 'reply 1']);
    await wsrec.send('/__wsrec/c/a/__wsrec/reset', { method: 'POST' });
    expect([await getName(wsrec, 'job', 'a'), await getName(wsrec, 'job', 'b')]).toEqual(['reply 1', 'reply 2']);
  });

  test.for(['record', 'serve-record'])('replaces the previous attempt of a retried test in %s mode', async (mode) => {
    const project = createProject();
    const runRetriedTest = async (wsrec) => {
      await getName(wsrec, 'job', 'a');
      await resetCassette(wsrec, 'a');
      await getName(wsrec, 'job', 'a');
    };
    await project.record(await startUpstream(), runRetriedTest, '--mode', mode);
    const wsrec = await project.serve();
    expect([await getName(wsrec, 'job', 'a'), await getName(wsrec, 'job', 'a')]).toEqual(['reply 2', 'reply 2']);
  });

  test('does not modify the unnamed fallback leaf when recording in a cassette', async () => {
    const project = createProject();
    const upstream = await startUpstream();
    await project.record(upstream, (wsrec) => getName(wsrec, 'user'));
    await project.record(upstream, (wsrec) => getName(wsrec, 'user', 'a'), '--override');
    const wsrec = await project.serve();
    expect([await getName(wsrec, 'user'), await getName(wsrec, 'user', 'a')]).toEqual(['reply 1', 'reply 2']);
  });
});

test('no path is longer than 160 characters, whatever the cassette, the route and the body', async () => {
  const project = new Project();
  const upstream = await startPlainUpstream(({ method }, response) => {
    response.setHeader('content-type', 'image/webp');
    return Buffer.alloc(100_000, method.length);
  });
  const createName = (ending) =>
    ['file', 'block', 'nested block', 'title'].map((word) => word.repeat(30)).join(' > ') + ending;
  const target = `/${'segment'.repeat(20)}/${Array(4).fill('name'.repeat(10)).join('/')}`;
  const sendAll = async (wsrec) => {
    const results = [(await wsrec.send(target)).result];
    for (const ending of ['a', 'b'])
      results.push((await wsrec.send(target, { method: 'PUT', ...withCassette(createName(ending)) })).result);
    return results;
  };
  await project.record(upstream, sendAll, '--cassette', createName('c'));
  const names = project.allFiles().filter((name) => !name.includes('/.'));
  expect(names).toHaveLength(6);
  expect(names.filter((name) => name.replace(/^recordings\//, '').length > 160)).toEqual([]);
  expect(await sendAll(await project.serve('--cassette', createName('c')))).toEqual(Array(3).fill('replayed'));
});

test('the summary advises test names only if no request had one', async () => {
  const project = new Project();
  const upstream = await startPlainUpstream();
  const getSummary = async (options, ...flags) =>
    (await project.record(upstream, (wsrec) => wsrec.send('/items', options), ...flags)).stderr;
  expect(await getSummary({}, '--cassette', 'all')).toMatch(/no test was named, so .*\n.*RSpec/);
  expect(await getSummary(withCassette('lists items'))).not.toContain('no test was named');
});
