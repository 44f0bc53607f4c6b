// A Vitest or Jest suite whose client omits POST /ship if DROP_WRITE is set.
/* global afterAll, beforeAll, describe, expect, jest, test */
const { randomUUID } = require('node:crypto');

const { WSREC_URL, DROP_WRITE } = process.env;
const sendRequest = async (method, path) => (await fetch(WSREC_URL + path, { method })).text();
if (typeof jest !== 'undefined') jest.retryTimes(1);

async function placeOrder() {
  await sendRequest('POST', '/pay');
  if (!DROP_WRITE) await sendRequest('POST', '/ship');
}

test('ships', placeOrder);
test.concurrent('ships concurrently', placeOrder);
test('does not await a write', () => void setTimeout(() => sendRequest('POST', '/audit'), 100));

let attemptCount = 0;
test('is retried', async () => {
  await sendRequest('POST', '/pay');
  expect(++attemptCount).toBe(2);
  await sendRequest('POST', '/refund');
});

for (const name of ['first', 'second']) {
  describe(`${name} block`, () => {
    const bucket = `bucket-${randomUUID()}`;
    let id;
    let hasRunCleanupTest = false;
    beforeAll(async () => void (id = await sendRequest('PUT', `/buckets/${bucket}`)));
    afterAll(async () => {
      await sendRequest('DELETE', `/buckets/${bucket}`);
      if (hasRunCleanupTest) await sendRequest('POST', '/cleanup');
      // Keeps the process alive for the write that is not awaited.
      await new Promise((resolve) => setTimeout(resolve, 150));
    });
    test('reads the bucket', async () => expect(await sendRequest('GET', `/buckets/${id}`)).toBe(bucket));
    test('needs a cleanup', () => void (hasRunCleanupTest = true));
  });
}
