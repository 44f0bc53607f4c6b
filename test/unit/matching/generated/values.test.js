import { expect, test } from 'vitest';
import { hasSameFormat } from '../../../../src/matching/generated/values.js';

const UUID = '8f1c2a3b-4d5e-4f60-8a7b-9c0d1e2f3a4b';
const OTHER_UUID = '07e6d5c4-b3a2-4190-bf8e-7d6c5b4a3928';

test.each([
  [UUID, OTHER_UUID, true],
  [UUID, 'k3x9q2mz', false],
  ['48213977', '9120441', true],
  ['48213977', 'customer', false],
  ['9e107d9d372bb682', 'zz107d9d372bb682', false],
  ['k3x9q2mz', 'a b c d1', false],
  ['k3x9q2mz', 'k3x9q2mzk3x9q2mz', false],
])('hasSameFormat(%s, %s) is %s', (recorded, live, expected) => {
  expect(hasSameFormat(recorded, live)).toBe(expected);
});
