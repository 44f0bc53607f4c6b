import { expect, test } from 'vitest';
import { UsageError } from '../../../src/exchange/errors.js';
import { parseDuration } from '../../../src/input/value-parsers.js';

test.each([
  ['500ms', 500],
  ['30 s', 30_000],
  ['1.5S', 1500],
  ['2m', 120_000],
  ['1m30s', 90_000],
  ['1h 30m', 5_400_000],
  ['1m1s1ms', 61_001],
  ['1.6ms', 2],
  ['480h', 1_728_000_000],
])('parses the duration %j as %i ms', (text, expectedMs) => {
  expect(parseDuration(text)).toBe(expectedMs);
});

test.each(['', 'soon', '30', '1m30', '1m30x', 'about 5s', '5s ', '1,5s', '1:30', '1e3s', '-5s', '0s', '0.4ms'])(
  'rejects the duration %j',
  (text) => {
    expect(() => parseDuration(text)).toThrow(
      new UsageError(`"${text}" is not a duration such as 500ms, 30s or 1m30s`),
    );
  },
);

test.each(['481h', '480h1ms'])('names the maximum when it rejects the duration %j', (text) => {
  expect(() => parseDuration(text)).toThrow(new UsageError(`"${text}" exceeds the maximum duration of 480h`));
});
