// A Playwright suite whose client omits POST /ship if DROP_WRITE is set.
import { randomUUID } from 'node:crypto';
import { test as base, expect } from 'wsrec/playwright';

const { WSREC_URL, DROP_WRITE } = process.env;
const sendRequest = async (method, path) => (await fetch(WSREC_URL + path, { method })).text();

async function useBucket(prefix, use) {
  const name = `${prefix}-${randomUUID()}`;
  await use({ name, id: await sendRequest('PUT', `/buckets/${name}`) });
  await sendRequest('DELETE', `/buckets/${name}`);
}

const test = base.extend({
  region: ['eu', { scope: 'worker', option: true }],
  orders: [({ region }, use) => useBucket(`${region}-orders`, use), { scope: 'worker' }],
  invoices: [({ region }, use) => useBucket(`${region}-invoices`, use), { scope: 'worker' }],
});

// The suite is copied to two files, so that the worker fixtures have two sets of options.
test.use({ region: __filename.endsWith('us.spec.js') ? 'us' : 'eu' });

test('ships', async ({ orders }) => {
  expect(await sendRequest('GET', `/buckets/${orders.id}`)).toBe(orders.name);
  await sendRequest('POST', '/pay');
  if (!DROP_WRITE) await sendRequest('POST', '/ship');
});

for (const name of ['first', 'second']) {
  test.describe(`${name} block`, () => {
    test.beforeAll(() => sendRequest('POST', `/open/${name}`));
    test.beforeAll(() => sendRequest('POST', `/seed/${name}`));
    test.afterAll(() => sendRequest('POST', `/close/${name}`));
    test('reads the bucket', async ({ invoices }) => {
      expect(await sendRequest('GET', `/buckets/${invoices.id}`)).toBe(invoices.name);
    });
  });
}
