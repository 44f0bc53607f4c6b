import { createHash } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import grpc from '@grpc/grpc-js';
import { describe, expect, test } from 'vitest';
import { createEnvelope, withSoap } from '../support/client.js';
import { Project } from '../support/project.js';
import { recordTraffic, startReplay } from '../support/runs.js';
import { PROTO, createShopClient, startShop } from '../support/shop.js';
import { getValidationErrors, repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const ACCOUNT_JSON = '{ "id": 9007199254740993,\n  "plan": "free", "price": 1.50, "trialEndsAt": null }';
const PATCHED_ACCOUNT_JSON = '{ "id": 9007199254740993,\n  "plan": "gold", "price": 1.50 }';
const computeMd5 = (bytes) => createHash('md5').update(bytes).digest('base64');
const createPatchConfig = (patch, properties) => ({
  stubs: [{ id: 'change', when: { path: '/me' }, patch, ...properties }],
});
const ACCOUNT_PATCH = { status: 202, set: { '$.plan': 'gold', 'header:x-quota': 0 }, remove: ['$.trialEndsAt'] };

const startAccountService = (encode = String, headers) =>
  startUpstream((_, response) => {
    const body = encode(ACCOUNT_JSON);
    response
      .writeHead(200, { 'Content-Type': 'application/json', 'Content-MD5': computeMd5(body), ...headers })
      .end(body);
  });

async function serveAccountRecording(config) {
  const project = new Project();
  await recordTraffic(project, await startAccountService(), ({ send }) => send('/me'));
  project.write('wsrec.yaml', config);
  return startReplay(project);
}

test('patches both the upstream and the replayed response, and records the unpatched one', async () => {
  const project = new Project(createPatchConfig(ACCOUNT_PATCH));
  const checkResponse = async ({ send, text }, result) => {
    expect(await send('/me')).toMatchObject({
      result,
      status: 202,
      statusMessage: 'Accepted',
      text: PATCHED_ACCOUNT_JSON,
      headers: {
        'x-quota': '0',
        'content-md5': computeMd5(PATCHED_ACCOUNT_JSON),
        'content-length': `${PATCHED_ACCOUNT_JSON.length}`,
        'x-wsrec-patch': 'change',
      },
    });
    expect(JSON.parse(await text('/__wsrec/requests?stub=change'))).toMatchObject([
      { result, status: 202, response: { body: PATCHED_ACCOUNT_JSON } },
    ]);
  };
  await project.record(await startAccountService(), (wsrec) => checkResponse(wsrec, 'recorded'));
  expect(project.exchanges()).toMatchObject([{ response: { status: 200 } }]);
  expect(project.dumpFiles()).not.toContain('gold');
  await checkResponse(await project.serve(), 'replayed');
});

test('patches a compressed response and recompresses it', async () => {
  const project = new Project(createPatchConfig(ACCOUNT_PATCH));
  const checkResponse = async ({ send }) =>
    expect(String(gunzipSync((await send('/me', { headers: { 'accept-encoding': 'gzip' } })).bytes))).toBe(
      PATCHED_ACCOUNT_JSON,
    );
  await recordTraffic(project, await startAccountService(gzipSync, { 'Content-Encoding': 'gzip' }), checkResponse);
  await checkResponse(await startReplay(project));
});

test.for([
  [{ set: { '$.nope': 1 } }, '$.nope'],
  [{ set: { '$.plan': 'gold' }, remove: '//plan' }, '//plan'],
  [{ remove: 'header:x-nope' }, 'header:x-nope'],
])(
  'returns one error that names the stub and the selector when a selector matches nothing: %j',
  async ([patch, selector]) => {
    const wsrec = await serveAccountRecording(createPatchConfig(patch));
    const { status, text } = await wsrec.send('/me');
    expect([status, text]).toEqual([500, expect.stringMatching(/The stub change \(.*wsrec\.yaml:1\)/)]);
    expect(text).toContain(`found no ${selector} `);
    expect(JSON.parse(await wsrec.text('/__wsrec/requests'))).toMatchObject([{ result: 'error' }]);
  },
);

test('does not patch a miss', async () => {
  const wsrec = await serveAccountRecording(createPatchConfig(ACCOUNT_PATCH));
  expect(await wsrec.send('/me?other')).toMatchObject({ status: 501, result: 'miss' });
});

test('patches a later stub\'s response, combines patches, honors "times", and accepts a runtime patch', async () => {
  const wsrec = await serveAccountRecording({
    stubs: [
      { when: { path: '/list' }, times: 1, patch: { set: { '$[0]': '{{request.query.name}}' } } },
      { when: { path: '/list' }, patch: { set: { '$[*]': { n: 1 } } } },
      { when: { path: '/list' }, reply: { json: [1, 2] } },
    ],
  });
  expect(await repeatSerially(2, () => wsrec.text('/list?name=%22%7D'))).toEqual([
    '["\\"}",{"n":1}]',
    '[{"n":1},{"n":1}]',
  ]);

  await wsrec.send('/__wsrec/stubs', { json: { when: { path: '/me' }, patch: { status: 503 } } });
  expect(await wsrec.send('/me')).toMatchObject({ status: 503, text: ACCOUNT_JSON, result: 'replayed' });
});

test('evaluates all "remove" selectors against the original response, so that indexes do not shift', async () => {
  const createRemovalStubs = (path, remove, body) => [
    { when: { path }, patch: { remove } },
    { when: { path }, reply: { body } },
  ];
  const stubs = [
    ...createRemovalStubs('/json', ['$.a[0]', '$.a[1]', '$.b', '$.b.c'], '{"a":[1,2,3],"b":{"c":4}}'),
    ...createRemovalStubs('/xml', ['/a/b[1]', '/a/b[2]'], '<a><b>1</b><b>2</b><b>3</b></a>'),
  ];
  const wsrec = await new Project({ stubs }).serve();
  expect([await wsrec.text('/json'), await wsrec.text('/xml')]).toEqual(['{"a":[3]}', '<a><b>3</b></a>']);
});

test('preserves the literal form of a number in "set"', async () => {
  const wsrec = await serveAccountRecording("stubs: [{ patch: { set: { $.price: 9.90, 'header:x-version': 2.0 } } }]");
  expect(await wsrec.send('/me')).toMatchObject({
    text: ACCOUNT_JSON.replace('1.50', '9.90'),
    headers: { 'x-version': '2.0' },
  });
});

test('escapes request text in a patched SOAP response', async () => {
  const upstream = await startUpstream((_, response) =>
    response.setHeader('Content-Type', 'text/xml').end(createEnvelope('<Quote at="1"><note/><old>x</old></Quote>')),
  );
  const patch = { set: { '//note': '{{request.query.note}}' }, remove: ['//old', '//@at'] };
  const project = new Project({ stubs: [{ when: { operation: 'GetQuote' }, patch }] });
  const text = await recordTraffic(project, upstream, (wsrec) =>
    wsrec.text('/?note=%3C/a%3E', withSoap('<GetQuote/>')),
  );
  expect(text).toBe(createEnvelope('<Quote><note>&lt;/a&gt;</note></Quote>'));
});

test('patches each event of a stream regardless of chunk boundaries', async () => {
  const upstream = await startUpstream(async (_, response) => {
    response.setHeader('Content-Type', 'text/event-stream');
    for (const chunk of ['data: {"n"', ':1}\n\ndata: {"n":2}\n\n', 'data: [DONE]\n\n'])
      await new Promise((resolve) => response.write(chunk, resolve));
    response.end();
  });
  const project = new Project(createPatchConfig({ set: { '$.n': 0 } }));
  const patchedStream = 'data: {"n":0}\n\ndata: {"n":0}\n\ndata: [DONE]\n\n';
  expect(await recordTraffic(project, upstream, ({ text }) => text('/me'))).toBe(patchedStream);
  expect(await (await startReplay(project)).text('/me')).toBe(patchedStream);
});

describe('gRPC', () => {
  const createPatchProject = (operation, patch) =>
    new Project({ protos: [PROTO], stubs: [{ when: { operation }, patch }] });

  test('sets fields, including those omitted at their default value, when recording and on replay', async () => {
    const project = createPatchProject('List', { set: { '$.name': 'x', '$.size': 'LARGE' } });
    const checkResponse = async ({ url }) =>
      expect((await createShopClient(url).list({})).messages).toEqual(Array(3).fill({ name: 'x', size: 'LARGE' }));
    await recordTraffic(project, await startShop(), checkResponse);
    expect(JSON.stringify(project.exchanges())).not.toContain('LARGE');
    await checkResponse(await startReplay(project));
  });

  test.for([
    [{ status: 'NOT_FOUND' }, { code: grpc.status.NOT_FOUND }],
    [{ set: { '$.nope': 1 } }, { code: grpc.status.INTERNAL, details: expect.stringContaining('no field "nope"') }],
    [{ remove: '$.size' }, { code: grpc.status.INTERNAL, details: expect.stringContaining('found no $.size') }],
  ])('returns the expected status code for the patch %j', async ([patch, expectedResult]) => {
    const getItem = ({ url }) => createShopClient(url).get({ name: 'a' });
    expect(await recordTraffic(createPatchProject('Get', patch), await startShop(), getItem)).toMatchObject(
      expectedResult,
    );
  });
});

test('reports validation errors in patches with their line numbers', async () => {
  const errors = await getValidationErrors(`stubs:
  - patch: {}
  - patch: { set: { '$.a[': 1 } }
  - patch: { remove: ['query:a'] }
  - { patch: { status: 200 }, reply: ok }`);
  expect(errors).toMatch(
    /:2: .*needs "status", "set" or "remove"[^]*:3: [^]*:4: .*can't be patched[^]*:5: .*only one of/,
  );
});
