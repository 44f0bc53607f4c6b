// In this directory: npx wsrec serve -- npx mocha mocha.example.js
import assert from 'node:assert/strict';
import { it } from 'mocha';

const fetchQuote = (symbol) => fetch(`${process.env.WSREC_URL}/quotes/${symbol}`);

it('a known symbol', async () => {
  assert.deepEqual(await (await fetchQuote('IBM')).json(), { symbol: 'IBM', price: 142.5 });
});

it('an unknown symbol', async () => {
  assert.equal((await fetchQuote('NONE')).status, 404);
});
