import { expect, test } from 'vitest';
import { compileJsonPath } from '../../../../src/exchange/selectors/jsonpath.js';
import { parseJson, toValue } from '../../../../src/exchange/syntax/json.js';

const SHOP = JSON.stringify({
  limit: 2,
  days: [0, 1, 2, 3, 4],
  items: [
    { id: 'a', n: 1, gift: false, tags: ['red', 'new'] },
    { id: 'b', n: '1', tags: [] },
    { id: 'c\r', n: 3, gift: true, tags: ['new'] },
  ],
});
const selectValues = (path) => compileJsonPath(path)(parseJson(SHOP, 10)).map(toValue);

test.each([
  ['$.days[::-2]', [4, 2, 0]],
  ['$.days[3:0:-1]', [3, 2, 1]],
  ['$.days[-2:-9:-2]', [3, 1]],
  ['$.days[::0]', []],
  ['$ .days [ 1 : 3 : ]', [1, 2]],
  ['$.days[?@>3, 0]', [4, 0]],
  ['$.items[?@.gift].id', ['a', 'c\r']],
  ['$.items[?@.n == 1].id', ['a']],
  ['$.items[?@.n > $.limit].n', [3]],
  ['$.items[?(@.n > $.limit)].n', [3]],
  ['$.items[?length(@.tags) == 2].id', ['a']],
  ['$.items[?(count(@.tags.*) == 0)].id', ['b']],
  ["$.items[?@.tags[?@ == 'red']].id", ['a']],
  ["$.items[?(@.tags[-1] == 'new')].n", [1, 3]],
  ["$.items[?match(@.id, '[a-c].?')].id", ['a', 'b']],
  ["$.items[?search(@.id, 'c')].n", [3]],
])('evaluates %s according to RFC 9535', (path, expected) => expect(selectValues(path)).toEqual(expected));

test.each([
  ['$.items[?(@.gift)].n', [3]],
  ['$.items[?(@.n == 1)].id', ['a', 'b']],
  ["$.items[?@.n === '1'].id", ['b']],
  ['$.items[?@.tags.length > 1].id', ['a']],
  ['$.items[?@.n * 2 > 4].n', [3]],
  ["$.items[?(@.tags.includes('red'))].id", ['a']],
])('evaluates %s in the jsonpath-plus dialect', (path, expected) => expect(selectValues(path)).toEqual(expected));

test.each(['$[?size(@) > 1]', '$[?length(@.*) > 1]', '$[?(@.a = 1)]', '$.a '])('rejects %s', (path) =>
  expect(() => compileJsonPath(path)).toThrow('is not valid JSONPath'),
);
