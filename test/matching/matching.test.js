import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import {
  createEnvelope,
  formatDisposition,
  withForm,
  withMultipart,
  withSoap,
  withBody,
  withXml,
} from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const withJson = (body, headers) => withBody('application/json', body, headers);
const withQuery = (text) => ({ query: `?${text}` });
const withHeaders = (headers) => ({ headers });
const withGraphql = (document, fields) => withJson(JSON.stringify({ query: document, ...fields }));
const withPersistedQuery = (sha256Hash) => ({ extensions: { persistedQuery: { version: 1, sha256Hash } } });
const createSecurityHeader = (nonce) =>
  `<w:Security xmlns:w="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd" xmlns:u="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd"><u:Timestamp><u:Created>${nonce}</u:Created></u:Timestamp><w:UsernameToken u:Id="${nonce}"><w:Username>ann</w:Username><w:Nonce>${nonce}</w:Nonce></w:UsernameToken></w:Security>`;
const createMessageId = (id) => `<a:MessageID xmlns:a="http://www.w3.org/2005/08/addressing">${id}</a:MessageID>`;
const withAttachment = (id, content) =>
  withMultipart(
    id,
    [
      ['Content-Type: application/xop+xml', createEnvelope(`<Put><Include href="cid:${id}%40a"/></Put>`)],
      [`Content-ID: <${id}@a>`, content],
    ],
    'multipart/related',
  );
const withXsiType = (prefix, namespace) =>
  withXml(
    `<a xmlns:i="http://www.w3.org/2001/XMLSchema-instance" xmlns:${prefix}="${namespace}" i:type="${prefix}:T"/>`,
  );

const EQUIVALENT_PAIRS = {
  'JSON order and spacing': [
    withJson('{"a":1,"b":{"c":"é","d":[1.50]}}'),
    withJson(' { "b": {"d": [15e-1], "c": "\\u00e9"},\n"a": 1 }'),
  ],
  'JSON with no content type, or a BOM': [withJson('{"a":1,"b":2}'), { body: '\ufeff{"b":2,"a":1}' }],
  'NDJSON spacing': [
    withBody('application/x-ndjson', '{"a":1,"b":2}\n{}\n'),
    withBody('application/x-ndjson', '{"b":2, "a":1}\r\n{ }'),
  ],
  'query order and escaping': [withQuery('a=1&b=x+y&c=%7e'), withQuery('c=~&b=x%20y&%61=1')],
  'form order and escaping': [withForm('a=1&b=x+y'), withForm('b=x%20y&a=%31')],
  'a multipart boundary': [
    withMultipart('one', [
      [formatDisposition('a'), '1'],
      [formatDisposition('f', 'f'), '\0'],
    ]),
    withMultipart('two', [
      [formatDisposition('f', 'f'), '\0'],
      [formatDisposition('a'), '1'],
    ]),
  ],
  'an attachment with another id': [withAttachment('one', '\0\x01'), withAttachment('two', '\0\x01')],
  'a compressed body': [withJson('{"a":1}'), withJson(gzipSync('{ "a": 1 }'), { 'content-encoding': 'gzip' })],
  'XML formatting': [
    withXml('<p:a xmlns:p="urn:x" x="1" y="2"><p:b>a&lt;b</p:b><p:c/></p:a>'),
    withXml(
      `<?xml version="1.0"?>\n<a y='2' x="1" xmlns="urn:x">\n  <!-- c --><b><![CDATA[a<b]]></b>\n  <c></c>\n</a>`,
    ),
  ],
  'XML in another charset': [withXml('<a>Müller</a>'), withXml(Buffer.from('\ufeff<a>Müller</a>', 'utf16le'))],
  'a prefix inside xsi:type': [withXsiType('p', 'urn:x'), withXsiType('q', 'urn:x')],
  'a WS-Security nonce': [
    withSoap('<Get/>', createSecurityHeader('one')),
    withSoap('<Get/>', createSecurityHeader('two')),
  ],
  'a MessageID': [withSoap('<Get/>', createMessageId('one')), withSoap('<Get/>', createMessageId('two'))],
  'GraphQL formatting': [
    withGraphql('query Q($a:Int){b(a:$a){c,d}}', { variables: { a: 1 } }),
    withGraphql('# hi\nquery Q($a: Int) {\n b(a: $a) { c d } }', { operationName: 'Q', variables: { a: 1 } }),
  ],
  'GraphQL by GET': [
    withQuery(new URLSearchParams({ query: '{a}', variables: '{"a":1,"b":2}' })),
    withQuery(new URLSearchParams({ query: 'query { a }', variables: '{"b":2, "a":1}' })),
  ],
  'a persisted query with its document': [
    withGraphql('{a}', withPersistedQuery('1')),
    withGraphql('{ a }', withPersistedQuery('2')),
  ],
  'a GraphQL batch': [withJson('[{"query":"{a}"},{"query":"{b}"}]'), withJson('[{"query":"{ a }"},{"query":"{ b }"}]')],
  'a JSON-RPC id': [
    withJson('{"jsonrpc":"2.0","method":"m","id":1}'),
    withJson('{"jsonrpc":"2.0","method":"m","id":"x"}'),
  ],
  'insignificant headers': [
    withHeaders({ 'user-agent': 'a', traceparent: '1' }),
    withHeaders({ 'user-agent': 'b', traceparent: '2', accept: 'text/csv' }),
  ],
  'an OAuth 1 signature': ['1', '2'].map((n) =>
    withQuery(`oauth_signature_method=HMAC-SHA1&oauth_nonce=${n}&oauth_timestamp=${n}&oauth_signature=${n}`),
  ),
  'an AWS signature': ['1', '2'].map((n) =>
    withQuery(`X-Amz-Credential=K%2F${n}&X-Amz-Date=${n}&X-Amz-Signature=${n}`),
  ),
  'a client that has a cache': [{}, withHeaders({ 'if-none-match': '"1"' })],
};

const DISTINCT_PAIRS = {
  'integers beyond 2^53': [withJson('[9007199254740993]'), withJson('[9007199254740992]')],
  'a number and a string': [withJson('[1]'), withJson('["1"]')],
  'an integer and a decimal': [withJson('[1]'), withJson('[1.0]')],
  'null and absent': [withJson('{"a":null}'), withJson('{}')],
  'array order': [withJson('[1,2]'), withJson('[2,1]')],
  'repeated keys': [withJson('{"a":1,"a":2}'), withJson('{"a":2}')],
  'lone surrogates': [withJson('["\\ud800"]'), withJson('["\\ud801"]')],
  "a repeated field's order": [withQuery('a=1&a=2'), withQuery('a=2&a=1')],
  'an escaped separator': [withQuery('a=1&b=2'), withQuery('a=1%26b=2')],
  'different bytes for the same character': [withQuery('a=%FC'), withQuery('a=%C3%BC')],
  'an escaped slash': [{ query: '/a/b' }, { query: '/a%2Fb' }],
  'an XML namespace': [withXml('<a xmlns="urn:x"/>'), withXml('<a xmlns="urn:y"/>')],
  "a type's namespace": [withXsiType('p', 'urn:x'), withXsiType('p', 'urn:y')],
  'element order': [withXml('<a><b/><c/></a>'), withXml('<a><c/><b/></a>')],
  'space in XML text': [withXml('<a>x</a>'), withXml('<a> x</a>')],
  'a WS-Security user': [
    withSoap('<Get/>', createSecurityHeader('1')),
    withSoap('<Get/>', createSecurityHeader('1').replace('ann', 'bob')),
  ],
  "an attachment's content": [withAttachment('one', '\0\x01'), withAttachment('one', '\0\x02')],
  "an upload's name": [
    withMultipart('b', [[formatDisposition('f', 'a.txt'), '1']]),
    withMultipart('b', [[formatDisposition('f', 'b.txt'), '1']]),
  ],
  "an uploaded file's formatting": [
    withMultipart('b', [[formatDisposition('f', 'a.json'), '{}']]),
    withMultipart('b', [[formatDisposition('f', 'a.json'), '{ }']]),
  ],
  'space in a GraphQL string': [withGraphql('{a(b:"c d")}'), withGraphql('{a(b:"c  d")}')],
  'a persisted query by its hash': [
    withGraphql(undefined, withPersistedQuery('1')),
    withGraphql(undefined, withPersistedQuery('2')),
  ],
  'a call and a notification': [
    withJson('{"jsonrpc":"2.0","method":"m","id":1}'),
    withJson('{"jsonrpc":"2.0","method":"m"}'),
  ],
  'a byte range': [withHeaders({ range: 'bytes=0-1' }), withHeaders({ range: 'bytes=2-3' })],
  'a page token': [withQuery('page_token=a'), withQuery('page_token=b')],
  'a SOAP action': [withXml('<a/>', { soapaction: 'a' }), withXml('<a/>', { soapaction: 'b' })],
  'a SOAP 1.2 action': [
    withBody('application/soap+xml; action="a"', '<a/>'),
    withBody('application/soap+xml; action="b"', '<a/>'),
  ],
  'an AWS target': [withHeaders({ 'x-amz-target': 'a' }), withHeaders({ 'x-amz-target': 'b' })],
  'a client that has no cache': [withHeaders({ 'if-none-match': '"1"' }), {}],
};

test.for([
  ['equivalent', EQUIVALENT_PAIRS, 'replayed'],
  ['distinct', DISTINCT_PAIRS, 'miss'],
])('treats each request pair as %s with no configuration', async ([, pairs, result]) => {
  const project = new Project();
  const sendPairSide = (wsrec, side) =>
    Promise.all(
      Object.entries(pairs).map(async ([name, pair], i) => [
        name,
        await wsrec.send(`/${i}${pair[side].query ?? ''}`, pair[side]),
      ]),
    );
  await project.record(await startUpstream(), (wsrec) => sendPairSide(wsrec, 0));
  const wsrec = await project.serve();
  for (const [name, response] of await sendPairSide(wsrec, 0)) expect.soft(response.result, name).toBe('replayed');
  for (const [name, response] of await sendPairSide(wsrec, 1)) {
    expect.soft(response.result, name).toBe(result);
    if (result === 'miss') expect.soft(response.text, name).toMatch(/recorded: .*\n +sent: /);
  }
});

const createQuoteRequest = (symbol, currency, extra = '') =>
  withSoap(
    `<q:GetQuote xmlns:q="urn:example:quotes"><q:symbol>${symbol}</q:symbol>${currency ? `<q:currency>${currency}</q:currency>` : ''}${extra}</q:GetQuote>`,
  );
const KEYED_CONFIG =
  'namespaces: { x: "urn:example:quotes" }\noperations:\n  GetQuote:\n    key: [//symbol, //x:currency]';
const sendRequests = async (wsrec, requests, target = '/') => {
  const texts = [];
  for (const request of requests)
    texts.push(await wsrec.send(target, request).then(({ result, text }) => (result === 'miss' ? result : text)));
  return texts;
};

describe('keys', () => {
  test('matches on the selectors of an XPath key only, and names the file after their values', async () => {
    const project = new Project(KEYED_CONFIG);
    await project.record(await startUpstream(), (wsrec) =>
      sendRequests(wsrec, [createQuoteRequest('IBM', 'EUR'), createQuoteRequest('IBM')]),
    );
    expect(project.files()).toContainEqual(expect.stringMatching(/^recordings\/GetQuote\/IBM_EUR-\w{8}\.json$/));
    const requests = [
      createQuoteRequest('IBM', 'EUR', '<at>now</at>'),
      createQuoteRequest('IBM'),
      createQuoteRequest('IBM', 'USD'),
      createQuoteRequest('IBM', '', '<q:currency/>'),
    ];
    expect(await sendRequests(await project.serve(), requests)).toEqual(['reply 1', 'reply 2', 'miss', 'miss']);
  });

  test('accepts any value in a key', async () => {
    const project = new Project('operations:\n  POST /:\n    key: [$.a, $.b]');
    const values = [
      `"'`,
      '../..',
      '\0',
      'x'.repeat(10_000),
      `${'x'.repeat(10_000)}y`,
      '*',
      '\t',
      '',
      null,
      1,
      '1',
      { c: 1 },
      'CON',
    ];
    const requests = values.map((a) => ({ json: { a, b: 1, noise: Math.random() } }));
    const { value } = await project.record(await startUpstream(), (wsrec) => sendRequests(wsrec, requests));
    expect(project.files()).toHaveLength(values.length);
    expect(
      await sendRequests(
        await project.serve(),
        values.map((a) => ({ json: { b: 1, a } })),
      ),
    ).toEqual(value);
  });

  test('prefers exact edges to wildcards, and backtracks', async () => {
    const project = new Project(KEYED_CONFIG);
    const upstream = await startUpstream();
    await project.record(upstream, (wsrec) =>
      sendRequests(wsrec, [
        createQuoteRequest('IBM', 'EUR'),
        createQuoteRequest('SAP', 'USD'),
        createQuoteRequest('SAP', 'EUR'),
      ]),
    );
    project.edit('SAP_USD', (recording) => (recording.wildcard = ['//symbol']));
    project.edit('SAP_EUR', (recording) => (recording.wildcard = ['//symbol']));
    const requests = [
      createQuoteRequest('IBM', 'EUR'),
      createQuoteRequest('IBM', 'USD'),
      createQuoteRequest('ABB', 'EUR'),
      createQuoteRequest('IBM', 'CHF'),
    ];
    expect(await sendRequests(await project.serve(), requests)).toEqual(['reply 1', 'reply 2', 'reply 3', 'miss']);

    // The new leaf's default file name is taken by the wildcard recording, which must not be overwritten.
    await project.record(upstream, (wsrec) => wsrec.send('/', createQuoteRequest('SAP', 'USD')), '--override');
    expect(
      await sendRequests(await project.serve(), [createQuoteRequest('SAP', 'USD'), createQuoteRequest('IBM', 'USD')]),
    ).toEqual(['reply 4', 'reply 2']);
  });

  test('reindexes recordings under a new key, and replaces all that share a leaf in OVERRIDE mode', async () => {
    const project = new Project();
    const upstream = await startUpstream();
    const requests = [
      createQuoteRequest('IBM', 'EUR', '<z/>'),
      createQuoteRequest('IBM', 'EUR', '<a/>'),
      createQuoteRequest('SAP', 'EUR'),
    ];
    await project.record(upstream, (wsrec) => sendRequests(wsrec, requests));
    project.write('wsrec.yaml', KEYED_CONFIG);
    expect(
      await sendRequests(await project.serve(), [createQuoteRequest('IBM', 'EUR'), createQuoteRequest('IBM', 'EUR')]),
    ).toEqual(['reply 1', 'reply 2']);

    await project.record(upstream, (wsrec) => wsrec.send('/', createQuoteRequest('IBM', 'EUR')), '--override');
    expect(project.files()).toHaveLength(2);
    expect(await sendRequests(await project.serve(), requests)).toEqual(['reply 4', 'reply 4', 'reply 3']);
  });

  test('separates requests that shared a leaf when the key is removed, even if their responses were equal', async () => {
    const project = new Project(KEYED_CONFIG);
    const requests = [createQuoteRequest('IBM', 'EUR', '<a/>'), createQuoteRequest('IBM', 'EUR', '<b/>')];
    await project.record(await startUpstream(() => 'same'), (wsrec) => sendRequests(wsrec, requests));
    project.write('wsrec.yaml', '');
    await project.record(await startUpstream(() => 'changed'), (wsrec) => wsrec.send('/', requests[0]), '--override');
    expect(await sendRequests(await project.serve(), requests)).toEqual(['changed', 'same']);
  });

  test('matches on a route parameter unless it is ignored or not in the key, and prefers an operation name to a route', async () => {
    const operations = {
      'GET /a/:id': { live: true },
      'GET /b/:id': { key: ['query:q'] },
      'GET /c/:id': { ignore: ['path:id'] },
      'POST /rpc': { key: [] },
      Named: { key: ['//n'] },
    };
    const project = new Project({ operationName: '//request/*', operations });
    const createNamedRequest = (n) => withXml(`<request><Named><n>${n}</n></Named></request>`);
    await project.record(await startUpstream(), async (wsrec) => {
      for (const target of ['/a/1', '/b/1?q=1', '/c/1']) await wsrec.send(target);
      await wsrec.send('/rpc', createNamedRequest(1));
    });
    const wsrec = await project.serve();
    const results = await Promise.all(
      ['/a/2', '/b/2?q=1&r=1', '/b/1?q=2', '/c/2'].map(async (target) => (await wsrec.send(target)).result),
    );
    expect(results).toEqual(['miss', 'replayed', 'miss', 'replayed']);
    expect(await sendRequests(wsrec, [createNamedRequest(1), createNamedRequest(2)], '/rpc')).toEqual([
      'reply 4',
      'miss',
    ]);
  });

  test('ignores the whole subtree of an ignored selector, whether present or absent', async () => {
    const project = new Project('ignore: [query:_, $..sentAt, //trace]');
    await project.record(await startUpstream(), (wsrec) =>
      sendRequests(wsrec, [{ json: { a: { sentAt: { s: 1 } } } }, withXml('<a> <trace><id/></trace> </a>')], '/?_=1'),
    );
    expect(
      await sendRequests(await project.serve(), [{ json: { a: {}, sentAt: 2 } }, withXml('<a/>'), { json: {} }]),
    ).toEqual(['reply 1', 'reply 2', 'miss']);
  });
});

test('selects among leaves by Accept, Accept-Language and credentials, which never cause a miss', async () => {
  const project = new Project();
  const recordedHeaders = [
    { accept: 'text/csv' },
    { accept: 'text/html' },
    { accept: 'text/html', 'accept-language': 'de' },
    { accept: 'text/html', authorization: 'Bearer a' },
  ];
  await project.record(await startUpstream(), (wsrec) => sendRequests(wsrec, recordedHeaders.map(withHeaders)));
  const sentHeaders = [
    { accept: 'text/csv, */*' },
    { accept: 'text/html' },
    { accept: 'text/html', 'accept-language': 'de, en' },
    { authorization: 'Bearer b' },
  ];
  expect(await sendRequests(await project.serve(), sentHeaders.map(withHeaders))).toEqual([
    'reply 1',
    'reply 2',
    'reply 3',
    'reply 4',
  ]);
});

describe('echoed request values', () => {
  test("replays the caller's JSON-RPC ids in a batch", async () => {
    const project = new Project();
    const createBatch = (...ids) =>
      withJson(`[${ids.map((id, i) => `{"jsonrpc":"2.0","method":"m${i}","id":${id}}`)}]`);
    await project.record(await startUpstream(() => '[{"id":2,"result":{"id":1}}, {"id":1,"result":1.50}]'), (wsrec) =>
      wsrec.send('/', createBatch(1, 2)),
    );
    expect(await (await project.serve()).text('/', createBatch('"a\\""', '12345678901234567890'))).toBe(
      '[{"id":12345678901234567890,"result":{"id":1}}, {"id":"a\\"","result":1.50}]',
    );
  });

  test('recomputes Content-MD5 after substituting the JSON-RPC id', async () => {
    const project = new Project();
    const computeMd5 = (body) => createHash('md5').update(body).digest('base64');
    const upstream = await startUpstream(({ body }, response) => {
      const responseBody = JSON.stringify({ jsonrpc: '2.0', id: JSON.parse(body).id, result: 'pong' });
      response
        .writeHead(200, { 'Content-Type': 'application/json', 'Content-MD5': computeMd5(responseBody) })
        .end(responseBody);
    });
    const sendPing = (wsrec, id) => wsrec.send('/', { json: { jsonrpc: '2.0', method: 'ping', id } });
    await project.record(upstream, (wsrec) => sendPing(wsrec, 1));

    const wsrec = await project.serve();
    for (const id of [1, 2, 'a longer id']) {
      const { result, headers, bytes } = await sendPing(wsrec, id);
      expect([result, JSON.parse(bytes).id]).toEqual(['replayed', id]);
      expect(headers['content-md5'], `the checksum for id ${id}`).toBe(computeMd5(bytes));
    }
  });

  test("replays the caller's MessageID and ignored value, including inside a longer string", async () => {
    const project = new Project('ignore: [//ref]');
    const createResponse = (id, ref) =>
      createEnvelope(`<ref>${ref}</ref><note>for ${ref}</note>`, `<RelatesTo>${id}</RelatesTo>`);
    const createRequest = (id, ref) => withSoap(`<Get><ref>${ref}</ref></Get>`, createMessageId(id));
    await project.record(await startUpstream(() => createResponse('one', 'first-reference-0001')), (wsrec) =>
      wsrec.send('/', createRequest('one', 'first-reference-0001')),
    );
    expect(await (await project.serve()).text('/', createRequest('two', 'second-&lt;reference&gt;'))).toBe(
      createResponse('two', 'second-&lt;reference&gt;'),
    );
  });
});
