import { Request } from '../../exchange/request.js';
import { stringifyJson } from '../../exchange/json-values.js';
import { RequestMatcher } from '../../stubs/conditions/request-matcher.js';
import { FileResolver } from '../../stubs/language/file-resolver.js';
import { coerceArray, type UntypedObject, coerceObject } from '../imported-exchange.js';
import { isSpecified, type Mapping, INITIAL_STATE } from './mapping.js';
import { hasMultiItemArray, parseJsonOperand, PLACEHOLDER } from './patterns.js';
import { getRouteConditions } from './stub.js';

/** How a set of mappings that WireMock served together is imported. */
export interface MappingClassification {
  /** The mappings to import as recordings. The steps of a scenario are in sequence order. */
  readonly recordings: readonly Mapping[];
  /** The mappings to import as stubs, in order of precedence. */
  readonly stubs: readonly Mapping[];
  /** Maps each unreachable mapping to the one that takes precedence over it. */
  readonly shadowed: ReadonlyMap<Mapping, Mapping>;
}

/** The header conditions that a recording can represent: it prefers or redacts these, as for recorded traffic. */
const RECORDABLE_HEADERS = /^(accept|content-type|authorization)$/i;

/** The context for compiling conditions that reference no files. */
export const NO_FILES_CONTEXT = {
  files: new FileResolver({ rootDirectory: '.', watchedPaths: new Set(), restrictedPaths: new Set() }).toConfined(),
  namespaces: {},
};

/** A mapping becomes a recording if it matches a single request and overlaps with no other. The rest become stubs. */
export function classifyMappings(mappings: readonly Mapping[]): MappingClassification {
  // Among equal priorities, WireMock prefers the mapping that it loaded last.
  const rankedMappings = mappings.toReversed().sort((a, b) => a.priority - b.priority);
  const shadowed = findShadowedMappings(rankedMappings);
  const reachableMappings = rankedMappings.filter((mapping) => !shadowed.has(mapping));

  const stubs = new Set(reachableMappings.filter((mapping) => !matchesSingleRequest(mapping)));
  const stepIndexes = new Map<Mapping, number>();
  for (const scenarioMappings of groupMappings(reachableMappings, ({ scenario }) => scenario?.name)) {
    const sequence = toSequence(scenarioMappings);
    if (sequence) sequence.forEach((mapping, i) => stepIndexes.set(mapping, i));
    else for (const mapping of scenarioMappings) stubs.add(mapping);
  }
  for (const leafMappings of groupMappings(reachableMappings, getLeafKey)) {
    if (canShareLeaf(leafMappings)) continue;
    for (const mapping of leafMappings) stubs.add(mapping);
  }
  addOverlappingMappings(stubs, reachableMappings);

  const recordings = mappings.filter((mapping) => !stubs.has(mapping) && !shadowed.has(mapping));
  return {
    recordings: recordings.sort((a, b) => (stepIndexes.get(a) ?? 0) - (stepIndexes.get(b) ?? 0)),
    stubs: reachableMappings.filter((mapping) => stubs.has(mapping)),
    shadowed,
  };
}

/**
 * A mapping is shadowed by a higher-ranked one that has the same request pattern, and the same or no required state.
 */
function findShadowedMappings(rankedMappings: readonly Mapping[]): Map<Mapping, Mapping> {
  const shadowed = new Map<Mapping, Mapping>();
  for (const duplicates of groupMappings(rankedMappings, ({ requestPattern }) => stringifyJson(requestPattern))) {
    duplicates.forEach((mapping, i) => {
      const shadowingMapping = duplicates
        .slice(0, i)
        .find(
          (candidate) =>
            !candidate.scenario?.requiredState || getRequiredStateKey(candidate) === getRequiredStateKey(mapping),
        );
      if (shadowingMapping) shadowed.set(mapping, shadowingMapping);
    });
  }
  return shadowed;
}

/** Several mappings can be recordings of one leaf only if they are steps of the same scenario. */
function canShareLeaf(mappings: readonly Mapping[]): boolean {
  const scenarioName = mappings[0]?.scenario?.name;
  return mappings.length <= 1 || mappings.every(({ scenario }) => scenario && scenario.name === scenarioName);
}

/**
 * Adds to `stubs`, transitively, each of `mappings` that a stub's route matches. Stubs take precedence over recordings,
 * so only as a stub does such a mapping keep its priority.
 */
function addOverlappingMappings(stubs: Set<Mapping>, mappings: readonly Mapping[]): void {
  const subjects = new Map(mappings.map((mapping) => [mapping, { request: toRouteRequest(mapping), operation: '' }]));
  for (const stub of stubs) {
    const route = compileRoute(stub);
    if (!route) continue;
    for (const [mapping, subject] of subjects) {
      if (stubs.has(mapping)) continue;
      const { request } = subject;
      const matchesAsGet =
        request.method === 'HEAD' && route.matches({ ...subject, request: request.with({ method: 'GET' }) });
      if (!matchesAsGet && !route.matches(subject)) continue;
      const hasDifferentUrl = isSpecified(stub.requestPattern.url) && stub.url !== mapping.url;
      if (!hasDifferentUrl) stubs.add(mapping);
    }
  }
}

function groupMappings(mappings: readonly Mapping[], getKey: (mapping: Mapping) => string | undefined): Mapping[][] {
  const groups = new Map<string, Mapping[]>();
  for (const mapping of mappings) {
    const key = getKey(mapping);
    if (key === undefined) continue;
    const group = groups.get(key);
    if (group) group.push(mapping);
    else groups.set(key, [mapping]);
  }
  return [...groups.values()];
}

const getRequiredStateKey = ({ scenario }: Mapping): string => stringifyJson([scenario?.name, scenario?.requiredState]);
const toRouteRequest = ({ method, url }: Mapping): Request => new Request({ method, target: url });

/** Returns a key that is equal for mappings that would be recorded in the same leaf. */
function getLeafKey({ method, url, requestPattern }: Mapping): string {
  const [path = '', query = ''] = url.split(/\?(.*)/s);
  const parameters = new URLSearchParams(query);
  parameters.sort();
  const bodies = coerceArray(requestPattern.bodyPatterns).map(
    (pattern) => parseJsonOperand(coerceObject(pattern).equalToJson) ?? pattern,
  );
  return stringifyJson([method, path, String(parameters), bodies]);
}

/** Returns `undefined` for an invalid or unsupported mapping, which is reported when its stub is created. */
function compileRoute(mapping: Mapping): RequestMatcher | undefined {
  try {
    mapping.assertSupported();
    return new RequestMatcher(getRouteConditions(mapping), NO_FILES_CONTEXT);
  } catch {
    return undefined;
  }
}

/**
 * Returns the steps of `scenario` in order, if they all have the same request pattern and form one chain of states that
 * ends at the last step. Returns `undefined` for any other state machine.
 */
function toSequence(scenario: readonly Mapping[]): Mapping[] | undefined {
  const patternJson = stringifyJson(scenario[0]?.requestPattern);
  const sequence: Mapping[] = [];
  let state = INITIAL_STATE;
  for (;;) {
    const step = scenario.find((mapping) => mapping.scenario?.requiredState === state);
    if (!step || sequence.includes(step) || stringifyJson(step.requestPattern) !== patternJson) return undefined;
    sequence.push(step);
    const nextState = step.scenario?.newState;
    if (!nextState || nextState === state) return sequence.length === scenario.length ? sequence : undefined;
    state = nextState;
  }
}

function matchesSingleRequest({ method, requestPattern, responseDefinition }: Mapping): boolean {
  const { url, headers, bodyPatterns } = requestPattern;
  const [bodyPattern, secondPattern] = coerceArray(bodyPatterns).map(coerceObject);
  const hasOtherConditions = Object.keys(requestPattern).some(
    (key) => isSpecified(requestPattern[key]) && !/^(method|url|headers|bodyPatterns)$/.test(key),
  );
  if (!method || !isSpecified(url) || hasOtherConditions) return false;
  // A recording can't represent a fault or a random delay.
  if (isSpecified(responseDefinition.fault) || isSpecified(responseDefinition.delayDistribution)) return false;
  const hasRecordableHeaders = Object.entries(coerceObject(headers)).every(
    ([name, pattern]) => RECORDABLE_HEADERS.test(name) && isSpecified(coerceObject(pattern).equalTo),
  );
  if (!hasRecordableHeaders) return false;
  // Without a body pattern, the mapping matches any body.
  if (!bodyPattern) return !/^(POST|PUT|PATCH)$/.test(method);
  return !secondPattern && matchesSingleBody(bodyPattern);
}

function matchesSingleBody(pattern: UntypedObject): boolean {
  const { equalTo, equalToJson, equalToXml, binaryEqualTo } = pattern;
  if (pattern.caseInsensitive || pattern.ignoreExtraElements || PLACEHOLDER.test(stringifyJson(pattern))) return false;
  if (pattern.ignoreArrayOrder && hasMultiItemArray(parseJsonOperand(equalToJson))) return false;
  return (equalTo ?? equalToJson ?? equalToXml ?? binaryEqualTo) !== undefined;
}
