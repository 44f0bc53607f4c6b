// A Vitest or Jest suite whose /quote and /set-up requests miss when SYMBOL differs from the recorded value.
/* global beforeAll, describe, expect, jest, test */
const { appendFileSync } = require('node:fs');

const fetchText = async (path) => (await fetch(process.env.WSREC_URL + path)).text();
const fetchQuote = () => fetchText(`/quote?symbol=${process.env.SYMBOL}`).catch(() => {});
if (typeof jest !== 'undefined') jest.retryTimes(1);

test('swallows a miss', async () => void (await fetchQuote()));
test('follows it', async () => void (await fetchText('/ticket')));
test.concurrent('misses beside another', async () => void (await fetchQuote()));
test.concurrent('runs beside it', async () => void (await fetchText('/ticket')));

let releaseRequest;
let deferredRequest;
test('leaves work behind', () => {
  deferredRequest = new Promise((resolve) => (releaseRequest = resolve)).then(fetchQuote);
});
test('is running then', async () => {
  releaseRequest();
  await deferredRequest;
});

let attemptCount = 0;
test('is retried', async () => {
  appendFileSync(
    process.env.VALUE_LOG,
    `attempt ${++attemptCount}=${await fetchText('/ticket')},${await fetchText('/ticket')}\n`,
  );
  expect(attemptCount).toBe(2);
});

describe('a block', () => {
  beforeAll(() => fetchText(`/set-up?symbol=${process.env.SYMBOL}`));
  test('has a set-up that misses', () => {});
});
