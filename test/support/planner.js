import { once } from 'node:events';
import http2 from 'node:http2';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import protobuf from 'protobufjs';
import { onTestFinished } from 'vitest';
import { ROOT } from './project.js';

export const PLANNER_PROTO = join(ROOT, 'test/fixtures/planner.proto');
export const PLAN_PATH = '/planner.v1.Planner/Plan';
const root = protobuf.loadSync(PLANNER_PROTO);
const Job = root.lookupType('Job');

/** protobufjs encodes every field that is present in `job`, including one that has its default value. */
export const encodeJob = (job) => Buffer.from(Job.encode(Job.fromObject(job)).finish());
export const decodeJob = (bytes) => Job.toObject(Job.decode(bytes), { longs: Number });
export const packAny = (job) => ({ type_url: 'type.googleapis.com/planner.v1.Job', value: encodeJob(job) });

export function encodeFrame(payload, flag = 0) {
  const prefix = Buffer.from([flag, 0, 0, 0, 0]);
  prefix.writeUInt32BE(Buffer.byteLength(payload), 1);
  return Buffer.concat([prefix, Buffer.from(payload)]);
}

/** Splits `bytes` into length-prefixed gRPC frames, and returns a `[flag, payload]` pair for each. */
export function decodeFrames(bytes) {
  if (bytes.length === 0) return [];
  const end = 5 + bytes.readUInt32BE(1);
  return [[bytes[0], bytes.subarray(5, end)], ...decodeFrames(bytes.subarray(end))];
}

/** Starts a gRPC server without reflection that echoes the request message of `Plan`. */
export async function startEcho() {
  const server = http2.createServer(async (request, response) => {
    const body = await buffer(request);
    response.writeHead(200, { 'content-type': 'application/grpc' });
    response.addTrailers({ 'grpc-status': request.url === PLAN_PATH ? 0 : 12 });
    response.end(request.url === PLAN_PATH ? body : '');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { url: `http://127.0.0.1:${server.address().port}` };
}

/** Makes a unary gRPC call with the message `bytes`. Returns the response message, or undefined if the call fails. */
export async function callUnary({ url }, path, bytes) {
  const session = http2.connect(url);
  const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' });
  const responseBytes = await buffer(stream.end(encodeFrame(bytes))).finally(() => session.close());
  return decodeFrames(responseBytes)[0]?.[1];
}

export async function callPlan(wsrec, job) {
  const responseBytes = await callUnary(wsrec, PLAN_PATH, encodeJob(job));
  return responseBytes && decodeJob(responseBytes);
}
