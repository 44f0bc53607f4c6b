import { expect, test } from 'vitest';
import {
  isNearClockReading,
  CLOCK_TOLERANCE_MS,
  parseTimestamp,
  findTimestamps,
} from '../../../../src/exchange/text/timestamps.js';

const NOON_MS = Date.parse('2024-02-29T12:00:00Z');

test.each([
  ['1709208000', 'instant', '1709294460'],
  ['1709208000.25', 'instant', '1709294460.25'],
  ['1709208000123', 'instant', '1709294460123'],
  ['1709208000123456', 'instant', '1709294460123456'],
  ['1709208000123456789', 'instant', '1709294460123456789'],
  ['2024-02-29T12:00:00Z', 'instant', '2024-03-01T12:01:00Z'],
  ['2024-02-29T12:00:00.123Z', 'instant', '2024-03-01T12:01:00.123Z'],
  ['2024-02-29T12-00-00-123Z', 'instant', '2024-03-01T12-01-00-123Z'],
  ['2024-02-29T17:30:00+05:30', 'instant', '2024-03-01T17:31:00+05:30'],
  ['2024-02-29T07:00:00-05:00', 'instant', '2024-03-01T07:01:00-05:00'],
  ['2024-02-29T13:00:00+0100', 'instant', '2024-03-01T13:01:00+0100'],
  ['2024-02-29 12:00:00', 'zoneless', '2024-03-01 12:01:00'],
  ['2024-02-29T12:00', 'zoneless', '2024-03-01T12:01'],
  ['20240229T120000Z', 'instant', '20240301T120100Z'],
  ['20240229120000', 'zoneless', '20240301120100'],
  ['Thu, 29 Feb 2024 12:00:00 GMT', 'instant', 'Fri, 01 Mar 2024 12:01:00 GMT'],
])('parses %s, and shifts it in the same format', (text, kind, shiftedText) => {
  expect(parseTimestamp(text)).toMatchObject({ value: NOON_MS, kind });
  expect(parseTimestamp(text).formatShifted(86_460)).toBe(shiftedText);
  expect(parseTimestamp(shiftedText).format).toBe(parseTimestamp(text).format);
});

test.each(['2024-02-29', '20240229'])('treats the date %s as near any time on that day', (text) => {
  const isNearAfterHours = (hours) =>
    isNearClockReading(parseTimestamp(text), { time: NOON_MS + hours * 3_600_000, zone: 0 });
  expect([-13, -11, 11, 13].map(isNearAfterHours)).toEqual([false, true, true, false]);
});

test.each(['', '123456789', '9709208000', '2024-13-01', '1.2.3', 'at 1709208000'])(
  'does not parse %j as a timestamp',
  (text) => {
    expect(parseTimestamp(text)).toBeUndefined();
  },
);

test('distinguishes the formats of epoch seconds and milliseconds', () => {
  expect(parseTimestamp('1709208000').format).not.toBe(parseTimestamp('1709208000000').format);
});

test('finds timestamps inside longer strings', () => {
  const text = 'run1709208000123-log_2024-02-29.txt';
  expect(findTimestamps(text).map(({ start, end }) => text.slice(start, end))).toEqual(['1709208000123', '2024-02-29']);
});

test('treats a timestamp as near within CLOCK_TOLERANCE_MS in either direction', () => {
  const isNearAtOffset = (offsetMs) =>
    isNearClockReading(parseTimestamp('1709208000'), { time: NOON_MS + offsetMs, zone: 0 });
  expect(
    [-CLOCK_TOLERANCE_MS - 1, -CLOCK_TOLERANCE_MS, CLOCK_TOLERANCE_MS, CLOCK_TOLERANCE_MS + 1].map(isNearAtOffset),
  ).toEqual([false, true, true, false]);
});

test.each([
  ['2024-02-29 14:00:00', 120, true],
  ['2024-02-29 12:00:00', 120, true],
  ['2024-02-29 07:00:00', -300, true],
  ['2024-02-29 14:00:00', 0, false],
  ['2024-02-29T14:00:00Z', 120, false],
  ['2024-03-01', 780, true],
  ['2024-03-01', 0, false],
])('%s at a UTC offset of %i minutes is near noon UTC: %s', (text, zone, expected) => {
  expect(isNearClockReading(parseTimestamp(text), { time: NOON_MS, zone })).toBe(expected);
});
