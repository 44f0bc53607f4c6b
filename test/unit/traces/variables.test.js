import { expect, test } from 'vitest';
import { getVariableKey, isTextKey, listFieldScopes, parseVariableKey } from '../../../src/traces/variables.js';

test('round-trips a variable through its key, and treats only a key without a field as text', () => {
  const variables = [{ value: 'a1b2c3' }, { value: '7', field: 'order' }, { value: '7', field: '' }];
  const keys = variables.map(getVariableKey);
  expect(keys.map(parseVariableKey)).toEqual(variables);
  expect(keys.map(isTextKey)).toEqual([true, false, false]);
});

test('derives one scope from a collection and its id fields, and takes that of a bare id from the path', () => {
  for (const label of ['orders', 'orderId', 'order_id']) expect(listFieldScopes(label, '/users')).toEqual(['order']);
  expect(listFieldScopes('id', '/companies/3/orders')).toEqual(['order', 'company', '']);
});
