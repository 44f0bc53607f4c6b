import { execFileSync } from 'node:child_process';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { createEnvelope, formatDisposition, withForm, withMultipart, withSoap, withXml } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const SECRET = 'Zx81-live-Qm4p-77ab';
const toNameValuePairs = (object) => Object.entries(object).map(([name, value]) => ({ name, value }));

async function importFiles(files, ...args) {
  const project = new Project();
  for (const [name, content] of Object.entries(files)) project.write(`in/${name}`, content);
  const { stdout, status } = await project.run(['import', 'in', '--json', ...args]);
  expect(project.dumpFiles() + stdout).not.toContain(SECRET);
  const { skipped, imported: count } = JSON.parse(stdout);
  return { project, status, count, reasons: skipped.map(({ reason }) => reason), wsrec: await project.serve() };
}

test('imports HAR files from browsers, Charles and Insomnia', async () => {
  const createEntry = (request, response) => ({
    startedDateTime: '2024-05-01T10:00:00+02:00',
    time: 5,
    request: { method: 'GET', ...request },
    response: { status: 200, statusText: '', content: { size: 2, text: 'ok' }, ...response },
  });
  const entries = [
    createEntry(
      {
        url: 'https://a.invalid/h2#part',
        headers: toNameValuePairs({ ':authority': 'a.invalid', authorization: `Bearer ${SECRET}` }),
      },
      { headers: toNameValuePairs({ 'content-encoding': 'br', 'set-cookie': 'a=1\nb=2', 'content-length': '9' }) },
    ),
    createEntry(
      { url: 'https://a.invalid/png' },
      { content: { mimeType: 'image/png', text: 'AAH/', encoding: 'base64' } },
    ),
    createEntry(
      { url: 'https://a.invalid/latin' },
      { content: { mimeType: 'text/plain; charset=ISO-8859-1', text: 'Müller' } },
    ),
    createEntry({
      url: 'https://a.invalid/form',
      method: 'POST',
      postData: {
        mimeType: 'application/x-www-form-urlencoded',
        params: toNameValuePairs({ a: 'b c', password: SECRET }),
      },
    }),
    createEntry({
      url: 'https://a.invalid/parts',
      method: 'POST',
      postData: { mimeType: 'multipart/form-data; boundary=x', params: toNameValuePairs({ a: 'b' }) },
    }),
    createEntry({ url: 'https://a.invalid/query', queryString: toNameValuePairs({ q: 'é' }) }),
    createEntry({ url: `https://a.invalid/blocked?api_key=${SECRET}` }, { status: 0 }),
    createEntry({ url: 'https://a.invalid/bare' }, { content: { size: 10 } }),
    createEntry({ url: 'data:text/plain,a' }),
    null,
  ];
  const { wsrec, count, reasons, project } = await importFiles({
    'a.har': Buffer.from(`\ufeff${JSON.stringify({ log: { entries } })}`, 'utf16le'),
  });
  expect([count, reasons]).toEqual([
    6,
    ['no response', 'omits its response body', 'not an HTTP one', 'not an HTTP one'].map((text) =>
      expect.stringContaining(text),
    ),
  ]);
  expect(project.exchanges()[0].recorded).toBe('2024-05-01T08:00:00.000Z');
  expect(await wsrec.send('/h2')).toMatchObject({ text: 'ok', headers: { 'set-cookie': { length: 2 } } });
  expect([(await wsrec.send('/png')).bytes, (await wsrec.send('/latin')).bytes]).toEqual([
    Buffer.from([0, 1, 255]),
    Buffer.from('Müller', 'latin1'),
  ]);
  expect([
    await wsrec.text('/form', withForm('password=x&a=b+c')),
    await wsrec.text('/parts', withMultipart('y', [[formatDisposition('a'), 'b']])),
    await wsrec.text('/query?q=%C3%A9'),
  ]).toEqual(['ok', 'ok', 'ok']);
  expect((await project.run(['import', 'in'])).stdout).toMatch(/recorded already[^]*Imported 0 exchanges/);
});

test('imports HAR entries in chronological order and skips those with an incomplete body', async () => {
  const createEntry = (path, startedDateTime, content, overrides) => ({
    startedDateTime,
    request: { method: 'GET', url: `https://a.invalid${path}` },
    response: { status: 200, content, ...overrides },
  });
  const time = '2024-05-01T08:00:00Z';
  const entries = [
    createEntry('/job', '2024-05-01T09:00:00Z', { text: 'second' }),
    createEntry('/job', '2024-05-01T10:00:00+02:00', { text: 'first' }),
    createEntry('/marked', time, { size: 5, text: 'ok' }),
    createEntry('/cut', time, { size: 900, text: '[1,' }),
    createEntry('/short', time, { size: 3, text: '[1,' }, { headers: toNameValuePairs({ 'Content-Length': '900' }) }),
    createEntry('/aborted', time, { size: 3, text: '[1,' }, { _error: 'net::ERR_ABORTED' }),
    createEntry('/lossy', time, { size: 2, text: 'a\ufffd' }),
  ];
  const { wsrec, reasons } = await importFiles({ 'a.har': { log: { entries } } });
  expect(reasons).toEqual(
    ['3 of 900', '3 of 900', 'was aborted', 'lost some'].map((text) => expect.stringContaining(text)),
  );
  expect([await wsrec.text('/job'), await wsrec.text('/job'), await wsrec.text('/marked')]).toEqual([
    'first',
    'second',
    'ok',
  ]);
});

test("preserves scalars that are strings in vcrpy's YAML 1.1", async () => {
  const { wsrec } = await importFiles({
    'a.yaml': `interactions:
- request: { method: POST, uri: "https://a.invalid/n", body: 1e3 }
  response: { status: { code: 200 }, headers: { ETag: [12e4] }, body: { string: 0o17 } }`,
  });
  expect(await wsrec.send('/n', { body: '1e3' })).toMatchObject({ text: '0o17', headers: { etag: '12e4' } });
});

test('imports Ruby VCR and vcrpy cassettes, and exits with status 1 for an unparsable file', async () => {
  const gzipped = gzipSync('unzipped').toString('base64');
  const createRubyInteraction = (
    path,
    body,
  ) => `- request: { method: get, uri: "https://ann:${SECRET}@a.invalid${path}", body: { string: '' }, headers: {} }
  response:
    status: { code: 200, message: OK }
    body: { ${body} }
  recorded_at: Wed, 01 May 2024 08:00:00 GMT\n`;
  const { wsrec, status, reasons } = await importFiles({
    'ruby.yml': `http_interactions:\n${createRubyInteraction('/job', 'string: first')}${createRubyInteraction('/job', 'string: !binary c2Vjb25k')}${createRubyInteraction('/b', 'base64_string: Ynl0ZXM=')}`,
    'python.yaml': `interactions:
- request: { method: POST, uri: "https://a.invalid/gz", body: '{"api_key": "${SECRET}"}', headers: {} }
  response: { status: { code: 201, message: Made }, headers: { Content-Encoding: [gzip] }, body: { string: !!binary ${gzipped} } }
- request: { method: GET, uri: "https://a.invalid/httpx", body: null }
  response: { status_code: 404, content: gone }`,
    'other.json': `{"password": "${SECRET}`,
  });
  expect([status, reasons]).toEqual([1, [expect.stringContaining('neither valid JSON nor YAML')]]);
  expect([
    await wsrec.text('/job'),
    await wsrec.text('/job'),
    await wsrec.text('/b'),
    await wsrec.text('/httpx'),
  ]).toEqual(['first', 'second', 'bytes', 'gone']);
  expect(await wsrec.send('/gz', { json: { api_key: 'x' } })).toMatchObject({ status: 201, text: 'unzipped' });
});

test('imports WireMock mappings with their body files and scenarios, and lists the unsupported ones', async () => {
  const createStep = (requiredState, newState, body) => ({
    scenarioName: 's',
    requiredScenarioState: requiredState,
    newScenarioState: newState,
    request: { method: 'GET', url: '/job' },
    response: { body },
  });
  const { wsrec, reasons } = await importFiles({
    '__files/order.json': '{"id": 7}',
    'private.txt': SECRET,
    'mappings/a.json': createStep('two', undefined, 'second'),
    'mappings/b.json': createStep('Started', 'two', 'first'),
    'mappings/c.json': {
      mappings: [
        {
          request: {
            method: 'POST',
            urlPath: '/orders',
            queryParameters: { a: { equalTo: '1' } },
            bodyPatterns: [{ equalToJson: { sku: 'A' } }],
          },
          response: { status: 201, bodyFileName: 'order.json' },
        },
        { request: { method: 'GET', url: '/made' }, response: { transformers: ['response-template'] } },
        { request: { method: 'GET', url: '/fault' }, response: { fault: 'RANDOM_DATA_THEN_CLOSE' } },
        { request: { method: 'GET', url: '/out' }, response: { bodyFileName: '../private.txt' } },
      ],
    },
  });
  expect(reasons).toEqual(
    ['"fault"', '"transformers"', 'outside __files'].map((text) => expect.stringContaining(text)),
  );
  expect([
    await wsrec.text('/job'),
    await wsrec.text('/job'),
    await wsrec.text('/orders?a=1', { json: { sku: 'A' } }),
  ]).toEqual(['first', 'second', '{"id": 7}']);
});

describe('ws-recorder samples', () => {
  const EMPTY = '<wsr:empty xmlns:wsr="http://kjw.pt/ws-recorder"/>';
  const createXslChoose = (...branches) =>
    `<xsl:choose>\n<xsl:when test="false()"/>${branches.join('\n')}</xsl:choose>`;
  const createXslWhen = (name, value, content) =>
    `<xsl:when test="//msg1/${name}/text()='${value}'">${content}</xsl:when>`;
  const createXslOtherwise = (content) => `<xsl:otherwise>${content}</xsl:otherwise>`;
  const SAMPLE = `<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform"><xsl:template match="/">
    <reply v="1">${createXslChoose(createXslWhen('a', '1', createXslChoose(createXslWhen('b', 'x', '<r>1x</r>'), createXslOtherwise('<r>1*</r>'))), createXslWhen('a', '2', EMPTY), createXslOtherwise(createXslChoose(createXslWhen('b', 'y', '<r>*y</r>'), createXslOtherwise(EMPTY))))}</reply>
  </xsl:template></xsl:stylesheet>`;

  test('are imported with their key and wildcard edges', async () => {
    const { wsrec, count, project } = await importFiles({ 'msg1.output': SAMPLE });
    expect([count, project.read('wsrec.yaml')]).toEqual([
      3,
      expect.stringContaining('key: [//msg1/a/text(), //msg1/b/text()]'),
    ]);
    const sendMessage = (a, b) =>
      wsrec
        .send('/any/path', withSoap(`<msg1><a kind="k">${a}</a><b>${b}</b></msg1>`))
        .then(({ text, result }) => (result === 'miss' ? result : text));
    expect([
      await sendMessage(1, 'x'),
      await sendMessage(1, 'z'),
      await sendMessage(3, 'y'),
      await sendMessage(3, 'x'),
    ]).toEqual([...['1x', '1*', '*y'].map((text) => `<reply v="1"><r>${text}</r></reply>`), 'miss']);
  });

  test('are exported so that xsltproc returns the recorded responses, and import again', async () => {
    const project = new Project('operations:\n  GetQuote:\n    key: [//symbol, //currency]');
    const createRequest = (symbol, currency) =>
      createEnvelope(
        `<GetQuote xmlns="urn:q"><symbol>${symbol}</symbol>${currency ? `<currency>${currency}</currency>` : ''}</GetQuote>`,
      );
    const createResponse = (number) => createEnvelope(`<Quote xmlns="urn:q" note="{${number}}">a &amp; b</Quote>`);
    const cases = [['IBM', 'EUR'], [`O'Neil "&amp;"`, 'EUR'], ['IBM'], ['SAP', 'USD']];
    await project.record(await startUpstream(({ number }) => createResponse(number)), async (wsrec) => {
      for (const quoteArgs of cases) await wsrec.send('/', withXml(createRequest(...quoteArgs)));
      await wsrec.send('/plain');
    });
    project.edit('SAP', (recording) => (recording.wildcard = ['//symbol']));
    expect((await project.run(['export', '--format', 'xslt', '--out', 'out'])).stdout).toMatch(
      /skipped .*GET_plain.*\nWrote 1 file/,
    );

    const transformRequest = (...quoteArgs) =>
      String(
        execFileSync('xsltproc', [project.path('out/GetQuote.output'), '-'], { input: createRequest(...quoteArgs) }),
      ).split('\n')[1];
    const queries = [...cases, ['IBM', 'USD']];
    const expected = [1, 2, 3, 4, 4].map(createResponse);
    expect(queries.map((quoteArgs) => transformRequest(...quoteArgs))).toEqual(expected);
    expect(transformRequest('IBM', 'CHF')).toContain('wsr:empty');

    const { wsrec } = await importFiles({ 'GetQuote.output': project.read('out/GetQuote.output') });
    for (const [i, quoteArgs] of queries.entries())
      expect(await wsrec.text('/', withXml(createRequest(...quoteArgs)))).toBe(expected[i]);
  });
});

test('round-trips responses through HAR export and import', async () => {
  const project = new Project();
  const bodies = ['{"a":1}', Buffer.from([0, 255]), Buffer.from('M\xfcller', 'latin1')];
  const upstream = await startUpstream(({ body, number }) => {
    if (body.length > 0) return body;
    return number < 6 ? 'A' : 'B';
  });
  const runClient = async (wsrec) => {
    const responses = [];
    for (const body of [...bodies, undefined, undefined, undefined])
      responses.push((await wsrec.send('/a?b=1', { body })).bytes);
    return responses;
  };
  const { value } = await project.record(upstream, runClient);
  expect((await project.run(['export', '--out', 'a.har'])).status).toBe(2);
  await project.run(['export', '--format', 'har', '--out', 'a.har']);
  expect(await runClient((await importFiles({ 'a.har': project.read('a.har') })).wsrec)).toEqual(value);
});
