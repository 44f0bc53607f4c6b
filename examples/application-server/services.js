// The two services that the application calls. Only a recording run needs them.
import { randomUUID } from 'node:crypto';
import express from 'express';

const PRICE = 40;
let stock = 10;
const charges = new Map();

express()
  .use(express.json())
  .get('/lamps', (request, response) => response.json({ stock }))
  .post('/reservations', (request, response) => {
    stock -= request.body.quantity;
    response.status(201).json({ price: PRICE });
  })
  .listen(4001, '127.0.0.1');

express()
  .use(express.json())
  .post('/charges', (request, response) => {
    const charge = { id: randomUUID(), amount: request.body.amount };
    charges.set(charge.id, charge);
    response.status(201).json(charge);
  })
  .get('/charges/:id', (request, response) => response.json(charges.get(request.params.id)))
  .listen(4002, '127.0.0.1');
