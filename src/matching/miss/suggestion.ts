import { Route } from '../../exchange/routing/route.js';
import type { KeyedRequest } from '../matcher.js';
import type { MatchOptions } from '../rules.js';
import { ACTION_SELECTORS } from './action-name.js';
import type { OperationLists } from './operations-yaml.js';
import { type Difference, MAX_LISTED_DIFFERENCES } from './report.js';

export const UNIGNORABLE_SELECTORS = ['cassette', 'origin', 'protocol', 'method', 'operation', 'message', 'prefix'];

/** Returns the `operations` entry that would eliminate `differences`, or `undefined` if no configuration can. */
export function suggestConfig(
  sent: KeyedRequest,
  differences: readonly Difference[],
  options: MatchOptions,
): OperationLists | undefined {
  const { request, rule } = sent;
  const selectors = new Set(differences.map(({ selector }) => selector));
  // Never suggest ignoring a field that names the operation or that `match` selects.
  const requiredSelectors = [...UNIGNORABLE_SELECTORS, ...ACTION_SELECTORS, ...rule.match.map(({ text }) => text)];
  const hasRequiredDifference = requiredSelectors.some((selector) => selectors.has(selector));
  if (hasRequiredDifference || selectors.size === 0 || selectors.size > MAX_LISTED_DIFFERENCES) return undefined;

  let pattern = getOperationPattern(sent);
  const pathDifference = differences.find(({ selector }) => selector === 'path');
  if (pathDifference) {
    const commonRoute = findCommonRoute(pathDifference.recorded ?? '', request.path);
    if (!commonRoute || (rule.pattern !== undefined && !Route.isRoute(rule.pattern))) return undefined;
    pattern = `${request.method} ${commonRoute.pattern}`;
    selectors.delete('path');
    for (const name of commonRoute.names) selectors.add(`path:${name}`);
  }

  const operationOptions = rule.pattern === undefined ? undefined : options.operations?.[rule.pattern];
  const newSelectors = [...selectors].filter((selector) => !operationOptions?.key?.includes(selector));
  const ignore = [...(operationOptions?.ignore ?? []), ...newSelectors];
  const key = operationOptions?.key?.filter((selector) => !selectors.has(selector));
  return { [pattern]: { key, ignore: ignore.length > 0 ? ignore : undefined } };
}

/** Returns a route that matches both paths, if they have the same number of segments and share at least one. */
function findCommonRoute(recordedPath: string, sentPath: string): { pattern: string; names: string[] } | undefined {
  const recordedSegments = recordedPath.split('/');
  const segments = sentPath.split('/');
  if (recordedSegments.length !== segments.length) return undefined;
  const names: string[] = [];
  for (const [i, segment] of segments.entries()) {
    if (segment === recordedSegments[i]) continue;
    if (!segment || !recordedSegments[i]) return undefined;
    const name = names.length === 0 ? 'id' : `id${names.length + 1}`;
    names.push(name);
    segments[i] = `:${name}`;
  }
  // `segments[0]` is the empty string before the leading slash.
  const hasCommonSegment = names.length < segments.length - 1;
  return hasCommonSegment ? { pattern: segments.join('/'), names } : undefined;
}

/** Returns the key under `operations` that applies to a request, or the key to add if there is none. */
export const getOperationPattern = ({ rule, operation, request }: KeyedRequest): string =>
  rule.pattern ?? (operation || `${request.method} ${request.path}`);

export function applySuggestion(options: MatchOptions, suggestion: OperationLists): MatchOptions {
  const operations = { ...options.operations };
  for (const [pattern, { key, ignore }] of Object.entries(suggestion))
    operations[pattern] = { ...operations[pattern], ...(key && { key }), ...(ignore && { ignore }) };
  return { ...options, operations };
}
