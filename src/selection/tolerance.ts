// A recording with a `tolerance` also matches requests that differ from it in service headers or in `Vary` headers.

import { getMaskedValue } from '../matching/canonical/canonical-form.js';
import { isServiceHeader } from '../matching/fields/significant-headers.js';
import { findGeneratedPairs } from '../matching/generated/compare.js';
import type { KeyedRequest, Matcher } from '../matching/matcher.js';
import type { Difference } from '../matching/miss/report.js';
import { ABSENT, ANY, EDGE_END, getOperationNode, toEdge } from '../matching/tree/path.js';
import { type Entry, mergeSequences } from '../store/files/entry.js';
import type { Store } from '../store/store.js';
import { getKeyedRequest } from '../traces/keyed-requests.js';

/** How many leaves of one operation are examined, for a request with a tolerable header and for any other. */
const MAX_LEAVES_WITH_HEADER = 1000;
const MAX_LEAVES_WITHOUT_HEADER = 16;

/** Another range always has another response. */
const RANGE_HEADERS = /^x-ms-(source-)?range$|copy-source-range$/;

const isTolerableHeader = (name: string): boolean => isServiceHeader(name) && !RANGE_HEADERS.test(name);

/** Whether the `tolerance` of an entry covers all of `differences`. */
export function isTolerated({ tolerance }: Entry, differences: readonly Difference[]): boolean {
  if (tolerance !== 'generated') return tolerance === 'any';
  return differences.every(({ recorded, sent }) => recorded && sent && findGeneratedPairs(recorded, sent));
}

/** Returns the entries that differ from `sent` only in significant headers that they tolerate, in recorded order. */
export function findTolerantEntries(sent: KeyedRequest, store: Store, matcher: Matcher, upstreamOrigin = ''): Entry[] {
  const { path } = sent;
  const origins = path.origin === ABSENT ? [ABSENT, toEdge(upstreamOrigin)] : [path.origin];
  const hasTolerableHeader = sent.headers.some(({ name }) => isTolerableHeader(name));
  const limit = hasTolerableHeader ? MAX_LEAVES_WITH_HEADER : MAX_LEAVES_WITHOUT_HEADER;
  for (const cassette of new Set([path.cassette, ABSENT])) {
    const node = getOperationNode({ ...path, cassette });
    const leaves = store.index.listLeavesBelow(node, limit).filter((leaf) => {
      const [headersEdge, ...lowerEdges] = leaf.slice(node.length).split(EDGE_END);
      return (
        headersEdge !== path.headers &&
        path.keys.every((key, level) => lowerEdges[level] === key || lowerEdges[level] === ANY) &&
        origins.includes(lowerEdges[path.keys.length] ?? '')
      );
    });
    const entries = mergeSequences(
      leaves.map(
        (leaf) => store.index.getLeaf(leaf)?.entries.filter((entry) => toleratesHeaders(entry, sent, matcher)) ?? [],
      ),
    );
    const sameCallerEntries = entries.filter(
      (entry) => getKeyedRequest(entry, matcher).path.credentials === path.credentials,
    );
    if (entries.length > 0) return sameCallerEntries.length > 0 ? sameCallerEntries : entries;
  }
  return [];
}

function toleratesHeaders(entry: Entry, sent: KeyedRequest, matcher: Matcher): boolean {
  if (!entry.tolerance || entry.request.clientMessages) return false;
  const recorded = getKeyedRequest(entry, matcher);
  const differences = [...new Set([...recorded.headers, ...sent.headers].map(({ name }) => name))]
    .map((name) => ({ selector: name, recorded: getHeaderValue(recorded, name), sent: getHeaderValue(sent, name) }))
    .filter((difference) => difference.recorded !== difference.sent);
  return differences.every(({ selector }) => isTolerableHeader(selector)) && isTolerated(entry, differences);
}

function getHeaderValue({ headers, mask }: KeyedRequest, name: string): string | undefined {
  const values = headers.filter((field) => field.name === name).map((field) => getMaskedValue(field, mask));
  return values.length > 0 ? values.join() : undefined;
}
