// An Express application that calls two services. It has no code for wsrec.
import express from 'express';

const { INVENTORY_URL, PAYMENTS_URL, PORT = 3000 } = process.env;

async function callService(url, body) {
  const init = body && { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
  const response = await fetch(url, init);
  if (!response.ok) throw new Error(`${url} returned ${response.status}`);
  return response.json();
}

const app = express().use(express.urlencoded());

app.get('/', async (request, response) => {
  const { stock } = await callService(`${INVENTORY_URL}/lamps`);
  response.send(`<p>${Number(stock)} lamps in stock</p>
    <form method="post" action="/orders"><label>Quantity <input name="quantity"></label><button>Buy</button></form>`);
});

app.post('/orders', async (request, response) => {
  const quantity = Number(request.body.quantity);
  const { price } = await callService(`${INVENTORY_URL}/reservations`, { quantity });
  const { id } = await callService(`${PAYMENTS_URL}/charges`, { amount: price * quantity });
  response.redirect(303, `/receipts/${id}`);
});

app.get('/receipts/:id', async (request, response) => {
  const { amount } = await callService(`${PAYMENTS_URL}/charges/${encodeURIComponent(request.params.id)}`);
  response.send(`<p>You paid ${Number(amount)} euros</p>`);
});

app.listen(PORT, '127.0.0.1');
