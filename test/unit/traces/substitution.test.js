import { expect, test } from 'vitest';
import { createSubstitution, invertPair, substituteInRequest } from '../../../src/traces/substitution.js';
import { getVariableKey } from '../../../src/traces/variables.js';
import { createRequest } from '../messages.js';
import { UUIDS } from './support.js';

const [RECORDED, LIVE] = UUIDS;
const ORDER_PAIR = [getVariableKey({ value: '7', field: 'order' }), '42'];

test('replaces a long value anywhere, and returns a request without it unchanged', () => {
  const substitution = createSubstitution([[RECORDED, LIVE]]);
  const request = createRequest(`PUT /db-${RECORDED}`, { body: { title: `Of ${RECORDED}.` } });
  const { target, body } = substituteInRequest(request, substitution);
  expect([target, JSON.parse(body.bytes)]).toEqual([`/db-${LIVE}`, { title: `Of ${LIVE}.` }]);
  const unrelatedRequest = createRequest('GET /version');
  expect(substituteInRequest(unrelatedRequest, substitution)).toBe(unrelatedRequest);
});

test('replaces a short id only in its own fields and collection, and reverts it with the inverted pair', () => {
  const request = createRequest('PUT /users/7/orders/7?order_id=7&page=7', { body: { id: 7, quantity: 7 } });
  const renamed = substituteInRequest(request, createSubstitution([ORDER_PAIR]));
  expect(renamed.target).toBe('/users/7/orders/42?order_id=42&page=7');
  expect(JSON.parse(renamed.body.bytes)).toEqual({ id: 42, quantity: 7 });
  expect(substituteInRequest(renamed, createSubstitution([invertPair(ORDER_PAIR)])).target).toBe(request.target);
});
