import { expect, test } from 'vitest';
import { isWithinCassette, getCassetteChain, stripWorkerPrefix } from '../../../src/exchange/cassette.js';

test('nests a cassette within each whole-segment prefix of its name', () => {
  expect(getCassetteChain('a > b > c')).toEqual(['a > b > c', 'a > b', 'a', '']);
  expect(['', 'a', 'a > b', 'a > bc', 'a > bc > d'].map((ancestor) => isWithinCassette('a > bc', ancestor))).toEqual([
    true,
    true,
    false,
    true,
    false,
  ]);
});

test('strips a worker prefix from the first segment only', () => {
  const names = ['worker:1 > a', 'worker:1', 'a > worker:1', 'worker: starts > a'];
  expect(names.map(stripWorkerPrefix)).toEqual(['a', '', 'a > worker:1', 'worker: starts > a']);
});
