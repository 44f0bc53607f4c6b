// Measures peak memory with a 300 MB body, and the response time for malicious request bodies.
import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { startWsrec } from './harness.js';

const MEGABYTE_CHUNK = randomBytes(1 << 20);
const createLargeBody = () => Readable.from(Array.from({ length: 300 }, () => MEGABYTE_CHUNK));

async function computeDigest(stream) {
  const hash = createHash('sha256');
  for await (const chunk of stream) hash.update(chunk);
  return hash.digest('hex');
}

async function sendPost(url, body, headers) {
  const outgoing = request(url, {
    method: 'POST',
    headers: { authorization: 'Bearer bench-0123456789abcdef', ...headers },
  });
  (body instanceof Readable ? body : Readable.from([body])).pipe(outgoing);
  const [response] = await once(outgoing, 'response');
  const digest = await computeDigest(response);
  return { status: response.statusCode, result: response.headers['x-wsrec-result'], digest };
}

const upstream = createServer(async (incoming, response) => {
  await computeDigest(incoming);
  if (incoming.url === '/download') createLargeBody().pipe(response);
  else response.end('ok');
}).listen(0, '127.0.0.1');
await once(upstream, 'listening');
const RECORD_ARGS = ['record', '--upstream', `http://127.0.0.1:${upstream.address().port}`];

const TRANSFERS = [
  { name: 'download', createBody: () => '', expectedDigest: await computeDigest(createLargeBody()) },
  { name: 'upload', createBody: createLargeBody, expectedDigest: await computeDigest(['ok']) },
];
const PHASES = [
  { args: RECORD_ARGS, expectedResult: 'recorded' },
  { args: ['serve'], expectedResult: 'replayed' },
];
console.log('| 300 MB body | peak memory |\n| --- | --- |');
for (const { name, createBody, expectedDigest } of TRANSFERS) {
  for (const { args, expectedResult } of PHASES) {
    const wsrec = await startWsrec(args);
    const { result, digest } = await sendPost(`${wsrec.url}/${name}`, createBody());
    assert(result === expectedResult, `POST /${name}: x-wsrec-result is ${result}, expected ${expectedResult}`);
    assert(digest === expectedDigest, `POST /${name}: the ${result} response body has an unexpected digest`);
    console.log(`| ${name}, ${result} | ${Math.round(wsrec.getPeakMemoryMb())} MB |`);
    await wsrec.stop();
  }
}

const nestedEntities = Array.from({ length: 30 }, (_, i) => `<!ENTITY e${i + 1} "&e${i};&e${i};">`).join('');
const MALICIOUS_REQUESTS = [
  {
    name: '1 GB of zeros in gzip',
    body: Buffer.concat(Array(16).fill(gzipSync(Buffer.alloc(64 << 20)))),
    headers: { 'content-encoding': 'gzip' },
  },
  { name: 'an entity bomb', body: `<!DOCTYPE a [<!ENTITY e0 "ha">${nestedEntities}]><a>&e30;</a>` },
  { name: '100,000 levels of JSON', body: '['.repeat(100_000) + ']'.repeat(100_000) },
  { name: '100,000 levels of XML', body: '<a>'.repeat(100_000) + '</a>'.repeat(100_000) },
];
console.log('\n| request, while recording | status | time |\n| --- | --- | --- |');
const wsrec = await startWsrec(RECORD_ARGS);
for (const { name, body, headers } of MALICIOUS_REQUESTS) {
  const startTime = performance.now();
  const { status } = await sendPost(`${wsrec.url}/malicious`, body, headers);
  console.log(`| ${name} | ${status} | ${Math.round(performance.now() - startTime)} ms |`);
  const nextResponse = await sendPost(`${wsrec.url}/next`, '');
  assert(nextResponse.status === 200, `The request after ${name} returned status ${nextResponse.status}`);
}
await wsrec.stop();
upstream.close().closeAllConnections();
