// Records and replays on the running Node version, with an installation that has no better-sqlite3 binary.
// try-install.js runs it as: node try-node.js INSTALL_DIRECTORY DRIVER_BUNDLE
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { startStoreService } from '../examples/store-service.js';
import { CONTRACT } from '../test/support/sqlite-contract.js';

const [installDirectory, driverPath] = process.argv.slice(2);
const projectDirectory = mkdtempSync(join(installDirectory, '..', 'project-'));
const cloneDirectory = mkdtempSync(join(installDirectory, '..', 'clone-'));
const runProgram = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd, timeout: 60_000 });
async function runWsrec(cwd, ...args) {
  const output = await runProgram(
    cwd,
    process.execPath,
    join(installDirectory, 'node_modules/wsrec/bin/wsrec.js'),
    ...args,
  );
  assert.doesNotMatch(output.stderr, /experimental/i);
  return output;
}

const { loadNodeSqlite } = await import(pathToFileURL(driverPath));
for (const [, check] of CONTRACT) check(loadNodeSqlite());

const suiteArgs = ['--', process.execPath, fileURLToPath(new URL('../examples/store-suite.js', import.meta.url))];
const service = await startStoreService();
await runWsrec(projectDirectory, 'record', '--learn', '--upstream', service.url, ...suiteArgs);
await service.close();

// Node versions differ in how they handle an Upgrade header and the proxy environment variables.
const echoServer = createServer(async (request, response) => response.end(request.url + (await text(request))));
await once(echoServer.listen(0, '127.0.0.1'), 'listening');
const url = `http://127.0.0.1:${echoServer.address().port}`;
const NODE_CLIENT_SCRIPT = `
  require('http').get('${url}/get', { agent: new (require('http').Agent)() }, async (response) => {
    console.log(String(await response.toArray()), await (await fetch('${url}/fetch')).text());
  });`;
const shellScript = 'curl -sS --http2 -d + $WSREC_URL/h2c $WSREC_URL/again && "$0" -e "$1"';
const clientArgs = ['--forward', '--', 'sh', '-c', shellScript, process.execPath, NODE_CLIENT_SCRIPT];
const EXPECTED_OUTPUT = '/h2c+/again+/get /fetch\n';
assert.equal((await runWsrec(projectDirectory, 'record', '--upstream', url, ...clientArgs)).stdout, EXPECTED_OUTPUT);
echoServer.close();

const runGit = (...args) =>
  runProgram(projectDirectory, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.com', ...args);
await runGit('init');
await runGit('add', '.');
await runGit('commit', '--no-gpg-sign', '-m', 'Record');
await runGit('clone', '.', cloneDirectory);
assert.match((await runWsrec(cloneDirectory, 'serve', ...suiteArgs)).stderr, /7 requests: 7 replayed/);
assert.equal((await runWsrec(cloneDirectory, 'serve', ...clientArgs)).stdout, EXPECTED_OUTPUT);
console.log(
  `Installed with no scripts, on Node ${process.versions.node}: node:sqlite passes the contract tests, and a clone replays.`,
);
