import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { resolveBenchPath } from './harness.js';

/**
 * Returns the requests per second under wrk, for `count` request numbers drawn at random from `firstNumber` on. If
 * `count` is 0, every request has a new number. Throws on an error status or, with `expectMisses`, on any other.
 */
export async function measureHttpRate(
  url,
  { contentType, template, hasUniquePaths },
  { count, firstNumber = 0, seconds, expectMisses = false, connections = 16 },
) {
  const wrkArgs = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '60s', '-s', resolveBenchPath('load.lua')];
  const scriptArgs = [contentType, template, firstNumber, count, hasUniquePaths ? 'unique-paths' : 'shared-path'];
  const { stdout } = await promisify(execFile)('wrk', [...wrkArgs, url, '--', ...scriptArgs.map(String)]);
  const summary = JSON.parse(stdout.trim().split('\n').at(-1));
  const expectedStatusErrors = expectMisses ? summary.requests : 0;
  assert(summary.requests > 0, `No response from ${url}: ${stdout}`);
  assert(summary.socketErrors === 0, `Socket errors from ${url}: ${stdout}`);
  assert(summary.statusErrors === expectedStatusErrors, `Unexpected statuses from ${url}: ${stdout}`);
  return summary.requests / summary.seconds;
}
