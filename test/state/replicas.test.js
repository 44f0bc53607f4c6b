import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sendRequest } from '../support/client.js';
import { Project, ROOT } from '../support/project.js';
import { findFreePort, startNginx, startRedis, requirePrograms } from '../support/servers.js';
import { withCassette, repeatSerially, withAdmin } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const SEQUENCE_LENGTH = 200;
const createRange = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);
const STUBS = [
  { when: { path: '/fixed' }, reply: 'fixed' },
  { when: { path: '/listed' }, replies: createRange(1, SEQUENCE_LENGTH).map((n) => `reply ${n}`), then: 'gone' },
  {
    when: { path: '/sum' },
    scenario: { name: 'sum', data: { n: '{{add scenario.data.n 1}}' } },
    reply: 'reply {{scenario.data.n}}',
  },
];

/** Starts two replicas on separate clones, each with a recorded sequence at /recorded and one response at /single. */
async function startReplicas(...args) {
  const redis = await startRedis();
  const project = new Project({ stubs: STUBS });
  const createExchange = (target, text) => ({
    request: { method: 'GET', target },
    response: { status: 200, body: { text } },
  });
  project.write('recordings/sequence.json', {
    wsrec: 1,
    exchanges: createRange(1, SEQUENCE_LENGTH).map((n) => createExchange('/recorded', `reply ${n}`)),
  });
  project.write('recordings/single.json', { wsrec: 1, exchanges: [createExchange('/single', 'single')] });
  const startReplica = async () => withAdmin(await project.clone().serve('--state', redis.url, '--quiet', ...args));
  return { redis, start: startReplica, replicas: await Promise.all([startReplica(), startReplica()]) };
}

requirePrograms('redis-server', 'nginx')(
  'serves each response once from two replicas behind nginx, and loses no state when one is killed',
  async () => {
    const { replicas } = await startReplicas();
    const [, site] = /```nginx\n([^`]*)```/.exec(readFileSync(join(ROOT, 'docs/how-to/replicas.md'), 'utf8'));
    const url = await startNginx((port) =>
      site.replace(/:808([012])/g, (_, i) => `:${[port, ...replicas.map((replica) => replica.port)][i]}`),
    );
    const paths = ['/recorded', '/listed', '/sum'];
    const drainSequences = () =>
      Promise.all(
        paths.map(async (path) => {
          const clients = await Promise.all(
            createRange(1, 10).map(() => repeatSerially(SEQUENCE_LENGTH / 20, () => sendRequest(url, path))),
          );
          return clients
            .flat()
            .map(({ text }) => Number(text.replace('reply ', '')))
            .sort((a, b) => a - b);
        }),
      );

    expect(await drainSequences()).toEqual(paths.map(() => createRange(1, SEQUENCE_LENGTH / 2)));
    for (const { text } of replicas) expect(await text('/__wsrec/metrics')).toMatch(/result="replayed"\} [1-9]/);
    await replicas[0].admin('POST', '/stubs', { when: { path: '/posted' }, reply: 'still here' });
    await replicas[0].stop('SIGKILL');

    expect(await drainSequences()).toEqual(paths.map(() => createRange(SEQUENCE_LENGTH / 2 + 1, SEQUENCE_LENGTH)));
    expect([(await sendRequest(url, '/listed')).status, (await sendRequest(url, '/posted')).text]).toEqual([
      410,
      'still here',
    ]);
    expect(JSON.parse((await sendRequest(url, '/__wsrec/requests?path=/recorded')).text)).toHaveLength(SEQUENCE_LENGTH);
  },
);

requirePrograms('redis-server')(
  'applies a change on one replica immediately to the other, and to one that starts later',
  async () => {
    const upstream = await startUpstream(() => 'live');
    const { replicas, start } = await startReplicas('--upstream', upstream.url);
    const [a, b] = replicas;
    const { headers } = withCassette('one');
    await a.admin('POST', '/stubs', { id: 'q', when: { path: '/q' }, replies: ['first'], then: 'next' }, headers);
    expect([await b.text('/q', { headers }), (await b.send('/q')).result]).toEqual(['first', 'miss']);
    await Promise.all(
      replicas.map((replica, i) => replica.admin('POST', '/stubs/q/replies', { body: `added ${i}` }, headers)),
    );
    const journalQuery = a.admin('GET', '/requests?stub=q&count=3', undefined, headers);
    expect((await repeatSerially(2, () => b.text('/q', { headers }))).sort()).toEqual(['added 0', 'added 1']);
    expect((await journalQuery).json).toHaveLength(3);

    await b.admin('PUT', '/scenarios/sum', { data: { n: 41 } });
    await b.admin('PUT', '/mode', { mode: 'serve-transparent' });
    expect([await a.text('/sum'), await a.text('/other'), await (await start()).text('/other')]).toEqual([
      'reply 42',
      'live',
      'live',
    ]);
    await a.admin('POST', '/reset');
    expect([(await b.admin('GET', '/requests')).json, await b.text('/sum'), await b.text('/q', { headers })]).toEqual([
      [],
      'reply 1',
      'live',
    ]);
  },
);

requirePrograms('redis-server')(
  'responds with 503 to requests that need Redis while it is unavailable, and then recovers',
  async () => {
    const {
      redis,
      replicas: [wsrec],
    } = await startReplicas();
    const getStatuses = () =>
      Promise.all(
        ['/recorded', '/listed', '/__wsrec/requests', '/single', '/fixed'].map(
          async (path) => (await wsrec.send(path)).status,
        ),
      );
    const getHealth = async () => (await wsrec.json('/__wsrec/health')).status;
    expect(await wsrec.text('/recorded')).toBe('reply 1');

    await redis.stop();
    expect([await getStatuses(), await getHealth()]).toEqual([[503, 503, 503, 200, 200], 'degraded']);
    expect(await wsrec.text('/recorded')).toMatch(/needs the state in Redis at 127.0.0.1:\d+, which can't be reached/);
    await redis.start();
    await expect.poll(getHealth).toBe('ok');
    expect(await wsrec.text('/recorded')).toBe('reply 2');

    // A suspended Redis keeps its connections open but does not respond.
    redis.server.child.kill('SIGSTOP');
    expect(await getStatuses()).toEqual([503, 503, 503, 200, 200]);
    redis.server.child.kill('SIGCONT');
    await expect.poll(getHealth).toBe('ok');
    expect(await wsrec.text('/recorded')).toBe('reply 3');
    expect((await wsrec.stop()).stderr).toMatch(
      /is unavailable[^]*is available again[^]*is unavailable[^]*is available again/,
    );
  },
);

test('reports an unreachable Redis at startup without printing its password', async () => {
  const { status, stderr } = await new Project().run([
    'serve',
    '--port',
    '0',
    '--state',
    `redis://:redis-password@127.0.0.1:${await findFreePort()}`,
  ]);
  expect([status, stderr]).toEqual([
    2,
    expect.stringMatching(/^error: Can't reach Redis at 127.0.0.1:\d+: .*ECONNREFUSED.*check --state.\n$/),
  ]);
});
