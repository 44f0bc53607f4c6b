// Installs the package as users do, from the `npm pack` tarball, and smoke-tests the installation.
// With `--git` it also installs from git, which takes a minute more, since that installs the development dependencies.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'esbuild';

const NODE_MAJOR_VERSIONS = [22, 24, 26];

const tempDirectory = mkdtempSync(join(tmpdir(), 'wsrec-install-'));
process.on('exit', () => rmSync(tempDirectory, { recursive: true, force: true }));
const env = {
  ...process.env,
  npm_config_better_sqlite3_local_prebuilds: tempDirectory,
  npm_config_prefer_offline: 'true',
};
const runProgram = async (cwd, program, ...args) => (await promisify(execFile)(program, args, { cwd, env })).stdout;

// The local better-sqlite3 build replaces the prebuilt binary that users download, which avoids three compilations.
const sqliteDirectory = 'node_modules/better-sqlite3';
const { version } = JSON.parse(readFileSync(`${sqliteDirectory}/package.json`, 'utf8'));
const prebuiltName = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
await runProgram(sqliteDirectory, 'tar', 'czf', join(tempDirectory, prebuiltName), 'build/Release/better_sqlite3.node');

const SMOKE_TEST_SOURCE = `
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { start, WSRecorder } from 'wsrec';

const upstream = createServer((_, response) => response.end('hello')).listen(0, '127.0.0.1');
await once(upstream, 'listening');
const runWsrec = async (...args) => (await promisify(execFile)('node_modules/.bin/wsrec', [...args, '--', 'sh', '-c', 'curl -s $WSREC_URL/a'])).stdout;
assert.equal(await runWsrec('record', '--upstream', 'http://127.0.0.1:' + upstream.address().port), 'hello');
upstream.close();
assert.equal(await runWsrec('serve'), 'hello');

const library = await start();
assert.equal(await (await fetch(library.url + '/a')).text(), 'hello');
await library.close();

// These features need assets outside the bundle, or packages that are loaded on first use.
await promisify(execFile)('node_modules/.bin/wsrec', ['init', '--template', 'grpc']);
await runWsrec('serve');
const stubbed = await start({ config: false, stubs: [{ reply: { body: "{{fake 'string.uuid'}}" } }] });
assert.match(await (await fetch(stubbed.url)).text(), /^[0-9a-f-]{36}$/);
const [, script] = /<script[^>]* src="(.*?)"/.exec(await (await fetch(stubbed.url + '/__wsrec/')).text());
assert.match(await (await fetch(new URL(script, stubbed.url + '/__wsrec/'))).text(), /Playground/);
await stubbed.close();

assert.equal(createRequire(import.meta.url)('wsrec').WSRecorder, WSRecorder);
`;
const TYPE_TEST_SOURCE = `
import { type Miss, start, WSRecorder } from 'wsrec';

export async function useLibrary(): Promise<[readonly Miss[], number]> {
  await using wsrec = await start({ mode: 'SERVE', operations: { Get: { key: ['//a'] } } });
  await wsrec.addStub({ when: { path: '/a' }, reply: { status: 503 } });
  // @ts-expect-error a key is a list
  await start({ operations: { Get: { key: 1 } } });
  const recorder = new WSRecorder({ requestMsgName: '/*', replyEnvelopeBody: '/*', outputDir: 'out', mode: WSRecorder.Mode.SERVE });
  return [wsrec.misses, await recorder.decorator((request: string) => request.length)('<a/>')];
}
`;

async function installPackages(name, ...args) {
  const directory = join(tempDirectory, name);
  mkdirSync(directory);
  writeFileSync(join(directory, 'package.json'), '{}');
  await runProgram(directory, 'npm', 'install', '--no-audit', ...args);
  return directory;
}

async function verifyInstallation(name, directory) {
  const files = { 'use.mjs': SMOKE_TEST_SOURCE, 'types.mts': TYPE_TEST_SOURCE, 'types.cts': TYPE_TEST_SOURCE };
  for (const [file, text] of Object.entries(files)) writeFileSync(join(directory, file), text);
  await runProgram(directory, process.execPath, 'use.mjs');
  const tscArgs = '--noEmit --strict --module node16 --target es2022 types.mts types.cts'.split(' ');
  await runProgram(directory, process.execPath, resolve('node_modules/typescript/bin/tsc'), ...tscArgs);
  console.log(`Installed from ${name}: it records, replays and stubs, and the types resolve.`);
}

/** Installs the tarball without scripts, tests it on each Node version, and runs the repair that its error suggests. */
async function testTarballInstall() {
  const nodePackages = NODE_MAJOR_VERSIONS.map(
    (major) => `node${major}@npm:node-${process.platform}-${process.arch}@${major}`,
  );
  const driverPath = join(tempDirectory, 'node-sqlite.mjs');
  const [nodesDirectory, directory] = await Promise.all([
    installPackages('nodes', '--ignore-scripts', '--no-bin-links', ...nodePackages),
    runProgram('.', 'npm', 'pack', '--silent', '--pack-destination', tempDirectory).then((file) =>
      installPackages('pack', '--ignore-scripts', join(tempDirectory, file.trim())),
    ),
    build({
      entryPoints: ['src/sqlite/node-sqlite.ts'],
      bundle: true,
      platform: 'node',
      format: 'esm',
      outfile: driverPath,
    }),
  ]);
  for (const major of NODE_MAJOR_VERSIONS) {
    const node = join(nodesDirectory, `node_modules/node${major}/bin/node`);
    process.stdout.write(await runProgram('.', node, 'scripts/try-node.js', directory, driverPath));
  }
  if (process.versions.node.startsWith('20.')) {
    const recordResult = runProgram(directory, 'node_modules/.bin/wsrec', 'record', '--forward', '--', 'true');
    await assert.rejects(recordResult, { code: 2, stderr: /has no binary.*npm rebuild better-sqlite3/ });
  }
  await runProgram(directory, 'npm', 'rebuild', 'better-sqlite3');
  await verifyInstallation('pack', directory);
}

async function testGitInstall() {
  await verifyInstallation('git', await installPackages('git', `git+${pathToFileURL('.')}`));
}

await Promise.all([testTarballInstall(), process.argv.includes('--git') && testGitInstall()]);
