import { once } from 'node:events';
import { join } from 'node:path';
import dynalite from 'dynalite';
import { expect, onTestFinished, test } from 'vitest';
import { launchProcess, Project, ROOT } from '../support/project.js';
import { findFreePort } from '../support/servers.js';

const SUITE = join(ROOT, 'test/support/aws-suite.js');
const TESTS = ['uuid', 'short', 'clock', 'another'];

const SERVER_STARTERS = {
  async s3() {
    const { dir } = new Project();
    const port = await findFreePort();
    const program = [process.execPath, '--openssl-legacy-provider', join(ROOT, 'node_modules/s3rver/bin/s3rver.js')];
    const { child, output, exited } = launchProcess([
      ...program,
      '-d',
      dir,
      '-a',
      '127.0.0.1',
      '-p',
      String(port),
      '-s',
    ]);
    await expect.poll(() => output.stdout + output.stderr).toContain('S3rver listening');
    const stopServer = () => {
      child.kill();
      return exited;
    };
    return { url: `http://127.0.0.1:${port}`, stop: stopServer };
  },

  async dynamodb() {
    const server = dynalite({ createTableMs: 0, deleteTableMs: 0 });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const stopServer = () => server.listening && new Promise((resolve) => server.close(resolve));
    onTestFinished(stopServer);
    return { url: `http://127.0.0.1:${server.address().port}`, stop: stopServer };
  },
};

/** Returns run options that keep the SDK from reading the developer's AWS files or querying the metadata service. */
const getIsolatedOptions = (project) => ({
  env: {
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_DEFAULTS_MODE: 'standard',
    AWS_CONFIG_FILE: project.path('no-config'),
    AWS_SHARED_CREDENTIALS_FILE: project.path('no-credentials'),
  },
});

test.for(Object.keys(SERVER_STARTERS))(
  'replays an AWS SDK suite for %s with generated names from a clone: in order, reversed and one test at a time',
  { timeout: 120_000 },
  async (service) => {
    const project = new Project();
    const server = await SERVER_STARTERS[service]();
    const command = ['--', process.execPath, SUITE, service];
    const recordRun = await project.run(
      ['record', '--learn', '--upstream', server.url, ...command],
      getIsolatedOptions(project),
    );
    expect(recordRun.status, recordRun.stderr).toBe(0);
    expect(recordRun.stderr).toMatch(/learned \d+ generated values/i);
    await server.stop();

    const clone = project.clone();
    for (const tests of [TESTS, TESTS.toReversed(), ['another'], ['clock']]) {
      const { status, stdout, stderr } = await clone.run(['serve', ...command, ...tests], getIsolatedOptions(clone));
      const expectedOutput = tests.map((name) => `ok ${name}\n`).join('');
      expect.soft({ status, stdout }, stderr).toEqual({ status: 0, stdout: expectedOutput });
    }
    expect(clone.git('status', '--porcelain')).toBe('');
  },
);

test.for(Object.keys(SERVER_STARTERS).flatMap((service) => ['record', 'serve-record'].map((mode) => [service, mode])))(
  'adds an AWS SDK test for %s that shares its first requests with a recorded test, in %s mode',
  { timeout: 120_000 },
  async ([service, mode]) => {
    const project = new Project();
    const server = await SERVER_STARTERS[service]();
    const runSuite = (args, tests) =>
      project.run([...args, '--', process.execPath, SUITE, service, ...tests], getIsolatedOptions(project));
    const upstreamArgs = ['--upstream', server.url];
    const allTests = ['another', 'uuid', 'short'];
    expect(await runSuite(['record', '--learn', ...upstreamArgs], ['uuid', 'short'])).toMatchObject({ status: 0 });

    const addRun = await runSuite(['serve', '--mode', mode, ...upstreamArgs], allTests);
    expect(addRun.status, addRun.stderr).toBe(0);
    expect(/sent \d+ replayed requests upstream/.test(addRun.stderr)).toBe(mode === 'serve-record');
    await server.stop();
    for (const args of [['serve', '--learn'], ['serve']]) {
      const { status, stderr } = await runSuite(args, allTests);
      expect(status, stderr).toBe(0);
    }
  },
);
