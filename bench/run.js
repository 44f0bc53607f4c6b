// Measures wsrec, its peers and a bare server, and prints Markdown. `--chart` also redraws the chart in the manual.
//
// BENCH_ONLY=regex       measures only the ratios and the servers whose row matches
// BENCH_AGAINST=path     measures only replay, side by side with the bin/wsrec.js of another built checkout
// BENCH_ROUNDS=11        the number of samples of each measurement
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join, resolve } from 'node:path';
import { renderChart } from './chart.js';
import { measureGrpcRate } from './grpc-load.js';
import { findFreePort, resolveBenchPath, startServer, startWsrec, tempDirectory, WSREC_BIN } from './harness.js';
import { installPeers, PEERS } from './peers.js';
import {
  buildResponseBody,
  createStubs,
  GENERATED_WORKLOAD,
  JSON_WORKLOAD,
  sendAllRequests,
  sendPost,
  sendRequest,
  SOAP_WORKLOAD,
  startUpstream,
} from './workload.js';
import { measureHttpRate } from './wrk.js';

const ROUND_COUNT = Number(process.env.BENCH_ROUNDS ?? 11);
const ROW_FILTER = new RegExp(process.env.BENCH_ONLY ?? '', 'i');
const BASELINE_BIN = process.env.BENCH_AGAINST && resolve(process.env.BENCH_AGAINST);
const SAMPLE_SECONDS = 1;
const WARM_UP_SECONDS = 2;
const REPLAY_WARM_UP_SECONDS = 4;

const shouldDrawChart = process.argv.includes('--chart');
const isFullRun = !process.env.BENCH_ONLY && !BASELINE_BIN;
assert(isFullRun || !shouldDrawChart, '--chart cannot be combined with BENCH_ONLY or BENCH_AGAINST');
// Loading these certificates adds a constant to every Node process's launch time, which would understate the ratios.
delete process.env.NODE_EXTRA_CA_CERTS;

const samples = {};
const peakMemoryMb = {};

function addSample(name, value) {
  samples[name] ??= [];
  samples[name].push(value);
}

const getMedian = (name) => samples[name].toSorted((a, b) => a - b)[samples[name].length >> 1];
const getLastSample = (name) => samples[name].at(-1);
const getPeakMemory = (name) => peakMemoryMb[name];

const formatNumber = (value) => Number(value.toPrecision(3)).toLocaleString('en');
const formatPercent = (value) => `${Math.round(100 * value)}%`;
const formatFactor = (value) => `${value.toFixed(value < 20 ? 1 : 0)} times`;

function formatMedianAndRange(name) {
  const range = `${formatNumber(Math.min(...samples[name]))} to ${formatNumber(Math.max(...samples[name]))}`;
  return `${formatNumber(getMedian(name))} (${range})`;
}

/** Divides the value of the first measurement by the largest value of the others. */
const computeRatio = ([name, ...otherNames], getValue) => getValue(name) / Math.max(...otherNames.map(getValue));
const toRatioKey = (names) => `ratio ${names.join()}`;
// A shared machine's speed drifts, so each round computes its own ratio from consecutive samples.
const addRatioSample = (names) => addSample(toRatioKey(names), computeRatio(names, getLastSample));

/** Returns the median of the per-round ratios or, if there are none, the ratio of the medians. */
const getMedianRatio = (names) =>
  samples[toRatioKey(names)] ? getMedian(toRatioKey(names)) : computeRatio(names, getMedian);

const listPeerNames = (count) => Object.keys(PEERS).map((name) => `${name} ${count}`);
const definePercentage = (label, names) => ({ label, names, format: formatPercent });
const defineFactor = (label, names) => ({ label, names, format: formatFactor });
const defineMemoryFactor = (label, names) => ({ ...defineFactor(label, names), isMemory: true });

/** The rows of the summary table. Each compares the first of its measurements with the others. */
const RATIOS = [
  definePercentage('JSON replay at 10,000 recordings, of the bare server', ['JSON 10000', 'bare']),
  definePercentage('the same at 100,000', ['JSON 100000', 'bare']),
  definePercentage('SOAP replay at 10,000', ['SOAP 10000', 'bare']),
  definePercentage('the same with two XPath keys', ['SOAP keys', 'bare']),
  definePercentage('static responses of 10,000 stubs', ['static stubs 10000', 'bare']),
  definePercentage('templated responses of 10,000 stubs', ['templated stubs 10000', 'bare']),
  definePercentage('10,000 recordings with a generated value each, of plain ones', ['generated 10000', 'JSON 10000']),
  defineFactor('against the fastest peer at 10', ['JSON 10', ...listPeerNames(10)]),
  defineFactor('against the fastest peer at 1,000', ['JSON 1000', ...listPeerNames(1000)]),
  defineFactor('launch with no database at 100, against the bare server', ['launch JSON 100', 'launch bare']),
  defineFactor('launch at 10,000 JSON', ['launch JSON 10000', 'launch bare']),
  defineFactor('a bare server that only reads and parses those files', ['launch reader', 'launch bare']),
  defineFactor('launch at 10,000 SOAP', ['launch SOAP 10000', 'launch bare']),
  defineFactor('launch at 100,000, against 10,000', ['launch JSON 100000', 'launch JSON 10000']),
  defineMemoryFactor('peak memory at 10,000, against the bare server', ['JSON 10000', 'bare']),
  defineMemoryFactor('peak memory at 100,000', ['JSON 100000', 'bare']),
  defineFactor('an explained miss at 10,000, against a hit', ['JSON 10000', 'miss']),
  definePercentage('`TRANSPARENT`, of a plain http-proxy-3 forwarder', ['TRANSPARENT', 'forwarder']),
  definePercentage('`RECORD`, each request new', ['RECORD', 'forwarder']),
  definePercentage('a plain forwarder that only writes each response to a file', ['saver', 'forwarder']),
  definePercentage('gRPC unary replay at 1,000, of a grpc-js server', ['gRPC', 'grpc-js']),
  defineFactor('a JSON body 10 times as large', ['json 10000', 'json 1000']),
  defineFactor('10 times the XML siblings, under an XPath predicate', ['xml 10000', 'xml 1000']),
];

const REPLAY_MEASUREMENT = /^(JSON \d+|SOAP \w+|generated \d+|miss)$/;

/** Whether the environment selects the measurement `name`, directly or through the label of a ratio. */
function isSelected(name) {
  if (BASELINE_BIN && !REPLAY_MEASUREMENT.test(name)) return false;
  return ROW_FILTER.test(name) || RATIOS.some(({ label, names }) => ROW_FILTER.test(label) && names.includes(name));
}

const JSON_COUNTS = [10, 100, 1000, 10_000, 100_000];
const DATASETS = {
  ...Object.fromEntries(JSON_COUNTS.map((count) => [`JSON ${count}`, { workload: JSON_WORKLOAD, count }])),
  'SOAP 10000': { workload: SOAP_WORKLOAD, count: 10_000 },
  'generated 10000': { workload: GENERATED_WORKLOAD, count: 10_000 },
};

const toBaselineName = (name) => `${name}, baseline`;
const CURRENT_CHECKOUT = { bin: WSREC_BIN, qualifyName: (name) => name };
const CHECKOUTS = [CURRENT_CHECKOUT];
if (BASELINE_BIN) CHECKOUTS.push({ bin: BASELINE_BIN, qualifyName: toBaselineName });

const startNodeServer = (script, ...args) =>
  startServer([process.execPath, resolveBenchPath(`servers/${script}`), ...args]);
const startBareServer = () => startNodeServer('bare.cjs', buildResponseBody(JSON_WORKLOAD, 0));
const startReaderServer = (directory) =>
  startNodeServer('reader.cjs', buildResponseBody(JSON_WORKLOAD, 0), join(directory, 'POST_orders'));

const upstream = await startUpstream();
const recordedDirectories = new Set();
const servedDirectories = new Set();

/**
 * Returns the recordings directory of a dataset, which each checkout records on first use. Deletes the index database,
 * so that the next launch rebuilds it, unless a running server uses it.
 */
async function prepareDataset(datasetName, { bin, qualifyName } = CURRENT_CHECKOUT) {
  const { workload, count } = DATASETS[datasetName];
  const directory = qualifyName(datasetName);
  if (!recordedDirectories.has(directory)) {
    console.error(`Recording ${directory}`);
    const wsrec = await startWsrec(['record', '--upstream', upstream.url, '--dir', directory], bin);
    await sendAllRequests(wsrec.url, workload, count);
    await wsrec.stop();
    if (workload.getUuid) markGeneratedValues(join(tempDirectory, directory), workload);
    recordedDirectories.add(directory);
  }
  if (!servedDirectories.has(directory))
    rmSync(join(tempDirectory, directory, '.wsrec'), { recursive: true, force: true });
  return directory;
}

/** Lists each recording's UUID under `generated`, as a learning run would. */
function markGeneratedValues(directory, { getUuid }) {
  for (const name of readdirSync(directory, { recursive: true }).filter((path) => /^[^.].*\.json$/.test(path))) {
    const text = readFileSync(join(directory, name), 'utf8');
    const { exchanges, ...metadata } = JSON.parse(text);
    const generated = [getUuid(Number(/customer-(\d+)/.exec(text)[1]))];
    writeFileSync(join(directory, name), JSON.stringify({ ...metadata, generated, exchanges }, null, 2));
  }
}

const LAUNCH_TARGETS = [
  { name: 'bare', start: startBareServer },
  { name: 'reader', datasetName: 'JSON 10000', start: startReaderServer },
  ...['JSON 100', 'JSON 10000', 'JSON 100000', 'SOAP 10000'].map((name) => ({
    name,
    datasetName: name,
    start: (directory) => startWsrec(['serve', '--dir', directory]),
  })),
].filter(({ name }) => isSelected(`launch ${name}`));

for (let round = 0; round < ROUND_COUNT; round++) {
  for (const { name, datasetName, start } of LAUNCH_TARGETS) {
    const workload = DATASETS[datasetName]?.workload ?? JSON_WORKLOAD;
    const directory = datasetName && (await prepareDataset(datasetName));
    console.error(`Launching ${name}`);
    const startTime = performance.now();
    const server = await start(directory);
    const { text } = await sendRequest(`${server.url}/orders`, workload, 0);
    assert(text === buildResponseBody(workload, 0), `Unexpected first response from ${name}: ${text.slice(0, 300)}`);
    addSample(`launch ${name}`, performance.now() - startTime);
    await server.stop();
  }
  for (const { names } of RATIOS)
    if (names.every((name) => name.startsWith('launch') && samples[name])) addRatioSample(names);
}

/** Verifies the responses to ten random requests, whose whitespace differs from that of every recording. */
async function verifyResponses({ url }, workload, count) {
  for (let index = 0; index < 10; index++) {
    const number = Math.floor(Math.random() * count);
    const path = workload.hasUniquePaths ? `/orders/${number}` : '/orders';
    const { text } = await sendRequest(url + path, workload, number, '\n'.repeat(14));
    // talkback pretty-prints JSON.
    const body = text.startsWith('{\n') ? JSON.stringify(JSON.parse(text)) : text;
    assert(body === buildResponseBody(workload, number), `Unexpected response from ${url}: ${text.slice(0, 300)}`);
  }
}

/** The servers under load, by name. `measureRate(seconds)` returns a server's requests per second. */
const targets = new Map();

async function addTarget(name, server, workload, options, warmUpSeconds = WARM_UP_SECONDS) {
  console.error(`Warming up ${name}`);
  const hasKnownResponses = options.count > 0 && !options.expectMisses && !options.hasConstantResponse;
  if (hasKnownResponses) await verifyResponses(server, workload, options.count);
  let firstNumber = 0;
  const measureRate = (seconds) => {
    // With a count of 0, each run of wrk needs request numbers that no earlier run has used.
    if (options.count === 0) firstNumber += 1e7;
    return measureHttpRate(server.url, workload, { ...options, seconds, firstNumber });
  };
  await measureRate(warmUpSeconds);
  targets.set(name, { server, measureRate });
}

const supportsLearning = (bin) => execFileSync(process.execPath, [bin, 'serve', '--help']).includes('--learn');

/** Adds a target that replays the dataset for each checkout. */
async function addReplayTargets(name, datasetName, workload, options, flags = []) {
  if (!isSelected(name)) return;
  for (const checkout of CHECKOUTS) {
    const { bin, qualifyName } = checkout;
    // A version without generated values would miss every request.
    if (workload.getUuid && !supportsLearning(bin)) continue;
    const directory = await prepareDataset(datasetName, checkout);
    servedDirectories.add(directory);
    const wsrec = await startWsrec(['serve', '--dir', directory, ...flags], bin);
    if (workload.getUuid) {
      // The first request with each UUID binds it, which is measured separately from replay.
      const startTime = performance.now();
      await sendAllRequests(wsrec.url, workload, options.count);
      addSample(qualifyName(`binding ${options.count} values`), performance.now() - startTime);
    }
    await addTarget(qualifyName(name), wsrec, workload, options, REPLAY_WARM_UP_SECONDS);
  }
}

const bareServer = await startBareServer();
if (isSelected('bare')) await addTarget('bare', bareServer, JSON_WORKLOAD, { count: 10, hasConstantResponse: true });

// The load repeats each request, which a trace would reject for a write.
writeFileSync(join(tempDirectory, 'reads.yaml'), 'operations:\n  POST /orders:\n    writes: false');
for (const [name, { workload, count }] of Object.entries(DATASETS)) {
  const flags = workload.getUuid ? ['--config', 'reads.yaml'] : [];
  await addReplayTargets(name, name, workload.replayWorkload ?? workload, { count }, flags);
}

writeFileSync(join(tempDirectory, 'keys.yaml'), 'operations:\n  GetQuote:\n    key: [//symbol, //currency]');
await addReplayTargets('SOAP keys', 'SOAP 10000', SOAP_WORKLOAD, { count: 10_000 }, ['--config', 'keys.yaml']);

const unrecordedWorkload = { ...JSON_WORKLOAD, template: JSON_WORKLOAD.template.replace('gold', 'lead') };
await addReplayTargets('miss', 'JSON 10000', unrecordedWorkload, { count: 10_000, expectMisses: true });

for (const kind of ['static', 'templated']) {
  const name = `${kind} stubs 10000`;
  if (!isSelected(name)) continue;
  writeFileSync(join(tempDirectory, `${kind}.json`), JSON.stringify(createStubs(10_000, kind === 'templated')));
  writeFileSync(join(tempDirectory, `${kind}.yaml`), `include: ${kind}.json`);
  const startTime = performance.now();
  const wsrec = await startWsrec(['serve', '--dir', 'none', '--config', `${kind}.yaml`]);
  addSample(`launch ${name}`, performance.now() - startTime);
  await addTarget(name, wsrec, { ...JSON_WORKLOAD, hasUniquePaths: true }, { count: 10_000 }, REPLAY_WARM_UP_SECONDS);
}

let redis;
if (isSelected('JSON 1000 with Redis')) {
  const command = ['redis-server', '--port', await findFreePort(), '--bind', '127.0.0.1', '--save', ''];
  redis = await startServer(command, /port=(\d+)[^]*Ready to accept/);
  const directory = await prepareDataset('JSON 1000');
  const replica = await startWsrec(['serve', '--dir', directory, '--state', redis.url.replace('http', 'redis')]);
  await addTarget('JSON 1000 with Redis', replica, JSON_WORKLOAD, { count: 1000 }, REPLAY_WARM_UP_SECONDS);
}

const FORWARDERS = {
  forwarder: () => startNodeServer('forwarder.js', bareServer.url),
  saver: () => startNodeServer('saver.js', bareServer.url),
  TRANSPARENT: () => startWsrec(['proxy', '--upstream', bareServer.url]),
  RECORD: () => startWsrec(['record', '--upstream', bareServer.url, '--dir', 'new']),
};
for (const [name, start] of Object.entries(FORWARDERS))
  if (isSelected(name)) await addTarget(name, await start(), JSON_WORKLOAD, { count: 0 });

for (const [peerName, peer] of Object.entries(PEERS)) {
  for (const count of [10, 1000]) {
    const name = `${peerName} ${count}`;
    if (!isSelected(name)) continue;
    installPeers();
    const directory = join(tempDirectory, `${peerName}-${count}`);
    await peer.record(directory, upstream.url, count);
    const server = await peer.replay(directory, upstream.url);
    // With 16 connections, a slow peer would still be processing queued requests during the next target's sample.
    const connections = count > 10 ? 4 : 16;
    await addTarget(name, server, JSON_WORKLOAD, { count, connections }, peer.warmUpSeconds);
  }
}

if (isSelected('gRPC') || isSelected('grpc-js')) {
  const protoPath = resolveBenchPath('orders.proto');
  const grpcServer = await startNodeServer('grpc.js', protoPath);
  const recorder = await startWsrec(['record', '--upstream', grpcServer.url, '--dir', 'grpc', '--proto', protoPath]);
  await measureGrpcRate(recorder.url, 1000);
  await recorder.stop();
  const servers = { 'grpc-js': grpcServer, gRPC: await startWsrec(['serve', '--dir', 'grpc']) };
  for (const [name, server] of Object.entries(servers)) {
    const measureRate = (seconds) => measureGrpcRate(server.url, 1000, seconds);
    await measureRate(WARM_UP_SECONDS);
    targets.set(name, { server, measureRate });
  }
}

const targetNames = [...targets.keys()];
const comparisons = [
  ...RATIOS.filter(({ isMemory }) => !isMemory).map(({ names }) => names),
  ...targetNames.map((name) => [name, toBaselineName(name)]),
].filter((names) => names.every((name) => targets.has(name)));
const standaloneNames = targetNames.filter((name) => !comparisons.flat().includes(name));
const sampleRate = async (name) => addSample(name, await targets.get(name).measureRate(SAMPLE_SECONDS));

for (let round = 1; round <= ROUND_COUNT; round++) {
  console.error(`Round ${round} of ${ROUND_COUNT}`);
  for (const names of comparisons) {
    for (const name of names) await sampleRate(name);
    addRatioSample(names);
  }
  for (const name of standaloneNames) await sampleRate(name);
}
for (const [name, { server }] of targets) peakMemoryMb[name] = server.getPeakMemoryMb();
// The bare server is also the upstream for the large bodies below.
for (const { server } of targets.values()) if (server !== bareServer) await server.stop();
await redis?.stop();

const TREE_QUERIES = {
  'first request': '',
  'a page of children': '?node=0&offset=5000',
  'a search': '?search=customer-99',
};
if (isSelected('tree')) {
  console.error('Querying the tree');
  const wsrec = await startWsrec(['serve', '--dir', await prepareDataset('JSON 10000')]);
  for (const [label, query] of Object.entries(TREE_QUERIES)) {
    const startTime = performance.now();
    const response = await fetch(`${wsrec.url}/__wsrec/tree${query}`);
    assert((await response.json()).leaves > 0, `GET /__wsrec/tree${query} returned no leaves`);
    addSample(`tree ${label}`, performance.now() - startTime);
  }
  await wsrec.stop();
}

const LARGE_BODY_BUILDERS = {
  json: (itemCount) => JSON.stringify(Array.from({ length: itemCount }, (_, n) => ({ n, name: `item ${n}` }))),
  xml: (itemCount) =>
    `<list>${Array.from({ length: itemCount }, (_, n) => `<item n="${n}">item</item>`).join('')}</list>`,
};
const LARGE_BODY_WARM_UP_ROUNDS = 4;
const largeBodyFormats = Object.keys(LARGE_BODY_BUILDERS).filter(
  (format) => isSelected(`${format} 1000`) || isSelected(`${format} 10000`),
);

async function sendLargeBodies(args, roundCount) {
  console.error(`Sending large bodies: ${args[0]}`);
  const wsrec = await startWsrec([...args, '--dir', 'large-bodies', '--config', 'siblings.yaml']);
  for (let round = 0; round < roundCount; round++) {
    for (const format of largeBodyFormats) {
      for (const itemCount of [1000, 10_000]) {
        const body = LARGE_BODY_BUILDERS[format](itemCount);
        const startTime = performance.now();
        const { status } = await sendPost(`${wsrec.url}/${format}`, 'text/plain', body);
        assert(status === 200, `POST /${format} with ${itemCount} items returned status ${status}`);
        if (round >= LARGE_BODY_WARM_UP_ROUNDS) addSample(`${format} ${itemCount}`, performance.now() - startTime);
      }
    }
  }
  await wsrec.stop();
}

if (largeBodyFormats.length > 0) {
  writeFileSync(join(tempDirectory, 'siblings.yaml'), 'operations:\n  POST /xml:\n    key: ["//item[@n > 0]"]');
  await sendLargeBodies(['record', '--upstream', bareServer.url], 1);
  await sendLargeBodies(['serve'], 15);
}

function printTable(header, rows) {
  if (rows.length === 0) return;
  console.log([header, header.map(() => '---'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n'), '\n');
}

assert(Object.keys(samples).length > 0, `No row matches ${ROW_FILTER}`);
console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}, ${ROUND_COUNT} rounds.\n`);
printTable(
  ['measure', 'result'],
  RATIOS.filter(({ names }) => names.every((name) => samples[name])).map(({ label, names, format, isMemory }) => [
    label,
    format(isMemory ? computeRatio(names, getPeakMemory) : getMedianRatio(names)),
  ]),
);
printTable(
  ['requests per second', 'this checkout', 'baseline', 'this checkout, of the baseline'],
  targetNames
    .filter((name) => samples[toBaselineName(name)])
    .map((name) => [
      name,
      formatMedianAndRange(name),
      formatMedianAndRange(toBaselineName(name)),
      formatPercent(getMedianRatio([name, toBaselineName(name)])),
    ]),
);
printTable(
  ['server and recordings', 'requests per second', 'peak MB'],
  targetNames.map((name) => [name, formatMedianAndRange(name), Math.round(peakMemoryMb[name])]),
);

/** The title of each table of durations, by the prefix of its measurements' names. */
const DURATION_TABLES = {
  launch: 'launch to first response',
  binding: 'the first request with each generated value',
  tree: "the dashboard's tree at 10,000",
};
for (const [prefix, title] of Object.entries(DURATION_TABLES)) {
  const names = Object.keys(samples).filter((name) => name.startsWith(prefix));
  printTable(
    [title, 'ms'],
    names.map((name) => [
      name.slice(prefix.length + 1),
      samples[name].length > 1 ? formatMedianAndRange(name) : formatNumber(getMedian(name)),
    ]),
  );
}

if (shouldDrawChart) {
  const listPoints = (name, counts) => counts.map((count) => ({ count, rate: getMedian(`${name} ${count}`) }));
  const series = {
    'bare server': [10, 100_000].map((count) => ({ count, rate: getMedian('bare') })),
    wsrec: listPoints('JSON', JSON_COUNTS),
    ...Object.fromEntries(Object.keys(PEERS).map((name) => [name, listPoints(name, [10, 1000])])),
  };
  writeFileSync(resolveBenchPath('../docs/reference/performance.svg'), renderChart(series));
}
process.exit();
