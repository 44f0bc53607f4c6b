// Measures how cost scales, by running each scenario at a typical size and at ten times that, and the cost of very
// large bodies.
//
// BENCH_ONLY=regex   measures only the rows that match
import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { WebSocket, WebSocketServer } from 'ws';
import { startWsrec, tempDirectory } from './harness.js';

const ROW_FILTER = new RegExp(process.env.BENCH_ONLY ?? '', 'i');
const CLOCK_TICK_MS = 10;
const LARGE_BODY = randomBytes(65 << 20);

let pollCount = 0;
/** JSON responses by first path segment. Each function receives the request body and the second segment. */
const ROUTES = {
  poll: () => ({ progress: ++pollCount }),
  secrets: (_, count) => Array.from({ length: count }, () => ({ access_token: randomBytes(24).toString('hex') })),
  things: (_, name) => ({ name }),
  ok: (body) => ({ size: body.length }),
};
const upstream = createServer(async (incoming, response) => {
  const [, route, parameter] = incoming.url.split('/');
  const body = await buffer(incoming);
  if (route === 'large') response.end(LARGE_BODY);
  else response.setHeader('Content-Type', 'application/json').end(JSON.stringify(ROUTES[route](body, parameter)));
});
new WebSocketServer({ server: upstream }).on('connection', (socket) =>
  socket.on('message', (data) => socket.send(`${data}`)),
);
await once(upstream.listen(0, '127.0.0.1'), 'listening');
const RECORD_ARGS = ['record', '--upstream', `http://127.0.0.1:${upstream.address().port}`];
const LEARN_ARGS = ['serve', '--learn'];
const SERVE_ARGS = ['serve'];

async function sendRequest(url, options) {
  const response = await fetch(url, options);
  await response.arrayBuffer();
  assert(response.status === 200, `${url} returned status ${response.status}`);
}

async function repeatAction(count, action) {
  for (let index = 0; index < count; index++) await action(index);
}

/** Reads a process's cumulative CPU time, which other load on the machine does not inflate, and its bytes written. */
function readUsage({ pid }) {
  const [userTicks, systemTicks] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(13, 15).map(Number);
  return {
    cpuMs: CLOCK_TICK_MS * (userTicks + systemTicks),
    bytesWritten: Number(/wchar: (\d+)/.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))[1]),
  };
}

/** Returns the total CPU time of the child processes that have exited. */
function readChildCpuMs() {
  const [userTicks, systemTicks] = readFileSync('/proc/self/stat', 'utf8').split(' ').slice(15, 17).map(Number);
  return CLOCK_TICK_MS * (userTicks + systemTicks);
}

/**
 * Starts wsrec with `args` on `directory`, and returns the resources that it uses during `runClient(url)`. `totalCpuMs`
 * includes the launch, which loads traces, and the exit, which writes them.
 */
async function measureCost(args, directory, runClient) {
  const childCpuMs = readChildCpuMs();
  const wsrec = await startWsrec([...args, '--dir', directory]);
  await fetch(`${wsrec.url}/ok`);
  const usageBefore = readUsage(wsrec);
  await runClient(wsrec.url);
  const usageAfter = readUsage(wsrec);
  const peakMemoryMb = Math.round(wsrec.getPeakMemoryMb());
  await wsrec.stop();
  return {
    cpuMs: Math.max(usageAfter.cpuMs - usageBefore.cpuMs, CLOCK_TICK_MS),
    bytesWritten: usageAfter.bytesWritten - usageBefore.bytesWritten,
    peakMemoryMb,
    totalCpuMs: readChildCpuMs() - childCpuMs,
  };
}

async function runConversation(url, count) {
  const socket = new WebSocket(url.replace('http', 'ws'));
  await once(socket, 'open');
  await repeatAction(count, (n) => {
    socket.send(JSON.stringify({ n }));
    return once(socket, 'message');
  });
  socket.close();
  await once(socket, 'close');
  await fetch(`${url}/__wsrec/requests?count=2`);
}

const createAndReadResources = (url, count) =>
  repeatAction(count, async () => {
    const resourceUrl = `${url}/things/${randomUUID()}`;
    await sendRequest(resourceUrl, { method: 'PUT' });
    await sendRequest(resourceUrl);
  });

/**
 * Returns a client that runs tests with the same first request and distinct second requests. Every tenth test has no
 * second request, so on replay a test that omits its own is indistinguishable from those.
 *
 * @param getTestNumber maps an index in the replay to the test to run, or to `undefined` to omit the second request
 */
const createCommonPrefixClient = (getTestNumber) => (url, count, isReplay) =>
  repeatAction(count, async (index) => {
    const resourceUrl = `${url}/things/${randomUUID()}`;
    const testNumber = isReplay ? getTestNumber(index, count) : index;
    const hasSecondRequest = testNumber !== undefined && testNumber % 10 !== 5;
    await sendRequest(resourceUrl, { method: 'PUT' });
    if (hasSecondRequest) await sendRequest(`${resourceUrl}/part-${testNumber}`, { method: 'PUT' });
    await sendRequest(resourceUrl, { method: 'DELETE' });
  });

const SCENARIOS = {
  'responses in one leaf': {
    baseCount: 100,
    runClient: (url, count) => repeatAction(count, () => sendRequest(`${url}/poll`)),
  },
  'messages in one conversation': { baseCount: 500, runClient: runConversation },
  cassettes: {
    baseCount: 200,
    runClient: (url, count) =>
      repeatAction(count, (index) => sendRequest(`${url}/ok`, { headers: { 'x-wsrec-cassette': index } })),
  },
  'generated values': { baseCount: 100, runClient: createAndReadResources, needsLearning: true },
  'tests with a common prefix, some truncated': {
    baseCount: 100,
    runClient: createCommonPrefixClient((index) => (index % 10 === 0 ? undefined : index)),
    needsLearning: true,
  },
  'the same, replayed in reverse order': {
    baseCount: 100,
    runClient: createCommonPrefixClient((index, count) => count - 1 - index),
    needsLearning: true,
  },
  'secrets in one response': { baseCount: 1000, runClient: (url, count) => sendRequest(`${url}/secrets/${count}`) },
};

async function measureScenario(name, { runClient, needsLearning }, count) {
  const measurePhase = (args) =>
    measureCost(args, `${name} ${count}`, (url) => runClient(url, count, args === SERVE_ARGS));
  const costs = { record: await measurePhase(RECORD_ARGS) };
  if (needsLearning) costs.learn = await measurePhase(LEARN_ARGS);
  costs.replay = await measurePhase(SERVE_ARGS);
  console.error(name, count, JSON.stringify(costs));
  return costs;
}

const idleCost = await measureCost(RECORD_ARGS, 'idle', () => undefined);
/** Sums the CPU time of a scenario's processes, without that which an idle process takes. */
const sumCpuMs = (costs) => Object.values(costs).reduce((sum, cost) => sum + cost.totalCpuMs - idleCost.totalCpuMs, 0);

console.log('| ten times the | from | recording | bytes written | replay | launch to exit |');
console.log('| --- | --- | --- | --- | --- | --- |');
for (const [name, scenario] of Object.entries(SCENARIOS)) {
  if (!ROW_FILTER.test(name)) continue;
  const baseCosts = await measureScenario(name, scenario, scenario.baseCount);
  const scaledCosts = await measureScenario(name, scenario, 10 * scenario.baseCount);
  const factors = [
    scaledCosts.record.cpuMs / baseCosts.record.cpuMs,
    scaledCosts.record.bytesWritten / baseCosts.record.bytesWritten,
    scaledCosts.replay.cpuMs / baseCosts.replay.cpuMs,
    sumCpuMs(scaledCosts) / sumCpuMs(baseCosts),
  ].map((factor) => `${factor.toFixed(1)} times`);
  console.log(`| ${name} | ${scenario.baseCount.toLocaleString('en')} | ${factors.join(' | ')} |`);
}

const OBJECT_ITEM = '{"id":1024,"name":"Example Trading Ltd","active":true,"note":"Leave it with the front desk"}';
const LARGE_ARRAYS = {
  '4 MB of zeros': { item: '0', megabytes: 4 },
  '15 MB of zeros': { item: '0', megabytes: 15 },
  '9 MB of objects, just within `parseFields`': { item: OBJECT_ITEM, megabytes: 9 },
  '15 MB of objects': { item: OBJECT_ITEM, megabytes: 15 },
};
const buildJsonArray = ({ item, megabytes }) =>
  `[${Array(Math.floor((megabytes * 1e6) / (item.length + 1))).fill(item)}]`;

console.log('\n| JSON array as a request, recorded | peak memory | CPU time |\n| --- | --- | --- |');
for (const [name, array] of Object.entries(LARGE_ARRAYS)) {
  if (!ROW_FILTER.test(name)) continue;
  const options = { method: 'POST', headers: { 'content-type': 'application/json' }, body: buildJsonArray(array) };
  const { peakMemoryMb, cpuMs } = await measureCost(RECORD_ARGS, name, (url) => sendRequest(`${url}/ok`, options));
  console.log(`| ${name} | ${peakMemoryMb} MB | ${cpuMs} ms |`);
}

if (ROW_FILTER.test('same body')) {
  const directory = join(tempDirectory, 'same-body');
  await measureCost(RECORD_ARGS, directory, (url) => repeatAction(3, (index) => sendRequest(`${url}/large/${index}`)));
  const bodyFiles = readdirSync(directory, { recursive: true }).filter((name) => name.includes('.body.'));
  const totalBytes = bodyFiles.reduce((sum, name) => sum + statSync(join(directory, name)).size, 0);
  console.log(`\nThe same body of 65 MB in three exchanges takes ${Math.round(totalBytes / 2 ** 20)} MB.`);
}
upstream.close().closeAllConnections();
