import { expect, test } from 'vitest';
import { SECRETS } from '../../src/redaction/rules/table.js';
import { FORMATS, generateFromPattern, createSeededRandom, UUID } from '../support/credentials.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';
import { toBase64 } from './apis.js';

const pickIndex = createSeededRandom(Number(process.env.FUZZ_SEED ?? 1));
const pickItem = (list) => list[pickIndex(list.length)];
const FIELDS_PER_EXCHANGE = 50;

/** Functions that embed a value in the text of a field. */
const ENCODINGS = [
  (value) => value,
  (value) => `Sign in with ${value} today`,
  (value) => `https://example.com/next?to=${encodeURIComponent(value)}&page=2`,
  (value) => `https://example.com/next?to=${encodeURIComponent(`/back?with=${encodeURIComponent(value)}`)}`,
  (value) => JSON.stringify({ note: value }).replaceAll('/', '\\/'),
  (value) => `<note>${value.replace(/[^\w-]/g, (character) => `&#${character.charCodeAt(0)};`)}</note>`,
  (value) => toBase64(`note: ${value}\n`),
  (value) => Buffer.from(JSON.stringify({ note: value })).toString('base64url'),
];

const escapeXml = (text) => text.replace(/[<&"]/g, (character) => `&#${character.charCodeAt(0)};`);
const serializePairs = (fields) => fields.map(([name, value]) => `${name}=${encodeURIComponent(value)}`).join('&');
/** `[contentType, serialize]` pairs. `serialize` converts a list of `[name, value]` fields to a body. */
const SYNTAXES = [
  ['application/json', (fields) => JSON.stringify(fields.map(([name, value]) => ({ [name]: value })))],
  [
    'application/x-ndjson',
    (fields) => fields.map(([name, value]) => `${JSON.stringify({ [name]: value })}\n`).join(''),
  ],
  ['application/x-www-form-urlencoded', serializePairs],
  [
    'text/xml',
    (fields) => `<a>${fields.map(([name, value]) => `<${name}>${escapeXml(value)}</${name}>`).join('')}</a>`,
  ],
  ['text/xml', (fields) => `<a>${fields.map(([name, value]) => `<b ${name}="${escapeXml(value)}"/>`).join('')}</a>`],
];
const LOCATIONS = [
  'query',
  'headers',
  'body',
  'body',
  'body',
  'responseHeaders',
  'responseBody',
  'responseBody',
  'responseBody',
];

/** Records exchanges with `fieldCount` fields from `generateField` at random locations, and returns the exchanges. */
async function recordRandomFields(project, fieldCount, generateField, env) {
  const exchanges = Array.from({ length: fieldCount / FIELDS_PER_EXCHANGE }, (_, i) => {
    const fieldsByLocation = Object.fromEntries(LOCATIONS.map((location) => [location, []]));
    for (let n = 0; n < FIELDS_PER_EXCHANGE; n++) {
      const location = pickItem(LOCATIONS);
      fieldsByLocation[location].push(generateField(location));
    }
    const createMessage = (headerFields, bodyFields) => {
      const [type, serialize] = pickItem(SYNTAXES);
      const headers = { 'content-type': type };
      for (const [name, value] of headerFields) {
        headers[`x-${name}`] ??= [];
        headers[`x-${name}`].push(value.replaceAll('\n', '\\n'));
      }
      return { headers, body: serialize(bodyFields) };
    };
    return {
      target: `/${i}?${serializePairs(fieldsByLocation.query)}`,
      request: createMessage(fieldsByLocation.headers, fieldsByLocation.body),
      response: createMessage(fieldsByLocation.responseHeaders, fieldsByLocation.responseBody),
    };
  });
  const upstream = await startUpstream(({ url }, response) => {
    const { headers, body } = exchanges[parseInt(url.slice(1))].response;
    response.writeHead(200, headers).end(body);
  });
  const wsrec = await project.start(['record', '--quiet', '--upstream', upstream.url], { env });
  for (const { target, request } of exchanges) expect((await wsrec.send(target, request)).result).toBe('recorded');
  await wsrec.stop();
  return exchanges;
}

test('has a sample pattern for every known token format', () => {
  expect(Object.keys(FORMATS).sort()).toEqual(Object.keys(SECRETS.formats.tokens).sort());
});

test('writes none of 10,000 secrets to disk, in any format, location or encoding', async () => {
  const WINDOW_LENGTH = 12;
  const env = Object.fromEntries(
    Array.from({ length: 200 }, (_, i) => [`SERVICE_${i}_TOKEN`, generateFromPattern('{a28}', pickIndex)]),
  );
  const secrets = [];
  const generators = [
    () => ['note', generateFromPattern(pickItem(Object.values(FORMATS)), pickIndex), pickItem(ENCODINGS)],
    () => ['note', pickItem(Object.values(env)), pickItem(ENCODINGS)],
    () => [
      pickItem(['password', 'clientSecret', 'api_key']),
      generateFromPattern(pickItem(['{a16}', '{h32}', '{b43}=']), pickIndex),
    ],
    () => [
      pickItem(['api_token', 'routing_key', 'transactionKey', 'appKey']),
      generateFromPattern(pickItem(['{a24}', '{h32}', '{l32}', '{w43}', UUID]), pickIndex),
    ],
  ];
  const project = new Project();
  await recordRandomFields(
    project,
    10_000,
    () => {
      const [name, secret, encode = (value) => value] = pickItem([generators[0], ...generators])();
      secrets.push({ name, secret, encoded: encode(secret) });
      return [name, encode(secret)];
    },
    env,
  );

  // Decode base64 at each of its four alignments, then look up every WINDOW_LENGTH substring among the secrets.
  const fileContents = project.dumpFiles();
  const decodedTexts = (fileContents.replace(/%2[BF]/g, decodeURIComponent).match(/[\w+/-]{16,}/g) ?? []).flatMap(
    (text) => [0, 1, 2, 3].map((offset) => Buffer.from(text.slice(offset), 'base64').toString('latin1')),
  );
  const secretsByFragment = new Map(
    secrets.map((entry) => [
      entry.secret
        .match(/[A-Za-z\d]+/g)
        .reduce((a, b) => (b.length >= a.length ? b : a))
        .slice(-WINDOW_LENGTH),
      entry,
    ]),
  );
  const leaks = new Set();
  for (const run of [fileContents, ...new Set(decodedTexts)].join('\n').match(/[A-Za-z\d]{12,}/g))
    for (let i = 0; i + WINDOW_LENGTH <= run.length; i++)
      leaks.add(secretsByFragment.get(run.slice(i, i + WINDOW_LENGTH)));
  leaks.delete(undefined);
  expect([...leaks]).toEqual([]);
  expect(secrets).toHaveLength(10_000);
});

test('replays 2,000 values that only resemble secrets unchanged', async () => {
  const NON_SECRET_FIELDS = [
    [
      ['id', 'requestId', 'sha', 'commit', 'etag', 'checksum', 'nonce', 'note'],
      ['{h40}', '{h64}', '{a32}', '{w43}', '{b86}==', UUID],
    ],
    [
      ['pageToken', 'next_token', 'ContinuationToken', 'syncToken'],
      ['{a40}', '{w120}', '{b43}='],
    ],
    [
      ['public_key', 'cacheKey', 'partitionKey', 'idempotency_key', 'object_key'],
      ['{h32}', '{b43}=', UUID],
    ],
    [
      ['sortKey', 'routing_key', 'session_key', 'user_key'],
      ['orders.eu{d1}', 'reports/2026/{h16}.pdf', 'SHOP-{d4}', 'cache:{h32}'],
    ],
  ];
  const project = new Project();
  const exchanges = await recordRandomFields(project, 2000, () => {
    const [names, patterns] = pickItem(NON_SECRET_FIELDS);
    return [pickItem(names), generateFromPattern(pickItem(patterns), pickIndex)];
  });
  expect(project.files().flatMap((file) => project.read(file).match(/.{0,40}redacted.{0,30}/g) ?? [])).toEqual([]);
  const wsrec = await project.serve();
  for (const { target, request, response } of exchanges) expect(await wsrec.text(target, request)).toBe(response.body);
});
