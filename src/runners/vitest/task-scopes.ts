import type { RunnerTestCase, RunnerTestSuite } from 'vitest';
import type { TestResult } from '../admin-client.js';
import { toUniqueSegments } from '../cassette-names.js';
import type { TestScope } from '../scope.js';

export type Suite = Readonly<RunnerTestSuite>;
export type Test = Readonly<RunnerTestCase>;

/** A suite's own `errors` are those of its hooks. */
export const getSuiteResult = ({ result }: Suite): TestResult => ({ passed: !result?.errors?.length });

/** Vitest inverts the state of a `test.fails` only after its last attempt, so an error thrown here would pass it. */
export const getTestResult = ({ result, fails = false }: Test): TestResult => ({
  passed: result?.state === (fails ? 'fail' : 'pass'),
  partial: fails,
});

/** Creates a scope below `scope` for each suite and test in `suite`, at any depth. */
export function createTaskScopes({ tasks }: Suite, scope: TestScope): (readonly [Suite | Test, TestScope])[] {
  const segments = toUniqueSegments(tasks.map(({ name }) => name));
  return tasks.flatMap((task, i) => {
    const child = scope.createChild(segments[i] ?? '', {
      isTest: task.type !== 'suite',
      isConcurrent: task.concurrent,
    });
    return [[task, child] as const, ...(task.type === 'suite' ? createTaskScopes(task, child) : [])];
  });
}
