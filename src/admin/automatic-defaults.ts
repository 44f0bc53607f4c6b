import { stripWorkerPrefix } from '../exchange/cassette.js';

/** The automatic default cassette of each running test process, by its worker prefix. It is stored as JSON. */
type AutomaticDefaults = Record<string, string | undefined>;

const parseDefaults = (stored = '{}'): AutomaticDefaults => JSON.parse(stored) as AutomaticDefaults;

/** Sets or clears the default of one worker: that of `cassette`, or if that is null, that of `callerCassette`. */
export function updateAutomaticDefaults(
  stored: string | undefined,
  cassette: string | null,
  callerCassette: string,
): string {
  const name = cassette ?? callerCassette;
  const workerPrefix = name.slice(0, name.length - stripWorkerPrefix(name).length);
  return JSON.stringify({ ...parseDefaults(stored), [workerPrefix]: cassette || undefined });
}

/** Returns the default only if a single worker has one, since a request without a name may come from any of them. */
export function getAutomaticDefault(stored: string | undefined): string | undefined {
  const cassettes = Object.values(parseDefaults(stored));
  return cassettes.length === 1 ? cassettes[0] : undefined;
}
