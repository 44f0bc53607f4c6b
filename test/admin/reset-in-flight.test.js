import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { startRedis, requirePrograms } from '../support/servers.js';
import { withCassette, withAdmin } from '../support/stubs.js';
import { createLatch, startUpstream } from '../support/upstream.js';

/**
 * Keeps one request in flight in each of the cassettes "a" and "b" during a reset, first of "a" and then of all
 * cassettes. Returns the paths in the journal after each reset.
 */
async function getJournalPathsAfterResets(startProxies) {
  let responseLatch;
  const upstream = await startUpstream(async ({ url }) => {
    if (url !== '/after') await responseLatch.opened;
    return 'ok';
  });
  const [servingProxy, resettingProxy = servingProxy] = await startProxies(async (...args) =>
    withAdmin(await new Project().start(['record', '--upstream', upstream.url, ...args])),
  );
  const journals = [];
  for (const headers of [withCassette('a').headers, undefined]) {
    responseLatch = createLatch();
    const initialRequestCount = upstream.requests.length;
    const pendingResponses = ['a', 'b'].map((name) => servingProxy.send(`/${name}`, withCassette(name)));
    await expect.poll(() => upstream.requests.length).toBe(initialRequestCount + 2);
    await resettingProxy.admin('POST', '/reset', undefined, headers);
    responseLatch.open();
    await Promise.all(pendingResponses);
    await servingProxy.send('/after', withCassette('a'));
    journals.push((await resettingProxy.admin('GET', '/requests')).json.map(({ path }) => path));
  }
  return journals;
}

const EXPECTED_JOURNAL_PATHS = [['/b', '/after'], ['/after']];

test('omits from the journal a request that was in flight when its cassette was reset', async () => {
  expect(await getJournalPathsAfterResets(async (startProxy) => [await startProxy()])).toEqual(EXPECTED_JOURNAL_PATHS);
});

requirePrograms('redis-server')(
  'omits an in-flight request from the journal when another replica handles the reset',
  async () => {
    const { url } = await startRedis();
    expect(
      await getJournalPathsAfterResets((startProxy) =>
        Promise.all([startProxy('--state', url), startProxy('--state', url)]),
      ),
    ).toEqual(EXPECTED_JOURNAL_PATHS);
  },
);
