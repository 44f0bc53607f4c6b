import { isContext, runInContext } from 'node:vm';
import { wrapMethod } from '../../preload/wrap-method.js';
import type { AdminClient } from '../admin-client.js';
import { installVitestPlugin, type VitestApi } from './plugin.js';
import { installRunnerHooks, type VitestRunner } from './runner-hooks.js';

interface WorkerGlobals {
  readonly Object: object;
  /** Vitest's exports, which it provides for in-source tests. */
  readonly __vitest_index__?: VitestApi;
  readonly __vitest_worker__?: { readonly filepath?: string };
}

/** The property that Vitest defines on the runner that it has created: before version 4, and since. */
const RUNNER_KEYS: readonly unknown[] = ['__vitest_executor', 'moduleRunner'];

/**
 * Installs the plug-in before the setup files of each test file that this worker runs.
 *
 * Vitest has no flag or variable that adds a setup file, and Vite may deny access to one outside the project. So this
 * finds the worker's runner by the property that Vitest defines on it, which no setter can observe.
 */
export function watchVitestWorker(createClient: () => AdminClient, globals: WorkerGlobals = globalThis): void {
  const defineProperty = Reflect.get(globals.Object, 'defineProperty') as typeof Object.defineProperty;
  Reflect.set(
    globals.Object,
    'defineProperty',
    new Proxy(defineProperty, {
      apply(_, __, [target, key, descriptor]: Parameters<typeof Object.defineProperty<object>>) {
        const result = defineProperty(target, key, descriptor);
        if (RUNNER_KEYS.includes(key) && 'onBeforeTryTask' in target)
          patchRunner(target as unknown as VitestRunner, globals, createClient);
        // The pools `vmThreads` and `vmForks` create the runner in a context, which has its own `Object`.
        if (key === '__vitest_worker__' && isContext(target))
          watchVitestWorker(createClient, runInContext('globalThis', target) as WorkerGlobals);
        return result;
      },
    }),
  );
}

function patchRunner(runner: VitestRunner, globals: WorkerGlobals, createClient: () => AdminClient): void {
  let installForFile: ((path: string, client: AdminClient) => void) | undefined;
  let currentPath: string | undefined;
  wrapMethod(runner, 'importFile', (importFile) => (...args) => {
    const { __vitest_index__: vitest, __vitest_worker__: { filepath: path } = {} } = globals;
    if (vitest && path && path !== currentPath) {
      currentPath = path;
      installForFile ??=
        'aroundEach' in vitest ? (_, client) => installVitestPlugin(vitest, client) : installRunnerHooks(runner);
      installForFile(path, createClient());
    }
    return importFile.apply(runner, args);
  });
}
