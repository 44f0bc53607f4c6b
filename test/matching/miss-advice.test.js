import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { recordTraffic, replayTraffic } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

/** Records a request to `target` with one amount, and returns the JSON body of the miss for another amount. */
async function getMissBody(target) {
  const project = new Project();
  const createSender = (amount) => (wsrec) =>
    wsrec.text(target, { json: { amount }, headers: { accept: 'application/json' } });
  await recordTraffic(project, await startUpstream(), createSender(10));
  return JSON.parse(await replayTraffic(project, createSender(20)));
}

test('repeats the message and code of a miss under `error`, which SDKs require in order to throw', async () => {
  const { message, code, error, differences } = await getMissBody('/charges');
  expect(message).toContain('No recording matches POST /charges');
  expect(error).toEqual({ message, code });
  expect(code).toBe('WSREC_MISS');
  expect(differences).toEqual([{ selector: '$.amount', recorded: '10', sent: '20' }]);
});

test('advises fixing the client before `ignore` for a field of a write', async () => {
  const { message, changedWrite } = await getMissBody('/charges');
  expect(message).toMatch(/sent: +20\n.*the request changed: fix the client, or record it again[^]*ignore/);
  expect(changedWrite).toBe(true);
});

test('advises `ignore` first for a field of a read', async () => {
  const { message, changedWrite } = await getMissBody('/charges/search');
  expect(message).toMatch(/sent: +20\nIf that doesn't matter[^]*ignore/);
  expect(changedWrite).toBeUndefined();
});
