import { expect, onTestFinished, test } from 'vitest';
import { ConfigurationException, start } from '../../dist/index.cjs';
import { Project } from '../support/project.js';
import { serveStubs, withAdmin, withCassette } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const { headers } = withCassette('checkout');
const sendWrite = (wsrec, path) => wsrec.send(path, { method: 'POST', headers });

async function recordCheckout() {
  const project = new Project();
  await project.record(await startUpstream(), async (wsrec) => {
    for (const path of ['/pay', '/ship']) await sendWrite(wsrec, path);
    await withAdmin(wsrec).admin('POST', '/finish', undefined, headers);
  });
  return project;
}

test('reports the unsent writes of a test only if it passed and is not partial', async () => {
  const wsrec = withAdmin(await (await recordCheckout()).serve());
  async function runAttempt(paths, result) {
    await wsrec.admin('POST', '/reset', undefined, headers);
    for (const path of paths) await sendWrite(wsrec, path);
    return (await wsrec.admin('POST', '/finish', result, headers)).json;
  }
  expect(await runAttempt(['/pay'])).toEqual({
    unsent: [{ cassette: 'checkout', method: 'POST', target: '/ship', file: expect.stringMatching(/\.json$/) }],
    message: expect.stringContaining('POST /ship'),
  });
  expect(await runAttempt(['/pay', '/ship'], { passed: true })).toEqual({ unsent: [] });
  expect(await runAttempt(['/pay'], { passed: false })).toEqual({ unsent: [] });
  expect(await runAttempt(['/pay'], { partial: true })).toEqual({ unsent: [] });
  expect(await runAttempt(['/other'], { passed: false })).toMatchObject({ misses: [{ path: '/other' }] });
});

test('rejects a request with no cassette or an invalid body, and uses the default cassette', async () => {
  const { admin } = await serveStubs([]);
  expect(await admin('POST', '/finish')).toMatchObject({
    status: 400,
    json: { message: expect.stringContaining('x-wsrec-cassette') },
  });
  await admin('PUT', '/cassette', { cassette: 'checkout' });
  expect(await admin('POST', '/finish', { passed: 'yes' })).toMatchObject({ status: 400, json: { field: 'passed' } });
  expect(await admin('POST', '/finish')).toMatchObject({ status: 200, json: { unsent: [] } });
});

test('finishes a test through the library', async () => {
  const wsrec = await start({ config: false, dir: (await recordCheckout()).path('recordings') });
  onTestFinished(() => wsrec.close());
  const checkout = wsrec.cassette('checkout');
  await fetch(`${checkout.url}/pay`, { method: 'POST' });
  expect(await checkout.finishTest()).toMatchObject({ unsent: [{ target: '/ship' }] });
  await expect(wsrec.finishTest()).rejects.toThrow(ConfigurationException);
});

test("applies a fixture's stubs to the fixture and to the tests of its parent cassette", async () => {
  const { admin, send } = await serveStubs([]);
  await admin('POST', '/stubs', { when: { path: '/rate' }, reply: '7' }, withCassette('a > fixture:rates').headers);
  const getStatus = async (cassette) => (await send('/rate', withCassette(cassette))).status;
  expect([await getStatus('a > fixture:rates'), await getStatus('a > test')]).toEqual([200, 200]);
  expect(await getStatus('b > test')).not.toBe(200);
});
