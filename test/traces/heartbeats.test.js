import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { executeLearningRun, recordTraffic, replayTraffic } from '../support/runs.js';
import { createShopClient, PROTO, startShop } from '../support/shop.js';
import { repeatSerially } from '../support/stubs.js';

/** `Get` grants a lease, `Chat` keeps it alive, and `Sum` revokes it. */
function startLeaseService() {
  let grantCount = 0;
  return startShop({
    Get: (_, done) => done(null, { name: `758790012500977310${++grantCount}` }),
    Chat: (call) => call.on('data', (message) => call.write(message)).on('end', () => call.end()),
    Sum: (call, done) => call.resume().on('end', () => done(null, { name: `revision ${grantCount}` })),
  });
}

/** Returns a suite with one test for each of `heartbeatCounts`. Its result is the response to each revocation. */
const createSuite = (heartbeatCounts) => async (wsrec) => {
  const client = createShopClient(wsrec.url);
  const revisions = await repeatSerially(heartbeatCounts.length, async (testIndex) => {
    const [name] = (await client.get({ name: 'lease' })).names;
    const call = client.raw.Chat();
    await repeatSerially(heartbeatCounts[testIndex], async (index) => {
      if (index > 0) await setTimeout(200);
      await Promise.all([once(call, 'data'), call.write({ name })]);
    });
    await once(call.end().resume(), 'end');
    return (await client.sum(name)).names[0];
  });
  client.raw.close();
  return revisions;
};

test('an unnamed test that sends fewer heartbeats than it recorded keeps its trace', async () => {
  const project = new Project({ protos: [PROTO], operations: { Get: { writes: true } } });
  const revisions = ['revision 1', 'revision 2'];
  expect(await recordTraffic(project, await startLeaseService(), createSuite([2, 1]))).toEqual(revisions);
  expect(await replayTraffic(project, createSuite([1, 1]))).toEqual(revisions);
  expect(await executeLearningRun(project, createSuite([1, 1]))).toEqual(revisions);
});

test('a named test may send fewer heartbeats than it recorded', async () => {
  const project = new Project({ protos: [PROTO], operations: { Get: { writes: true } } });
  const createNamedTest = (suite) => async (wsrec) => {
    await wsrec.send('/__wsrec/cassette', { method: 'PUT', json: { cassette: 'holds a lease' } });
    return [...(await suite(wsrec)), await wsrec.text('/__wsrec/finish', { json: { passed: true } })];
  };
  const results = await recordTraffic(project, await startLeaseService(), createNamedTest(createSuite([3])));
  expect(await replayTraffic(project, createNamedTest(createSuite([2])))).toEqual(results);
});
