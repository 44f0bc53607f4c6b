import fc from 'fast-check';
import { JSONPath } from 'jsonpath-plus';
import { expect, test } from 'vitest';
import { compileJsonPath } from '../../../../src/exchange/selectors/jsonpath.js';
import { formatMemberStep } from '../../../../src/exchange/selectors/member-step.js';
import { compileSelector } from '../../../../src/exchange/selectors/selector.js';
import { compileDomXPath } from '../../../../src/exchange/selectors/xpath-dom.js';
import { compileXPath } from '../../../../src/exchange/selectors/xpath.js';
import { parseJson, toValue } from '../../../../src/exchange/syntax/json.js';
import { parseXml } from '../../../../src/exchange/syntax/xml.js';
import { getFuzzOptions, jsonValue } from '../../../support/arbitraries.js';
import { withMultipart } from '../../../support/client.js';
import { createPostRequest } from '../../messages.js';
import { withMutations, xmlTexts } from '../../text-arbitraries.js';

test('selects the same JSONPath values as jsonpath-plus', () => {
  const steps = fc.array(
    fc.constantFrom('.a', '.item', '..id', '..b', '.*', '[*]', '[0]', '[1:3]', '[-2:]', "['c']", '[?(@.id > 0)]'),
    { minLength: 1, maxLength: 3 },
  );
  // jsonpath-plus also indexes into strings, and returns duplicates where two descendant steps overlap.
  const withoutStrings = (json) =>
    JSON.parse(
      JSON.stringify(json, (_, value) => (typeof value === 'string' ? value.length : value)),
      (_, value) =>
        value?.constructor === Object
          ? Object.fromEntries(Object.entries(value).filter(([key]) => /^[a-z]+$/.test(key)))
          : value,
    );
  const property = fc.property(jsonValue.map(withoutStrings), steps, (json, path) => {
    const toDistinctJson = (values) => [...new Set(values.map((value) => JSON.stringify(value)))].sort();
    const selectedValues = compileJsonPath(`$${path.join('')}`)(parseJson(JSON.stringify(json), 512)).map(toValue);
    expect(toDistinctJson(selectedValues)).toEqual(
      toDistinctJson(JSONPath({ path: `$${path.join('')}`, json, ignoreEvalErrors: true })),
    );
  });
  fc.assert(property, getFuzzOptions(2000));
});

test('formats any key as a JSONPath step, and selects the last item with [-1]', () => {
  const property = fc.property(fc.string({ unit: 'binary' }), (key) => {
    expect(
      compileJsonPath(`$${formatMemberStep(key)}[-1]`)(parseJson(JSON.stringify({ [key]: [1, 2] }), 512)).map(toValue),
    ).toEqual([2]);
  });
  fc.assert(property, getFuzzOptions(300));
});

test('selects the same nodes on the XPath fast path as the xpath package', () => {
  const step = fc
    .tuple(fc.constantFrom('/', '//'), fc.constantFrom('a', 'b', 'item', '*', 'n:a', 'n:*'))
    .map((parts) => parts.join(''));
  const path = fc.tuple(
    fc.array(step, { minLength: 1, maxLength: 3 }),
    fc.constantFrom('', '/text()', '//text()', '/@id', '//@*'),
  );
  const property = fc.property(xmlTexts, path, (text, [steps, lastStep]) => {
    const [selectByFastPath, selectByDom] = [compileXPath, compileDomXPath].map((compile) =>
      compile(steps.join('') + lastStep, { n: 'urn:one' }),
    );
    const document = parseXml(text, 512);
    const listSelectedFields = (select) => select(document).map(({ start, name, value }) => [start, name, value]);
    expect(listSelectedFields(selectByFastPath)).toEqual(listSelectedFields(selectByDom));
  });
  fc.assert(property, getFuzzOptions(1500));
});

test('either compiles a mutated selector or rejects it with a usage error', () => {
  const selectors = fc.constantFrom(
    "$.a[?(@.b == 'c')].d",
    '$..a[1:2,"b"]',
    "//a[@id='1']/b[2]",
    'xpath:count(//a | //b) + string-length(/a)',
  );
  const request = createPostRequest(
    withMultipart('b', [
      ['A: b', '{"a":[{"b":"c"},null]}'],
      ['A: b', '<a id="1"><b/><b/></a>'],
    ]),
  );
  const property = fc.property(withMutations(selectors), (text) => {
    let selector;
    try {
      selector = compileSelector(text);
    } catch (error) {
      return error.code === 'WSREC_USAGE';
    }
    return Array.isArray(selector.select(request));
  });
  fc.assert(property, getFuzzOptions(2000));
});
