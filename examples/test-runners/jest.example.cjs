// In this directory: npx wsrec serve -- npx jest --config jest.config.js
const { expect, test } = require('@jest/globals');

const fetchQuote = (symbol) => fetch(`${process.env.WSREC_URL}/quotes/${symbol}`);

test('a known symbol', async () => {
  expect(await (await fetchQuote('IBM')).text()).toBe('{"symbol":"IBM","price":142.5}');
});

test('an unknown symbol', async () => {
  expect((await fetchQuote('NONE')).status).toBe(404);
});
