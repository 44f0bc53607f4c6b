import { once } from 'node:events';
import { join } from 'node:path';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import protobuf from 'protobufjs';
import { expect, onTestFinished, test } from 'vitest';
import { Project, ROOT } from '../support/project.js';
import { getValidationErrors, serveStubs, repeatSerially } from '../support/stubs.js';

const PROTO = `syntax = "proto3";
package zoo;
import "kinds/kind.proto";
import "google/protobuf/timestamp.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/wrappers.proto";
service Keeper {
  rpc Get(Ask) returns (Animal);
  rpc List(Ask) returns (stream Animal);
  rpc Count(stream Ask) returns (Animal);
  rpc Talk(stream Ask) returns (stream Animal);
  rpc Echo(stream Ask) returns (stream Ask);
}
message Ask { int64 animal_id = 1; string name = 2; }
message Animal {
  int64 animal_id = 1; string name = 2; Kind kind = 3; repeated Animal young = 4; map<string, int32> meals = 5;
  google.protobuf.Timestamp born = 6; google.protobuf.Struct notes = 7; google.protobuf.Int32Value legs = 8;
  oneof home { string cage = 9; string pond = 10; }
}`;
const FILES = {
  'zoo.proto': PROTO,
  'vendor/kinds/kind.proto': 'syntax = "proto3"; package zoo; enum Kind { NONE = 0; CAT = 1; }',
};
const createConfig = (stubs, overrides) => ({ protos: ['zoo.proto'], protoPaths: ['vendor'], stubs, ...overrides });

function createClient({ project, port }) {
  const definition = loadSync(project.path('zoo.proto'), {
    includeDirs: [project.path('vendor')],
    longs: String,
    enums: String,
  });
  const client = new (grpc.loadPackageDefinition(definition).zoo.Keeper)(
    `127.0.0.1:${port}`,
    grpc.credentials.createInsecure(),
    { 'grpc.enable_http_proxy': 0 },
  );
  onTestFinished(() => client.close());
  /** Calls a method of any streaming type, and returns the response's headers, messages, status and trailers. */
  const callMethod = async (name, requests, { metadata = {}, ...options } = {}) => {
    const { path, requestSerialize, responseDeserialize } = definition['zoo.Keeper'][name];
    const stream = client.makeBidiStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      grpc.Metadata.fromHttp2Headers(metadata),
      options,
    );
    const result = { messages: [] };
    stream
      .on('data', (message) => result.messages.push(message))
      .on('metadata', (headers) => (result.headers = headers.getMap()))
      .on('error', () => {});
    for (const request of [requests].flat()) stream.write(request);
    const [status] = await Promise.all(
      ['status', 'end'].map((event) => new Promise((resolve) => stream.end().on(event, resolve).on('error', resolve))),
    );
    return { ...result, code: status.code, details: status.details, trailers: status.metadata.getMap() };
  };
  return { client, callMethod };
}

async function serveGrpc(stubs, overrides, options) {
  const wsrec = await serveStubs(createConfig(stubs, overrides), FILES, options);
  return { wsrec, ...createClient(wsrec) };
}

test('responds to unary, server-streaming, client-streaming and bidirectional calls', async () => {
  const { client } = await serveGrpc([
    {
      when: { operation: 'Get' },
      reply: {
        json: {
          animal_id: '{{request.json.animal_id}}',
          kind: 'CAT',
          meals: { fish: '2' },
          born: '2020-01-01T00:00:01.5Z',
          notes: { a: [1, null] },
          legs: 4,
        },
      },
    },
    {
      when: { operation: 'zoo.Keeper/List' },
      reply: { interval: 5, stream: { $repeat: '{{request.json.animalId}}', $item: { json: { name: 'n{{index}}' } } } },
    },
    {
      when: { path: '/zoo.Keeper/Count', body: { count: { atLeast: 2 } } },
      reply: { json: { animalId: "{{sum request.json 'animalId'}}" } },
    },
    { when: { operation: 'Talk' }, reply: { json: { name: '{{upper request.json.name}}' } } },
  ]);
  expect(
    await new Promise((resolve) =>
      client.Get({ animalId: '9007199254740993' }, (error, animal) => resolve(error ?? animal)),
    ),
  ).toEqual({
    animalId: '9007199254740993',
    kind: 'CAT',
    meals: { fish: 2 },
    born: { seconds: '1577836801', nanos: 5e8 },
    legs: { value: 4 },
    notes: { fields: { a: { listValue: { values: [{ numberValue: 1 }, { nullValue: 'NULL_VALUE' }] } } } },
  });
  expect(await client.List({ animalId: 2 }).toArray()).toEqual([{ name: 'n0' }, { name: 'n1' }]);
  const countResponse = new Promise((resolve) => {
    const call = client.Count((error, animal) => resolve(error ?? animal));
    for (const animalId of [3, 0, 4]) call.write({ animalId });
    call.end();
  });
  expect(await countResponse).toEqual({ animalId: '7' });

  // Each response arrives before the next client message is sent.
  const talkCall = client.Talk();
  for (const name of ['a', 'b']) {
    talkCall.write({ name });
    expect(await once(talkCall, 'data')).toEqual([{ name: name.toUpperCase() }]);
  }
  expect((await once(talkCall.end(), 'status'))[0].code).toBe(0);
});

test('matches on metadata and fields, and responds with metadata, a status and error details', async () => {
  const details = [
    { '@type': 'google.rpc.ErrorInfo', reason: 'GONE', metadata: { id: '{{string request.json.animalId}}' } },
    { '@type': 'zoo.Ask', name: 'x' },
    { free: 'form' },
  ];
  const { callMethod } = await serveGrpc([
    {
      when: { '$.animal_id': 7, 'header:x-id': { like: 'req-*' } },
      reply: { headers: { 'x-head': 'h' }, trailers: { 'x-tail': 't' }, json: { name: 'seven' } },
    },
    {
      when: { '$.animalId': 8 },
      reply: { error: { code: 'NOT_FOUND', message: 'No "{{request.json.name}}"', details } },
    },
    { when: { operation: 'List' }, reply: { stream: [{ json: { name: 'a' } }], status: 'UNAVAILABLE' } },
    { when: { '$.name': 'locked' }, auth: { bearer: 'the-token' }, reply: {} },
    { when: { '$.name': 'bad' }, reply: { json: { kind: '{{request.json.name}}' } } },
    { when: { '$.name': 'slow' }, reply: { delay: '1h', json: {} } },
    { when: { '$.name': 'cut' }, reply: { fault: 'truncate', json: { name: 'long enough' } } },
    { id: 'blank', when: { operation: 'Get', '$.name': '' }, reply: { status: 400 } },
  ]);
  expect(await callMethod('Get', { animalId: 7 }, { metadata: { 'x-id': 'req-1' } })).toMatchObject({
    code: 0,
    messages: [{ name: 'seven' }],
    headers: { 'x-head': 'h', 'x-wsrec-result': 'stubbed' },
    trailers: { 'x-tail': 't' },
  });
  expect(await callMethod('Get', { animalId: 7 })).toMatchObject({
    code: grpc.status.INVALID_ARGUMENT,
    trailers: { 'x-wsrec-stub': 'blank' },
  });
  expect(await callMethod('List', {})).toMatchObject({ code: grpc.status.UNAVAILABLE, messages: [{ name: 'a' }] });
  expect((await callMethod('Get', { name: 'locked' })).code).toBe(grpc.status.UNAUTHENTICATED);
  expect(
    await callMethod('Get', { name: 'locked' }, { metadata: { authorization: 'Bearer the-token' } }),
  ).toMatchObject({
    code: 0,
    messages: [{}],
  });
  expect(await callMethod('Get', { name: 'bad' })).toMatchObject({
    code: grpc.status.INTERNAL,
    details: expect.stringContaining('json.kind: "bad" is not one of its values'),
  });
  expect((await callMethod('Get', { name: 'slow' }, { deadline: Date.now() + 100 })).code).toBe(
    grpc.status.DEADLINE_EXCEEDED,
  );
  expect(await callMethod('Get', { name: 'cut' })).toMatchObject({ code: grpc.status.INTERNAL, messages: [] });
  expect(await callMethod('Get', { name: 'other' })).toMatchObject({
    code: grpc.status.UNIMPLEMENTED,
    details: expect.stringContaining('Nearest stub'),
  });

  const errorResult = await callMethod('Get', { animalId: 8, name: 'ü\n%' });
  expect(errorResult).toMatchObject({ code: grpc.status.NOT_FOUND, details: 'No "ü\n%"' });
  const types = protobuf.loadSync(join(ROOT, 'assets/error-details.proto'));
  const status = types.lookupType('Status').decode(errorResult.trailers['grpc-status-details-bin']);
  expect(status.details.map(({ type_url: url }) => url)).toEqual(
    ['google.rpc.ErrorInfo', 'zoo.Ask', 'google.protobuf.Struct'].map((name) => `type.googleapis.com/${name}`),
  );
  expect(types.lookupType('ErrorInfo').decode(status.details[0].value).toJSON()).toEqual({
    reason: 'GONE',
    metadata: { id: '8' },
  });
});

test('scripts a bidirectional call as a conversation, and generates a response from the schema', async () => {
  const rules = [
    { when: { '$.name': 'stop' }, reply: { json: { name: 'bye' } }, close: { code: 'ABORTED', reason: 'Enough' } },
  ];
  const { callMethod, wsrec } = await serveGrpc(
    [
      { when: { operation: 'Echo' }, conversation: { onConnect: { json: { name: 'hi' } }, rules, echo: true } },
      { when: { operation: 'Get' }, reply: { random: true, json: { name: 'given' } } },
    ],
    { seed: 3 },
  );
  const sendNames = async (...names) => {
    const requests = names.map((name) => ({ name }));
    const { messages, code, details } = await callMethod('Echo', requests);
    return [messages.map(({ name }) => name).join(), code, details];
  };
  expect([await sendNames('a', 'b'), await sendNames('a', 'stop', 'c')]).toEqual([
    ['hi,a,b', 0, ''],
    ['hi,a,bye', grpc.status.ABORTED, 'Enough'],
  ]);

  const generatedMessages = await repeatSerially(2, async () => (await callMethod('Get', {})).messages[0]);
  expect(generatedMessages[0]).toMatchObject({
    name: 'given',
    kind: 'CAT',
    animalId: expect.any(String),
    young: expect.any(Array),
  });
  expect(generatedMessages.map(({ cage, pond }) => !cage !== !pond)).toEqual([true, true]);
  expect(generatedMessages[1]).not.toEqual(generatedMessages[0]);
  await wsrec.admin('POST', '/reset');
  expect((await callMethod('Get', {})).messages).toEqual([generatedMessages[0]]);
});

test('forwards an unmatched call with its messages, and proxies a call from a stub', async () => {
  const upstream = await serveGrpc([{ reply: { json: { name: 'real {{json request.json}}' } } }]);
  const { callMethod, wsrec } = await serveGrpc(
    [
      { when: { '$[0].name': 'stubbed' }, reply: { json: { name: 'stub' } } },
      { when: { operation: 'Get' }, reply: { proxy: upstream.wsrec.url } },
    ],
    {},
    { args: ['--mode', 'serve-record', '--upstream', upstream.wsrec.url] },
  );
  const getNames = async (...args) => (await callMethod(...args)).messages.map(({ name }) => name);
  expect(await getNames('Count', [{ name: 'stubbed' }])).toEqual(['stub']);
  expect(await getNames('Count', [{ name: 'a' }, { name: 'b' }])).toEqual([expect.stringMatching(/^real .*"a".*"b"/)]);
  expect(await getNames('Get', { name: 'c' })).toEqual([expect.stringMatching(/^real .*"c"/)]);
  expect(wsrec.project.exchanges().map(({ request }) => request.messages.length)).toEqual([2]);
});

test('validates messages against the schema at startup', async () => {
  const stubs = [{ nmae: 'a' }, { kind: 'CATT' }, { meals: { a: 2 ** 31 } }, { young: {} }].map((json) => ({
    when: { operation: 'Get' },
    reply: { json },
  }));
  expect(
    await getValidationErrors(createConfig([...stubs, { when: { path: '/zoo.Keeper/Gett' }, reply: {} }]), FILES),
  ).toMatch(
    /nmae: .*Did you mean "name"\?\n.*Did you mean "CAT"\?\n.*meals.a: .*range of int32\n.*young: expected a list\n.*Did you mean "\/zoo.Keeper\/Get"\?/,
  );
});

test('runs `grpc list` and `grpc call` from a .proto file and by reflection', async () => {
  const { wsrec } = await serveGrpc([
    { when: { '$.name': 'none' }, reply: { error: { code: 5, message: 'Nobody' } } },
    { reply: { json: { name: '{{json request.json}} {{request.headers.x-a}}' } } },
  ]);
  const { project } = wsrec;
  const address = `127.0.0.1:${wsrec.port}`;
  project.write('asks.json', [{ animal_id: 1 }, { animalId: 2 }]);
  const [fileListing, reflectionListing, unaryResult, streamResult, errorResult, unknownMethodResult] =
    await Promise.all(
      [
        ['list', 'zoo.proto', '-I', 'vendor'],
        ['list', address],
        ['call', address, 'zoo.Keeper/Get', '{"name": "a"}', '-m', 'x-a: b'],
        ['call', wsrec.url, 'zoo.Keeper.Talk', '@asks.json', '--proto', 'zoo.proto', '-I', 'vendor'],
        ['call', address, 'zoo.Keeper/Get', '{"name": "none"}'],
        ['call', address, 'zoo.Keeper/Gte'],
      ].map((args) => project.run(['grpc', ...args])),
    );
  expect(fileListing.stdout).toContain(
    'zoo.Keeper\n  Get(zoo.Ask) returns (zoo.Animal)\n  List(zoo.Ask) returns (stream zoo.Animal)\n  Count(stream zoo.Ask)',
  );
  expect(reflectionListing).toEqual(fileListing);
  expect(JSON.parse(unaryResult.stdout)).toEqual({ name: '{"animalId":"0","name":"a"} b' });
  expect(streamResult.stdout.match(/"name"/g)).toHaveLength(2);
  expect(errorResult).toMatchObject({ status: 1, stderr: 'error: NOT_FOUND: Nobody\n' });
  expect(unknownMethodResult).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Did you mean "zoo.Keeper/Get"?'),
  });

  const withoutReflection = await serveGrpc([], { reflection: false });
  expect(await new Project().run(['grpc', 'list', withoutReflection.wsrec.url])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('Reflection is off'),
  });
});
