import { sep } from 'node:path';
import type { AdminClient } from '../admin-client.js';
import type { CircusState } from './circus.js';
import { installJestPlugin } from './plugin.js';

/** Holds a JSON object with the name of each numbered project by its id, which Jest's workers inherit. */
const PROJECT_NAMES_VARIABLE = 'WSREC_JEST_PROJECTS';

export interface ProjectConfig {
  /** A hash of absolute paths, and so different on each machine. */
  readonly id?: string;
  readonly displayName?: { readonly name: string };
  readonly roots: readonly string[];
}

interface TestEnvironment {
  handleTestEvent?: (event: { readonly name: string }, state: CircusState) => unknown;
}

/** The signature of Jest's `testRunner` option. */
type TestRunner = (
  globalConfig: object,
  config: ProjectConfig,
  environment: TestEnvironment,
  runtime: object,
  testPath: string,
  ...otherArgs: unknown[]
) => unknown;

/** Returns an object that inherits from `moduleExports`, whose own properties may be read-only. */
const overrideExport = (moduleExports: object, name: string, value: unknown): object =>
  Object.create(moduleExports, { [name]: { value, enumerable: true } }) as object;

const isWithinDirectory = (path: string, directory: string): boolean => (path + sep).startsWith(directory + sep);

const hasCommonRoot = (a: ProjectConfig, b: ProjectConfig): boolean =>
  a.roots.some((root) => b.roots.some((other) => isWithinDirectory(root, other) || isWithinDirectory(other, root)));

/** Returns a name, by id, for each project without a `displayName` that may run the same file as another such one. */
export function numberProjects(configs: readonly ProjectConfig[]): Record<string, string> {
  const anonymousConfigs = configs.filter(({ displayName }) => !displayName);
  return Object.fromEntries(
    anonymousConfigs.flatMap((config) => {
      const overlappingConfigs = anonymousConfigs.filter((other) => hasCommonRoot(config, other));
      const name = `project ${overlappingConfigs.indexOf(config) + 1}`;
      return overlappingConfigs.length > 1 && config.id ? [[config.id, name] as const] : [];
    }),
  );
}

function getProjectName({ displayName, id = '' }: ProjectConfig): string | undefined {
  return displayName?.name ?? (JSON.parse(process.env[PROJECT_NAMES_VARIABLE] ?? '{}') as Record<string, string>)[id];
}

/** Numbers the projects when Jest reads them, since a worker is given only the configuration of one. */
export function wrapJestConfig(moduleExports: object): object {
  const { readConfigs } = moduleExports as { readConfigs?: (...args: unknown[]) => unknown };
  if (!readConfigs) return moduleExports;
  const storeNames = (result: unknown): unknown => {
    process.env[PROJECT_NAMES_VARIABLE] = JSON.stringify(
      numberProjects((result as { configs: ProjectConfig[] }).configs),
    );
    return result;
  };
  return overrideExport(moduleExports, 'readConfigs', (...args: unknown[]) => {
    const result = readConfigs(...args);
    // It is synchronous before Jest 26.
    return result instanceof Promise ? result.then(storeNames) : result;
  });
}

/**
 * Installs the plug-in for each test file from outside its sandbox, where no transform, mock or jsdom global affects it.
 *
 * @param createClient `undefined` if only a `wsrec/jest` that the user loads may name tests
 */
export function wrapJestRunner(moduleExports: object, createClient: (() => AdminClient) | undefined): object {
  const isFunction = typeof moduleExports === 'function';
  const runTestFile = (isFunction ? moduleExports : Reflect.get(moduleExports, 'default')) as TestRunner;
  const runWithPlugin: TestRunner = (globalConfig, config, environment, runtime, testPath, ...otherArgs) => {
    const handleTestEvent = environment.handleTestEvent?.bind(environment);
    environment.handleTestEvent = (event, state) => {
      if (event.name === 'setup') {
        state.wsrecProject = getProjectName(config);
        // Before Jest 28, a concurrent test starts as soon as it is defined, where the plug-in cannot identify it.
        if (createClient && config.id) installJestPlugin(state, createClient(), testPath);
      }
      return handleTestEvent?.(event, state);
    };
    return runTestFile(globalConfig, config, environment, runtime, testPath, ...otherArgs);
  };
  return isFunction ? runWithPlugin : overrideExport(moduleExports, 'default', runWithPlugin);
}
