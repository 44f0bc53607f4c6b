import { expect, test } from 'vitest';
import { groupExchanges } from '../../../src/traces/inference.js';
import { createEntries, matcher, RECORDED_AT, UUIDS } from './support.js';

const [FIRST, SECOND] = UUIDS;

/** Returns the indexes of the exchanges in each group. */
const groupIndexes = (exchanges) =>
  groupExchanges(createEntries(exchanges), [{ value: FIRST }, { value: SECOND }], matcher).map(({ entries }) =>
    entries.map(({ index }) => index),
  );

test('groups exchanges by a generated value, and not by a bare time', () => {
  const query = `?since=${RECORDED_AT.time}`;
  const exchanges = [`PUT /${FIRST}`, `PUT /${SECOND}`, `GET /${FIRST}${query}`, `GET /events${query}`];
  expect(groupIndexes(exchanges)).toEqual([[0, 2], [1], [3]]);
});

test('groups a request with the latest write that issued its id for the same collection', () => {
  const creation = { requestLine: 'POST /tickets', response: { id: 7 } };
  expect(groupIndexes([creation, creation, 'GET /tickets/7', 'GET /users/7'])).toEqual([[0], [1, 2], [3]]);
});

test('groups by a generated value in preference to an issued one', () => {
  const createRevision = (name) => ({ requestLine: `PUT /${name}`, response: { rev: '1-4f9a1c07b83e' } });
  const exchanges = [createRevision(FIRST), createRevision(SECOND), `GET /${FIRST}?rev=1-4f9a1c07b83e`];
  expect(groupIndexes(exchanges)).toEqual([[0, 2], [1]]);
});

test('groups a request that has an issued id inside base64', () => {
  const id = '7587900125009773110';
  const key = Buffer.from(`locks/${id}`).toString('base64url');
  expect(groupIndexes([{ requestLine: 'POST /leases', response: { id } }, `GET /values?name=${key}`])).toEqual([
    [0, 1],
  ]);
});

test('does not group by a value with padding that a request contained first', () => {
  const value = 'Y2FuZGlkYXRlMg==';
  const put = (name) => `PUT /${name}?value=${encodeURIComponent(value)}`;
  expect(groupIndexes([put(FIRST), { requestLine: `GET /${FIRST}`, response: { value } }, put('other')])).toEqual([
    [0, 1],
    [2],
  ]);
});
