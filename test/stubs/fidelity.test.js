import { expect, test } from 'vitest';
import { formatDisposition, withMultipart, withBody } from '../support/client.js';
import { getValidationErrors, serveStubs, repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

test("responds to HEAD with a GET stub's headers and Content-Length, unless a HEAD stub matches", async () => {
  const wsrec = await serveStubs([
    { when: { method: 'GET', path: '/files/:name' }, reply: { headers: { etag: 'v1' }, body: 'twelve bytes' } },
    { when: { method: 'HEAD', path: '/files/hidden' }, reply: { status: 403 } },
    { when: { method: { not: 'HEAD' }, path: '/other' }, reply: 'not for HEAD' },
    { when: { method: 'GET', path: '/feed' }, reply: { stream: ['tick'], interval: '1s', loop: true } },
    { reply: { status: 404 } },
  ]);
  const sendHead = (path) => wsrec.send(path, { method: 'HEAD' });
  expect(await sendHead('/files/a')).toMatchObject({
    status: 200,
    text: '',
    headers: { etag: 'v1', 'content-length': '12' },
  });
  expect([(await sendHead('/files/hidden')).status, (await sendHead('/other')).status]).toEqual([403, 404]);
  expect(await wsrec.text('/files/a')).toBe('twelve bytes');
  const { status, headers } = await sendHead('/feed');
  expect([status, headers['content-length']]).toEqual([200, undefined]);
});

test('preserves the literal form of a number, and treats it as numeric in settings, conditions and helpers', async () => {
  const config = `
vars: { version: 1.10, zip: 01234, id: 9007199254740993, none: 0.0 }
graphql: { schema: 'type Query { rates: [Float] }' }
stubs:
  - when: { path: /json, query:n: 2.0 }
    priority: 1.0
    reply: { headers: { x-v: [1.0, 9007199254740993] }, json: &sent { a: 1.0, b: [1e3, -0.0, 0.12345678901234567890], c: 0x10 } }
  - { when: { path: /same, body: *sent }, reply: { body: 12345678901234567890 } }
  - when: { path: /vars }
    reply: { json: ['{{vars.version}}', 'v{{vars.version}} {{vars.zip}}', '{{vars.id}}', '{{add vars.version 1}}', '{{#if vars.none}}some{{else}}none{{/if}}'] }
  - { when: { path: /row }, dataset: rows.json, reply: { json: { price: '{{row.price}}', fixed: 2.50 } } }
  - { when: { field: Query.rates }, reply: { json: [1.50] } }
`;
  const wsrec = await serveStubs(config, { 'rows.json': '[{"price": 9.90}]' });
  expect(await wsrec.send('/json?n=2')).toMatchObject({
    text: '{"a":1.0,"b":[1e3,-0.0,0.12345678901234567890],"c":16}',
    headers: { 'x-v': '1.0, 9007199254740993' },
  });
  const equivalentRequest = withBody('application/json', '{"a":1,"b":[1000,0,0.12345678901234568],"c":16}');
  expect(await wsrec.text('/same', equivalentRequest)).toBe('12345678901234567890');
  expect(await wsrec.text('/vars')).toBe('[1.10,"v1.10 01234",9007199254740993,2.1,"none"]');
  const runtimeStub = '{"priority": 2.0, "when": {"path": "/posted"}, "reply": {"json": [1.0]}}';
  await wsrec.send('/__wsrec/stubs', withBody('application/json', runtimeStub));
  expect(await wsrec.text('/posted')).toBe('[1.0]');
  expect(await wsrec.text('/row')).toBe('{"price":9.90,"fixed":2.50}');
  expect(await wsrec.json('/graphql', { json: { query: '{ rates }' } })).toEqual({ data: { rates: [1.5] } });
});

test("sends a proxy stub's Host header, and defaults to the host of its URL", async () => {
  const { url } = await startUpstream(({ headers }) => headers.host);
  const wsrec = await serveStubs([
    { when: { path: '/named' }, reply: { proxy: { url, headers: { Host: 'shop.invalid' } } } },
    { reply: { proxy: url } },
  ]);
  expect([await wsrec.text('/named'), await wsrec.text('/plain')]).toEqual(['shop.invalid', new URL(url).host]);
});

test('distinguishes binary uploads by part name and file name', async () => {
  const createStub = (contains, response) => ({ when: { body: { contains } }, reply: response });
  const wsrec = await serveStubs([
    createStub('filename="é.png"', 'named'),
    createStub('name="scan"', 'scan'),
    { reply: 'other' },
  ]);
  const uploadFile = (name, file, bytes) =>
    wsrec.text('/', withMultipart('b', [[formatDisposition(name, file), Buffer.from(bytes)]]));
  for (const bytes of ['text', [0x89, 0, 1, 0xff], [0x41, 0xe9]])
    expect([
      await uploadFile('photo', 'é.png', bytes),
      await uploadFile('scan', 'a.png', bytes),
      await uploadFile('photo', 'a.png', bytes),
    ]).toEqual(['named', 'scan', 'other']);
});

test('looks up a column case-insensitively, unless two column names differ only in case', async () => {
  const wsrec = await serveStubs(
    {
      tags: 'on',
      stubs: [
        {
          dataset: { file: 'a.csv', tagsFrom: 'tags' },
          reply: { json: ['{{row.name}}', "{{lookup row 'NAME'}}", '{{row.id}}', '{{row}}'] },
        },
      ],
    },
    { 'a.csv': 'Name,ID,id,Tags\nBo,1,2,off\nAnn,3,4,on\n' },
  );
  const response = ['Ann', 'Ann', '4', { Name: 'Ann', ID: '3', id: '4', Tags: 'on' }];
  expect(await repeatSerially(2, () => wsrec.json('/'))).toEqual([response, response]);
  expect(await getValidationErrors({ stubs: [{ dataset: [{ ID: 1, id: 2 }], reply: '{{row.Id}}' }] })).toContain(
    '"row" has no "Id"',
  );
});

test('warns of a row of units below the CSV header, but not of a first row with missing values', async () => {
  const files = {
    'units.csv': 'item,weight,price\n,kg,EUR\nnails,2,"9,90"\nrope,1.5,4\n',
    'gap.csv': 'item,weight,price\nair,n/a,n/a\nnails,2,3\n',
  };
  const errors = await getValidationErrors({ datasets: { units: 'units.csv', gap: 'gap.csv' } }, files);
  expect(errors).toMatch(/ended with 0.*units.csv: row 2 looks like units.*skipRows: 2/);
  expect(errors).not.toContain('gap.csv');
});
