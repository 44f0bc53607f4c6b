import { expect, test } from 'vitest';
import { discoverVariables } from '../../../src/traces/discovery.js';
import { createForm, createGeneratedTemplate, UUIDS } from './support.js';

const discoverInBodies = (recorded, live, isSameTest) =>
  discoverVariables(
    createGeneratedTemplate(createForm('POST /users', recorded)),
    createForm('POST /users', live),
    isSameTest,
  );

test('discovers only a random value in unnamed traffic', () => {
  const [recorded, live] = UUIDS;
  expect(discoverInBodies({ name: `user-${recorded}` }, { name: `user-${live}` }, false)).toEqual([
    { variable: { value: recorded }, live },
  ]);
  expect(discoverInBodies({ name: 'Ada Lovelace' }, { name: 'Alan Turing' }, false)).toBeUndefined();
});

test('discovers any differing value in a named test, and scopes a short one to its field', () => {
  expect(discoverInBodies({ amount: 12, name: 'Ada Lovelace' }, { amount: 7, name: 'Alan Turing' }, true)).toEqual([
    { variable: { value: '12', field: 'amount' }, live: '7' },
    { variable: { value: 'Ada Lovelace' }, live: 'Alan Turing' },
  ]);
});

test('treats another route or member name as another request, even in a named test', () => {
  const template = createGeneratedTemplate(createForm('POST /pay'));
  expect(discoverVariables(template, createForm('POST /ship'), true)).toBeUndefined();
  expect(discoverInBodies({ name: 'a' }, { title: 'a' }, true)).toBeUndefined();
});
