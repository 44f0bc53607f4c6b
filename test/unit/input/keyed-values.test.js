import { expect, test } from 'vitest';
import { parseUpstreamValues } from '../../../src/input/keyed-values.js';

test('separates names and prefixes from a URL that contains "="', () => {
  const values = ['http://a.test/x=1', 'NODE_RPC_URL=http://b.test/y=2', '/billing=http://c.test'];

  expect(JSON.parse(JSON.stringify(parseUpstreamValues(values)))).toEqual({
    upstream: 'http://a.test/x=1',
    addedUpstreams: { NODE_RPC_URL: 'http://b.test/y=2', '/billing': 'http://c.test/' },
  });
});

test.each([
  [['a-b=http://a.test'], "is not a variable's name"],
  [['API_URL='], 'API_URL has no value'],
  [['API_URL=http://a.test', 'API_URL=http://b.test'], 'API_URL is given twice'],
  ...['Path', 'WSREC_URL', 'node_options', 'https_proxy', 'PYTHONSTARTUP', 'PERL5OPT', '__proto__'].map((name) => [
    [`${name}=http://a.test`],
    `"${name}" is reserved`,
  ]),
])('rejects %j', (values, message) => {
  expect(() => parseUpstreamValues(values)).toThrow(message);
});
