import { DOMParser } from '@xmldom/xmldom';
import { parse as parseCsv } from 'csv-parse/sync';
import { expect, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { withForm, withXml } from '../support/client.js';
import { withCassette, serveStubs, repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const matchPattern = (pattern) => expect.stringMatching(pattern);

test('exposes the request to templates, and preserves the type of a single-expression value', async () => {
  const keys = [
    'method',
    'path',
    'segments',
    'params',
    'query',
    'headers.X-A',
    'cookies',
    'form',
    'body',
    'json',
    'ip',
    'url',
  ];
  const json = {
    ...Object.fromEntries(keys.map((key) => [key, `{{request.${key}}}`])),
    text: 'n={{request.json.n}}',
    '{{request.method}}': "{{select '//b'}}",
  };
  const wsrec = await serveStubs([{ when: { path: '/a/:id' }, reply: { json } }]);
  expect(
    await wsrec.json('/a/x%20y?q=1&q=2', { json: { n: 5, m: [true] }, headers: { 'x-a': 'h', cookie: 'c=1; d=2' } }),
  ).toEqual({
    method: 'POST',
    path: '/a/x%20y',
    segments: ['a', 'x y'],
    params: { id: 'x y' },
    query: { q: '1' },
    'headers.X-A': 'h',
    cookies: { c: '1', d: '2' },
    form: {},
    body: '{"n":5,"m":[true]}',
    json: { n: 5, m: [true] },
    ip: '127.0.0.1',
    url: `${wsrec.url}/a/x%20y?q=1&q=2`,
    text: 'n=5',
    POST: null,
  });
  expect(await wsrec.json('/a/1', withForm('f=a+b'))).toMatchObject({ form: { f: 'a b' }, json: null });
  expect(await wsrec.json('/a/1', withXml('<a><b>1 &lt; 2</b></a>'))).toMatchObject({ POST: '1 < 2' });
});

test('returns the expected value from each helper', async () => {
  const year = new Date().getUTCFullYear();
  const cases = {
    "select '$.lines[*].n' all=true": [2, 3],
    uuid: matchPattern(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/),
    "fake 'internet.email'": matchPattern(/@/),
    "fake 'number.int' min=7 max=7": 7,
    "fake 'lorem.words' 3": matchPattern(/^\w+ \w+ \w+$/),
    "fake 'date.past'": matchPattern(/^\d{4}-.*Z$/),
    now: matchPattern(/^\d{4}-\d\d-\d\dT.*Z$/),
    "now 'http'": matchPattern(/ GMT$/),
    "now format='YYYY/MM' shift='-3700d'": matchPattern(new RegExp(`^(${year - 10}|${year - 11})/\\d\\d$`)),
    "round (divide (subtract (now 'unix' '+2h') (now 'unix')) 3600)": 2,
    "eq (now 'yyyy-MM-dd') (now 'date')": true,
    "round (divide (subtract (now 'unix' '+1d') (now 'unix')) 3600)": 24,
    "gt (now '+1d') (now)": true,
    'random 4 4': 4,
    'string (random 1 2 decimals=2)': matchPattern(/^[12](\.\d\d?)?$/),
    "random 'hex' 6": matchPattern(/^[\da-f]{6}$/),
    "pick 'a' 'a'": 'a',
    "list (counter 'a' start=100) (counter 'a' start=100) (counter 'a' peek=true) (counter 'b')": [100, 101, 101, 1],
    "env 'GREETING'": 'hello',
    "env 'NOT_SET_ANYWHERE' 'else'": 'else',
    "default request.query.none '' 0": 0,
    'list (add 0.1 0.2) (subtract 5 request.query.n) (multiply 2 3 4) (divide 1 4) (mod 7 4) (min 2 1) (max 2 1) (round 1.256 2)':
      [0.3, -5, 24, 0.25, 3, 1, 2, 1.26],
    "sum request.json.lines 'n'": 5,
    "list (eq request.query.n 10) (ne 'a' 'b') (lt 9 request.query.n) (lte 2 1) (gt 'b' 'a') (gte 1 1)": [
      true,
      true,
      true,
      false,
      true,
      true,
    ],
    "list (and 1 0) (or 0 'a') (not (list)) (contains 'abc' 'b') (contains (list 1) 2)": [
      false,
      true,
      true,
      true,
      false,
    ],
    "list (upper 'a') (lower 'B') (trim ' c ') (replace 'a.a' '.' '$&') (concat 'a' 1) (slice 'abcd' 1 -1) (base64 'a')":
      ['A', 'b', 'c', 'a$&a', 'a1', 'bc', 'YQ=='],
    "join (split 'a,b' ',') '+'": 'a+b',
    "list (length 'abc') (length request.json.lines) (number '12') (string 12) (lookup request.query 'n')": [
      3,
      2,
      12,
      '12',
      '10',
    ],
    'json request.json.lines.[0]': '{"n":2}',
    "list request.json.constructor request.json.__proto__ (lookup request.json 'toString')": [null, null, null],
    '#if (gt request.query.n 5)}}{{add 1 1}}{{else}}no{{/if': 2,
    '#each request.json.lines}}{{@index}}:{{n}}/{{request.query.n}} {{/each': '0:2/10 1:3/10 ',
    "#repeat 3}}{{counter 'c'}}{{#unless @last}},{{/unless}}{{/repeat": '1,2,3',
  };
  const wsrec = await serveStubs(
    [{ reply: { json: Object.keys(cases).map((text) => `{{${text}}}`) } }],
    {},
    { env: { GREETING: 'hello' } },
  );
  const values = await wsrec.json('/?n=10', { json: { lines: [{ n: 2 }, { n: 3 }] } });
  expect(Object.fromEntries(Object.keys(cases).map((text, i) => [text, values[i]]))).toEqual(cases);
});

test('supports $repeat by count or list, references to `self`, and $file in JSON', async () => {
  const json = {
    id: '{{let.id}}',
    counted: { $repeat: '{{request.query.n}}', $item: { i: '{{index}}', next: '{{add self.i 1}}' } },
    listed: { $repeat: '{{request.json}}', $item: '{{upper item}}' },
    fixed: { $file: 'data.yaml' },
  };
  const wsrec = await serveStubs([{ let: { id: '{{uuid}}' }, reply: { headers: { location: '/{{let.id}}' }, json } }], {
    'data.yaml': 'a: [1]',
  });
  const { text, headers } = await wsrec.send('/?n=2', { json: ['a', 'b'] });
  expect(JSON.parse(text)).toEqual({
    id: headers.location.slice(1),
    counted: [
      { i: 0, next: 1 },
      { i: 1, next: 2 },
    ],
    listed: ['A', 'B'],
    fixed: { a: [1] },
  });
  expect(await wsrec.send('/?n=999999999')).toMatchObject({
    status: 500,
    text: matchPattern(/wsrec.yaml:1.*can repeat 100000 times at most/),
  });
});

test('reproduces every random value from a seed, regardless of interleaved requests', async () => {
  const response =
    "{{uuid}} {{fake 'person.fullName'}} {{fake 'date.past'}} {{random 1 1000000}} {{row.n}} {{counter 'n'}} {{vars.run}}";
  const dataset = { rows: Array.from({ length: 50 }, (_, n) => ({ n })), order: 'random' };
  const stubs = [
    { when: { path: '/a' }, chance: '50%', dataset, reply: response },
    { when: { path: '/pinned' }, seed: '{{request.query.seed}}', reply: "{{uuid}} {{fake 'person.fullName'}}" },
    { reply: '{{uuid}}' },
  ];
  const startWithSeed = (seed) => serveStubs({ seed, vars: { run: '{{uuid}}' }, stubs });
  const [firstRun, sameSeedRun, otherSeedRun, unseededRun] = await Promise.all(
    [42, 42, 43, undefined].map(startWithSeed),
  );
  const getResponseTexts = (wsrec, request) => repeatSerially(8, () => wsrec.text('/a', request));
  const expected = await getResponseTexts(firstRun);
  expect(new Set(expected).size).toBe(8);
  await sameSeedRun.text('/pinned');
  await getResponseTexts(sameSeedRun, withCassette('noise'));
  expect(await getResponseTexts(sameSeedRun)).toEqual(expected);
  await firstRun.admin('POST', '/reset');
  expect(await getResponseTexts(firstRun)).toEqual(expected);
  for (const wsrec of [otherSeedRun, unseededRun]) expect(await getResponseTexts(wsrec)).not.toEqual(expected);

  const pinnedTexts = await Promise.all([1, 1, 2, '', ''].map((seed) => unseededRun.text(`/pinned?seed=${seed}`)));
  expect(pinnedTexts.map((text) => pinnedTexts.indexOf(text))).toEqual([0, 0, 2, 3, 4]);
});

const INJECTION_PAYLOADS = [
  'a"b\'c\\',
  '<x>&amp;</x>',
  'one\r\nX-Evil: 1\n\ntwo',
  "{{env 'HOME'}}{{uuid}}",
  '../../etc',
  '..',
  ']]>-->',
  '</script><script>',
  '1, "admin": true',
  'a;b=c,d&e=f#g?',
  'ü€😀',
];

test('escapes request text in every body context', async () => {
  const expression = '{{request.json.x}}';
  const parseXml = (text, type = 'text/xml') =>
    new DOMParser({ onError: (_, message) => expect.fail(message) }).parseFromString(text, type).documentElement;
  const withContentType = (type, body) => ({ headers: { 'content-type': type }, body });
  const parseEventData = (text) =>
    text
      .split('\n\n')
      .filter(Boolean)
      .map((event) =>
        event
          .split('\n')
          .filter((line) => line.startsWith('data: '))
          .map((line) => line.slice(6))
          .join('\n'),
      );
  /** Rows of `[response, readValue, getExpected]`. By default, `readValue` must return the payload unchanged. */
  const cases = [
    [{ json: { a: expression } }, (text) => JSON.parse(text).a],
    [{ json: [`<${expression}>`] }, (text) => JSON.parse(text)[0].slice(1, -1)],
    [{ json: { [expression]: 1 } }, (text) => Object.keys(JSON.parse(text)).join()],
    [{ body: `{"q": "\\"", "a": "${expression}"}` }, (text) => JSON.parse(text).a],
    [{ body: `{"a": ${expression}}` }, (text) => Object.values(JSON.parse(text)).join()],
    [{ body: `{"a": "{${expression}}"}` }, (text) => JSON.parse(text).a],
    [{ body: `[{{#each (list request.json.x)}}"{{this}}"{{/each}}]` }, (text) => JSON.parse(text)[0]],
    [{ body: `{"a": "{{json request.json}}"}` }, (text) => JSON.parse(JSON.parse(text).a).x],
    [{ file: 'reply.json' }, (text) => JSON.parse(text).a],
    [{ file: 'reply.xml' }, (text) => parseXml(text).textContent],
    [{ body: `<a>${expression}</a>` }, (text) => parseXml(text).textContent],
    [{ body: `<a b="${expression}" c='${expression}'/>` }, (text) => parseXml(text).getAttribute('c')],
    [{ body: `<a><![CDATA[${expression}]]></a>` }, (text) => parseXml(text).textContent],
    [{ body: `<a><!-- ${expression} --></a>` }, (text) => parseXml(text).childNodes.length, () => 1],
    [{ body: `<a><b${expression}/></a>` }, (text) => parseXml(text).firstChild.attributes.length, () => 0],
    [withContentType('text/html', expression), (text) => parseXml(`<p>${text}</p>`).textContent],
    [
      withContentType('text/html', `<p title=${expression}></p>`),
      (text) => /^<p title=[\w.:&#;-]+><\/p>$/.test(text),
      () => true,
    ],
    [
      withContentType('text/html', `<script>"${expression}"</script>`),
      (text) => JSON.parse(/^<script>([^<]*)<\/script>$/.exec(text)[1]),
    ],
    [
      withContentType('text/html', `<script>${expression}</script>`),
      (text) => JSON.parse(/^<script>([^<]*)<\/script>$/.exec(text)[1]),
    ],
    [
      withContentType('application/x-www-form-urlencoded', `a=${expression}&z=1`),
      (text) => new URLSearchParams(text).get('a'),
    ],
    [withContentType('text/csv', `1,${expression}\n`), (text) => parseCsv(text)[0][1]],
    [
      withContentType('text/html', `<a href="/?q=${expression}&amp;z=1"/>`),
      (text) => new URL(parseXml(text).getAttribute('href'), 'http://a').searchParams.get('q'),
    ],
    [
      withContentType('text/html', `<a onclick="f('${expression}')"/>`),
      (text) => JSON.parse(`"${/^f\('([^']*)'\)$/.exec(parseXml(text).getAttribute('onclick'))[1]}"`),
    ],
    [
      withContentType('application/yaml', `a: ${expression}\nb: "${expression}"`),
      (text) => parseYaml(text),
      (payload) => ({ a: payload, b: payload }),
    ],
    [{ envelope: true, body: expression }, (text) => parseXml(text).textContent],
    [
      { envelope: true, error: 'no', body: expression },
      (text) => parseXml(text).getElementsByTagName('detail')[0].textContent,
    ],
    [{ ...withContentType('application/json'), stream: ['{"a": "', expression, '"}'] }, (text) => JSON.parse(text).a],
    [{ stream: [`data: ${expression}\n\n`] }, (text) => parseEventData(text), (payload) => [payload.replace('\r', '')]],
    [{ body: expression }, (text) => text],
    [
      { ...withContentType('application/x-ndjson'), stream: [`{"a": "${expression}"}\n`] },
      (text) => JSON.parse(text).a,
    ],
    [
      { ...withContentType('text/event-stream'), stream: [`data: ${expression}\n\n`] },
      (text) => parseEventData(text),
      (payload) => [payload.replace('\r', '')],
    ],
    [
      { stream: [{ event: expression, id: expression, body: expression }] },
      (text) => parseEventData(text),
      (payload) => [payload.replace('\r', '')],
    ],
    [
      { envelope: true, error: { message: expression, code: expression, details: { a: expression } } },
      (text) => ['faultstring', 'a'].map((name) => parseXml(text).getElementsByTagName(name)[0].textContent),
      (payload) => [payload, payload],
    ],
  ];
  const wsrec = await serveStubs(
    cases.map(([response], i) => ({ when: { path: `/${i}` }, reply: response })),
    { 'reply.json': `{"a": "${expression}"}`, 'reply.xml': `<a>${expression}</a>` },
  );
  for (const [i, [response, readValue, getExpected = (payload) => payload]] of cases.entries())
    for (const payload of INJECTION_PAYLOADS)
      expect
        .soft(readValue(await wsrec.text(`/${i}`, { json: { x: payload } })), `${JSON.stringify(response)} ${payload}`)
        .toEqual(getExpected(payload));
});

test('escapes request text in headers, trailers, statuses and URLs', async () => {
  const expression = '{{request.json.x}}';
  const receiver = await startUpstream(() => 'ok');
  const headers = {
    'x-whole': expression,
    'x-part': `file; name="${expression}"; n=${expression}`,
    location: `/a/${expression}/b?q=${expression}`,
    'set-cookie': `c=${expression}; Path=/`,
  };
  const url = `${receiver.url}/a/${expression}/b`;
  const wsrec = await serveStubs([
    { when: { path: '/head' }, reply: { headers, trailers: { 'x-late': expression }, body: 'ok' } },
    { when: { path: '/status' }, reply: { status: expression } },
    {
      when: { path: '/out' },
      reply: { proxy: { url, target: `/c?q=${expression}`, headers: { 'x-whole': expression } } },
      webhooks: [{ url: `${url}/c?q=${expression}`, headers: { 'x-whole': expression } }],
    },
  ]);
  const checkUrl = (urlText, payload, segmentCount) => {
    const { pathname, searchParams } = new URL(urlText, 'http://host');
    const segments = pathname.split('/').map(decodeURIComponent);
    expect
      .soft([segments.length, segments[2], [...searchParams]])
      .toEqual([segmentCount, payload === '..' ? '%2E%2E' : payload, [['q', payload]]]);
  };
  for (const payload of INJECTION_PAYLOADS) {
    const response = await wsrec.send('/head', { json: { x: payload } });
    expect
      .soft([response.text, response.headers['x-evil'], Object.keys(response.trailers)])
      .toEqual(['ok', undefined, ['x-late']]);
    expect.soft(decodeURIComponent(response.headers['x-whole'])).toBe(payload);
    expect.soft(response.headers['x-part']).toMatch(/^file; name="([^"\\]|\\.)*"; n=[^;,"]*$/);
    expect.soft(response.headers['set-cookie']).toEqual([matchPattern(/^c=[^;]*; Path=\/$/)]);
    checkUrl(response.headers.location, payload, 4);
    expect
      .soft(await wsrec.send('/status', { json: { x: payload } }))
      .toMatchObject({ status: 500, text: matchPattern(/is not a status/) });

    receiver.requests.length = 0;
    await wsrec.send('/out', { json: { x: payload } });
    await expect.poll(() => receiver.requests).toHaveLength(2);
    for (const request of receiver.requests) {
      checkUrl(request.url, payload, 5);
      expect.soft(decodeURIComponent(request.headers['x-whole'])).toBe(payload);
    }
  }
});

test('leaves only stub-defined data unescaped in triple braces, and echoes the request body', async () => {
  const wsrec = await serveStubs({
    vars: { part: '<b/>' },
    stubs: [
      { when: { path: '/echo' }, reply: '{{request.body}}' },
      { reply: '<a>{{{vars.part}}}{{vars.part}}{{{request.query.x}}}</a>' },
    ],
  });
  expect(await wsrec.text('/?x=%3Cc/%3E')).toBe('<a><b/>&lt;b/&gt;&lt;c/&gt;</a>');
  expect(await wsrec.send('/echo', withXml('<a>&amp;</a>'))).toMatchObject({
    text: '<a>&amp;</a>',
    headers: { 'content-type': 'text/xml' },
  });
  expect(
    (await wsrec.send('/echo', { body: '<script>', headers: { 'content-type': 'text/html' } })).headers['content-type'],
  ).toMatch(/^text\/plain/);
});
