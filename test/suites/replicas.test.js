import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { expect } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { getFuzzOptions } from '../support/arbitraries.js';
import {
  anySuite,
  createModelClient,
  createModel,
  generateNames,
  runReversed,
  runSuite,
  startModel,
  runInOrder,
  normalizeIds,
} from '../support/model.js';
import { Project } from '../support/project.js';
import { recordAndLearn, recordTraffic, startReplay } from '../support/runs.js';
import { startRedis, requirePrograms } from '../support/servers.js';
import { repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const test = requirePrograms('redis-server');

/** Starts two replicas on separate clones of `project`, which share state only through Redis. */
async function startReplicas(project) {
  const { url: state } = await startRedis();
  return repeatSerially(2, () => startReplay(project.clone(), { state }));
}

test('replays the responses of the live service when requests alternate between two replicas', async () => {
  const suite = fc.sample(anySuite, { ...getFuzzOptions(1), numRuns: 2 }).flat();
  const project = new Project();
  let round = 0;
  await recordAndLearn(project, await startModel('ids'), (wsrec) =>
    runSuite(suite, generateNames(suite, round++), createModelClient(wsrec)),
  );
  const replicas = await startReplicas(project);
  let requestCount = 0;
  const sendRoundRobin = (request) => createModelClient(replicas[requestCount++ % 2])(request);

  for (const scheduler of [runInOrder, runReversed]) {
    const names = generateNames(suite, round++);
    const [replayed, expected] = await repeatSerially(2, (i) =>
      runSuite(suite, names, [sendRoundRobin, createModel('ids')][i], scheduler),
    );
    expect(replayed.map(normalizeIds)).toEqual(expected.map(normalizeIds));
    await replicas[0].reset();
  }
});

test('selects a response on one replica by a write on the other', async () => {
  const project = new Project();
  const putAndGet = async (writer, reader, body) => {
    await writer.send('/v', { method: 'PUT', body });
    return reader.text('/v');
  };
  await recordTraffic(project, await startUpstream(), (wsrec) =>
    repeatSerially(2, (i) => putAndGet(wsrec, wsrec, 'ab'[i])),
  );
  const [first, second] = await startReplicas(project);
  expect([await putAndGet(first, second, 'b'), await putAndGet(second, first, 'a')]).toEqual(['reply 4', 'reply 2']);
});

test('assigns distinct traces to concurrent new names on two replicas, and repeats the last until a reset', async () => {
  const project = new Project();
  const createDatabase = (wsrec) => wsrec.send(`/db-${randomUUID()}`, { method: 'PUT' });
  await recordAndLearn(project, await startUpstream(), (wsrec) => repeatSerially(6, () => createDatabase(wsrec)));
  const replicas = await startReplicas(project);
  for (const replica of replicas) {
    const responses = await Promise.all(Array.from({ length: 8 }, (_, i) => createDatabase(replicas[i % 2])));
    const texts = responses.map(({ text }) => text);
    expect(texts.sort()).toEqual([1, 2, 3, 4, 5, 6, 6, 6].map((number) => `reply ${number}`));
    await replica.reset();
  }
});

test('delays a push on one replica until a write on the other', async () => {
  const upstream = await startUpstream(() => {
    for (const socket of sockets.clients) socket.send('placed');
    return 'done';
  });
  const sockets = new WebSocketServer({ server: upstream.server }).on('connection', (socket) => socket.send('hello'));
  async function runSuite(listener, writer = listener) {
    const received = [];
    const socket = new WebSocket(`${listener.url.replace('http', 'ws')}/feed`);
    socket.on('message', (data) => received.push(String(data)));
    await expect.poll(() => received).toContain('hello');
    await repeatSerially(5, () => listener.send('/__wsrec/health'));
    received.push('(placing)');
    await writer.send('/orders', { method: 'POST' });
    await expect.poll(() => received).toContain('placed');
    socket.close(1000);
    return received;
  }
  const project = new Project();
  await recordTraffic(project, upstream, runSuite);
  expect(await runSuite(...(await startReplicas(project)))).toEqual(['hello', '(placing)', 'placed']);
});
