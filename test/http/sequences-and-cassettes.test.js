import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { withCassette } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const repeatRequest = async (wsrec, count, target, request) => {
  const texts = [];
  for (let i = 0; i < count; i++) texts.push(await wsrec.text(target, request));
  return texts;
};

describe('sequences', () => {
  const startScriptedUpstream = (...responses) => startUpstream(({ number }) => responses[number - 1]);

  test('forwards a read again in SERVE_RECORD mode after a write to a descendant path, and replays the same responses', async () => {
    const project = new Project();
    const runScenario = async (wsrec) => [
      ...(await repeatRequest(wsrec, 2, '/items')),
      await wsrec.text('/elsewhere', { method: 'PUT' }),
      await wsrec.text('/items'),
      await wsrec.text('/items/1', { method: 'PUT' }),
      ...(await repeatRequest(wsrec, 2, '/items')),
    ];
    const { value } = await project.record(await startUpstream(), runScenario, '--mode', 'serve-record');
    expect(value).toEqual([1, 1, 2, 1, 3, 4, 4].map((number) => `reply ${number}`));
    expect(await runScenario(await project.serve())).toEqual(value);
  });

  test('forwards a read of the root path again in SERVE_RECORD mode after a write to a descendant path', async () => {
    const project = new Project();
    const runScenario = async (wsrec) => [
      await wsrec.text('/'),
      await wsrec.text('/a', { method: 'PUT' }),
      await wsrec.text('/'),
    ];
    const { value } = await project.record(await startUpstream(), runScenario, '--mode', 'serve-record');
    expect(value).toEqual(['reply 1', 'reply 2', 'reply 3']);
    expect(await runScenario(await project.serve())).toEqual(value);
  });

  test('forwards every request of a live operation if the mode allows forwarding', async () => {
    const project = new Project('operations:\n  GET /jobs/:id:\n    live: true');
    const { value } = await project.record(
      await startScriptedUpstream('queued', 'done'),
      (wsrec) => repeatRequest(wsrec, 2, '/jobs/1'),
      '--mode',
      'serve-record',
    );
    expect(value).toEqual(['queued', 'done']);
    const wsrec = await project.serve();
    expect(await repeatRequest(wsrec, 2, '/jobs/1')).toEqual(value);
    expect((await wsrec.send('/jobs/2')).result).toBe('miss');
  });
});

describe('cassettes', () => {
  test('selects the same cassette by header, URL or flag, and falls back to the unnamed recordings', async () => {
    const project = new Project();
    const upstream = await startUpstream();
    await project.record(upstream, async (wsrec) => {
      await wsrec.send('/user', withCassette('a/é b'));
      await wsrec.send('/__wsrec/c/other/user');
      await wsrec.send('/shared');
    });
    expect(upstream.requests.map(({ url, headers }) => [url, headers['x-wsrec-cassette']])).toEqual([
      ['/user', undefined],
      ['/user', undefined],
      ['/shared', undefined],
    ]);

    const wsrec = await project.serve('--cassette', 'other');
    expect(await wsrec.text(`/__wsrec/c/${encodeURIComponent('a/é b')}/user`)).toBe('reply 1');
    expect(await wsrec.text('/user')).toBe('reply 2');
    expect(await wsrec.text('/shared')).toBe('reply 3');
    expect(await wsrec.text('/user', withCassette('third'))).toMatch(
      /cassette\n +recorded: (other|a\/é b)\n +sent: +third/,
    );
  });
});
