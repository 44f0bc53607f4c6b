import type { Endpoint } from '../../exchange/routing/route.js';
import { EDGE_END } from '../../matching/tree/path.js';
import type { Store } from '../store.js';

/**
 * A route edge with a literal path and method. Other edges are hashed, or have parts that the configuration ignores.
 */
const LITERAL_ROUTE_EDGE = /^=(\/[^\\ ]*) (\S+)$/;

const endpointCache = new WeakMap<Store, { revision: number; endpoints: readonly Endpoint[] }>();

/**
 * Returns the distinct methods and paths recorded in all cassettes, as the same array until a file changes. Returns
 * `undefined` while a file is broken, because that file may contain any endpoint.
 */
export function listEndpoints(store: Store): readonly Endpoint[] | undefined {
  const { revision, hasBrokenFiles } = store.status;
  if (hasBrokenFiles) return undefined;
  const cacheEntry = endpointCache.get(store);
  if (cacheEntry?.revision === revision) return cacheEntry.endpoints;
  const endpointsByKey = new Map<string, Endpoint>();
  for (const leaf of store.index.listLeavesBelow('', -1)) {
    for (const { method, path } of listLeafEndpoints(store, leaf))
      endpointsByKey.set(`${method} ${path}`, { method, path });
  }
  const endpoints = [...endpointsByKey.values()];
  endpointCache.set(store, { revision, endpoints });
  return endpoints;
}

/** Reads the leaf's files only if its id does not contain the endpoint. */
function listLeafEndpoints(store: Store, leaf: string): Endpoint[] {
  const [, routeEdge = ''] = leaf.split(EDGE_END, 2);
  const [, path, method] = LITERAL_ROUTE_EDGE.exec(routeEdge) ?? [];
  if (path && method) return [{ method, path }];
  return store.index.getLeaf(leaf)?.entries.map(({ request }) => request) ?? [];
}
