import { wrapMethod } from '../../preload/wrap-method.js';
import type { AdminClient } from '../admin-client.js';
import { getFileCassette } from '../cassette-names.js';
import { RequestTracker } from '../request-tracker.js';
import { TestScope } from '../scope.js';
import { createTaskScopes, getSuiteResult, getTestResult, type Suite, type Test } from './task-scopes.js';

/** The part of Vitest's runner API that is used without calling through to the original. */
export interface VitestRunner {
  readonly config: { readonly name?: string; readonly mode?: string };
  onTaskUpdate(updates: unknown[], events: unknown[]): Promise<void>;
}

/**
 * Names the tests of Vitest before 4.1, which has no hook around a test, through the methods of its `runner`. Returns
 * the function to call before each file is collected.
 */
export function installRunnerHooks(runner: VitestRunner): (path: string, client: AdminClient) => void {
  let file: { readonly root: TestScope; readonly tracker: RequestTracker } | undefined;
  const scopes = new WeakMap<object, TestScope>();
  const isRunnable = ({ mode }: Suite): boolean => mode !== 'skip' && mode !== 'todo';

  wrapMethod(runner, 'onBeforeRunSuite', (original) => async (task) => {
    const suite = task as Suite;
    await original.call(runner, suite);
    if (file && 'filepath' in suite) {
      scopes.set(suite, file.root);
      for (const [child, scope] of createTaskScopes(suite, file.root)) scopes.set(child, scope);
    }
    if (isRunnable(suite)) await scopes.get(suite)?.open();
  });

  wrapMethod(runner, 'onAfterRunSuite', (original) => async (task) => {
    const suite = task as Suite;
    const scope = scopes.get(suite);
    try {
      if (scope?.isOpen) await scope.close(getSuiteResult(suite));
    } catch (error) {
      const { name, message, stack } = error as Error;
      const result = Object.assign(suite.result ?? {}, {
        state: 'fail',
        errors: [...(suite.result?.errors ?? []), { name, message, stack }],
      });
      await runner.onTaskUpdate([[suite.id, result, suite.meta]], []);
    }
    return original.call(runner, suite);
  });

  wrapMethod(runner, 'onBeforeTryTask', (original) => (task, ...otherArgs) => {
    const test = task as Test & { onFinished?: (() => unknown)[] };
    const scope = scopes.get(test);
    original.call(runner, test, ...otherArgs);
    if (!scope) return undefined;
    // The caller goes on to run the test and its hooks, so its async context must change before the first `await`.
    file?.tracker.enterScope(scope);
    // These callbacks run last to first, after the `afterEach` hooks, and an error in one fails the attempt.
    test.onFinished = [() => scope.close(getTestResult(test)), ...(test.onFinished ?? [])];
    return scope.open();
  });

  return (path, client) => {
    const root = new TestScope(client, getFileCassette(path, runner.config.name));
    file = { root, tracker: RequestTracker.install(client, root) };
    // This starts the tracking of promises. One that is created before that would share a test's scope with all others.
    file.tracker.enterScope(root);
  };
}
