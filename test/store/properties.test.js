import { DOMParser } from '@xmldom/xmldom';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as any from '../support/arbitraries.js';
import { formatDisposition, withMultipart, withBody } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

// Each test samples all its cases first, so that one wsrec process handles them all.
const { chooser, getFuzzOptions: runs } = any;

test('round-trips any bytes with any media type and charset, also from a CRLF checkout', async () => {
  const texts = fc.oneof(
    fc.string({ unit: 'binary' }),
    any.specialText({ maxLength: 300, size: 'medium' }),
    fc.json(),
    fc.tuple(any.xmlElement, chooser).map((pair) => any.serializeXml(...pair)),
  );
  const encoded = fc.tuple(
    fc.constantFrom('', '', '\ufeff'),
    texts,
    fc.constantFrom('', '\n', '\r\n'),
    fc.constantFrom('utf8', 'utf8', 'latin1', 'utf16le'),
  );
  const bytes = fc.oneof(fc.uint8Array().map(Buffer.from), {
    weight: 4,
    arbitrary: encoded.map(([bom, text, end, encoding]) => Buffer.from(bom + text + end, encoding)),
  });
  const types = fc.constantFrom(
    'application/json',
    'text/xml',
    'text/plain',
    'text/event-stream',
    'application/x-ndjson',
    'image/png',
    'multipart/mixed; boundary=a',
    'application/x-www-form-urlencoded',
  );
  const charsets = fc.constantFrom(
    '',
    'utf-8',
    'ISO-8859-1',
    'windows-1252',
    'utf-16',
    'UTF-16BE',
    'utf-32le',
    'shift_jis',
    'gb18030',
    'koi8-r',
    'ucs2',
    'hex',
    'nonsense',
    '__proto__',
  );
  const cases = fc.sample(fc.tuple(bytes, types, charsets), runs(500));

  const upstream = await startUpstream(({ body, headers }, response) => {
    response.writeHead(200, { 'Content-Type': headers['content-type'] });
    return body;
  });
  const checkCases = async (wsrec, result) => {
    for (const [i, [body, type, charset]] of cases.entries()) {
      const response = await wsrec.send(`/case/${i}`, withBody(charset ? `${type}; charset=${charset}` : type, body));
      expect([response.result, response.bytes.toString('hex')], `${type} ${charset}`).toEqual([
        result,
        body.toString('hex'),
      ]);
    }
  };
  const project = new Project();
  await project.record(upstream, (wsrec) => checkCases(wsrec, 'recorded'), '--quiet');
  await checkCases(await project.clone('-c', 'core.autocrlf=true').serve('--quiet'), 'replayed');
});

test('redacts a secret echoed in any common encoding from files, the index and logs, and keeps the body valid', async () => {
  const toBase64 = (text, kind = 'base64') => Buffer.from(text).toString(kind);
  const locations = [
    (secret) => ['/', { headers: { 'x-api-key': Buffer.from(secret).toString('latin1') }, body: '' }],
    (secret) => ['/', { headers: { authorization: `Basic ${toBase64(`user:${secret}`)}` } }],
    (secret) => ['/', { headers: { cookie: `sid=${encodeURIComponent(secret)}` } }],
    (secret, choose) => [`/?access-token=${any.encodePercent(secret, choose)}`],
    (secret, choose) => [
      '/',
      withBody('application/x-www-form-urlencoded', any.serializeForm({ Passwd: secret }, choose)),
    ],
    (secret, choose) => ['/', withBody('application/json', any.serializeJson({ a: [{ privateKey: secret }] }, choose))],
    (secret, choose) => [
      '/',
      withBody(
        'text/xml',
        any.serializeXml({ name: 'Passphrase', namespace: 'urn:a', attributes: {}, content: secret }, choose),
      ),
    ],
    (secret) => ['/', withMultipart('b', [[formatDisposition('client.assertion'), secret]])],
  ];
  const encodings = [
    (text) => text,
    any.encodePercent,
    any.escapeXmlText,
    any.serializeJsonString,
    (text, choose) => toBase64(choose('', 'a', 'ab') + text + choose('', 'z'), choose('base64', 'base64url')),
  ];
  const containers = [
    [
      'application/json',
      (text, choose) => any.serializeJson({ said: `it is ${text}.`, [text]: 1 }, choose),
      (text) => JSON.parse(text).said,
    ],
    [
      'text/xml',
      (text, choose) =>
        any.serializeXml({ name: 'a', namespace: 'urn:a', attributes: { b: text }, content: `it is ${text}.` }, choose),
      (text) =>
        new DOMParser({ onError: expect.unreachable }).parseFromString(text, 'text/xml').documentElement.textContent,
    ],
    [
      'application/x-www-form-urlencoded',
      (text, choose) => any.serializeForm({ said: `it is ${text}.` }, choose),
      (text) => new URLSearchParams(text).get('said'),
    ],
  ];
  const tails = any.specialText().map((text) => text.replace(/[\n\t]/g, ''));
  const samples = fc.sample(
    fc.tuple(
      tails,
      fc.constantFrom(...locations),
      fc.constantFrom(...encodings),
      fc.constantFrom(...containers),
      chooser,
    ),
    runs(400),
  );
  const cases = samples.map(([tail, createRequest, encode, [type, wrap, unwrap], choose], i) => {
    const secret = `Kq7Planted${i}x${tail}W`;
    const echo = encode(secret, choose);
    return { secret, echo, request: createRequest(secret, choose), type, responseBody: wrap(echo, choose), unwrap };
  });

  const upstream = await startUpstream(({ url }, response) => {
    const { type, responseBody } = cases[/\d+/.exec(url)];
    return response.writeHead(200, { 'Content-Type': type }).end(responseBody);
  });
  const sendCases = async (wsrec, check) => {
    for (const [i, testCase] of cases.entries())
      check(await wsrec.send(`/case/${i}${testCase.request[0]}`, testCase.request[1]), testCase);
  };
  const project = new Project();
  const { stderr } = await project.record(upstream, (wsrec) =>
    sendCases(wsrec, ({ text }, { responseBody }) => expect(text).toBe(responseBody)),
  );
  const wsrec = await project.serve();
  await sendCases(wsrec, ({ result, text }, { unwrap, secret, echo }) => {
    expect(result).toBe('replayed');
    const [, echoedText] = /^it is (.*)\.$/s.exec(unwrap(text));
    expect(echoedText + Buffer.from(echoedText, 'base64'), `${secret} as ${echo}`).toMatch(/redacted/);
  });
  expect((project.dumpFiles() + stderr + wsrec.output.stderr).match(/.{0,80}Planted.{0,40}/)?.[0]).toBeUndefined();
});

test('matches like a linear scan of the recordings, including wildcards and cassettes', async () => {
  const KEY = ['query:a', 'query:b', 'query:c'];
  const values = fc.array(fc.constantFrom(undefined, '', '1', '12', '*'), { minLength: 3, maxLength: 3 });
  const request = fc.record({ values, cassette: fc.constantFrom('', '', 'x') });
  const recordings = fc.array(
    fc.tuple(request, fc.subarray(KEY)).map(([recording, wildcard]) => ({ ...recording, wildcard })),
    { minLength: 1, maxLength: 25, size: 'max' },
  );
  const trees = fc.sample(fc.tuple(recordings, fc.array(request, { minLength: 25, maxLength: 25 })), runs(40));
  const toTarget = (tree, { values }) =>
    `/${tree}?${values.flatMap((value, i) => (value === undefined ? [] : `${'abc'[i]}=${value}`)).join('&')}`;

  const project = new Project({
    operations: Object.fromEntries(trees.map((_, tree) => [`GET /${tree}`, { key: KEY }])),
  });
  for (const [tree, [files]] of trees.entries()) {
    for (const [i, recording] of files.entries()) {
      const exchange = {
        recorded: new Date(i * 1000),
        request: { method: 'GET', target: toTarget(tree, recording) },
        response: { status: 200, body: { json: i } },
      };
      project.write(`recordings/${tree}/${i}.json`, {
        wsrec: 1,
        cassette: recording.cassette,
        wildcard: recording.wildcard,
        exchanges: [exchange],
      });
    }
  }
  const scanRecordings = (files, query) => {
    const isMatch = (file) =>
      [query.cassette, ''].includes(file.cassette) &&
      KEY.every((selector, i) => file.wildcard.includes(selector) || file.values[i] === query.values[i]);
    const getRank = (file) => [file.cassette === '', ...KEY.map((selector) => file.wildcard.includes(selector))].join();
    return files.indexOf(files.filter(isMatch).sort((a, b) => getRank(a).localeCompare(getRank(b)))[0]);
  };

  const wsrec = await project.serve('--quiet');
  const results = new Set();
  for (const [tree, [files, requests]] of trees.entries()) {
    for (const query of requests) {
      await wsrec.send('/__wsrec/reset', { method: 'POST' });
      const { result, text } = await wsrec.send(toTarget(tree, query), {
        headers: { 'x-wsrec-cassette': query.cassette },
      });
      expect(result === 'miss' ? -1 : Number(text)).toBe(scanRecordings(files, query));
      results.add(result);
    }
  }
  expect([...results].sort()).toEqual(['miss', 'replayed']);
});
