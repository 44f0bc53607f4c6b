import childProcess from 'node:child_process';
import workerThreads from 'node:worker_threads';
import type { Environment } from '../input/environment.js';
import type { CassetteContext } from './cassette-context.js';
import { addPreloadOption } from './node-options.js';
import { REGISTRY_VARIABLE } from './server-registry.js';
import { wrapMethod } from './wrap-method.js';

/** The environment variable, and the key of a worker thread's environment data, for an `Inheritance` as JSON. */
const INHERITANCE_KEY = 'WSREC_INHERITANCE';

/** What a child process or a worker thread receives from the test that starts it. */
interface Inheritance {
  readonly cassette: string;
  /** The variables that the preload reads. A custom environment lacks them, and must not gain them. */
  readonly environment: Environment;
}

/** Returns what this process or thread inherits, and removes it from `process.env`. */
export function takeInheritance(): Inheritance | undefined {
  const json = workerThreads.isMainThread
    ? process.env[INHERITANCE_KEY]
    : (workerThreads.getEnvironmentData(INHERITANCE_KEY) as string | undefined);
  if (!json) return undefined;
  Reflect.deleteProperty(process.env, INHERITANCE_KEY);
  const inheritance = JSON.parse(json) as Inheritance;
  // A test may run another wsrec, whose command has its own names. Only wsrec sets the registry's variable.
  const registry = process.env[REGISTRY_VARIABLE];
  return !registry || registry === inheritance.environment[REGISTRY_VARIABLE] ? inheritance : undefined;
}

/** Passes the current cassette, if there is one, to each child process and worker thread. */
export function watchChildren(context: CassetteContext, environment: Environment, preloadPath: string): void {
  function serializeInheritance(): string | undefined {
    const owner = context.resolveOwner();
    return owner && JSON.stringify({ cassette: owner.cassette, environment } satisfies Inheritance);
  }

  function createVariables(nodeOptions: string | undefined): Record<string, string> | undefined {
    const json = serializeInheritance();
    return json ? { [INHERITANCE_KEY]: json, NODE_OPTIONS: addPreloadOption(nodeOptions, preloadPath) } : undefined;
  }

  // Every asynchronous function of `child_process` calls this method, with the environment as `NAME=value` strings.
  wrapMethod(
    childProcess.ChildProcess.prototype,
    'spawn',
    (spawn) =>
      function (options) {
        const { envPairs } = (options ?? {}) as { envPairs?: unknown };
        if (!Array.isArray(envPairs)) return spawn.call(this, options);
        const pairs = envPairs as string[];
        const variables = createVariables(pairs.find((pair) => pair.startsWith('NODE_OPTIONS='))?.replace(/^\w+=/, ''));
        if (!variables) return spawn.call(this, options);
        const keptPairs = pairs.filter((pair) => !Object.hasOwn(variables, pair.split('=', 1)[0] ?? ''));
        const addedPairs = Object.entries(variables).map((entry) => entry.join('='));
        return spawn.call(this, { ...(options as object), envPairs: [...keptPairs, ...addedPairs] });
      },
  );

  for (const name of ['spawnSync', 'execFileSync', 'execSync']) {
    wrapMethod(childProcess, name, (run) => (...args) => {
      const hasArgumentList = name !== 'execSync' && (Array.isArray(args[1]) || args[1] == null);
      const optionsIndex = hasArgumentList ? 2 : 1;
      const options = (args[optionsIndex] ?? {}) as { env?: Environment | null };
      const env = options.env ?? process.env;
      const variables = typeof options === 'object' && createVariables(env.NODE_OPTIONS);
      if (variables) args[optionsIndex] = { ...options, env: { ...copyVariables(env), ...variables } };
      return run(...args);
    });
  }

  const Worker = new Proxy(workerThreads.Worker, {
    construct(target, [file, options]: [string, workerThreads.WorkerOptions?], newTarget) {
      const json = serializeInheritance();
      workerThreads.setEnvironmentData(INHERITANCE_KEY, json);
      const env = json && typeof options?.env === 'object' ? options.env : undefined;
      const preloadOptions = env && {
        ...options,
        env: { ...env, NODE_OPTIONS: addPreloadOption(env.NODE_OPTIONS, preloadPath) },
      };
      return Reflect.construct(target, [file, preloadOptions ?? options], newTarget) as object;
    },
  });
  Reflect.set(workerThreads, 'Worker', Worker);
}

/** Copies `environment` with its inherited properties, which `child_process` also passes on. */
function copyVariables(environment: Environment): Environment {
  const variables: Record<string, string | undefined> = {};
  for (const name in environment) variables[name] = environment[name];
  return variables;
}
