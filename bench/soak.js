// Runs a mixed load against one wsrec for SOAK_MINUTES, and fails if it leaks memory or sockets.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { connect } from 'node:http2';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { startWsrec, tempDirectory } from './harness.js';
import {
  buildRequestBody,
  buildResponseBody,
  GENERATED_WORKLOAD,
  JSON_WORKLOAD,
  sendAllRequests,
  sendPost,
  sendRequest,
  startUpstream,
} from './workload.js';

const DURATION_MINUTES = Number(process.env.SOAK_MINUTES ?? 10);
const SAMPLE_COUNT = 10;
const RECORDING_COUNT = 1000;
/** The allowed ratio of the peak memory in the last three samples to that in the three before them. */
const MAX_MEMORY_GROWTH = 1.1;

const agent = new Agent({ keepAlive: true, timeout: 1000 });

/** Sends a request that contains a new UUID, and returns whether the response echoes it. */
async function sendGeneratedValue({ url }, headers) {
  const uuid = randomUUID();
  const body = buildRequestBody(GENERATED_WORKLOAD, 0).replace(GENERATED_WORKLOAD.getUuid(0), uuid);
  const options = { method: 'POST', agent, headers: { ...headers, 'content-type': JSON_WORKLOAD.contentType } };
  const [response] = await once(request(`${url}/generated`, options).end(body), 'response');
  return (await text(response)).includes(uuid);
}

const upstream = await startUpstream();
const recorder = await startWsrec(['record', '--upstream', upstream.url]);
await sendAllRequests(recorder.url, JSON_WORKLOAD, RECORDING_COUNT);
await sendRequest(`${recorder.url}/generated`, GENERATED_WORKLOAD, 0);
await sendRequest(`${recorder.url}/patched`, JSON_WORKLOAD, 0);
await recorder.stop();
// The learning run sends another UUID, from which wsrec infers that the value is generated.
const learningRun = await startWsrec(['serve', '--learn']);
assert(await sendGeneratedValue(learningRun), 'The response in the learning run did not contain the new UUID');
await learningRun.stop();

writeFileSync(
  join(tempDirectory, 'wsrec.yaml'),
  `stubs:
  - { when: { path: /live }, reply: { proxy: '${upstream.url}' } }
  - { when: { path: /people/:id }, reply: { json: { id: '{{request.params.id}}', name: "{{fake 'person.fullName'}}" } } }
  - { when: { path: /patched }, patch: { set: { $.id: '{{request.headers.x-id}}' }, remove: ['$.lines[0]'] } }
  - { when: { path: /three }, reply: { stream: [a, b, c], interval: 2ms } }
  - { when: { path: /endless }, reply: { stream: [tick], interval: 2ms, loop: true } }
  - { when: { path: /slow }, reply: { body: late, delay: 1h } }
  - { when: { path: /chat }, conversation: { echo: true, pushes: [{ every: 1s, body: tick }] } }`,
);
const wsrec = await startWsrec(['serve']);
const { url } = wsrec;

async function fetchText(path, { body, ...options } = {}) {
  const [response] = await once(request(url + path, { agent, ...options }).end(body), 'response');
  return text(response);
}

/** Sends a random one of the recorded requests to `path`, and returns whether the response is the expected one. */
async function sendRecordedRequest(path) {
  const number = Math.floor(Math.random() * RECORDING_COUNT);
  const response = await sendRequest(url + path, JSON_WORKLOAD, number);
  return response.text === buildResponseBody(JSON_WORKLOAD, number);
}

/** Opens a request on a new connection, and destroys the connection when `action(outgoing)` resolves. */
async function abortRequest(path, action, options) {
  const outgoing = request(url + path, { agent: false, ...options }).on('error', () => undefined);
  await action(outgoing);
  outgoing.destroy();
  return true;
}

/** Each client performs one iteration, and resolves to whether it received the expected response. */
const CLIENTS = {
  hits: () => sendRecordedRequest('/orders'),
  misses: async () => (await sendRequest(`${url}/orders`, JSON_WORKLOAD, randomUUID())).status === 501,
  'misses on new paths': async () => (await sendPost(`${url}/${randomUUID()}`, 'text/plain', 'x')).status === 501,
  'proxied requests': () => sendRecordedRequest('/live'),
  async 'templated stubs, each with a new token'() {
    const id = randomUUID();
    return (await fetchText(`/people/${id}`, { headers: { authorization: `Bearer ${randomUUID()}` } })).includes(id);
  },
  async 'patched responses'() {
    const id = randomUUID();
    const headers = { 'content-type': JSON_WORKLOAD.contentType, 'x-id': id };
    const body = buildRequestBody(JSON_WORKLOAD, 0);
    const json = JSON.parse(await fetchText('/patched', { method: 'POST', headers, body }));
    return json.id === id && json.lines[0].line === 1;
  },
  async 'tests with a generated value'() {
    const headers = { 'x-wsrec-cassette': randomUUID() };
    const isEchoed = await sendGeneratedValue(wsrec, headers);
    await fetchText('/__wsrec/reset', { method: 'POST', headers });
    return isEchoed;
  },
  streams: async () => (await fetchText('/three')) === 'abc',
  'disconnects during a stream': () =>
    abortRequest('/endless', async (outgoing) => {
      const [response] = await once(outgoing.end(), 'response');
      await once(response, 'data');
    }),
  'disconnects during a delay': () =>
    abortRequest('/slow', async (outgoing) => {
      outgoing.end();
      await sleep(10);
    }),
  'disconnects during an upload'() {
    const sendPartialBody = async (outgoing) => {
      outgoing.write('{');
      await sleep(10);
    };
    return abortRequest('/orders', sendPartialBody, { method: 'POST' });
  },
  'disconnects from the journal event stream': () =>
    abortRequest('/__wsrec/events', async (outgoing) => {
      const [events] = await once(outgoing.end(), 'response');
      // This request causes an event even after the other clients have stopped.
      await Promise.all([once(events, 'data'), fetchText('/three')]);
    }),
  async 'disconnects over HTTP/2'() {
    const session = connect(url);
    const [chunk] = await once(session.request({ ':path': '/endless' }), 'data');
    session.destroy();
    return String(chunk).startsWith('tick');
  },
  async 'disconnects over WebSocket'() {
    const socket = new WebSocket(`${url}/chat`);
    await once(socket, 'open');
    socket.send('hello');
    const [message] = await once(socket, 'message');
    socket.terminate();
    return ['hello', 'tick'].includes(String(message));
  },
  async 'tests with a cassette and a runtime stub'() {
    const cassette = randomUUID();
    const headers = { 'x-wsrec-cassette': cassette };
    const stub = { when: { path: '/runtime' }, replies: [{ body: cassette }, { body: '' }] };
    await fetchText('/__wsrec/stubs', { method: 'POST', headers, body: JSON.stringify(stub) });
    const body = await fetchText('/runtime', { headers });
    await fetchText('/__wsrec/reset', { method: 'POST', headers });
    return body === cassette;
  },
};

function isSocket(descriptor) {
  try {
    return readlinkSync(`/proc/${wsrec.pid}/fd/${descriptor}`).startsWith('socket:');
  } catch {
    // The descriptor was closed after the directory was listed.
    return false;
  }
}
const countOpenSockets = () => readdirSync(`/proc/${wsrec.pid}/fd`).filter(isSocket).length;
const readMemoryMb = () =>
  Math.round(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${wsrec.pid}/status`, 'utf8'))[1] / 1024);

const initialSocketCount = countOpenSockets();
const iterationCounts = Object.fromEntries(Object.keys(CLIENTS).map((name) => [name, 0]));
let isRunning = true;
const clientLoops = Object.entries(CLIENTS).map(async ([name, runIteration]) => {
  while (isRunning) {
    assert(await runIteration(), `The client "${name}" received an unexpected response`);
    // Each disconnect leaves an ephemeral port in TIME_WAIT for a minute.
    if (name.startsWith('disconnects')) await sleep(20);
    iterationCounts[name]++;
  }
});

console.log('| minute | calls | MB | sockets |\n| --- | --- | --- | --- |');
const memorySamples = [];
for (let sampleNumber = 1; sampleNumber <= SAMPLE_COUNT; sampleNumber++) {
  await sleep((DURATION_MINUTES * 60_000) / SAMPLE_COUNT);
  memorySamples.push(readMemoryMb());
  const minute = ((sampleNumber * DURATION_MINUTES) / SAMPLE_COUNT).toFixed(1);
  const callCount = Object.values(iterationCounts).reduce((sum, count) => sum + count);
  console.log(`| ${minute} | ${callCount} | ${memorySamples.at(-1)} | ${countOpenSockets()} |`);
}
isRunning = false;
await Promise.all(clientLoops);
// Wait for the keep-alive timeout to close the idle connections.
await sleep(10_000);

const finalSocketCount = countOpenSockets();
console.log(iterationCounts, `\nSockets before the load: ${initialSocketCount}. After it: ${finalSocketCount}.`);
assert(finalSocketCount <= initialSocketCount, `wsrec leaked ${finalSocketCount - initialSocketCount} sockets`);
const earlierPeakMb = Math.max(...memorySamples.slice(-6, -3));
const finalPeakMb = Math.max(...memorySamples.slice(-3));
assert(finalPeakMb <= MAX_MEMORY_GROWTH * earlierPeakMb, `Memory grew from ${earlierPeakMb} MB to ${finalPeakMb} MB`);
await wsrec.stop();
process.exit();
