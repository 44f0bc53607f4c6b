import { threadId } from 'node:worker_threads';
import { FIXTURE_PREFIX, getWorkerCassette } from '../../exchange/cassette.js';
import type { AdminClient } from '../admin-client.js';
import { listCallerPaths } from '../call-sites.js';
import { getFileCassette, joinSegments, toNameSegment } from '../cassette-names.js';
import type { RequestTracker } from '../request-tracker.js';
import { TestScope } from '../scope.js';

// Vitest has no hook around a fixture, so this module uses its internals. These types describe what it reads.

type Fixture = (context: object, use: (value: unknown) => Promise<void>) => unknown;

interface Registration {
  readonly scope: 'test' | 'file' | 'worker';
  value: unknown;
}

interface RegistryPrototype {
  parseUserFixtures?: (runner: VitestRunner, fixtures: object, ...rest: unknown[]) => Map<string, Registration>;
  [CURRENT_FILE]?: TestFile;
}

interface VitestRunner {
  readonly config: { readonly name?: string; readonly isolate?: boolean };
}

/** The test file that is being collected or run. */
interface TestFile {
  readonly client: AdminClient;
  readonly tracker: RequestTracker;
  readonly root: TestScope;
  /** The name of each shared fixture that has been defined while this file was collected. */
  readonly fixtureNames: string[];
}

/** This module is loaded again for each file, so its state is stored on Vitest's prototype. */
const CURRENT_FILE = Symbol.for('wsrec.vitest.file');

/**
 * Gives each fixture with the scope `file` or `worker` its own cassette, instead of that of the first test to use it.
 *
 * @param test Vitest's `test` function
 */
export function isolateSharedFixtures(test: object, file: Omit<TestFile, 'fixtureNames'>): void {
  const prototype = findRegistryPrototype(test);
  const parseFixtures = prototype?.parseUserFixtures;
  if (!prototype || !parseFixtures) return;
  const isPatched = CURRENT_FILE in prototype;
  const firstFile = (prototype[CURRENT_FILE] = { ...file, fixtureNames: [] });
  if (isPatched) return;
  const getFile = (): TestFile => prototype[CURRENT_FILE] ?? firstFile;

  prototype.parseUserFixtures = function parseAndWrapFixtures(runner, fixtures, ...rest) {
    const registrations = parseFixtures.call(this, runner, fixtures, ...rest);
    for (const name of Object.keys(fixtures)) {
      const registration = registrations.get(name);
      if (!registration || registration.scope === 'test' || typeof registration.value !== 'function') continue;
      const path = listCallerPaths(parseAndWrapFixtures).find(isProjectFile);
      const segment = createSegment(path ? `${name} in ${getFileCassette(path, runner.config.name)}` : name, getFile());
      // With isolation, each file has a new worker.
      const outlivesFile = registration.scope === 'worker' && runner.config.isolate === false;
      registration.value = wrapFixture(registration.value as Fixture, getFile, ({ client, root }) =>
        outlivesFile
          ? new TestScope(client, joinSegments(getWorkerCassette(`${process.pid}-${threadId}`), 'vitest', segment))
          : root.createChild(segment, { isConcurrent: true }),
      );
    }
    return registrations;
  };
}

function findRegistryPrototype(test: object): RegistryPrototype | undefined {
  const key = Object.getOwnPropertySymbols(test).find(({ description }) => description === 'kChainableContext');
  const registry = key && (Reflect.get(test, key) as { getFixtures?: () => object | undefined }).getFixtures?.();
  return registry && (Object.getPrototypeOf(registry) as RegistryPrototype);
}

function isProjectFile(path: string): boolean {
  return path !== '' && !/^node:|[\\/]node_modules[\\/]/.test(path);
}

/** Numbers the fixtures that one file defines with the same name. */
function createSegment(name: string, { fixtureNames }: TestFile): string {
  fixtureNames.push(name);
  const count = fixtureNames.filter((other) => other === name).length;
  return toNameSegment(FIXTURE_PREFIX + (count > 1 ? `${name} (${count})` : name));
}

function wrapFixture(fixture: Fixture, getFile: () => TestFile, createScope: (file: TestFile) => TestScope): Fixture {
  const isolatedFixture: Fixture = async (context, use) => {
    const file = getFile();
    const { client, tracker } = file;
    const scope = createScope(file);
    // Earlier recordings have the fixture's requests in the cassette of the test that first used it.
    if (await client.resetCassette(scope.cassette, tracker.assignOwner().cassette)) return fixture(context, use);
    let passed = false;
    scope.enter();
    try {
      await tracker.runInScope(scope, () =>
        fixture(context, async (value) => {
          scope.exit();
          await use(value);
          scope.enter();
        }),
      );
      passed = true;
    } finally {
      await scope.close({ passed });
    }
    return undefined;
  };
  // Vitest stores the location of a fixture's definition on its function.
  return Object.assign(isolatedFixture, fixture);
}
