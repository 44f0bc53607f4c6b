// Measures what the preload adds to the start of a Node process, and to each request of an application server.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { resolveBenchPath, tempDirectory } from './harness.js';

const START_ROUND_COUNT = 100;
const REQUEST_ROUND_COUNT = 7;
const PRELOAD = `--require "${resolveBenchPath('../dist/preload.cjs')}"`;

/** An application that makes one call for each request. It prints the CPU time of the process, in µs for each. */
const APPLICATION = `
  import { once } from 'node:events';
  import http from 'node:http';
  const agent = new http.Agent({ keepAlive: true });
  const sendRequest = (port, headers) =>
    new Promise((resolve) => http.get({ host: '127.0.0.1', port, agent, headers }, (r) => r.resume().on('end', resolve)));
  const service = http.createServer((_, response) => response.end()).listen(0, '127.0.0.1');
  const application = http.createServer(async (_, response) => {
    await sendRequest(service.address().port);
    response.end();
  });
  await once(application.listen(0, '127.0.0.1'), 'listening');
  const headers = { [process.argv[2]]: 'shop.spec.js%20%3E%20buys' };
  const sendRequests = async (count) => {
    for (let i = 0; i < count; i++) await sendRequest(application.address().port, headers);
  };
  await sendRequests(3000);
  const startUsage = process.cpuUsage();
  await sendRequests(5000);
  const { user, system } = process.cpuUsage(startUsage);
  console.log((user + system) / 5000);
  process.exit();`;

const runNode = (args, env) => execFileSync(process.execPath, args, { env, encoding: 'utf8' });

/** Prints the lowest result of each case. The rounds alternate between the cases, since the machine's speed varies. */
function printMinimums(unit, roundCount, cases) {
  const rounds = Array.from({ length: roundCount }, () => Object.values(cases).map((measure) => measure()));
  for (const [i, name] of Object.keys(cases).entries()) {
    const minimum = Math.min(...rounds.map((results) => results[i]));
    assert(minimum > 0);
    console.log(`| ${name} | ${minimum.toFixed(1)} ${unit} |`);
  }
}

const emptyFile = join(tempDirectory, 'empty.cjs');
const applicationFile = join(tempDirectory, 'application.mjs');
writeFileSync(emptyFile, '');
writeFileSync(applicationFile, APPLICATION);

function measureStart(env) {
  const startTime = performance.now();
  runNode([emptyFile], env);
  return performance.now() - startTime;
}
const measureRequest = (header, env) => Number(runNode([applicationFile, header], env));
const preloadEnv = { NODE_OPTIONS: PRELOAD, WSREC_URL: 'http://127.0.0.1:1', WSREC_SERVER_REGISTRY: tempDirectory };
const inheritance = JSON.stringify({ cassette: 'test', environment: preloadEnv });

console.log('| case | time |\n| --- | --- |');
printMinimums('ms', START_ROUND_COUNT, {
  'start, without the preload': () => measureStart({}),
  'start, with it': () => measureStart(preloadEnv),
  "start, as a test's child": () => measureStart({ ...preloadEnv, WSREC_INHERITANCE: inheritance }),
});
printMinimums('µs', REQUEST_ROUND_COUNT, {
  'request, without the preload': () => measureRequest('x-other', {}),
  'request with no name': () => measureRequest('x-other', preloadEnv),
  'request with a name': () => measureRequest('x-wsrec-context', preloadEnv),
});
