import type * as Vitest from 'vitest';
import type { AdminClient } from '../admin-client.js';
import { getFileCassette } from '../cassette-names.js';
import { RequestTracker } from '../request-tracker.js';
import { HOOK_TIMEOUT_MS, TestScope } from '../scope.js';
import { isolateSharedFixtures } from './fixtures.js';
import { createTaskScopes, getSuiteResult, getTestResult } from './task-scopes.js';

export type VitestApi = typeof Vitest;

const INSTALLED_MARKER = Symbol.for('wsrec.vitest');

/** Gives the file that Vitest 4.1 or later is collecting, and each of its suites and tests, a cassette. */
export function installVitestPlugin({ aroundAll, aroundEach, TestRunner, test }: VitestApi, client: AdminClient): void {
  const collector = TestRunner.getCurrentSuite() as ReturnType<typeof TestRunner.getCurrentSuite> & {
    [INSTALLED_MARKER]?: object;
  };
  const { file } = collector;
  // A setup file and the test file may both load the plug-in.
  if (collector[INSTALLED_MARKER] === file) return;
  collector[INSTALLED_MARKER] = file;

  const root = new TestScope(client, getFileCassette(file.filepath, file.projectName));
  const tracker = RequestTracker.install(client, root);
  isolateSharedFixtures(test, { client, tracker, root });
  const scopes = new Map<object, TestScope>();

  aroundAll((run) => {
    for (const [task, scope] of createTaskScopes(file, root)) {
      scopes.set(task, scope);
      if (task.type === 'test') continue;
      TestRunner.getSuiteHooks(task).aroundAll.unshift((runSuite: () => Promise<void>) =>
        tracker.runAttempt(scope, runSuite, () => getSuiteResult(task)),
      );
    }
    return tracker.runAttempt(root, run, () => getSuiteResult(file));
  }, HOOK_TIMEOUT_MS);
  aroundEach(
    (run, { task }) => tracker.runAttempt(scopes.get(task) ?? root, run, () => getTestResult(task)),
    HOOK_TIMEOUT_MS,
  );
}
