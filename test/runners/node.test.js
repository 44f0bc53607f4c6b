import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { launchProcess, ROOT } from '../support/project.js';
import { createCertificate, startUpstream } from '../support/upstream.js';
import { listCassettes, createRunnerProject, runSuite, startTicketService } from './support.js';

vi.setConfig({ testTimeout: 120_000 });

const RUNNERS = {
  vitest: {
    command: [join(ROOT, 'node_modules/vitest/vitest.mjs'), 'run', '--globals', '--retry', '1', '--reporter', 'json'],
    config: ['vitest.config.mjs', "export default { test: { setupFiles: ['wsrec/vitest'] } };"],
    parallel: ['--maxWorkers', '2'],
    serial: ['--maxWorkers', '1', '--no-isolate'],
  },
  jest: {
    command: [join(ROOT, 'node_modules/jest/bin/jest.js'), '--json', '--no-watchman'],
    config: ['jest.config.json', { setupFilesAfterEnv: ['wsrec/jest'], transform: {}, cacheDirectory: 'cache' }],
    parallel: ['--maxWorkers', '2'],
    serial: ['--runInBand'],
  },
};

describe.for(Object.keys(RUNNERS))('wsrec/%s', (name) => {
  const { command, config, parallel: parallelArgs, serial: serialArgs } = RUNNERS[name];
  const testCommand = ['--', process.execPath, ...command];
  function createConfiguredProject(files) {
    const project = createRunnerProject(files);
    project.write(...config);
    return project;
  }

  test('gives each test and hook its own cassette, in parallel files and in a filtered run', async () => {
    const project = createConfiguredProject({ 'a.test.js': 'tickets.cjs', 'deep/b.test.js': 'tickets.cjs' });
    const upstream = await startTicketService();
    const recordingRun = await runSuite(project, [
      'record',
      '--upstream',
      upstream.url,
      ...testCommand,
      ...parallelArgs,
    ]);
    expect(recordingRun.status, recordingRun.output).toBe(0);
    expect(new Set(Object.values(recordingRun.loggedValues)).size).toBe(58);
    expect(listCassettes(project)).toEqual(
      expect.arrayContaining(['a.test.js', 'a.test.js > twin (2)', 'deep/b.test.js > first block > inner']),
    );
    expect(project.files()).toContainEqual(
      expect.stringMatching(/^recordings\/a-test-js\/first-block\/inner-\w+\.json$/),
    );

    const learningRun = await runSuite(project, ['serve', '--learn', ...testCommand, ...serialArgs]);
    expect([learningRun.status, learningRun.loggedValues], learningRun.output).toEqual([0, recordingRun.loggedValues]);

    const filteredRun = await runSuite(project, ['serve', ...testCommand, 'deep', '-t', 'picked']);
    expect([filteredRun.status, Object.keys(filteredRun.loggedValues).length], filteredRun.output).toEqual([0, 11]);
    expect(recordingRun.loggedValues).toMatchObject(filteredRun.loggedValues);
  });

  test('fails only the test that caused a miss, and resets the cassette on a retry', async () => {
    const project = createConfiguredProject({ 'a.test.js': 'misses.cjs' });
    const upstream = await startTicketService();
    const recordingRun = await runSuite(project, ['record', '--upstream', upstream.url, ...testCommand], {
      SYMBOL: 'IBM',
    });
    expect(recordingRun.status, recordingRun.output).toBe(0);

    const { stdout, stderr, loggedValues } = await runSuite(project, ['serve', ...testCommand], { SYMBOL: 'SAP' });
    const [file] = JSON.parse(stdout).testResults;
    const failedTests = file.assertionResults.filter(({ status }) => status !== 'passed');
    expect(failedTests.map(({ title }) => title).sort()).toEqual(['misses beside another', 'swallows a miss']);
    for (const { failureMessages } of failedTests)
      expect(failureMessages[0]).toMatch(/No recording matches GET \/quote[^]*recorded: "?IBM[^]*sent: +"?SAP/);
    expect(stderr).toContain('in cassette "a.test.js > leaves work behind"');
    expect(stderr).toContain('/set-up?symbol=SAP in cassette "a.test.js > a block"');
    expect(loggedValues).toEqual({
      'attempt 1': recordingRun.loggedValues['attempt 2'],
      'attempt 2': recordingRun.loggedValues['attempt 2'],
    });
  });

  test('supports an import in the test file, preserves signed requests, and sends no cassette header to other servers', async () => {
    const project = createRunnerProject({ 'a.test.js': 'clients.cjs' });
    project.write(
      'a.test.js',
      (name === 'jest' ? "require('wsrec/jest');" : "import 'wsrec/vitest';") + project.read('a.test.js'),
    );
    if (name === 'jest') project.write(config[0], { ...config[1], setupFilesAfterEnv: [] });
    const upstream = await startUpstream(() => ({}));
    const otherServer = await startUpstream();
    const args = ['record', '--admin-token', 'sesame', '--upstream', upstream.url, ...testCommand];
    const run = await runSuite(project, args, { OTHER: otherServer.url, AWS_EC2_METADATA_DISABLED: 'true' });
    expect(run.status, run.output).toBe(0);
    expect(listCassettes(project)).toEqual(['a.test.js > signs', 'a.test.js > speaks HTTP/2', 'by URL', 'by header']);
    expect(upstream.requests[0]).toMatchObject({
      url: '/',
      headers: { authorization: expect.stringMatching(/^AWS4/) },
    });
    expect([...upstream.requests, ...otherServer.requests].flatMap(({ rawHeaders }) => rawHeaders).join()).not.toMatch(
      /wsrec/i,
    );
    expect(otherServer.requests).toHaveLength(1);
  });

  test("assigns requests to their test's cassette under --forward, including over TLS", async () => {
    const project = createConfiguredProject({ 'a.test.js': 'tickets.cjs' });
    const tls = createCertificate(project);
    const upstream = await startTicketService(tls);
    const args = ['record', '--forward', '--upstream-ca', tls.file, ...testCommand, '-t', 'fetch|axios|concurrent one'];
    const run = await runSuite(project, args, { API: upstream.url });
    expect(run.status, run.output).toBe(0);
    expect(listCassettes(project)).toEqual(
      ['', ' > axios', ' > concurrent one', ' > fetch'].map((suffix) => `a.test.js${suffix}`),
    );
  });

  test('explains how to start wsrec when WSREC_URL is not set', async () => {
    const project = createConfiguredProject({ 'a.test.js': 'misses.cjs' });
    const { status, stdout } = await launchProcess([process.execPath, ...command], { cwd: project.dir }).exited;
    expect([status, stdout]).toEqual([
      1,
      expect.stringMatching(/WSREC_URL is not set. Run the tests with \\"wsrec serve/),
    ]);
  });
});
