import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Body } from '../../../../src/exchange/body.js';
import { applyFieldChange } from '../../../../src/exchange/editing/field-changes.js';
import { HeaderList } from '../../../../src/exchange/headers.js';
import { compileSelector } from '../../../../src/exchange/selectors/selector.js';

function applyChange(text, selector, change, type = '') {
  const body = new Body(Buffer.from(text, 'latin1'), type);
  const fields = compileSelector(selector).select({ headers: HeaderList.EMPTY, body });
  return applyFieldChange(body, new Set(fields), change).bytes.toString('latin1');
}
const setValue = (value) => ({ kind: 'set', value });
const REMOVE = { kind: 'remove' };
const FORM = 'application/x-www-form-urlencoded';

test.for([
  ['{"a": 1.0, "b": [ 2 ]}', '$.b[0]', setValue({ c: '"' }), '{"a": 1.0, "b": [ {"c":"\\""} ]}'],
  ['{ "a": 1, "b": 2, "c": 3 }', '$.a', REMOVE, '{ "b": 2, "c": 3 }'],
  ['{ "a": 1, "b": 2, "c": 3 }', '$.c', REMOVE, '{ "a": 1, "b": 2 }'],
  ['{ "a": { "a": 1 } }', '$..a', REMOVE, '{}'],
  ['{"a":{}}', '$.a', { kind: 'add', name: 'b', value: 1 }, '{"a":{"b":1}}'],
  ['<a><!--c--><b x="1">t</b></a>', '//b', setValue('<'), '<a><!--c--><b x="1">&lt;</b></a>'],
  ['<a xmlns:p="u"><p:b /></a>', '//b', setValue(1), '<a xmlns:p="u"><p:b >1</p:b></a>'],
  ["<a x='1'/>", '//@x', setValue("'\n"), "<a x='&apos;&#10;'/>"],
  ['<a y=">" x = "1" z="2"/>', '//@x', REMOVE, '<a y=">" z="2"/>'],
  ['<a><b x=">"/> <b><c/></b ><d/></a>', '//b', REMOVE, '<a> <d/></a>'],
  ['<a>\xe9</a>', '/a', setValue('é€'), '<a>&#233;&#8364;</a>', 'text/xml; charset=iso-8859-1'],
  ['a=1&b=2&c', 'form:b', setValue('&'), 'a=1&b=%26&c', FORM],
  ['a=1&b=2&c=%20', 'form:a', REMOVE, 'b=2&c=%20', FORM],
])('edits %s at %s, and preserves the other bytes', ([text, selector, change, expected, type]) => {
  expect(applyChange(text, selector, change, type)).toBe(expected);
});

test.for([
  ['{"a":1}', '$', REMOVE, 'whole body'],
  ['<a/>', '/a', REMOVE, 'inside the root element'],
  ['<a/>', '/a', setValue([1]), 'takes text'],
])('rejects a change to %s at %s', ([text, selector, change, message]) => {
  expect(() => applyChange(text, selector, change)).toThrow(message);
});

test('preserves the other items when any subset of an array is removed', () => {
  const items = fc.array(fc.record({ gone: fc.boolean(), text: fc.constantFrom(',', ']', ' ') }));
  const checkRemoval = (list, indent) =>
    expect(JSON.parse(applyChange(JSON.stringify(list, null, indent), '$[?(@.gone === true)]', REMOVE))).toEqual(
      list.filter(({ gone }) => !gone),
    );
  fc.assert(
    fc.property(items, fc.nat(2), (list, indent) => void checkRemoval(list, indent)),
    { seed: 1 },
  );
});
