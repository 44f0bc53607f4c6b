import { expect, test } from 'vitest';
import { getCassetteChain } from '../../../src/exchange/cassette.js';
import { joinSegments, toNameSegment, toUniqueSegments } from '../../../src/runners/cassette-names.js';

test('converts any title to one unique segment that fits in a header', () => {
  const longTitle = '😀'.repeat(300);
  const titles = [
    '',
    ' ',
    'a',
    'a ',
    'a > b',
    'a › b',
    '> a',
    'a >',
    '>',
    'a\nb',
    'a b',
    '\ud800',
    `${longTitle}1`,
    `${longTitle}2`,
  ];
  const segments = titles.map(toNameSegment);
  expect(new Set(segments).size).toBe(titles.length);
  for (const segment of segments) {
    expect(getCassetteChain(joinSegments('file', segment, 'test'))).toEqual([
      `file > ${segment} > test`,
      `file > ${segment}`,
      'file',
      '',
    ]);
    expect(encodeURIComponent(segment).length).toBeLessThan(1500);
  }
});

test('appends an unused number to a duplicate title', () => {
  expect(toUniqueSegments(['a', 'a', 'a (2)', 'b', 'a'])).toEqual(['a', 'a (3)', 'a (2)', 'b', 'a (4)']);
});
