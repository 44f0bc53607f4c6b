import { existsSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { UsageError } from '../exchange/errors.js';
import type { Hooks } from '../exchange/hooks/types.js';

const HOOK_NAMES: readonly string[] = ['normalizeRequest', 'beforeSave'] satisfies (keyof Hooks)[];

/** Node and transpilers add these to a module's exports. */
const MODULE_KEYS = ['default', 'module.exports', '__esModule'];

/** The bundler would turn a literal `import()` into `require`, which can't load an ES module on every Node 20. */
// eslint-disable-next-line @typescript-eslint/no-implied-eval -- the source text is a constant
const importModule = new Function('url', 'return import(url)') as (url: string) => Promise<Record<string, unknown>>;

/** @param source the path of an ES or CommonJS module, or the functions themselves */
export async function loadHooks(source: string | Hooks): Promise<Hooks> {
  if (typeof source !== 'string') return validateHooks(source, 'start(): hooks');
  if (!existsSync(source)) throw new UsageError(`Can't load the hooks in ${source}: there is no such file.`);
  let exports: Record<string, unknown>;
  try {
    exports = await importModule(pathToFileURL(source).href);
  } catch (error) {
    throw new UsageError(`Can't load the hooks in ${source}: ${error instanceof Error ? error.stack : String(error)}`);
  }
  const hooks = validateHooks({ ...(exports.default as object), ...exports }, source);
  if (Object.keys(hooks).length === 0) throw new UsageError(`${source} exports neither ${HOOK_NAMES.join(' nor ')}.`);
  return hooks;
}

function validateHooks(hooks: object, location: string): Hooks {
  const entries = Object.entries(hooks).filter(([name, hook]) => hook !== undefined && !MODULE_KEYS.includes(name));
  const expected = `The hooks are ${HOOK_NAMES.join(' and ')}.`;
  for (const [name, hook] of entries) {
    if (!HOOK_NAMES.includes(name)) throw new UsageError(`${location}: "${name}" is not a hook. ${expected}`);
    if (typeof hook !== 'function') throw new UsageError(`${location}: "${name}" must be a function.`);
  }
  return Object.fromEntries(entries);
}
