import { AsyncResource } from 'node:async_hooks';
import Module, { createRequire } from 'node:module';
import { wrapMethod } from './wrap-method.js';

/** The export of `dist/runners/automatic.cjs`, which is loaded only into the processes of a test runner. */
export interface RunnerAdapters {
  /** Returns the replacement for the exports of `jest-circus/runner`. */
  wrapJestRunner(moduleExports: object): object;
  /** Returns the replacement for the exports of `jest-config`. */
  wrapJestConfig(moduleExports: object): object;
  patchMocha(moduleExports: object): void;
  /** @param firstTest the first test of `node:test`, usually the root, which is still being constructed */
  patchNodeTest(firstTest: object): void;
  watchVitestWorker(): void;
}

interface LoadedModule {
  exports: object;
}

const RUNNER_MODULE_PATTERN =
  /[\\/](?:(jest-circus)[\\/](?:build[\\/])?runner|(jest-config)[\\/]build[\\/]index|(mocha)[\\/]lib[\\/]mocha)\.c?js$/;

function loadAdapters(): RunnerAdapters {
  return (createRequire(import.meta.url)('./runners/automatic.cjs') as { adapters: RunnerAdapters }).adapters;
}

/** Installs the plug-in of a test runner once this process or thread turns out to run one. */
export function watchRunners(): void {
  // wsrec sets both variables for its command.
  if (!process.env.WSREC_URL?.startsWith('http:') || !process.env.WSREC_RUNNER) return;
  watchRunnerModules();
  watchNodeTest();
  // Vitest sets this variable for the workers of every pool.
  if (process.env.VITEST) loadAdapters().watchVitestWorker();
}

function watchRunnerModules(): void {
  wrapMethod(
    Module.prototype,
    'load',
    (load) =>
      function (path, ...otherArgs) {
        const result = load.call(this, path, ...otherArgs);
        const [, jestRunner, jestConfig, mocha] = RUNNER_MODULE_PATTERN.exec(String(path)) ?? [];
        const module = this as LoadedModule;
        if (jestRunner) module.exports = loadAdapters().wrapJestRunner(module.exports);
        if (jestConfig) module.exports = loadAdapters().wrapJestConfig(module.exports);
        if (mocha) loadAdapters().patchMocha(module.exports);
        return result;
      },
  );
}

/**
 * Node has no hook for the import of a built-in module, and an async hook would slow down every program. But a test is
 * an `AsyncResource` whose constructor assigns `pendingSubtests`, so an inherited setter sees the first one.
 */
function watchNodeTest(): void {
  const key = 'pendingSubtests';
  Object.defineProperty(AsyncResource.prototype, key, {
    configurable: true,
    set(this: object, value: unknown) {
      Reflect.deleteProperty(AsyncResource.prototype, key);
      Reflect.set(this, key, value);
      if ('createSubtest' in this) loadAdapters().patchNodeTest(this);
    },
  });
}
