import { promisify } from 'node:util';
import { getWorkerCassette } from '../../exchange/cassette.js';
import type { AdminClient, TestResult } from '../admin-client.js';
import { getFileCassette, joinSegments, toUniqueSegments } from '../cassette-names.js';
import { RequestTracker } from '../request-tracker.js';
import { HOOK_TIMEOUT_MS, TestScope } from '../scope.js';
import type { CircusState, DescribeBlock, Hook, Test, TestFunction } from './circus.js';

function createHook(parent: DescribeBlock, type: Hook['type'], fn: () => unknown): Hook {
  return { type, fn, parent, asyncError: new Error(), timeout: HOOK_TIMEOUT_MS, seenDone: false };
}

/**
 * Makes the first of `hooks` run last. Jest has already collected the file's `afterAll` hook objects by the time that
 * all are registered, so their contents are rotated instead of their order.
 */
function rotateHooks(hooks: readonly Hook[]): void {
  const snapshots = hooks.map((hook) => ({ ...hook }));
  for (const [i, hook] of hooks.entries()) Object.assign(hook, snapshots[(i + 1) % hooks.length]);
}

/** Jest adds the error of a `beforeAll` hook to every test in the block. */
const hasOnlyFailedTests = ({ children }: DescribeBlock): boolean =>
  children.every((node) => (node.type === 'test' ? node.errors.length > 0 : hasOnlyFailedTests(node)));

/** Returns the cassettes of `block` and of all that it contains, given that its own is `cassette`. */
function listCassettes(block: DescribeBlock | Test, cassette: string): string[] {
  const children = block.type === 'test' ? [] : block.children;
  const segments = toUniqueSegments(children.map(({ name }) => name));
  return [cassette, ...children.flatMap((child, i) => listCassettes(child, joinSegments(cassette, segments[i] ?? '')))];
}

/** Whether the recordings of the file, or of a test in it, are under `formerName` and not under `name`. */
async function hasFormerRecordings(
  client: AdminClient,
  fileBlock: DescribeBlock,
  name: string,
  formerName: string,
): Promise<boolean> {
  for (const suffix of listCassettes(fileBlock, ''))
    if (await client.resetCassette(name + suffix, formerName + suffix)) return true;
  return false;
}

/** Runs one attempt of the concurrent `test`. `done` is Jest's callback, if the test takes one. */
function runConcurrentTest(
  tracker: RequestTracker,
  scope: TestScope,
  test: Test,
  run: (done?: TestFunction) => unknown,
  done: unknown,
): unknown {
  const getResult = (hasThrown: boolean): TestResult => ({
    passed: hasThrown === !!test.failing,
    partial: !!test.failing,
  });
  if (typeof done !== 'function') return tracker.runAttempt(scope, run, getResult);
  const runUntilDone = promisify((callback: (error: unknown) => void) => void run(callback));
  // Jest rejects a test that takes `done` and also returns a value.
  tracker.runAttempt(scope, runUntilDone, getResult).then(done as TestFunction, done as TestFunction);
  return undefined;
}

/** Gives the test file at `testPath`, and each of its blocks and tests, a cassette. */
export function installJestPlugin(circus: CircusState, client: AdminClient, testPath: string): void {
  // A setup file and the test file may both load the plug-in.
  if (circus.hasWsrec) return;
  circus.hasWsrec = true;
  const project = circus.wsrecProject;
  let root = new TestScope(client, getFileCassette(testPath, project));
  const tracker = RequestTracker.install(client, root);
  const scopes = new Map<Test | null, TestScope>();

  const createBlockHooks = (block: DescribeBlock, scope: TestScope): Record<'open' | 'close', () => Promise<void>> => {
    // Jest adds the error of an `afterAll` hook to `unhandledErrors`.
    let initialErrorCount = 0;
    return {
      open() {
        initialErrorCount = circus.unhandledErrors.length;
        return scope.open();
      },
      close: () =>
        scope.close({ passed: circus.unhandledErrors.length === initialErrorCount && !hasOnlyFailedTests(block) }),
    };
  };

  const registerScopes = ({ children }: DescribeBlock, scope: TestScope): void => {
    const segments = toUniqueSegments(children.map(({ name }) => name));
    for (const [i, node] of children.entries()) {
      const isTest = node.type === 'test';
      const child = scope.createChild(segments[i] ?? '', { isTest, isConcurrent: isTest && node.concurrent });
      if (isTest) {
        scopes.set(node, child);
        // A Proxy preserves `fn.length`, which Jest reads to decide whether to pass `done`.
        node.fn = new Proxy(node.fn, {
          apply(fn, self, args: unknown[]) {
            if (!node.concurrent) return tracker.runInScope(child, () => fn.apply(self, args));
            return runConcurrentTest(tracker, child, node, (...doneArgs) => fn.apply(self, doneArgs), args[0]);
          },
        });
        continue;
      }
      const { open, close } = createBlockHooks(node, child);
      node.hooks.unshift(createHook(node, 'beforeAll', open));
      node.hooks.push(createHook(node, 'afterAll', close));
      registerScopes(node, child);
    }
  };

  const fileBlock = circus.rootDescribeBlock;
  const getRunningScope = (): TestScope | undefined => scopes.get(circus.currentlyRunningTest);
  const closeRunningTest = (): Promise<void> | undefined => {
    const test = circus.currentlyRunningTest;
    return getRunningScope()?.close({ passed: test?.errors.length === 0, partial: !!test?.failing });
  };
  let fileHooks = createBlockHooks(fileBlock, root);
  const openFile = async (): Promise<void> => {
    // In recordings of format 2, all projects share the file's cassettes. Each replays those as a separate worker.
    const formerName =
      project && joinSegments(getWorkerCassette(encodeURIComponent(project)), getFileCassette(testPath));
    if (formerName && (await hasFormerRecordings(client, fileBlock, root.cassette, formerName))) {
      root.exit();
      root = new TestScope(client, formerName);
      tracker.setRoot(client, root);
      fileHooks = createBlockHooks(fileBlock, root);
    }
    registerScopes(fileBlock, root);
    fileBlock.hooks.push(createHook(fileBlock, 'afterEach', closeRunningTest));
    rotateHooks(fileBlock.hooks.filter(({ type }) => type === 'afterAll'));
    return fileHooks.open();
  };
  fileBlock.hooks.unshift(
    createHook(fileBlock, 'beforeAll', openFile),
    createHook(fileBlock, 'beforeEach', () => getRunningScope()?.open()),
    createHook(fileBlock, 'afterAll', () => fileHooks.close()),
  );
}
