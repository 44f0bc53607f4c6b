import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { withBody } from '../support/client.js';
import { decodeJob, encodeJob, encodeFrame, PLAN_PATH, PLANNER_PROTO, decodeFrames } from '../support/planner.js';
import { Project } from '../support/project.js';
import { serveStubs } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const TRAILERS = encodeFrame('grpc-status: 0\r\nx-tag: a\r\nx-tag: b\r\n', 0x80);
const END_OF_STREAM = encodeFrame('{"metadata":{"x-tag":["a"]}}', 2);
const PROTO_CODEC = { encode: encodeJob, decode: decodeJob };
const JSON_CODEC = { encode: (job) => JSON.stringify(job, null, 2), decode: JSON.parse };
const WIRE_FORMATS = {
  'application/grpc-web+proto': { ...PROTO_CODEC, endFrame: TRAILERS },
  'application/grpc-web+json': { ...JSON_CODEC, endFrame: TRAILERS },
  'application/grpc-web-text': { ...PROTO_CODEC, endFrame: TRAILERS, isBase64: true },
  'application/connect+proto': { ...PROTO_CODEC, endFrame: END_OF_STREAM, encodingHeader: 'connect-content-encoding' },
  'application/connect+json': { ...JSON_CODEC, endFrame: END_OF_STREAM },
  'application/proto': PROTO_CODEC,
};

const toWire = ({ isBase64 }, bytes) => (isBase64 ? Buffer.from(bytes.toString('base64')) : bytes);
const fromWire = ({ isBase64 }, bytes) =>
  isBase64
    ? Buffer.concat(
        String(bytes)
          .match(/[^=]+/g)
          .map((chunk) => Buffer.from(chunk, 'base64')),
      )
    : bytes;
const encodeMessage = (wireFormat, job) =>
  wireFormat.encodingHeader ? encodeFrame(gzipSync(wireFormat.encode(job)), 1) : encodeFrame(wireFormat.encode(job));

/** Starts a service that echoes the request. In a framed format it adds a second message and writes 7-byte chunks. */
const startService = () =>
  startUpstream(async ({ headers, body }, response) => {
    const wireFormat = WIRE_FORMATS[headers['content-type']];
    response.setHeader('content-type', headers['content-type']);
    if (!wireFormat.endFrame) return void response.setHeader('content-encoding', 'gzip').end(gzipSync(body));
    if (wireFormat.encodingHeader) response.setHeader(wireFormat.encodingHeader, 'gzip');
    const bytes = Buffer.concat([
      body,
      toWire(wireFormat, encodeMessage(wireFormat, { name: 'more' })),
      toWire(wireFormat, wireFormat.endFrame),
    ]);
    for (let offset = 0; offset < bytes.length; offset += 7)
      await new Promise((done) => response.write(bytes.subarray(offset, offset + 7), done));
    response.end();
  });

async function callPlanner({ send }, type, job) {
  const wireFormat = WIRE_FORMATS[type];
  const body = wireFormat.endFrame ? toWire(wireFormat, encodeMessage(wireFormat, job)) : wireFormat.encode(job);
  const headers = {
    ...(wireFormat.encodingHeader && { [wireFormat.encodingHeader]: 'gzip' }),
    ...(!wireFormat.endFrame && { 'connect-protocol-version': 1 }),
  };
  const response = await send(PLAN_PATH, withBody(type, body, headers));
  if (response.result === 'miss') return response;
  expect(response.headers['content-type']).toBe(type);
  if (!wireFormat.endFrame)
    return {
      jobs: [wireFormat.decode(response.headers['content-encoding'] ? gunzipSync(response.bytes) : response.bytes)],
    };
  const frames = decodeFrames(fromWire(wireFormat, response.bytes));
  const [flag, payload] = frames.pop();
  expect(encodeFrame(payload, flag)).toEqual(wireFormat.endFrame);
  return { jobs: frames.map(([, message]) => wireFormat.decode(message)) };
}

/** Returns the `code` and `message` of an error response in the wire format of the media type `type`. */
function parseError(type, { headers, text }) {
  if (type.includes('web'))
    return { code: headers['grpc-status'], message: decodeURIComponent(headers['grpc-message']) };
  if (WIRE_FORMATS[type].endFrame) return JSON.parse(text.slice(text.indexOf('{"error"'))).error;
  return JSON.parse(text);
}

test('redacts, keys and diffs gRPC-Web and Connect messages, and records each wire format separately', async () => {
  const createJob = (name, password, retries) => ({ name, retries, config: { db: { host: 'h', password } } });
  const listExtraJobs = (type) => (WIRE_FORMATS[type].endFrame ? [{ name: 'more' }] : []);
  const project = new Project({ protos: [PLANNER_PROTO], operations: { Plan: { key: ['$.name'] } } });
  await project.record(await startService(), async (wsrec) => {
    for (const type of Object.keys(WIRE_FORMATS))
      expect(await callPlanner(wsrec, type, createJob('a', 'real-hunter2', 1))).toEqual({
        jobs: [createJob('a', 'real-hunter2', 1), ...listExtraJobs(type)],
      });
  });
  expect(project.dumpFiles()).not.toContain('hunter2');
  expect(
    project.exchanges().map(({ request }) => (request.body.json ?? JSON.parse(request.body.text.join(''))).config.db),
  ).toEqual(Array(6).fill({ host: 'h', password: 'redacted-password' }));

  const wsrec = await project.serve();
  const jsonRequest = { method: 'POST', json: createJob('a', 'dummy', 1), headers: { 'connect-protocol-version': 1 } };
  expect((await wsrec.send(PLAN_PATH, jsonRequest)).result).toBe('miss');
  for (const type of Object.keys(WIRE_FORMATS).reverse()) {
    expect(await callPlanner(wsrec, type, createJob('a', 'dummy', 2))).toEqual({
      jobs: [createJob('a', expect.any(String), 1), ...listExtraJobs(type)],
    });
    const { headers, text } = await callPlanner(wsrec, type, createJob('b', 'dummy', 1));
    const isWeb = type.includes('web');
    const error = parseError(type, { headers, text });
    expect(error, type).toMatchObject({
      code: isWeb ? '12' : 'unimplemented',
      message: expect.stringMatching(/\$\.name[^]*"a"[^]*"b"/),
    });
  }
});

test('replays protobuf frames verbatim without a schema, and does not save a response that ends mid-frame', async () => {
  const type = 'application/grpc-web+proto';
  const project = new Project();
  const { value } = await project.record(await startService(), (wsrec) => callPlanner(wsrec, type, { name: 'a' }));
  expect(await callPlanner(await project.serve(), type, { name: 'a' })).toEqual(value);

  const truncatingUpstream = await startUpstream((_, response) => {
    response.setHeader('content-type', type).write(encodeFrame(encodeJob({ name: 'a' })));
    partReceived.then(() => response.end(TRAILERS.subarray(0, 9)));
  });
  let onPart;
  const partReceived = new Promise((resolve) => (onPart = resolve));
  const otherProject = new Project({ protos: [PLANNER_PROTO] });
  await otherProject.record(truncatingUpstream, ({ send }) =>
    expect(send(PLAN_PATH, { ...withBody(type, encodeFrame('')), onPart })).rejects.toThrow(),
  );
  expect(otherProject.files()).toEqual([]);
});

test('matches a gRPC-Web stub by field, and responds with literal or echoed frames', async () => {
  const type = 'application/grpc-web+proto';
  const responseBytes = Buffer.concat([encodeFrame(encodeJob({ name: 'stubbed' })), TRAILERS]);
  const response = { base64: responseBytes.toString('base64'), headers: { 'content-type': type } };
  const stubs = [
    { when: { operation: 'Plan', '$.name': 'a' }, reply: response },
    { when: { path: PLAN_PATH }, reply: { body: '{{request.body}}', headers: { 'content-type': type } }, priority: -1 },
  ];
  const wsrec = await serveStubs({ protos: [PLANNER_PROTO], stubs });
  expect(await callPlanner(wsrec, type, { name: 'a' })).toEqual({ jobs: [{ name: 'stubbed' }] });
  const echoed = encodeFrame(encodeJob({ name: 'b' }));
  expect((await wsrec.send(PLAN_PATH, withBody(type, echoed))).bytes).toEqual(echoed);
});

test("responds from a gRPC stub in the client's protocol", async () => {
  const start = '1970-01-01T00:00:09Z';
  const wsrec = await serveStubs({
    protos: [PLANNER_PROTO],
    stubs: [
      { when: { '$.start': start }, reply: { json: { name: 'timed' }, trailers: { 'x-tag': 'a' } } },
      { reply: { error: { code: 'NOT_FOUND', message: 'Gone' } } },
    ],
  });
  const sendCall = (type, body) => wsrec.send(PLAN_PATH, withBody(type, body, { 'connect-protocol-version': 1 }));
  const getFrames = async (type, payload) =>
    decodeFrames((await sendCall(type, encodeFrame(payload))).bytes).map(([flag, bytes]) =>
      flag ? String(bytes) : bytes,
    );
  const timedRequest = encodeJob({ start: { seconds: 9 } });
  const responseBytes = encodeJob({ name: 'timed' });
  const error = { code: 'not_found', message: 'Gone' };

  expect(await getFrames('application/grpc-web', timedRequest)).toEqual([
    responseBytes,
    'x-tag: a\r\ngrpc-status: 0\r\n',
  ]);
  expect(await getFrames('application/grpc-web', '')).toEqual(['grpc-status: 5\r\ngrpc-message: Gone\r\n']);
  expect(await getFrames('application/connect+json', JSON.stringify({ start }))).toEqual([
    Buffer.from('{"name":"timed"}'),
    '{"metadata":{"x-tag":["a"]}}',
  ]);
  expect((await getFrames('application/connect+proto', '')).map(JSON.parse)).toEqual([{ error, metadata: {} }]);
  expect(await sendCall('application/proto', timedRequest)).toMatchObject({
    bytes: responseBytes,
    headers: { 'trailer-x-tag': 'a' },
  });
  expect(await sendCall('application/json', '{}')).toMatchObject({ status: 404, text: JSON.stringify(error) });
});

test('redacts a Connect GET call, and replays one that was recorded as bytes', async () => {
  const createJob = (password) => ({ config: { db: { password } } });
  const toTarget = (job) =>
    `${PLAN_PATH}?connect=v1&encoding=proto&base64=1&message=${encodeJob(job).toString('base64url')}`;
  const upstream = await startUpstream(({ url }, response) =>
    response.setHeader('content-type', 'application/proto').end(Buffer.from(url.split('message=')[1], 'base64url')),
  );
  const project = new Project({ protos: [PLANNER_PROTO] });
  await project.record(upstream, ({ send }) => send(toTarget(createJob('real-hunter2'))));
  expect(project.findFilesContaining('hunter2')).toEqual([]);
  expect(decodeURIComponent(project.exchanges()[0].request.target)).toContain('"password":"redacted-password"');

  const request = { method: 'GET', target: toTarget({ name: 'old' }) };
  project.write('recordings/old.json', { wsrec: 1, exchanges: [{ request, response: { status: 200 } }] });
  const { send } = await project.serve();
  expect(decodeJob((await send(toTarget(createJob('dummy')))).bytes)).toEqual(createJob(expect.any(String)));
  expect((await send(request.target)).result).toBe('replayed');
  expect(JSON.parse((await send(toTarget({ name: 'new' }))).text).code).toBe('unimplemented');
});
