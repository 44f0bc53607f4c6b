// A Vitest suite with shared fixtures, and a hook whose writes depend on which tests ran.
import { randomUUID } from 'node:crypto';
import { afterAll, test as base, expect } from 'vitest';

const sendRequest = async (method, path) => (await fetch(process.env.WSREC_URL + path, { method })).text();

function defineBucketFixture(prefix, scope) {
  // eslint-disable-next-line no-empty-pattern -- Vitest parses the pattern to find the fixture's dependencies
  const createBucket = async ({}, use) => {
    const name = `${prefix}-${randomUUID()}`;
    await use({ name, id: await sendRequest('PUT', `/buckets/${name}`) });
    await sendRequest('DELETE', `/buckets/${name}`);
  };
  return [createBucket, { scope }];
}

const test = base.extend({
  fileBucket: defineBucketFixture('file', 'file'),
  workerBucket: defineBucketFixture('worker', 'worker'),
});

const finishedTests = [];
afterAll(async () => {
  for (const title of finishedTests) await sendRequest('POST', `/cleanup-${title}`);
});

for (const title of ['first', 'second'])
  test(title, async ({ fileBucket, workerBucket }) => {
    for (const { id, name } of [fileBucket, workerBucket]) {
      await sendRequest('POST', `/audit?bucket=${name}`);
      expect(await sendRequest('GET', `/buckets/${id}`)).toBe(name);
    }
    finishedTests.push(title);
  });
