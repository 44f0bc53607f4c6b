import type { test as base, WorkerInfo } from '@playwright/test';
import { wrapMethod } from '../preload/wrap-method.js';
import type { AdminClient } from './admin-client.js';
import { type FixtureGroup, getTestType, type TestType, WorkerFixtureNames } from './playwright-names.js';
import type { TestScope } from './scope.js';

type Fixture = (dependencies: object, use: (value: unknown) => Promise<void>, info: WorkerInfo) => unknown;
type GetWorker = () => { readonly client: AdminClient; readonly root: TestScope };

interface FixtureSource {
  readonly name: string;
  /** The file that defines the fixture. */
  readonly path: string;
  /** Whether it reached wsrec's `test` through `mergeTests`. */
  readonly isMerged: boolean;
}

const fixtureNames = new WorkerFixtureNames();

/** A worker-scoped fixture is set up during the first test that uses it. The wrapper gives it its own cassette instead. */
function wrapWorkerFixture(fixture: Fixture, { name, path, isMerged }: FixtureSource, getWorker: GetWorker): Fixture {
  const isolatedFixture: Fixture = async (dependencies, use, info) => {
    const { client, root } = getWorker();
    const scope = root.createChild(fixtureNames.createSegment(path, name, dependencies, info), {});
    // Earlier recordings have a merged fixture's requests in the cassette of the test that first used it.
    if (isMerged && (await client.resetCassette(scope.cassette, root.assignOwner(undefined).cassette)))
      return fixture(dependencies, use, info);
    let resume = root.suspend();
    let passed = false;
    await scope.open();
    try {
      await fixture(
        dependencies,
        async (value) => {
          scope.exit();
          resume();
          await use(value);
          resume = root.suspend();
          scope.enter();
        },
        info,
      );
      passed = true;
    } finally {
      scope.exit();
      resume();
      await scope.close({ passed });
    }
    return undefined;
  };
  // Playwright parses a fixture's source to find its dependencies.
  return Object.assign(isolatedFixture, { toString: () => fixture.toString() });
}

function adaptDefinition(definition: unknown, source: FixtureSource, getWorker: GetWorker): unknown {
  const [fixture, options] = Array.isArray(definition)
    ? (definition as [unknown, { scope?: string; option?: boolean }?])
    : [];
  if (options?.scope !== 'worker') return definition;
  if (typeof fixture === 'function') return [wrapWorkerFixture(fixture as Fixture, source, getWorker), options];
  if (options.option) fixtureNames.declareOption(source.name, fixture);
  return definition;
}

/**
 * Passes each worker-scoped fixture through `wrapWorkerFixture`, in every `test` function that `extend` or `mergeTests`
 * derives from `test`. It does so when that function declares a test or a hook, since only then are all its parts known.
 */
export function isolateWorkerFixtures(test: typeof base, getWorker: GetWorker): typeof base {
  const ownType = getTestType(test);
  if (!ownType) return test;
  const ownGroup = ownType.fixtures.at(-1);
  const adaptedGroups = new WeakSet(ownType.fixtures);
  const extendedTypes = new WeakSet<TestType>();
  const extendedGroups = new WeakSet<FixtureGroup>();
  const prototype = Object.getPrototypeOf(ownType) as object;

  function trackExtension(extendedTest: object): void {
    const testType = getTestType(extendedTest);
    const group = testType?.fixtures.at(-1);
    if (testType) extendedTypes.add(testType);
    if (group) extendedGroups.add(group);
  }

  function adaptGroup(group: FixtureGroup): void {
    adaptedGroups.add(group);
    const source = { path: group.location.file, isMerged: !extendedGroups.has(group) };
    const entries = Object.entries(group.fixtures).map(
      ([name, definition]) => [name, adaptDefinition(definition, { ...source, name }, getWorker)] as const,
    );
    group.fixtures = Object.fromEntries(entries);
  }

  wrapMethod(
    prototype,
    '_extend',
    (extend) =>
      function (...args) {
        const extendedTest = extend.apply(this, args) as object;
        if (extendedTypes.has(this as TestType)) trackExtension(extendedTest);
        return extendedTest;
      },
  );
  wrapMethod(
    prototype,
    '_currentSuite',
    (getCurrentSuite) =>
      function (...args) {
        const groups = (this as TestType).fixtures;
        if (groups.some((group) => group === ownGroup))
          groups.filter((group) => !adaptedGroups.has(group)).forEach(adaptGroup);
        return getCurrentSuite.apply(this, args);
      },
  );
  // A `test` function binds `_extend` when it is created, so only a new one calls the wrapper.
  const isolatedTest = test.extend({});
  trackExtension(isolatedTest);
  return isolatedTest;
}
