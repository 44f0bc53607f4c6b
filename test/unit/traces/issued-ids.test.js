import { expect, test } from 'vitest';
import { createUnusedId, hasSameStructure, listIssuedIds } from '../../../src/traces/issued-ids.js';
import { createResponse } from '../messages.js';
import { UUIDS } from './support.js';

test('lists the ids in headers and bodies, and no count, timestamp or request id', () => {
  const response = createResponse(
    { id: 7, ownerId: UUIDS[0], total: 12, created: '2025-01-01T00:00:00Z' },
    { headers: { location: '/orders/7', 'x-request-id': UUIDS[1] } },
  );
  expect(listIssuedIds(response, '/orders')).toMatchObject([
    { value: '7', field: 'order', location: 'location', isPrimary: true },
    { value: '7', field: 'order', isPrimary: true },
    { value: UUIDS[0], isPrimary: false },
  ]);
});

test('compares the status and nesting of two responses, and not their values', () => {
  const response = createResponse({ etag: 'a', rows: [1] });
  expect(hasSameStructure(response, createResponse({ etag: 'b', rows: [2] }))).toBe(true);
  expect(hasSameStructure(response, createResponse({ etag: 'a', rows: [1, 2] }))).toBe(false);
  expect(hasSameStructure(response, { ...response, status: 404 })).toBe(false);
});

test('creates an unused id in the format of the recorded one', () => {
  expect(createUnusedId('ord_009a999', (id) => id === 'ord_019a999')).toBe('ord_020a000');
  expect(createUnusedId('7', () => false)).toBe('10007');
});
