import { expect, test } from 'vitest';
import { createKeyedRequest } from '../messages.js';

test.for([
  ['keys', (text) => ({ [text]: 1 })],
  ['values', (text) => ({ key: text })],
])('assigns different leaves to JSON %s that differ in a lone surrogate', ([, createContent]) => {
  const leaves = ['\ud800', '\ud801', '\ufffd', '\\ud800'].map(
    (text) => createKeyedRequest('POST /', { body: createContent(text) }).leaf,
  );
  expect(new Set(leaves).size).toBe(leaves.length);
});
