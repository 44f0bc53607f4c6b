import { expect, test } from 'vitest';
import { negotiateContent } from '../../../../src/stubs/openapi/negotiation.js';

test.for([
  [['application/xml', 'application/json'], undefined, 'application/json'],
  [['application/xml', 'application/json'], 'application/json;q=0.5, application/*', 'application/xml'],
  [['application/xml', 'application/json'], 'application/xml, */*', 'application/xml'],
  [['application/json'], 'application/json;q=0, */*', undefined],
  [['*/*'], '*/*', 'application/json'],
  [['text/*'], 'text/csv', 'text/csv'],
  [['text/*'], 'image/*', undefined],
])('among %j, Accept: %s selects %s', ([types, accept, expected]) => {
  const content = types.map((type) => ({ type }));
  expect(negotiateContent(content, accept)[0]?.type).toBe(expected);
});
