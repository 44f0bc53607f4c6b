import type * as FakerModule from '@faker-js/faker/locale/en';
import { lazyRequire } from '../../exchange/caching/lazy.js';
import { throwUsageError } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import { Random } from '../invocation/random.js';

type FakerMethod = (...args: unknown[]) => unknown;

// faker is published only as an ES module and helpers are synchronous, so the build bundles it as a CommonJS file.
const loadFaker = lazyRequire<{ createFaker: (next: () => number) => typeof FakerModule.faker }>('./faker.cjs');

/** With a seed, relative dates are based on this date instead of the current time, so that they are repeatable. */
const SEEDED_REFERENCE_DATE = new Date('2025-01-01T00:00:00Z');
/** These methods are unavailable, since they would evaluate their argument as a faker template. */
const TEMPLATE_METHODS = ['helpers.fake', 'helpers.mustache'];

let currentRandom = new Random();
let fakerMethods: Map<string, FakerMethod> | undefined;

function loadFakerMethods(): Map<string, FakerMethod> {
  const faker = loadFaker().createFaker(() => currentRandom.next());
  faker.setDefaultRefDate(() => (currentRandom.seed === undefined ? new Date() : SEEDED_REFERENCE_DATE));
  const methods = new Map<string, FakerMethod>();
  for (const [moduleName, members] of Object.entries<unknown>({ ...(faker as object) })) {
    if (/^_|definitions|core/i.test(moduleName) || typeof members !== 'object' || members === null) continue;
    for (const [name, method] of Object.entries<unknown>({ ...members }))
      if (typeof method === 'function') methods.set(`${moduleName}.${name}`, method as FakerMethod);
  }
  for (const name of TEMPLATE_METHODS) methods.delete(name);
  return methods;
}

export function getFakerMethod(name: string): FakerMethod {
  fakerMethods ??= loadFakerMethods();
  const method = fakerMethods.get(name);
  if (method) return method;
  const names = [...fakerMethods.keys()];
  const qualifiedName = names.find((candidate) => candidate.endsWith(`.${name}`));
  return throwUsageError(`faker has no "${name}". ${formatSuggestion(qualifiedName ?? name, names)}`);
}

/** Calls the faker method `name`, such as `person.fullName`, with `random` as its source of randomness. */
export function generateFakeValue(random: Random, name: string, ...args: unknown[]): unknown {
  currentRandom = random;
  const value = getFakerMethod(name)(...args);
  return value instanceof Date ? value.toISOString() : value;
}
