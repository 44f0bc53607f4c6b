import { expect, test } from 'vitest';
import { withForm, withSoap, withXml } from '../support/client.js';
import { serveStubs } from '../support/stubs.js';

const withJson = (value) => ({ json: value });
const withRawJson = (body) => ({ body, headers: { 'content-type': 'application/json' } });
const withHeader = (value) => ({ headers: { 'x-a': value } });

/** Rows of `[when, matchingRequests, nonMatchingRequests]`. A request given as a string is a query string. */
const CASES = [
  [{ 'query:n': 5 }, ['n=5', 'n=5.0', 'n=4&n=5'], ['n=6', 'm=5', 'n=']],
  [{ 'query:n': '007' }, ['n=007'], ['n=7']],
  [{ 'query:n': true }, ['n=true'], ['n=1']],
  [
    { '$.n': 1 },
    [withJson({ n: 1 }), withRawJson('{"n": 1.0}')],
    [withJson({ n: '1' }), withJson({ n: [1] }), withJson({})],
  ],
  [{ '$.n': null }, [withJson({ n: null })], [withJson({}), withJson({ n: 'null' })]],
  [
    { '$.n': ['a', { moreThan: 3 }] },
    [withJson({ n: 'a' }), withJson({ n: 4 })],
    [withJson({ n: 'b' }), withJson({ n: 3 })],
  ],
  [
    { '$.a': { equalTo: [1, { b: 2 }] } },
    [withJson({ a: [1, { b: 2 }] })],
    [withJson({ a: [{ b: 2 }, 1] }), withJson({ a: [1, { b: 2, c: 3 }] })],
  ],
  [{ body: { a: 1 } }, [withJson({ a: 1 })], [withJson({ a: 1, b: 2 })]],
  [{ body: 'ping' }, [{ body: 'ping' }], [{ body: 'ping!' }, '']],
  [{ body: '<a x="1"><b>2</b></a>' }, [withXml("<a  x='1'>\n  <b>2</b>\n</a>")], [withXml('<a x="1"><b>3</b></a>')]],
  [{ body: { equalTo: { $file: 'order.json' } } }, [withJson({ b: [2], a: 1 })], [withJson({ a: 1 })]],
  [{ body: { includes: { $file: 'order.yaml' } } }, [withJson({ a: 1, z: 0 })], [withJson({ a: 2 })]],
  [
    { '$.a': { equivalentTo: ['X', { k: 'Y' }] } },
    [withJson({ a: [{ K: 'y' }, 'x'] })],
    [withJson({ a: ['x'] }), withJson({ a: ['x', 'x', { k: 'y' }] })],
  ],
  [{ 'header:X-A': { oneOf: ['a', 'b'] } }, [withHeader('b')], [withHeader('B'), '']],
  [{ 'query:n': { lessThan: 100 } }, ['n=99', 'n=-1e3'], ['n=100', 'n=abc', 'n=', '']],
  [{ 'query:n': { atLeast: 2, atMost: 10 } }, ['n=2', 'n=10'], ['n=1.9', 'n=11']],
  [
    { '$.at': { moreThan: '2030-01-01' } },
    [withJson({ at: '2030-06-01' })],
    [withJson({ at: '2029-06-01' }), withJson({ at: 5 })],
  ],
  [{ body: { contains: '"b"' } }, [withJson({ a: 'b' }), withJson(['b'])], [withJson({ a: 'c' })]],
  [{ '$.a': { contains: [2, 1] } }, [withJson({ a: [1, 2, 3] })], [withJson({ a: [1, 3] })]],
  [{ '$.a': { contains: 'b' } }, [withJson({ a: ['a', 'b'] }), withJson({ a: 'abc' })], [withJson({ a: ['abc'] })]],
  [{ '$.a': { startsWith: 'ab', endsWith: 'yz' } }, [withJson({ a: 'ab-yz' })], [withJson({ a: 'yz-ab' })]],
  [
    { '$.a': { startsWith: [1, 2], endsWith: 9 } },
    [withJson({ a: [1, 2, 9] })],
    [withJson({ a: [2, 1, 9] }), withJson({ a: [1, 2] })],
  ],
  [
    { 'header:x-a': { like: 'r?q-*.v1' } },
    [withHeader('req-.v1'), withHeader('rXq-a.b.v1')],
    [withHeader('req-aXv1'), withHeader('a req-.v1')],
  ],
  [{ 'header:x-a': { matches: '^t-\\d+' } }, [withHeader('t-12x')], [withHeader('xt-12')]],
  [{ body: { matches: '^(a+)+$' } }, [{ body: 'aaa' }], [{ body: `${'a'.repeat(50_000)}!` }]],
  [
    { body: { includes: { paid: true, lines: [{ qty: { atLeast: 2 } }], note: { present: false } } } },
    [withJson({ paid: true, id: 1, lines: [{ qty: 1 }, { qty: 2, sku: 'a' }] })],
    [
      withJson({ paid: true, lines: [{ qty: 1 }] }),
      withJson({ paid: true, lines: [{ qty: 2 }], note: '' }),
      withJson([]),
    ],
  ],
  [
    { body: { includes: { a: { count: 2 } } } },
    [withJson({ a: [7, 8] }), withJson({ a: { count: 2, b: 1 } })],
    [withJson({ a: [7] }), withJson({ a: { count: 3 } })],
  ],
  [{ body: { includes: { a: { count: 'two' } } } }, [withJson({ a: { count: 'two' } })], [withJson({ a: [1, 2] })]],
  [{ body: { includes: { user: 'ann', age: 3 } } }, [withForm('user=ann&age=3&x=1')], [withForm('user=ann')]],
  [{ 'cookie:id': { present: true } }, [{ headers: { cookie: 'a=1; id=' } }], [{ headers: { cookie: 'a=1' } }]],
  [{ body: { empty: true } }, ['', withJson({}), withJson([])], [withJson({ a: 1 }), { body: '0' }]],
  [{ 'query:t': { count: 2 } }, ['t=a&t=b'], ['t=a', '']],
  [{ '//item': { count: { moreThan: 1 } } }, [withXml('<a><item/><item/></a>')], [withXml('<a><item/></a>')]],
  [
    { '//q:city': 'Oslo' },
    [withXml('<a xmlns:z="urn:q"><z:city>Oslo</z:city></a>')],
    [withXml('<a xmlns:q="urn:other"><q:city>Oslo</q:city></a>')],
  ],
  [{ 'form:user': { not: ['root', 'admin'] } }, [withForm('user=ann'), ''], [withForm('user=admin')]],
  [{ 'query:n': { anyOf: [1, { allOf: [{ moreThan: 5 }, { not: 7 }] }] } }, ['n=1', 'n=6'], ['n=7', 'n=2']],
  [{ anyOf: [{ 'query:a': 1 }, { 'query:b': 1, not: { 'query:c': 1 } }] }, ['a=1&c=1', 'b=1'], ['b=1&c=1', '']],
  [{ method: ['put', 'PATCH'] }, [{ method: 'PUT' }, { method: 'PATCH' }], ['']],
  [
    { operation: 'GetQuote', '//symbol': 'IBM' },
    [withSoap('<GetQuote><symbol>IBM</symbol></GetQuote>')],
    [withSoap('<Other><symbol>IBM</symbol></Other>')],
  ],
];

test('matches exactly the expected requests for each condition', async () => {
  const stubs = CASES.map(([when], i) => ({ when: { path: `/${i}`, ...when }, reply: 'yes' }));
  const wsrec = await serveStubs(
    { namespaces: { q: 'urn:q' }, stubs },
    { 'order.json': '\ufeff{"a": 1, "b": [2]}', 'order.yaml': 'a: 1' },
  );
  for (const [i, [when, matchingRequests, nonMatchingRequests]] of CASES.entries()) {
    const expectResult = async (request, expected) => {
      const { result } = await (typeof request === 'string'
        ? wsrec.send(`/${i}?${request}`)
        : wsrec.send(`/${i}`, request));
      expect.soft(result, JSON.stringify([when, request]).slice(0, 300)).toBe(expected);
    };
    for (const request of matchingRequests) await expectResult(request, 'stubbed');
    for (const request of nonMatchingRequests) await expectResult(request, 'miss');
  }
});

test('preserves every digit of large integers in conditions and responses', async () => {
  const wsrec = await serveStubs(`stubs:
  - when: { $.id: 9007199254740993 }
    reply: { json: { sent: '{{request.json.id}}', own: 12345678901234567891 } }`);
  expect(await wsrec.text('/', withRawJson('{"id": 9007199254740993}'))).toBe(
    '{"sent":9007199254740993,"own":12345678901234567891}',
  );
  expect((await wsrec.send('/', withRawJson('{"id": 9007199254740992}'))).result).toBe('miss');
});

test('matches paths with named parameters, wildcards and regular expressions', async () => {
  const paths = [
    [
      '/orders/:id/lines/:line',
      { '/orders/a%2Fb/lines/2': 'a/b 2', '/orders/1/lines': null, '/orders//lines/2': null },
    ],
    ['/one/*', { '/one/a': ' ', '/one/a/b': null }],
    ['/deep/**', { '/deep/a/b/c': ' ', '/deep': ' ', '/deeper': null }],
    ['/img/**/:id/*.png', { '/img/a/b/7/c.png': '7 ', '/img/7/c.png': '7 ', '/img/7/c.jpg': null }],
    [{ matches: '/users/(?<id>\\d+)/?' }, { '/users/12/': '12 ', '/users/12a': null, '/x/users/12': null }],
    [{ matches: '^/(?P<id>v\\d)/' }, { '/v2/anything': 'v2 ' }],
    [['/café', '/tea/:id'], { '/caf%C3%A9': ' ', '/tea/3': '3 ' }],
    [
      { startsWith: '/pre', not: '/pre/fix' },
      { '/prefix': ' ', '/pre/fix': null },
    ],
  ];
  const wsrec = await serveStubs([
    ...paths.map(([path]) => ({ when: { path }, reply: '{{request.params.id}} {{request.params.line}}' })),
    { when: { anyOf: [{ path: '/x/:n' }, { path: '/y/:n' }], 'path:n': 1 }, reply: '{{request.params.n}}' },
    { when: { path: '/typed/:n', 'path:n': { matches: '^\\d+$' } }, reply: 'number' },
  ]);
  for (const [target, expectedText] of [
    ...paths.flatMap(([, textsByTarget]) => Object.entries(textsByTarget)),
    ['/typed/1', 'number'],
    ['/typed/a', null],
    ['/y/1', '1'],
    ['/y/2', null],
  ]) {
    const response = await wsrec.send(target);
    expect.soft(response.result === 'miss' ? null : response.text, target).toBe(expectedText);
  }
});
