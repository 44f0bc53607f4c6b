// Mocha has no hook around a suite, and an error in an `afterEach` hook aborts the suite instead of failing its test.
// The plug-in therefore wraps the methods of `Runner` that start a suite, a test and their hooks.
import { getErrorMessage } from '../../exchange/errors.js';
import { type AnyFunction, wrapMethod } from '../../preload/wrap-method.js';
import type { AdminClient } from '../admin-client.js';
import { FileScopes } from '../file-scopes.js';
import type { TestScope } from '../scope.js';
import { type Runnable, type Suite, TestTree } from './test-tree.js';

interface Runner {
  readonly suite: Suite;
  readonly test?: Runnable;
  emit: AnyFunction;
  fail(runnable: Runnable, error: unknown): void;
}

type MochaExports = Record<'Runner' | 'Runnable' | 'Suite', { readonly prototype: object }>;
type Callback = (error?: unknown, ...otherArgs: unknown[]) => void;

/** The running test, from before its `beforeEach` hooks until after its `afterEach` hooks. */
interface Attempt {
  readonly test: Runnable;
  readonly scope: TestScope;
  /** Why its cassette could not be reset. */
  readonly openError: unknown;
  isClosed: boolean;
  /** The events that report it as passed, which wait until no write can turn out to be unsent. */
  readonly deferredEvents: unknown[][];
}

/** Resolves to the reason why `promise` is rejected, or to `undefined`. */
const toError = (promise: Promise<unknown>): Promise<unknown> =>
  promise.then(
    () => undefined,
    (error: unknown) => error,
  );

/** Calls `callback` outside the promise chain, so that what it throws is an uncaught exception, as Mocha expects. */
function continueAfter<T>(promise: Promise<T>, callback: (value: T) => void): void {
  void promise.then((value) => nextTick(callback, value));
}

/** Captured at load time, before a test can install fake timers. */
const nextTick = process.nextTick.bind(process);

/** Mocha reports one error for each test, so wsrec's report is put before the test's own error, which it explains. */
function combineErrors(report: unknown, error: unknown): unknown {
  if (!(report instanceof Error) || !error) return report ?? error;
  return new Error(`${report.message}\n\nThe test's own error: ${getErrorMessage(error)}`, { cause: error });
}

const hasAfterEachHook = (suite: Suite | undefined): boolean =>
  !!suite && (suite.getHooks('afterEach').length > 0 || hasAfterEachHook(suite.parent));

class MochaPlugin {
  readonly #files: FileScopes;
  readonly #tree: TestTree;
  /** Whether the hooks have passed, for each suite or file whose cassette a hook has opened. */
  readonly #hookResults = new Map<TestScope, boolean>();
  #attempt: Attempt | undefined;

  constructor(
    mocha: MochaExports,
    private readonly client: AdminClient,
  ) {
    this.#files = new FileScopes(client);
    this.#tree = new TestTree(mocha.Suite.prototype, this.#files);
  }

  runSuite(suite: Suite, run: (callback: Callback) => void, callback: Callback): void {
    const scope = suite.root ? undefined : this.#tree.getScope(suite);
    this.#files.activate(scope && this.#tree.getFile(suite));
    scope?.enter();
    run((...args) => {
      scope?.exit();
      const endedHooks = [...this.#hookResults].filter(([hookScope]) => suite.root || hookScope === scope);
      if (endedHooks.length === 0) {
        callback(...args);
        return;
      }
      for (const [hookScope] of endedHooks) this.#hookResults.delete(hookScope);
      // Each hook has reported its own misses.
      const closed = Promise.allSettled(endedHooks.map(([hookScope, passed]) => hookScope.close({ passed })));
      continueAfter(closed, () => callback(...args));
    });
  }

  startAttempt(test: Runnable, runHooks: () => void): void {
    const scope = this.#tree.getScope(test);
    const tracker = this.#files.activate(this.#tree.getFile(test));
    continueAfter(toError(scope.open()), (openError) => {
      this.#attempt = { test, scope, openError, isClosed: false, deferredEvents: [] };
      tracker.runInScope(scope, runHooks);
    });
  }

  /** Runs a test or a hook in its scope, and passes its error or its misses to `callback`. */
  runRunnable(runnable: Runnable, run: (callback: Callback) => void, callback: Callback): void {
    const attempt = this.#attempt;
    const isSuiteHook = ['beforeAll', 'afterAll'].some((name) => runnable.parent.getHooks(name).includes(runnable));
    if (isSuiteHook) {
      this.#runSuiteHook(runnable, run, callback);
      return;
    }
    if (!attempt) {
      run(callback);
      return;
    }
    const { test, scope } = attempt;
    const reportResult: Callback = (error) => {
      attempt.isClosed = !hasAfterEachHook(test.parent);
      const check = attempt.isClosed
        ? scope.close({ passed: !error && !test.pending })
        : this.client.assertNoMisses(scope.cassette);
      continueAfter(toError(check), (report) => callback(combineErrors(attempt.openError ?? report, error)));
    };
    this.#files
      .activate(this.#tree.getFile(test))
      .runInScope(scope, () => run(runnable === test ? reportResult : callback));
  }

  /** Returns whether the event with `args` must wait for the end of the running test's `afterEach` hooks. */
  deferEvent(args: unknown[]): boolean {
    const attempt = this.#attempt;
    const [name, test] = args;
    if (!attempt || attempt.isClosed || test !== attempt.test) return false;
    const isDeferred = name === 'pass' || (name === 'test end' && attempt.deferredEvents.length > 0);
    if (isDeferred) attempt.deferredEvents.push(args);
    return isDeferred;
  }

  /** @param hookError the error of an `afterEach` hook */
  endAttempt(runner: Runner, hookError: unknown, callback: () => void): void {
    const attempt = this.#attempt;
    this.#attempt = undefined;
    if (!attempt || attempt.isClosed) {
      callback();
      return;
    }
    const { test, scope, deferredEvents } = attempt;
    continueAfter(toError(scope.close({ passed: test.state === 'passed' && !hookError })), (report) => {
      for (const event of deferredEvents) {
        if (report && event[0] === 'pass') runner.fail(test, report);
        else runner.emit(...event);
      }
      callback();
    });
  }

  #runSuiteHook(hook: Runnable, run: (callback: Callback) => void, callback: Callback): void {
    const { parent: suite } = hook;
    const file = this.#tree.getFile(hook);
    // A root hook that belongs to no test file sets up every file, and only the unnamed cassette encloses them all.
    if (suite.root && !this.#tree.isTestFile(suite, file)) {
      this.#files.activate(undefined).runInScope(this.#files.getScope(undefined), () => run(callback));
      return;
    }
    const scope = suite.root ? this.#files.getScope(file) : this.#tree.getScope(suite);
    const tracker = this.#files.activate(file);
    const hasPassed = this.#hookResults.get(scope);
    const reportResult: Callback = (error) =>
      // After a failed hook, the cassette may still have the miss that it reported.
      continueAfter(
        toError(hasPassed === false ? Promise.resolve() : this.client.assertNoMisses(scope.cassette)),
        (report) => {
          this.#hookResults.set(scope, hasPassed !== false && !error && !report);
          callback(combineErrors(report, error));
        },
      );
    continueAfter(toError(hasPassed === undefined ? scope.open() : Promise.resolve()), (openError) =>
      openError ? callback(openError) : tracker.runInScope(scope, () => run(reportResult)),
    );
  }
}

/** Gives each test, and the hooks of each suite and file, a cassette. */
export function patchMocha(moduleExports: object, client: AdminClient): void {
  const mocha = moduleExports as MochaExports;
  // Mocha 6 introduced this method.
  if (!('getHooks' in mocha.Suite.prototype)) return;
  const plugin = new MochaPlugin(mocha, client);
  const runnerPrototype = mocha.Runner.prototype;

  wrapMethod(
    runnerPrototype,
    'runSuite',
    (runSuite) =>
      function (suite, callback) {
        plugin.runSuite(suite as Suite, (done) => runSuite.call(this, suite, done), callback as Callback);
      },
  );
  wrapMethod(
    runnerPrototype,
    'hookDown',
    (runHooks) =>
      function (...args) {
        const { test } = this as Runner;
        if (test) plugin.startAttempt(test, () => runHooks.apply(this, args));
        else runHooks.apply(this, args);
      },
  );
  wrapMethod(
    runnerPrototype,
    'hookUp',
    (runHooks) =>
      function (name, callback) {
        runHooks.call(this, name, (error: unknown, ...otherArgs: unknown[]) =>
          plugin.endAttempt(this as Runner, error, () => (callback as Callback)(error, ...otherArgs)),
        );
      },
  );
  wrapMethod(
    runnerPrototype,
    'emit',
    (emit) =>
      function (...args) {
        return plugin.deferEvent(args) || emit.apply(this, args);
      },
  );
  wrapMethod(
    mocha.Runnable.prototype,
    'run',
    (run) =>
      function (callback) {
        const runnable = this as Partial<Runnable>;
        // A program may run a `Runnable` of its own, outside any suite.
        if (runnable.parent)
          plugin.runRunnable(runnable as Runnable, (done) => run.call(this, done), callback as Callback);
        else run.call(this, callback);
      },
  );
}
