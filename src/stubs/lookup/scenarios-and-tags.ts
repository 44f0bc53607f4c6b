import { getParentCassette } from '../../exchange/cassette.js';
import { parseJsonValue, type JsonObject, stringifyJson } from '../../exchange/json-values.js';
import type { State } from '../../state/state.js';
import type { Scenario } from '../public-types.js';
import type { ScenarioTransition } from '../stub.js';

// The storage format of scenarios and tags in `State`, which both stubs and the admin API read and write.

export const SCENARIO_KEY_PREFIX = 'scenario:';
export const TAGS_KEY = 'tags';

export function parseScenario(name: string, json: string | undefined, initialData: JsonObject = {}): Scenario {
  const { state = 'started', data } = (parseJsonValue(json ?? '{}') ?? {}) as Partial<Scenario>;
  return { name, state, data: { ...initialData, ...data } };
}

export const loadScenario = async (
  state: State,
  cassette: string,
  { name, initialData }: ScenarioTransition,
): Promise<Scenario> => parseScenario(name, await state.get(cassette, SCENARIO_KEY_PREFIX + name), initialData);

export const serializeScenario = ({ state, data }: Scenario): string => stringifyJson({ state, data });

/** Returns the tags set for `cassette`, or else for its nearest ancestor that has any set, or else `initialTags`. */
export async function loadActiveTags(
  state: State,
  cassette: string,
  initialTags: readonly string[],
): Promise<readonly string[]> {
  const json = await state.get(cassette, TAGS_KEY);
  if (json !== undefined) return parseJsonValue(json) as string[];
  return cassette ? loadActiveTags(state, getParentCassette(cassette), initialTags) : initialTags;
}
