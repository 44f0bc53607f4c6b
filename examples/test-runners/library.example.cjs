// node --test examples/test-runners/library.example.cjs
const assert = require('node:assert/strict');
const { test } = require('node:test');
const { start } = require('wsrec');

async function startWsrec(context) {
  const wsrec = await start({ dir: `${__dirname}/recordings`, cassette: context.name });
  context.after(async () => {
    await wsrec.close();
    assert.deepEqual(wsrec.misses, []);
  });
  return wsrec.url;
}

test('a known symbol', async (context) => {
  const response = await fetch(`${await startWsrec(context)}/quotes/IBM`);
  assert.deepEqual(await response.json(), { symbol: 'IBM', price: 142.5 });
});

test('an unknown symbol', async (context) => {
  assert.equal((await fetch(`${await startWsrec(context)}/quotes/NONE`)).status, 404);
});
