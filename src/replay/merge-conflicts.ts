import { appendToGroup } from '../exchange/group-by.js';
import { rewriteResponse } from '../exchange/editing/rewrite.js';
import { Route } from '../exchange/routing/route.js';
import { applySuggestion } from '../matching/miss/suggestion.js';
import { createEchoRewrite } from '../matching/echo.js';
import { normalizePath } from '../matching/tree/edges.js';
import { isEquivalentExchange } from '../matching/equivalence.js';
import { type KeyedRequest, Matcher } from '../matching/matcher.js';
import type { OperationLists } from '../matching/miss/operations-yaml.js';
import { toEdge, EDGE_END, getRequestNode } from '../matching/tree/path.js';
import { findVaryDifferences } from '../matching/fields/vary.js';
import type { Entry } from '../store/files/entry.js';
import type { Store } from '../store/store.js';
import { getVaryHeaders } from '../selection/vary.js';

/** The most leaves that are read to check a suggestion, which bounds the latency of a miss. */
const MAX_LEAF_COUNT = 10_000;

/** A recording with its keys under the current configuration and under the suggested one. */
interface RekeyedEntry {
  readonly entry: Entry;
  readonly before: KeyedRequest;
  readonly after: KeyedRequest;
}

type FilePair = readonly [string, string];

/** Keyed by the store's list of leaves, which stays the same object until a file changes. */
const conflictCache = new WeakMap<readonly string[], Map<string, FilePair | undefined>>();

/**
 * Returns the files of two recordings with different responses that `suggestion` would put in one leaf, or `unknown`
 * if there are too many recordings to check.
 *
 * @param nearestLeaves checked as well, because a long path is hashed in a leaf id and cannot be found by substring
 */
export function findMergeConflict(
  suggestion: OperationLists,
  store: Store,
  matcher: Matcher,
  nearestLeaves: readonly string[] = [],
): FilePair | 'unknown' | undefined {
  const findConflict = (leaves: readonly string[]): FilePair | undefined =>
    findConflictInLeaves(leaves, store, matcher, new Matcher(applySuggestion(matcher.rules.options, suggestion)));
  const nearestConflict = nearestLeaves.length > 0 ? findConflict(nearestLeaves) : undefined;
  if (nearestConflict) return nearestConflict;
  const leaves = store.index.listLeavesContaining(
    getLeafIdSubstring(Object.keys(suggestion)[0] ?? '', matcher),
    MAX_LEAF_COUNT + 1,
  );
  if (leaves.length > MAX_LEAF_COUNT) return 'unknown';
  const conflicts = conflictCache.get(leaves) ?? new Map<string, FilePair | undefined>();
  const key = JSON.stringify(suggestion);
  if (!conflicts.has(key)) conflictCache.set(leaves, conflicts.set(key, findConflict(leaves)));
  return conflicts.get(key);
}

/** Returns a substring of the id of every leaf that the operation pattern `pattern` applies to. */
function getLeafIdSubstring(pattern: string, { rules }: Matcher): string {
  const templates = rules.options.operationRoutes?.flatMap(({ id, template }) => (id === pattern ? template : []));
  // The shortest template has no base path, so it is a suffix of the others.
  const literals = templates?.sort((a, b) => a.length - b.length)[0]?.split(/\{[^}]*\}/);
  if (literals) return normalizePath(literals.sort((a, b) => b.length - a.length)[0] ?? '');
  if (!Route.isRoute(pattern)) return toEdge(pattern);
  const path = pattern.slice(pattern.indexOf('/'));
  const wildcardIndex = path.search(/\/[:*]/);
  return `${EDGE_END}=${wildcardIndex < 0 ? `${normalizePath(path)} ` : normalizePath(path.slice(0, wildcardIndex))}`;
}

function findConflictInLeaves(
  leaves: readonly string[],
  store: Store,
  matcher: Matcher,
  suggestedMatcher: Matcher,
): FilePair | undefined {
  const rekeyedEntries = leaves
    .flatMap((leaf) => store.index.getLeaf(leaf)?.entries ?? [])
    .map((entry) => ({
      entry,
      before: matcher.toKeyedRequest(entry.request),
      after: suggestedMatcher.toKeyedRequest(entry.request),
    }));
  for (const merged of groupInterchangeable(rekeyedEntries, 'after')) {
    const [first = [], ...others] = groupInterchangeable(merged, 'before');
    for (const other of others) {
      // The last response of the shorter sequence repeats.
      for (let index = 0; index < Math.max(first.length, other.length); index++) {
        const left = first[index] ?? first.at(-1);
        const right = other[index] ?? other.at(-1);
        if (left && right && !hasEquivalentResponses(left, right, matcher))
          return [store.directory.formatPath(left.entry.file), store.directory.formatPath(right.entry.file)];
      }
    }
  }
  return undefined;
}

/** Groups the recordings that can respond to the same request. Credentials and preferences do not separate groups. */
function groupInterchangeable(rekeyedEntries: readonly RekeyedEntry[], side: 'before' | 'after'): RekeyedEntry[][] {
  const nodes = new Map<string, RekeyedEntry[]>();
  for (const rekeyed of rekeyedEntries) {
    const { path, clientMessages = [] } = rekeyed[side];
    const node = [getRequestNode(path), path.origin, ...clientMessages.flatMap(({ edges }) => edges)].join(EDGE_END);
    appendToGroup(nodes, node, rekeyed);
  }
  return [...nodes.values()].flatMap((group) => {
    const varyHeaders = getVaryHeaders(group.map(({ entry }) => entry));
    if (varyHeaders.length === 0) return [group];
    const variants: RekeyedEntry[][] = [];
    for (const rekeyed of group) {
      const variant = variants.find(
        ([first]) => first && findVaryDifferences(varyHeaders, first[side], rekeyed[side]).length === 0,
      );
      if (variant?.push(rekeyed) === undefined) variants.push([rekeyed]);
    }
    return variants;
  });
}

/** An echo of an ignored request value is not a difference. Any other value is, even in a field to be ignored. */
function hasEquivalentResponses(left: RekeyedEntry, right: RekeyedEntry, matcher: Matcher): boolean {
  const { recorded, count, upstream, prefix } = left.entry;
  const response = rewriteResponse(left.entry.response, [createEchoRewrite(left.after.echoes, right.after.echoes)]);
  const exchange = { recorded, count, upstream, prefix, request: right.entry.request, response };
  return isEquivalentExchange(exchange, right.entry, matcher);
}
