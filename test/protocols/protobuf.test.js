import { cpSync } from 'node:fs';
import { join } from 'node:path';
import descriptor from 'protobufjs/ext/descriptor/index.js';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { withBody } from '../support/client.js';
import {
  callUnary,
  decodeJob,
  encodeJob,
  encodeFrame,
  packAny,
  PLAN_PATH,
  callPlan,
  PLANNER_PROTO,
  startEcho,
  decodeFrames,
} from '../support/planner.js';
import { Project, ROOT } from '../support/project.js';
import { serveStubs } from '../support/stubs.js';

test('redacts a password in a map of messages and inside an Any, and matches a dummy value', async () => {
  const createJob = (outer, inner) => ({
    config: { db: { host: 'h', password: outer, port: 5 } },
    fallback: { host: 'f' },
    detail: packAny({ config: { cache: { password: inner } } }),
  });
  const project = new Project({ protos: [PLANNER_PROTO] });
  await project.record(await startEcho(), (wsrec) => callPlan(wsrec, createJob('outer-hunter2', 'inner-hunter2')));
  expect(project.dumpFiles()).not.toContain('hunter2');
  expect(project.exchanges()[0].request.messages[0].json).toMatchObject({
    config: { db: { host: 'h', password: 'redacted-password', port: 5 } },
    fallback: { host: 'f' },
    detail: { value: { config: { cache: { password: 'redacted-password' } } } },
  });
  const response = await callPlan(await project.serve(), createJob('dummy', 'other'));
  expect(response.config.db).toMatchObject({ host: 'h', port: 5 });
  expect(decodeJob(response.detail.value).config).toEqual({ cache: { password: expect.any(String) } });
});

test('matches an explicit default value with an omitted field, unless the field tracks presence', async () => {
  const explicitDefaults = {
    name: 'a',
    retries: 0,
    ownerId: '',
    fallback: { port: 0 },
    detail: packAny({ name: 'in', retries: 0 }),
  };
  const omittedDefaults = { name: 'a', fallback: {}, detail: packAny({ name: 'in' }) };
  const project = new Project({ protos: [PLANNER_PROTO] });
  await project.record(await startEcho(), async (wsrec) => {
    await callPlan(wsrec, explicitDefaults);
    await callPlan(wsrec, { ...omittedDefaults, name: 'b' });
    await callPlan(wsrec, { stepNames: { 0: 'first' } });
  });
  const wsrec = await project.serve();
  expect(await callPlan(wsrec, omittedDefaults)).toMatchObject({ name: 'a' });
  expect(await callPlan(wsrec, { ...explicitDefaults, name: 'b' })).toMatchObject({ name: 'b' });
  const withoutKey = Buffer.from('\x82\x01\x07\x12\x05first', 'latin1');
  expect(decodeJob(await callUnary(wsrec, PLAN_PATH, withoutKey))).toEqual({ stepNames: { 0: 'first' } });
  for (const overrides of [{ limit: 0 }, { worker: 0 }, { weight: {} }, { retries: 1 }])
    expect(await callPlan(wsrec, { ...omittedDefaults, ...overrides })).toBeUndefined();
});

test('distinguishes an explicit zero from an omitted field in proto2', async () => {
  const project = new Project({ protos: ['old.proto'] });
  const source = 'message Job { optional int32 retries = 2; } service Planner { rpc Plan(Job) returns (Job); }';
  project.write('old.proto', `syntax = "proto2"; package planner.v1; ${source}`);
  await project.record(await startEcho(), (wsrec) => callPlan(wsrec, { retries: 0 }));
  const wsrec = await project.serve();
  expect([await callPlan(wsrec, { retries: 0 }), await callPlan(wsrec, {})]).toEqual([{ retries: 0 }, undefined]);
});

test('replays format 1 recordings of maps, defaults, Any and gRPC-Web byte for byte', async () => {
  const project = new Project({ protos: [PLANNER_PROTO] });
  cpSync(join(ROOT, 'test/fixtures/format-1-grpc'), project.path('recordings'), { recursive: true });
  const wsrec = await project.serve();
  const bytes = encodeJob({
    name: 'a',
    retries: 0,
    config: { db: { host: 'h', port: 5 } },
    detail: packAny({ name: 'in' }),
  });
  expect(await callUnary(wsrec, PLAN_PATH, bytes)).toEqual(bytes);
  const misread = encodeJob({
    name: 'c',
    retries: 0,
    spares: [{ host: 'h', port: 5 }],
    detail: packAny({ name: 'in' }),
  });
  expect(await callUnary(wsrec, PLAN_PATH, misread)).toEqual(misread);
  const web = await wsrec.send(PLAN_PATH, withBody('application/grpc-web+proto', encodeFrame(bytes)));
  expect([web.result, decodeFrames(web.bytes)[0][1]]).toEqual(['replayed', bytes]);
  expect(await callPlan(wsrec, { name: 'b' })).toBeUndefined();
});

test('matches a format 1 gRPC-Web request whose known secret was redacted in place', async () => {
  const encodeBody = (password) => encodeFrame(JSON.stringify({ name: 'a'.repeat(128), password }));
  const type = 'application/grpc-web+json';
  const request = {
    method: 'POST',
    target: PLAN_PATH,
    headers: [`content-type: ${type}`],
    body: { base64: encodeBody('redacted------').toString('base64') },
  };
  const project = new Project();
  project.write('recordings/plan.json', { wsrec: 1, exchanges: [{ request, response: { status: 200 } }] });
  expect((await (await project.serve()).send(PLAN_PATH, withBody(type, encodeBody('hunter2-Secret')))).result).toBe(
    'replayed',
  );
});

async function fetchDescriptors(wsrec, symbol) {
  const request = protobuf.Writer.create().uint32(0x22).string(symbol).finish();
  const responseBytes = await callUnary(wsrec, '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo', request);
  const { root } = protobuf.parse(
    'syntax = "proto3"; message Answer { Files found = 4; } message Files { repeated bytes files = 1; }',
  );
  const { found } = root.lookupType('Answer').decode(responseBytes);
  return found.files.map((file) => descriptor.FileDescriptorProto.decode(file));
}

test('reflects a service with no package, without import cycles between mutually dependent packages', async () => {
  const toProto3 = (text) => `syntax = "proto3"; ${text}`;
  const wsrec = await serveStubs(
    { protos: ['main.proto'] },
    {
      'leaf.proto': toProto3('package a; message Leaf {}'),
      'twig.proto': toProto3('package b; import "leaf.proto"; message Twig { a.Leaf leaf = 1; }'),
      'tree.proto': toProto3('package a; import "twig.proto"; message Tree { b.Twig twig = 1; }'),
      'main.proto': toProto3('import "tree.proto"; service Wood { rpc Get(a.Tree) returns (a.Tree); }'),
    },
  );
  expect((await fetchDescriptors(wsrec, 'Wood')).map(({ name, dependency }) => [name, ...dependency])).toEqual([
    ['root.proto', 'a.2.proto'],
    ['a.2.proto', 'b.1.proto'],
    ['b.1.proto', 'a.0.proto'],
    ['a.0.proto'],
  ]);
});

test('reflects descriptors as protoc writes them, with imports, qualified type names and map entries', async () => {
  const [plannerFile, wellKnownFile] = await fetchDescriptors(
    await serveStubs({ protos: [PLANNER_PROTO] }),
    'planner.v1.Planner',
  );
  expect(plannerFile.dependency).toEqual([wellKnownFile.name]);
  const job = plannerFile.messageType.find(({ name }) => name === 'Job');
  const fields = Object.fromEntries(job.field.map((field) => [field.name, field]));
  expect(fields).toMatchObject({
    start: { typeName: '.google.protobuf.Timestamp' },
    config: { typeName: '.planner.v1.Job.ConfigEntry' },
    step_names: { typeName: '.planner.v1.Job.StepNamesEntry' },
    fallback: { typeName: '.planner.v1.Config' },
    limit: { proto3Optional: true, oneofIndex: 1 },
    owner_id: { jsonName: 'who' },
  });
  expect(job.nestedType[0]).toMatchObject({ name: 'ConfigEntry', field: [{}, { typeName: '.planner.v1.Config' }] });
});

test("evaluates conditions against both protobuf's JSON mapping and the raw fields", async () => {
  const start = { seconds: Date.parse('2026-03-02T10:00:00Z') / 1000 };
  const job = {
    start,
    lasts: { seconds: 1, nanos: 5e8 },
    labels: { fields: { team: { stringValue: 'ops' } } },
    weight: { value: 3 },
    changed: { paths: ['owner_id', 'name'] },
    detail: packAny({ start }),
    ownerId: 'me',
    config: { db: { host: 'h' } },
  };
  const satisfiedConditions = [
    { '$.start': '2026-03-02T10:00:00Z' },
    { '$.start': '2026-03-02T11:00:00.000+01:00' },
    { '$.start': { moreThan: '2026-03-01' } },
    { '$.lasts': '1.5s' },
    { '$.labels': { team: 'ops' }, '$.labels.team': 'ops' },
    { '$.weight': 3, '$.changed': 'ownerId,name', '$.who': 'me', '$.config.db.port': 0 },
    { '$.detail.start': '2026-03-02T10:00:00Z', "$.detail['@type']": { endsWith: 'Job' } },
    { body: { includes: { start: '2026-03-02T10:00:00Z' } } },
    {
      '$.start.seconds': start.seconds,
      '$.start': { ...start, nanos: 0 },
      '$.weight': { value: 3 },
      '$.owner_id': 'me',
    },
    { '$.labels.fields.team.stringValue': 'ops', '$.detail.value': job.detail.value.toString('base64') },
  ];
  const unsatisfiedConditions = [
    { '$.start': '2026-03-02T10:00:01Z' },
    { '$.start': { not: '2026-03-02T10:00:00Z' } },
    { '$.lasts': '1s' },
  ];
  const conditions = [...satisfiedConditions, ...unsatisfiedConditions];
  const stubs = conditions.map((when, i) => ({ when: { ...when, '$.retries': i }, reply: { json: { name: 'held' } } }));
  const wsrec = await serveStubs({ protos: [PLANNER_PROTO], stubs });
  const responses = await Promise.all(conditions.map((_, retries) => callPlan(wsrec, { ...job, retries })));
  expect(conditions.filter((_, i) => responses[i])).toEqual(satisfiedConditions);
});

test("accepts protobuf's JSON mapping in a response, and sets one member of a oneof in a random response", async () => {
  const json = {
    start: '2026-03-02T10:00:00.123456789Z',
    lasts: '-0.000000002s',
    changed: 'ownerId',
    who: '{{request.json.start.seconds}}',
    detail: { '@type': 'type.googleapis.com/google.protobuf.Duration', value: '2s' },
  };
  const wsrec = await serveStubs({
    protos: [PLANNER_PROTO],
    stubs: [
      { when: { '$.name': 'mapped' }, reply: { json } },
      { when: { '$.name': 'own' }, reply: { random: true, json: { worker: 7 } } },
      { when: { '$.name': 'any' }, reply: { random: true } },
    ],
  });
  expect(await callPlan(wsrec, { name: 'mapped', start: { seconds: 9 } })).toEqual({
    start: { seconds: 1772445600, nanos: 123456789 },
    lasts: { seconds: 0, nanos: -2 },
    changed: { paths: ['owner_id'] },
    ownerId: '9',
    detail: { type_url: json.detail['@type'], value: Buffer.from([8, 2, 16, 0]) },
  });
  // A decoder keeps only the last member of a oneof, so the field numbers are read from the wire format.
  const listOneofFields = async (name, retries) => {
    const reader = protobuf.Reader.create(await callUnary(wsrec, PLAN_PATH, encodeJob({ name, retries })));
    const numbers = [];
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      numbers.push(tag >>> 3);
      reader.skipType(tag & 7);
    }
    return numbers.filter((number) => number >= 12 && number <= 14);
  };
  for (let retries = 0; retries < 8; retries++) {
    expect(await listOneofFields('own', retries)).toEqual([13]);
    expect(await listOneofFields('any', retries)).toHaveLength(1);
  }
});

test("patches by protobuf's JSON mapping and by raw fields, and preserves the other fields", async () => {
  const set = { '$.start': '1970-01-01T00:00:09Z', '$.labels.team': 'dev', '$.who': 'me', '$.worker': 1 };
  const remove = ['$.spares[0]', '$.spares[1]', '$.detail.retries'];
  const stubs = [
    { when: { '$.name': 'mapped' }, patch: { set: { ...set, '$.detail.name': 'out', '$.lasts.nanos': 7 }, remove } },
    { when: { '$.name': 'wrong' }, patch: { set: { '$.retries': 'many' } } },
  ];
  const createLabels = (team) => ({ fields: { team: { stringValue: team } } });
  const job = {
    start: {},
    lasts: {},
    labels: createLabels('ops'),
    queue: 'q',
    detail: packAny({ name: 'in', retries: 2 }),
    spares: [{ port: 1 }, { port: 2 }, { port: 3 }],
  };
  const unknownField = Buffer.from([0xf8, 0x01, 0x05]);
  const { stderr } = await new Project({ protos: [PLANNER_PROTO], stubs }).record(await startEcho(), async (wsrec) => {
    const bytes = await callUnary(
      wsrec,
      PLAN_PATH,
      Buffer.concat([encodeJob({ ...job, name: 'mapped' }), unknownField]),
    );
    const { detail, ...otherFields } = decodeJob(bytes);
    expect(otherFields).toEqual({
      name: 'mapped',
      start: { seconds: 9, nanos: 0 },
      lasts: { nanos: 7 },
      labels: createLabels('dev'),
      ownerId: 'me',
      worker: 1,
      spares: [{ port: 3 }],
    });
    const { name, retries } = decodeJob(detail.value);
    expect([name, retries, bytes.subarray(-3)]).toEqual(['out', undefined, unknownField]);
    expect(await callPlan(wsrec, { name: 'wrong' })).toBeUndefined();
  });
  expect(stderr).toContain('"many" is not an integer');
});
