import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ROOT } from '../support/project.js';
import { createRunnerProject, listCassettes, listTargetsByCassette, runSuite, startTicketService } from './support.js';

vi.setConfig({ testTimeout: 120_000 });

const toNodeCommand = (program, ...args) => ['--', process.execPath, join(ROOT, 'node_modules', program), ...args];
const JEST_COMMAND = toNodeCommand('jest/bin/jest.js', '--json', '--no-watchman', '--runInBand');
const JEST_CONFIG = { transform: {}, cacheDirectory: 'cache' };
const MOCHA_COMMAND = toNodeCommand('mocha/bin/mocha.js', '--reporter', 'json', 'a.test.js', 'b.test.js');

const listFailedJestTests = (stdout) =>
  JSON.parse(stdout)
    .testResults.flatMap(({ assertionResults }) => assertionResults)
    .flatMap(({ status, title }) => (status === 'failed' ? title : []));

const RUNNERS = {
  vitest: {
    command: toNodeCommand('vitest/vitest.mjs', 'run', '--globals', '--reporter', 'json', '--pool', 'threads'),
    replayArgs: ['--no-isolate', '--maxWorkers', '1'],
    listFailedTests: listFailedJestTests,
  },
  jest: { command: JEST_COMMAND, listFailedTests: listFailedJestTests },
  mocha: {
    command: MOCHA_COMMAND,
    replayArgs: ['--parallel', '--jobs', '2'],
    listFailedTests: (stdout) => JSON.parse(stdout).failures.map(({ title }) => title),
  },
  node: {
    command: ['--', process.execPath, '--test', '--test-reporter', 'tap', 'a.test.js', 'b.test.js'],
    listFailedTests: (stdout) => stdout.match(/(?<=not ok \d+ - )(?!block|orders).*/g),
  },
};

/** Creates a project that does not have wsrec installed. */
function createProject(files) {
  const project = createRunnerProject(files);
  rmSync(project.path('node_modules/wsrec'), { recursive: true });
  project.write('jest.config.json', JEST_CONFIG);
  return project;
}

test.for(Object.keys(RUNNERS))('names the tests of %s with no set-up, and fails those that depart', async (name) => {
  const { command, replayArgs = [], listFailedTests } = RUNNERS[name];
  const project = createProject({ 'a.test.js': 'portable.cjs', 'b.test.js': 'portable.cjs' });
  const upstream = await startTicketService();
  const recordingRun = await runSuite(project, ['record', '--upstream', upstream.url, ...command]);
  expect(recordingRun.status, recordingRun.output).toBe(0);
  const orderTests = ['drops a write', 'follows them', 'misses before a hook'].map(
    (title) => `block > orders > ${title}`,
  );
  const names = ['block', ...orderTests, 'picked', 'swallows a miss', 'twin', 'twin (2)'];
  expect(listCassettes(project)).toEqual(
    ['a.test.js', 'b.test.js'].flatMap((file) => [file, ...names.map((suffix) => `${file} > ${suffix}`)]),
  );

  const { stdout, output, loggedValues } = await runSuite(project, ['serve', ...command, ...replayArgs], {
    FAULT: '1',
  });
  expect(loggedValues, output).toEqual(recordingRun.loggedValues);
  expect(listFailedTests(stdout).sort()).toEqual(
    ['drops a write', 'misses before a hook', 'swallows a miss'].flatMap((title) => [title, title]),
  );
  expect(stdout).toMatch(/1 recorded write was not sent:[^]*POST \/ship/);
});

test('names no test under --runner none, and replays those recordings with automatic names', async () => {
  const project = createProject({ 'a.test.js': 'portable.cjs', 'b.test.js': 'portable.cjs' });
  const upstream = await startTicketService();
  const args = ['record', '--learn', '--runner', 'none', '--upstream', upstream.url, ...MOCHA_COMMAND];
  const { loggedValues } = await runSuite(project, args);
  expect(listCassettes(project)).toEqual([undefined]);
  expect(await runSuite(project, ['serve', ...MOCHA_COMMAND])).toMatchObject({ status: 0, loggedValues });
});

test('records each Jest project separately, and replays format 2, in which projects share a cassette', async () => {
  const project = createProject({ 'a.test.js': 'projects.cjs' });
  const projects = [{ displayName: 'eu' }, {}, {}].map((config, i) => ({
    ...JEST_CONFIG,
    ...config,
    globals: { INDEX: i },
  }));
  project.write('jest.config.json', { projects });
  const upstream = await startTicketService();
  const { loggedValues } = await runSuite(project, ['record', '--upstream', upstream.url, ...JEST_COMMAND]);
  expect(listCassettes(project)).toEqual(
    ['eu', 'project 1', 'project 2'].map((name) => `a.test.js [${name}] > takes done`),
  );
  expect(await runSuite(project, ['serve', ...JEST_COMMAND])).toMatchObject({ status: 0, loggedValues });

  rmSync(project.path('recordings'), { recursive: true });
  cpSync(join(ROOT, 'test/fixtures/format-2-runners/jest'), project.path('recordings'), { recursive: true });
  const formerRun = await runSuite(project, ['serve', ...JEST_COMMAND]);
  expect([formerRun.status, formerRun.loggedValues], formerRun.output).toEqual([0, { 0: '3', 1: '3', 2: '3' }]);
});

test('names a test whose script overwrites NODE_OPTIONS, and its requests through its own TCP relay', async () => {
  const project = createProject({});
  project.write(
    'relay.test.js',
    `const net = require('node:net');
    require('node:test')('relays', async () => {
      const relay = net.createServer((socket) =>
        socket.pipe(net.connect(new URL(process.env.WSREC_URL).port, '127.0.0.1')).pipe(socket),
      );
      await new Promise((resolve) => relay.listen(0, '127.0.0.1', resolve).unref());
      const url = 'http://127.0.0.1:' + relay.address().port + '/' + process.env['service-path'];
      await new Promise((resolve) => require('node:http').get(url, { agent: false }, (r) => r.resume().on('end', resolve)));
    });`,
  );
  const upstream = await startTicketService();
  const command = ['env', 'NODE_OPTIONS=--trace-warnings', 'service-path=tickets', 'node', '--test', 'relay.test.js'];
  const { status, output } = await runSuite(project, ['record', '--upstream', upstream.url, '--', ...command]);
  expect([status, listTargetsByCassette(project)], output).toEqual([0, { 'relay.test.js > relays': ['/tickets'] }]);
});
