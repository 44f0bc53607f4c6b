import { createHash } from 'node:crypto';
import type { TestInfo, WorkerInfo } from '@playwright/test';
import { FIXTURE_PREFIX } from '../exchange/cassette.js';
import { getFileCassette, toNameSegment } from './cassette-names.js';

// Playwright's public API does not identify the running hook or its describe block, so this module uses its internals.
// These types describe what it reads.

interface Suite {
  readonly title: string;
  readonly parent?: Suite;
}

interface TestTypePrototype {
  /** @param apiName the function that a test file is calling, such as `test.beforeAll()` */
  _currentSuite?: (location: object, apiName: string) => Suite | undefined;
}

/** The definitions that one call of `test.extend` was given. */
export interface FixtureGroup {
  fixtures: Record<string, unknown>;
  readonly location: { readonly file: string };
}

export interface TestType {
  readonly fixtures: readonly FixtureGroup[];
}

export function getTestType(test: object): TestType | undefined {
  const key = Object.getOwnPropertySymbols(test).find(({ description }) => description === 'testType');
  return key && (Reflect.get(test, key) as TestType);
}

export interface InternalTestInfo extends TestInfo {
  readonly _currentHookType?: () => string | undefined;
  readonly _timeoutManager?: { readonly _running?: { readonly runnable: { readonly location?: object } } };
}

/** The cassette segment of each `beforeAll` and `afterAll` hook, by its location object. */
const hookSegments = new WeakMap<object, string>();

/** Names each `beforeAll` and `afterAll` hook as it is declared, after its describe blocks and its type. */
export function trackHookDeclarations(test: object): void {
  const testType = getTestType(test);
  const prototype = testType && (Object.getPrototypeOf(testType) as TestTypePrototype);
  const getCurrentSuite = prototype?._currentSuite;
  if (!prototype || !getCurrentSuite) return;
  const namesByFile = new WeakMap<Suite, string[]>();
  prototype._currentSuite = function (location, apiName) {
    const suite = getCurrentSuite.call(this, location, apiName);
    const hookType = /\b(before|after)All\b/.exec(apiName)?.[0];
    if (!suite || !hookType) return suite;
    const titles = [hookType];
    let fileSuite = suite;
    for (; fileSuite.parent; fileSuite = fileSuite.parent) titles.unshift(fileSuite.title);
    const name = titles.filter(Boolean).join(' › ');
    const names = [...(namesByFile.get(fileSuite) ?? []), name];
    namesByFile.set(fileSuite, names);
    const count = names.filter((other) => other === name).length;
    hookSegments.set(location, toNameSegment(FIXTURE_PREFIX + (count > 1 ? `${name} (${count})` : name)));
    return suite;
  };
}

/** Returns the cassette segment of the running hook, or `undefined` for a modifier such as `test.skip(callback)`. */
export function getHookSegment(info: InternalTestInfo): string | undefined {
  const location = info._timeoutManager?._running?.runnable.location;
  return location && hookSegments.get(location);
}

/** Names the cassettes of worker fixtures. A fixture has one for each project, and each set of `test.use` options. */
export class WorkerFixtureNames {
  readonly #optionDefaults = new Map<string, unknown>();
  /** By fixture name: the overridden options that it depends on, directly or through other fixtures. */
  readonly #overridesByFixture = new Map<string, string[]>();

  declareOption(name: string, defaultValue: unknown): void {
    this.#optionDefaults.set(name, defaultValue);
  }

  /** @param path the file that defines the fixture, since two files may use the same `name` */
  createSegment(path: string, name: string, dependencies: object, { project }: WorkerInfo): string {
    const projectOptions: Record<string, unknown> = { ...project.use };
    const overrides = Object.entries(dependencies).flatMap(([key, value]) => {
      if (!this.#optionDefaults.has(key)) return this.#overridesByFixture.get(key) ?? [];
      const json = JSON.stringify(value);
      return json === JSON.stringify(projectOptions[key] ?? this.#optionDefaults.get(key)) ? [] : `${key}=${json}`;
    });
    this.#overridesByFixture.set(name, overrides);
    // The values are hashed, because an option may be a secret.
    const suffix =
      overrides.length > 0 ? ` #${createHash('sha256').update(overrides.sort().join()).digest('hex').slice(0, 8)}` : '';
    return toNameSegment(`${FIXTURE_PREFIX}${name} in ${getFileCassette(path, project.name)}${suffix}`);
  }
}
