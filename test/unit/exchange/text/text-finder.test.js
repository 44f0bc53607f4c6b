import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TextFinder } from '../../../../src/exchange/text/text-finder.js';

test('finds the same matches as a search for each value, after additions and deletions', () => {
  const text = fc.string({ unit: fc.constantFrom(...'ab1-é日 "'), maxLength: 60 });
  const values = fc.array(fc.string({ unit: fc.constantFrom(...'ab1日'), minLength: 3, maxLength: 7 }), {
    minLength: 20,
    maxLength: 40,
  });
  const property = fc.property(values, text, text, (allValues, prefixText, suffixText) => {
    const finder = new TextFinder(allValues.slice(0, 15));
    finder.find(prefixText);
    for (const value of allValues.slice(15)) finder.add(value);
    finder.delete(allValues[0]);
    const searchedText = prefixText + allValues.at(-1) + allValues[1] + suffixText + allValues[0];
    const expected = [...new Set(allValues)]
      .filter((value) => value !== allValues[0])
      .flatMap((value) =>
        [...searchedText].flatMap((_, index) => (searchedText.startsWith(value, index) ? `${index} ${value}` : [])),
      );
    const matches = finder.find(searchedText).map(({ start, value }) => `${start} ${value}`);
    expect(matches.sort()).toEqual(expected.sort());
  });
  fc.assert(property, { seed: 2026, numRuns: 300 });
});

test.each([4, 8])('finds values at every offset of a long run, with a suffix of %i characters', (suffixLength) => {
  const values = Array.from({ length: 12 }, (_, index) => `${'x'.repeat(index * 2)}-value-${index}`);
  const finder = new TextFinder(values, suffixLength);
  for (let gapLength = 0; gapLength < 600; gapLength++) {
    const prefix = `${values[0]}${'e'.repeat(gapLength)}`;
    expect(finder.find(prefix + values[0])).toEqual([
      { start: 0, end: 8, value: values[0] },
      { start: prefix.length, end: prefix.length + 8, value: values[0] },
    ]);
  }
});

test('keeps a value when another with the same suffix and length is deleted', () => {
  const finder = new TextFinder(Array.from({ length: 12 }, (_, index) => `${index}-suffix`));
  finder.delete('2-suffix');
  expect(finder.find('2-suffix 3-suffix')).toEqual([{ start: 9, end: 17, value: '3-suffix' }]);
});
