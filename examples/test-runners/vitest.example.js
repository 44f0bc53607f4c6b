// In this directory: npx wsrec serve -- npx vitest run
import { expect, test } from 'vitest';

const fetchQuote = (symbol) => fetch(`${process.env.WSREC_URL}/quotes/${symbol}`);

test('a known symbol', async () => {
  expect(await (await fetchQuote('IBM')).json()).toEqual({ symbol: 'IBM', price: 142.5 });
});

test('an unknown symbol', async () => {
  expect((await fetchQuote('NONE')).status).toBe(404);
});
