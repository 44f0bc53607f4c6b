import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { ROOT } from '../support/project.js';
import { createRunnerProject, PYTHON, runSuite, startTicketService, withPytest } from './support.js';

vi.setConfig({ testTimeout: 180_000 });

const ENV = { PYTHONDONTWRITEBYTECODE: '1' };
const toNodeCommand = (program, ...args) => ['--', process.execPath, join(ROOT, 'node_modules', program), ...args];

const listFailedNodeTests = (stdout) =>
  JSON.parse(stdout)
    .testResults[0].assertionResults.filter(({ status }) => status === 'failed')
    .map(({ title }) => title);
const listSpecs = ({ specs = [], suites = [] }) => [...specs, ...suites.flatMap(listSpecs)];

const RUNNERS = {
  vitest: {
    files: { 'a.test.js': 'writes.cjs' },
    config: ['vitest.config.mjs', "export default { test: { setupFiles: ['wsrec/vitest'] } };"],
    command: toNodeCommand('vitest/vitest.mjs', 'run', '--globals', '--retry', '1', '--reporter', 'json'),
    partialRuns: [['-t', 'second block reads']],
    listFailedTests: listFailedNodeTests,
    expectedFailures: ['ships', 'ships concurrently'],
  },
  jest: {
    files: { 'a.test.js': 'writes.cjs' },
    config: ['jest.config.json', { setupFilesAfterEnv: ['wsrec/jest'], transform: {}, cacheDirectory: 'cache' }],
    command: toNodeCommand('jest/bin/jest.js', '--json', '--no-watchman'),
    partialRuns: [['-t', 'second block reads']],
    listFailedTests: listFailedNodeTests,
    expectedFailures: ['ships', 'ships concurrently'],
  },
  playwright: {
    files: { 'eu.spec.js': 'writes.spec.js', 'us.spec.js': 'writes.spec.js' },
    config: ['playwright.config.js', 'export default { workers: 1 };'],
    command: toNodeCommand('@playwright/test/cli.js', 'test', '--reporter=json'),
    partialRuns: [
      ['-g', 'second block'],
      ['--fully-parallel', '--workers', '2', '--repeat-each', '2'],
    ],
    listFailedTests: (stdout) => listSpecs(JSON.parse(stdout)).flatMap(({ ok, title }) => (ok ? [] : title)),
    expectedFailures: ['ships', 'ships'],
    hasFixtureCassettes: true,
  },
  pytest: {
    files: { 'test_a.py': 'test_writes.py' },
    command: ['--', PYTHON, '-m', 'pytest', '-rfE'],
    partialRuns: [
      ['-k', 'reads and second'],
      ['-n', '2'],
    ],
    listFailedTests: (stdout) => stdout.match(/^(FAILED|ERROR) \S+/gm),
    expectedFailures: ['FAILED test_a.py::test_ships'],
    hasFixtureCassettes: true,
  },
};

describe.for(Object.keys(RUNNERS))('%s', (name) => {
  const { files, config, command, partialRuns, listFailedTests, expectedFailures, hasFixtureCassettes } = RUNNERS[name];
  const defineTest = name === 'pytest' ? withPytest : test;

  function createConfiguredProject() {
    const project = createRunnerProject(files);
    if (config) project.write(...config);
    return project;
  }

  async function expectCleanRun(project, args) {
    const { status, stderr, output } = await runSuite(project, args, ENV);
    expect(status, output).toBe(0);
    expect(stderr).not.toContain('not sent');
  }

  defineTest('fails only the tests that drop a write, and passes a partial run', async () => {
    const project = createConfiguredProject();
    const upstream = await startTicketService();
    await expectCleanRun(project, ['record', '--learn', '--upstream', upstream.url, ...command]);
    await upstream.close();
    for (const args of [[], ...partialRuns]) await expectCleanRun(project, ['serve', ...command, ...args]);

    const { status, stdout, output } = await runSuite(project, ['serve', ...command], { ...ENV, DROP_WRITE: '1' });
    expect([status, listFailedTests(stdout)], output).toEqual([1, expectedFailures]);
    expect(stdout).toMatch(/1 recorded write was not sent:[^]*POST \/ship/);
  });

  if (!hasFixtureCassettes) return;
  defineTest('replays recordings of format 2, in which fixtures share a cassette', async () => {
    const project = createConfiguredProject();
    cpSync(join(ROOT, 'test/fixtures/format-2-runners', name), project.path('recordings'), { recursive: true });
    for (const args of [[], partialRuns[0]]) {
      const { status, output } = await runSuite(project, ['serve', ...command, ...args], ENV);
      expect(status, output).toBe(0);
    }
  });
});

test.for([[[]], [['--no-isolate']]])(
  'vitest %j runs its shared fixtures and hooks for any subset of tests',
  async ([options]) => {
    const project = createRunnerProject({ 'a.test.mjs': 'fixtures.mjs' });
    // The run with isolation has automatic names.
    if (options.length > 0) project.write(...RUNNERS.vitest.config);
    const command = toNodeCommand('vitest/vitest.mjs', 'run', ...options);
    const upstream = await startTicketService();
    for (const args of [
      ['record', '--learn', '--upstream', upstream.url, ...command],
      ['serve', ...command, '-t', 'second'],
    ]) {
      const { status, stderr, output } = await runSuite(project, args);
      expect(status, output).toBe(0);
      expect(stderr).toMatch(/DELETE \/buckets\/worker-.*fixture:workerBucket in a\.test\.mjs/);
    }
  },
);
