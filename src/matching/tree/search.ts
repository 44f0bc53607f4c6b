import type { KeyedRequest } from '../matcher.js';
import { getUnconditionalHeadersEdge } from './edges.js';
import {
  ABSENT,
  ANY,
  EDGE_END,
  getOperationNode,
  parseVariant,
  RANGE_END,
  SOME_CREDENTIALS,
  toEdge,
  type TreePath,
} from './path.js';

/** The tree, as an ordered set of leaf ids. */
export interface Tree {
  /** Returns the first `limit` leaves below `node`, starting at the id `from` if it is present. */
  listLeaves(node: string, limit: number, from?: string): string[];
}

/** The maximum number of variants that are scored: with the request's credentials, and again with any credentials. */
const MAX_VARIANTS = 32;

/**
 * Yields the leaves that match a request, best first: its cassette before the unnamed cassette, and exact edges before
 * `ANY`, with backtracking. For a conversation, yields the nodes at which its client messages start.
 * Each step is one index seek, regardless of the size of the tree.
 *
 * @param upstreamOrigin the origin to try for a request that specifies none
 */
export function* searchTree(tree: Tree, keyedRequest: KeyedRequest, upstreamOrigin?: string): Generator<string> {
  const { path, request, headers, mask } = keyedRequest.normalized ?? keyedRequest;
  const unconditionalEdge = getUnconditionalHeadersEdge(request, headers, mask);
  for (const cassette of new Set([path.cassette, ABSENT])) {
    for (const headersEdge of new Set([path.headers, unconditionalEdge ?? path.headers]))
      yield* searchNode(
        tree,
        keyedRequest,
        upstreamOrigin,
        getOperationNode({ ...path, cassette }) + headersEdge + EDGE_END,
        0,
      );
  }
}

function* searchNode(
  tree: Tree,
  keyedRequest: KeyedRequest,
  upstreamOrigin: string | undefined,
  node: string,
  level: number,
): Generator<string> {
  const { path, keyFields } = keyedRequest;
  if (tree.listLeaves(node, 1).length === 0) return;
  const key = path.keys[level];
  if (key === undefined) {
    const origin = selectOriginNode(tree, node, path.origin, upstreamOrigin);
    if (origin !== undefined) yield* listVariants(tree, origin, path);
    return;
  }
  for (const keyEdge of keyFields ? [key, ANY] : [key])
    yield* searchNode(tree, keyedRequest, upstreamOrigin, node + keyEdge + EDGE_END, level + 1);
}

/** For a request without an origin, falls back to `upstreamOrigin`, and then to the only origin below `node`. */
function selectOriginNode(
  tree: Tree,
  node: string,
  originEdge: string,
  upstreamOrigin: string | undefined,
): string | undefined {
  const originEdges =
    originEdge === ABSENT && upstreamOrigin !== undefined ? [originEdge, toEdge(upstreamOrigin)] : [originEdge];
  const matchingNode = originEdges
    .map((origin) => node + origin + EDGE_END)
    .find((originNode) => tree.listLeaves(originNode, 1).length > 0);
  if (matchingNode !== undefined || originEdge !== ABSENT) return matchingNode;
  // A named upstream's recordings serve only its own port. Their edges sort before those of URLs.
  const origins = listDescendants(tree, node, 1, 2, node + toEdge('http'));
  return origins.length === 1 ? origins[0] : undefined;
}

/** Yields the variants with the request's credentials, and then the others, each group in order of similarity. */
function* listVariants(tree: Tree, node: string, requestPath: TreePath): Generator<string> {
  const sortByScore = (leaves: string[]): string[] =>
    leaves.sort((a, b) => computeVariantScore(b, requestPath) - computeVariantScore(a, requestPath));
  const credentialsNode = node + requestPath.credentials + EDGE_END;
  yield* sortByScore(listDescendants(tree, credentialsNode, 2, MAX_VARIANTS));
  yield* sortByScore(listDescendants(tree, node, 3, MAX_VARIANTS).filter((leaf) => !leaf.startsWith(credentialsNode)));
}

/** Weights the presence of credentials highest, followed by their issue ids, `Accept` and `Accept-Language`. */
function computeVariantScore(leaf: string, requestPath: TreePath): number {
  const { credentials, accept, language } = parseVariant(leaf);
  const hasSameAuthState =
    credentials.startsWith(SOME_CREDENTIALS) === requestPath.credentials.startsWith(SOME_CREDENTIALS);
  return (
    (hasSameAuthState ? 1000 + 100 * computeSimilarity(credentials, requestPath.credentials) : 0) +
    10 * computeSimilarity(accept, requestPath.accept) +
    computeSimilarity(language, requestPath.language)
  );
}

/** Returns the first `limit` nodes that are `depth` levels below `node` and sort after `from`, with one seek each. */
function listDescendants(tree: Tree, node: string, depth: number, limit: number, from = node): string[] {
  const nodes: string[] = [];
  let [leaf] = tree.listLeaves(node, 1, from);
  while (leaf !== undefined && nodes.length < limit) {
    const descendant = node + leaf.slice(node.length).split(EDGE_END, depth).join(EDGE_END) + EDGE_END;
    nodes.push(descendant);
    [leaf] = tree.listLeaves(node, 1, descendant + RANGE_END);
  }
  return nodes;
}

/** Returns the overlap of two comma-separated edges, from 0 to 1. Earlier items of `requestedEdge` weigh more. */
function computeSimilarity(recordedEdge: string, requestedEdge: string): number {
  if (recordedEdge === requestedEdge) return 1;
  // A request without a preference received the service's default, which is the best fallback.
  if (recordedEdge === ABSENT) return 0.05;
  const parseItems = (list: string): string[] =>
    list
      .slice(1)
      .split(',')
      .map((item) => item.replace(/;.*/, ''));
  const recordedItems = parseItems(recordedEdge);
  let similarity = 0;
  for (const [i, item] of parseItems(requestedEdge).entries()) {
    if (!recordedItems.includes(item)) continue;
    const weight = recordedItems[0] === item ? 0.49 : 0.3;
    similarity += weight / 2 ** i;
  }
  return similarity;
}
