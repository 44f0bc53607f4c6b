import { expect, test } from 'vitest';
import { parseJsonWithLiterals, stringifyJson } from '../../../src/exchange/json-values.js';

test('indents like JSON.stringify while preserving number literals', () => {
  const text = JSON.stringify({ a: [7, { b: 8, c: 'x\ny' }, [], {}], d: { e: [true] } }, null, 2);
  const textWithLiterals = text.replace('7', '9.90').replace('8', '12345678901234567890');
  expect(stringifyJson(parseJsonWithLiterals(textWithLiterals), 2)).toBe(textWithLiterals);
});
