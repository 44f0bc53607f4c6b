import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findProgram } from '../support/programs.js';
import { BIN, launchProcess, ROOT } from '../support/project.js';
import { findFreePort, requirePrograms } from '../support/servers.js';
import { PYTHON, withPytest } from './support.js';

const OPTIONS = {
  cwd: join(ROOT, 'examples/test-runners'),
  env: { CHROMIUM: findProgram('chromium'), PYTHONDONTWRITEBYTECODE: '1' },
};
const toNodeCommand = (program, ...args) => ['--', process.execPath, join(ROOT, 'node_modules', program), ...args];

for (const [name, defineTest, args] of [
  ['Vitest', test, toNodeCommand('vitest/vitest.mjs', 'run', '--no-cache')],
  ['Jest', test, toNodeCommand('jest/bin/jest.js', '--config', 'jest.config.js', '--no-watchman')],
  ['Mocha', test, toNodeCommand('mocha/bin/mocha.js', 'mocha.example.js')],
  ['node:test', test, ['--', process.execPath, 'node-test.example.js']],
  ['Playwright', requirePrograms('chromium'), toNodeCommand('@playwright/test/cli.js', 'test')],
  ['pytest', withPytest, ['--', PYTHON, '-m', 'pytest', '-p', 'no:cacheprovider']],
  ['RSpec', requirePrograms('rspec'), ['--', 'rspec', 'quotes_spec.rb']],
  ['shell', test, ['--', 'sh', 'any-runner.sh']],
]) {
  defineTest(`replays the ${name} example from its recordings`, async () => {
    const { status, stdout, stderr } = await launchProcess([process.execPath, BIN, 'serve', ...args], OPTIONS).exited;
    expect([status, stderr], stdout).toEqual([0, expect.stringContaining('2 requests: 2 replayed')]);
  });
}

for (const [selection, args, requestCount] of [
  ['in parallel', [], 10],
  ['alone', ['-g', 'three lamps'], 5],
]) {
  requirePrograms('chromium')(
    `replays the application server's calls of tests that run ${selection}`,
    async () => {
      const command = [process.execPath, BIN, 'serve', ...toNodeCommand('@playwright/test/cli.js', 'test', ...args)];
      const env = { ...OPTIONS.env, PORT: String(await findFreePort()) };
      const cwd = join(ROOT, 'examples/application-server');
      const { status, stdout, stderr } = await launchProcess(command, { cwd, env }).exited;
      expect([status, stderr], stdout).toEqual([
        0,
        expect.stringContaining(`${requestCount} requests: ${requestCount} replayed`),
      ]);
    },
    60_000,
  );
}

test('replays the library example from its recordings', async () => {
  const run = await launchProcess(
    [process.execPath, '--test', '--test-reporter', 'tap', 'library.example.cjs'],
    OPTIONS,
  ).exited;
  expect(run).toMatchObject({ status: 0, stdout: expect.stringContaining('# pass 2') });
});
