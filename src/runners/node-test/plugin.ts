// The hooks of `node:test` do not identify a test's suite, and do not run around a suite. The plug-in therefore uses
// Node's internal `Test` class. These types describe what it reads.
import { getErrorMessage } from '../../exchange/errors.js';
import { wrapMethod } from '../../preload/wrap-method.js';
import type { AdminClient, TestResult } from '../admin-client.js';
import { toUniqueSegments } from '../cassette-names.js';
import { FileScopes } from '../file-scopes.js';
import type { RequestTracker } from '../request-tracker.js';
import type { TestScope } from '../scope.js';

/** A test, a suite, a hook, or the root. */
interface Test {
  readonly name: string;
  /** `null` for the root and for hooks. */
  readonly parent: Test | null;
  readonly root: Test;
  readonly subtests: readonly Test[];
  readonly concurrency: number;
  readonly reportedType?: string;
  /** The test file, in the versions that can run several in one process. */
  readonly entryFile?: string;
  readonly skipped: boolean;
  readonly isTodo: boolean;
  readonly expectFailure?: unknown;
  readonly passed: boolean;
  readonly error: unknown;
  activeSubtests: number;
  fail(error: unknown): void;
  diagnostic(message: string): void;
  getRunArgs(): unknown;
  runHook(name: 'before', args: unknown): Promise<void>;
  /** Cancels the unfinished subtests, reports the result, and starts the next test. */
  postRun(): void;
}

const REQUIRED_METHODS = ['createHook', 'runHook', 'getRunArgs', 'postRun', 'diagnostic'];

const getResult = ({ passed, skipped, isTodo, expectFailure, reportedType }: Test): TestResult => ({
  passed: passed && !skipped,
  partial: isTodo || !!expectFailure || reportedType === 'suite',
});

class NodeTestPlugin {
  /** Set once a test starts or a root hook is defined. The process of `node --test` itself has neither. */
  tracker: RequestTracker | undefined;
  /** The tests whose `postRun` must wait until their cassette has been checked. */
  readonly runningTests = new Set<Test>();
  readonly #files: FileScopes;
  readonly #fileScopes = new Set<TestScope>();
  readonly #scopes = new WeakMap<Test, TestScope>();
  readonly #runs = new WeakMap<Test, Promise<void>>();

  constructor(
    private readonly firstTest: Test,
    private readonly client: AdminClient,
  ) {
    this.#files = new FileScopes(client);
  }

  /** Attributes further requests to the file of `test`, and returns its scope. */
  activateFile(test: Test): TestScope {
    const path = getFilePath(test);
    const scope = this.#files.getScope(path);
    if (!this.tracker) process.once('beforeExit', () => void this.#closeFiles());
    this.tracker = this.#files.activate(path);
    if (path) this.#fileScopes.add(scope);
    return scope;
  }

  /** Returns the scope of a running test or suite, or for the root that of its file. */
  getScope(test: Test): TestScope {
    return this.#scopes.get(test) ?? this.activateFile(test);
  }

  runTest(test: Test, parent: Test, run: () => unknown): Promise<void> {
    const promise = this.#runAttempt(test, parent, run);
    this.#runs.set(test, promise);
    return promise;
  }

  async #runAttempt(test: Test, parent: Test, run: () => unknown): Promise<void> {
    const scope = this.#createScope(test, parent);
    // `run` occupies one of the parent's concurrency slots synchronously, so that is done here in the meantime.
    parent.activeSubtests++;
    // Requests of a `before` hook that is still running belong to the parent. `run` reports the hook's error.
    await parent.runHook('before', parent.getRunArgs()).catch(() => undefined);
    await scope.open().catch((error: unknown) => test.fail(error));
    parent.activeSubtests--;
    this.runningTests.add(test);
    await this.tracker?.runInScope(scope, run);
    // A subtest that was not awaited may have been delayed only by the calls to wsrec.
    if (test.passed) for (const subtest of test.subtests) await this.#runs.get(subtest);
    await scope.close(getResult(test)).catch((error: unknown) => {
      // A test has only one error.
      if (test.error || test.expectFailure) test.diagnostic(getErrorMessage(error));
      else test.fail(error);
    });
    this.runningTests.delete(test);
    test.postRun();
  }

  #createScope(test: Test, parent: Test): TestScope {
    const siblings = parent.subtests.filter(
      ({ name, entryFile }) => name.startsWith(test.name) && entryFile === test.entryFile,
    );
    const segment = toUniqueSegments(siblings.map(({ name }) => name))[siblings.indexOf(test)] ?? '';
    const parentScope = parent.parent ? this.getScope(parent) : this.activateFile(test);
    const scope = parentScope.createChild(segment, {
      isTest: test.reportedType !== 'suite',
      isConcurrent: parent.concurrency > 1,
    });
    this.#scopes.set(test, scope);
    return scope;
  }

  /** A root `before` hook starts as soon as it is defined, so a file's cassette is reset afterwards, for the next run. */
  async #closeFiles(): Promise<void> {
    for (const scope of this.#fileScopes) {
      try {
        await scope.close({ passed: !this.firstTest.root.subtests.every(({ error }) => error) });
      } catch (error) {
        process.stderr.write(`${getErrorMessage(error)}\n`);
        process.exitCode = 1;
      }
      await this.client.resetCassette(scope.cassette).catch(() => undefined);
    }
  }
}

const getFilePath = ({ entryFile }: Test): string | undefined => entryFile ?? process.argv[1];

/** Returns the prototype of `Test`, of which suites and hooks are subclasses. */
const findTestPrototype = (test: object): object =>
  Object.hasOwn(test, 'createSubtest') ? test : findTestPrototype(Object.getPrototypeOf(test) as object);

/** Gives each file, suite, test and subtest a cassette. */
export function patchNodeTest(firstTest: object, client: AdminClient): void {
  const prototype = findTestPrototype(firstTest);
  if (!REQUIRED_METHODS.every((name) => name in prototype)) return;
  const plugin = new NodeTestPlugin(firstTest as Test, client);

  wrapMethod(
    prototype,
    'start',
    (start) =>
      function (...args) {
        const test = this as Test;
        const { parent } = test;
        // A `FileTest` stands for a child process.
        if (parent && !test.skipped && test.constructor.name !== 'FileTest')
          wrapMethod(test, 'run', (run) => () => plugin.runTest(test, parent, () => run.call(test)));
        return start.apply(test, args);
      },
  );

  wrapMethod(
    prototype,
    'createHook',
    (createHook) =>
      function (...args) {
        if (!(this as Test).parent) plugin.activateFile(this as Test);
        return createHook.apply(this, args);
      },
  );

  wrapMethod(
    prototype,
    'runHook',
    (runHook) =>
      function (name, ...otherArgs) {
        const run = (): unknown => runHook.call(this, name, ...otherArgs);
        // `beforeEach` and `afterEach` are called on the parent, from the context of the test that they belong to.
        const isOwnHook = name === 'before' || name === 'after';
        return isOwnHook && plugin.tracker ? plugin.tracker.runInScope(plugin.getScope(this as Test), run) : run();
      },
  );

  // Node calls the function of a test or a hook in the async context of its definition, which has another scope.
  wrapMethod(
    prototype,
    'runInAsyncScope',
    (runInAsyncScope) =>
      function (fn, self, ...args) {
        const { tracker } = plugin;
        if (!tracker) return runInAsyncScope.call(this, fn, self, ...args);
        const scope = tracker.assignOwner();
        return runInAsyncScope.call(this, () =>
          tracker.runInScope(scope, (): unknown => Reflect.apply(fn as () => unknown, self, args)),
        );
      },
  );

  let isCancelling = false;
  wrapMethod(
    prototype,
    'postRun',
    (postRun) =>
      function (...args) {
        // Within its parent's `postRun`, a test is being cancelled, and must be reported at once.
        if (plugin.runningTests.has(this as Test) && !isCancelling) return;
        const wasCancelling = isCancelling;
        isCancelling = true;
        try {
          postRun.apply(this, args);
        } finally {
          isCancelling = wasCancelling;
        }
      },
  );
}
