import { expect, test } from 'vitest';
import { withForm, withSoap, withBody } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const ACCEPT_JSON = { accept: 'application/json' };
const withOrderItems = (...ids) =>
  withSoap(
    `<Order xmlns="urn:x">${ids.map((id) => `<item><id>${id}</id></item>`).join('')}<by at="${ids[1]}"/></Order>`,
  );

test.for([
  [
    'JSON',
    ['/o', { json: { a: [{ 'b c': 1 }], d: 1 } }],
    ['/o', { json: { a: [{ 'b c': '1' }], d: 1 } }],
    [["$.a[0]['b c']", '1', '"1"']],
  ],
  [
    'XML',
    ['/o', withOrderItems(1, 2)],
    ['/o', withOrderItems(1, 3)],
    [
      ['//Order/item[2]/id', '"2"', '"3"'],
      ['//@at', '"2"', '"3"'],
    ],
  ],
  [
    'a query and a form',
    ['/o?t=1', withForm('a=1')],
    ['/o', withForm('a=1&b=2')],
    [
      ['query:t', '"1"', undefined],
      ['form:b', undefined, '"2"'],
    ],
  ],
  ['a path', ['/jobs/17/log'], ['/jobs/18/log'], [['path', '/jobs/17/log', '/jobs/18/log']]],
  ['a header', ['/o', { headers: { range: 'bytes=0-1' } }], ['/o'], [['header:range', '"bytes=0-1"', undefined]]],
  ['Unicode form', ['/o', { json: ['ü'] }], ['/o', { json: ['u\u0308'] }], [['$[0]', '"\\u00fc"', '"u\\u0308"']]],
  ['plain text', ['/o', { body: 'one' }], ['/o', { body: 'two' }], [['body', 'one', 'two']]],
  ['a key', ['/k', { json: { a: 1, b: 1, c: 1 } }], ['/k', { json: { a: 1, b: 2, c: 2 } }], [['$.b', '1', '2']]],
])(
  'reports the file and fields of a miss in %s, and suggests a configuration that matches',
  async ([name, recordedCall, sentCall, fields]) => {
    const project = new Project('operations:\n  POST /k:\n    key: [$.a, $.b]');
    await project.record(await startUpstream(), (wsrec) => wsrec.send(...recordedCall));
    const wsrec = await project.serve();
    const response = await wsrec.send(...sentCall);
    expect(response).toMatchObject({ status: name === 'XML' ? 500 : 501, result: 'miss' });

    const { stderr } = await wsrec.stop();
    for (const text of [response.text, stderr]) expect(text).toContain(`Nearest recording: ${project.files()[0]}`);
    const differences = [...stderr.matchAll(/ {4}(\S.*)\n +recorded: (.*)\n +sent: +(.*)/g)].map((match) =>
      match.slice(1),
    );
    expect(differences).toEqual(fields.map((values) => values.map((value) => value ?? '(absent)')));

    project.write('wsrec.yaml', /put this in wsrec\.yaml:\n([^]*)\n +If it does/.exec(stderr)[1]);
    expect(await (await project.serve()).send(...sentCall)).toMatchObject({ result: 'replayed', text: 'reply 1' });
  },
);

test('selects the recording that shares the most values as the nearest', async () => {
  const project = new Project();
  const createOrder = (row, column, at) => ({
    json: { at, row, column, kind: 'order', zone: at },
    headers: ACCEPT_JSON,
  });
  await project.record(await startUpstream(), async (wsrec) => {
    for (let row = 0; row < 15; row++)
      await Promise.all(
        Array.from({ length: 15 }, (_, column) => wsrec.send('/', createOrder(row, column, Math.random()))),
      );
  });
  const miss = JSON.parse(await (await project.serve()).text('/', createOrder(11, 4, 0)));
  expect(JSON.parse(project.read(miss.nearest)).exchanges[0].request.body.json).toMatchObject({ row: 11, column: 4 });
  expect(miss.differences.map(({ selector }) => selector)).toEqual(['$.at', '$.zone']);
});

test('reports a different method, and suggests no configuration', async () => {
  const project = new Project();
  await project.record(await startUpstream(), (wsrec) =>
    Promise.all(['/a', '/b', '/c'].map((target) => wsrec.send(target))),
  );
  const miss = JSON.parse(await (await project.serve()).text('/b', { method: 'DELETE', headers: ACCEPT_JSON }));
  expect(miss).toMatchObject({
    code: 'WSREC_MISS',
    differences: [{ selector: 'method', recorded: 'GET', sent: 'DELETE' }],
  });
  expect(miss.config).toBeUndefined();
});

test("responds to a SOAP 1.2 miss with a SOAP 1.2 fault that escapes the request's text", async () => {
  const wsrec = await new Project().serve();
  const request = withBody(
    'application/soap+xml',
    '<Envelope xmlns="http://www.w3.org/2003/05/soap-envelope"><Body><Get/></Body></Envelope>',
  );
  const { headers, text } = await wsrec.send('/<b>', request);
  expect(headers['content-type']).toContain('application/soap+xml');
  expect(text).toMatch(/<soap:Text xml:lang="en">wsrec: No recording matches POST \/&lt;b&gt; \(Get\)/);
});
