import { expect, test } from 'vitest';
import { Body } from '../../../../src/exchange/body.js';
import {
  replaceInBody,
  replaceInRequest,
  replaceInText,
  createReplacements,
} from '../../../../src/exchange/editing/replace.js';
import { createBody, createRequest } from '../../messages.js';

const toReplacements = (pairs) => createReplacements(new Map(Object.entries(pairs)));
const NAME_REPLACEMENT = toReplacements({ k3x9q2mz: 'p7w4n8vb1' });

test.each([
  ['a longer word', 'dbk3x9q2mzs', 'k3x9q2mz', 'p7w4n8vb', 'dbp7w4n8vbs'],
  ['percent escapes', 'q=ab%2Fcd%2B12', 'ab/cd+12', 'ef/gh+34', 'q=ef%2Fgh%2B34'],
  ['double percent escapes', 'q=ab%252Fcd12', 'ab/cd12', 'ef/gh34', 'q=ef%252Fgh34'],
  ['JSON escapes', '"ab\\"cd12"', 'ab"cd12', 'ef"gh34', '"ef\\"gh34"'],
  ['XML references', '<a>ab&amp;cd12</a>', 'ab&cd12', 'ef&gh34', '<a>ef&amp;gh34</a>'],
])('replaces a value within %s', (_, text, oldValue, newValue, expected) => {
  expect(replaceInText(text, toReplacements({ [oldValue]: newValue }))).toBe(expected);
});

test.each([
  ['15530 5531 1553', '553'],
  ['1.553 553.2', '553'],
  ['xab12 ab12x', 'ab12'],
  ['9123456789 1234567890', '123456789'],
  ['2024-02-29T12:00:00Z', '2024-02-29'],
])('does not replace within %s for the value %s', (text, value) => {
  expect(replaceInText(`${text} (${value})`, toReplacements({ [value]: 'new' }))).toBe(`${text} (new)`);
});

test.each(['base64', 'base64url'])('preserves the alphabet and padding of %s text', (encoding) => {
  const formatCursor = (name) => `cursor=${Buffer.from(`{"after":"${name}???>>"}`).toString(encoding)}`;
  expect(replaceInText(formatCursor('k3x9q2mz'), NAME_REPLACEMENT)).toBe(formatCursor('p7w4n8vb1'));
});

test('swaps two values', () => {
  expect(replaceInText('aa11 bb22', toReplacements({ aa11: 'bb22', bb22: 'aa11' }))).toBe('bb22 aa11');
});

test('replaces the longer of two overlapping values', () => {
  expect(replaceInText('k3x9q2mz-two', toReplacements({ k3x9q2mz: 'short', 'k3x9q2mz-two': 'long' }))).toBe('long');
});

test('replaces each of 50 values', () => {
  const pairs = Object.fromEntries(Array.from({ length: 50 }, (_, i) => [`old${i}x`, `new${i}y`]));
  expect(replaceInText(Object.keys(pairs).join(), toReplacements(pairs))).toBe(Object.values(pairs).join());
});

test.each([
  ['application/json', '{"a":"k3x9q2mz"}', 'a"b', '{"a":"a\\"b"}'],
  ['text/xml', '<a>k3x9q2mz</a>', 'a<b', '<a>a&lt;b</a>'],
  ['application/x-www-form-urlencoded', 'a=k3x9q2mz', 'a&b', 'a=a%26b'],
])('escapes the new value for %s', (type, text, newValue, expected) => {
  expect(replaceInBody(createBody(text, type), toReplacements({ k3x9q2mz: newValue })).bytes.toString()).toBe(expected);
});

test('does not replace a JSON number with non-numeric text', () => {
  const body = createBody({ n: 12345678 });
  expect(replaceInBody(body, toReplacements({ 12345678: '12ab5678' }))).toBe(body);
});

test('replaces in a binary body only if the length is unchanged', () => {
  const body = new Body(Buffer.from('\n\bk3x9q2mz'), 'application/protobuf');
  expect(replaceInBody(body, NAME_REPLACEMENT)).toBe(body);
  expect(replaceInBody(body, toReplacements({ k3x9q2mz: 'p7w4n8vb' })).bytes.toString()).toBe('\n\bp7w4n8vb');
});

test('replaces in the path, headers and body of a request, and returns the same object if nothing matches', () => {
  const request = createRequest('PUT /k3x9q2mz', { headers: { name: 'k3x9q2mz' }, body: 'k3x9q2mz' });
  const { path, headers, body } = replaceInRequest(request, NAME_REPLACEMENT);
  expect([path, headers.get('name'), body.text.value]).toEqual(['/p7w4n8vb1', 'p7w4n8vb1', 'p7w4n8vb1']);
  expect(replaceInRequest(request, toReplacements({ absent12: 'x' }))).toBe(request);
});
