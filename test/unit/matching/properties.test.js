import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { findDifferences } from '../../../src/matching/miss/differences.js';
import { Matcher } from '../../../src/matching/matcher.js';
import * as arbitraries from '../../support/arbitraries.js';
import { withMultipart, withBody } from '../../support/client.js';
import { createPostRequest } from '../messages.js';
import { formTexts, jsonTexts, withMutations, withRandomFormatting, xmlTexts } from '../text-arbitraries.js';

const { chooser, getFuzzOptions } = arbitraries;
const matcher = new Matcher({});
const toKeyedRequest = (message) => matcher.toKeyedRequest(createPostRequest(message));

/** Returns a copy of `value` in which one scalar, selected by `choose`, is different. */
function mutateScalar(value, choose) {
  if (typeof value !== 'object' || value === null)
    return typeof value === 'string' ? `${value}x` : choose(String(value), 0.5);
  const keys = Object.keys(value);
  if (keys.length === 0) return Array.isArray(value) ? [''] : { a: '' };
  const key = choose(...keys);
  return Object.assign(Array.isArray(value) ? [...value] : { ...value }, { [key]: mutateScalar(value[key], choose) });
}

describe.for([
  [
    'JSON',
    arbitraries.jsonValue,
    (value, choose) => withBody('application/json', arbitraries.serializeJson(value, choose)),
  ],
  ['XML', arbitraries.xmlElement, (value, choose) => withBody('text/xml', arbitraries.serializeXml(value, choose))],
  [
    'a form',
    arbitraries.formFields,
    (value, choose) => withBody('application/x-www-form-urlencoded', arbitraries.serializeForm(value, choose)),
  ],
  [
    'multipart',
    arbitraries.formFields,
    (value, choose) =>
      withMultipart(choose('one', '--two--', 'x'.repeat(70)), arbitraries.serializeParts(value, choose)),
  ],
  [
    'GraphQL',
    arbitraries.formFields,
    (value, choose) =>
      withBody(
        'application/json',
        arbitraries.serializeJson({ query: arbitraries.serializeGraphql(value, choose) }, choose),
      ),
  ],
])('%s', ([, values, serialize]) => {
  test('matches the same leaf in any equivalent format', () => {
    fc.assert(
      fc.property(
        values,
        chooser,
        (value, choose) =>
          toKeyedRequest(serialize(value, choose)).leaf === toKeyedRequest(serialize(value, choose)).leaf,
      ),
      getFuzzOptions(400),
    );
  });

  test('matches a different leaf when one value changes, and reports a selector for the difference', () => {
    const property = fc.property(values, chooser, (value, choose) => {
      const [recorded, sent] = [value, mutateScalar(value, choose)].map((content) =>
        toKeyedRequest(serialize(content, choose)),
      );
      expect(sent.leaf).not.toBe(recorded.leaf);
      const differences = findDifferences(recorded, sent);
      expect(differences).not.toEqual([]);
      const lenientMatcher = new Matcher({ ignore: differences.map(({ selector }) => selector) });
      expect(lenientMatcher.toKeyedRequest(sent.request).leaf).toBe(
        lenientMatcher.toKeyedRequest(recorded.request).leaf,
      );
    });
    fc.assert(property, getFuzzOptions(400));
  });
});

test('never throws in the matcher or its selectors for a mutated body of any Content-Type', () => {
  const keyedMatcher = new Matcher({
    operations: { '/': { key: ['//a[@id]/b', '$..a[?(@.id.x)]', 'form:a', 'body'] } },
  });
  const parts = withRandomFormatting(arbitraries.formFields, (value, choose) =>
    String(withMultipart('b', arbitraries.serializeParts(value, choose)).body),
  );
  const types = fc.constantFrom(
    '',
    'application/json',
    'text/xml',
    'text/event-stream',
    'multipart/form-data; boundary=b',
    'application/x-www-form-urlencoded',
  );
  const property = fc.property(withMutations(fc.oneof(jsonTexts, xmlTexts, formTexts, parts)), types, (text, type) => {
    const { request } = matcher.toKeyedRequest(createPostRequest(withBody(type, text), `/?${text}`));
    expect(keyedMatcher.toKeyedRequest(request).path.keys).toHaveLength(4);
  });
  fc.assert(property, getFuzzOptions(3000));
});
