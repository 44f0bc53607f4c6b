import type { KeyedRequest, Matcher } from '../matching/matcher.js';
import { parseVaryHeader, findVaryDifferences } from '../matching/fields/vary.js';
import type { Entry } from '../store/files/entry.js';
import { getKeyedRequest } from '../traces/keyed-requests.js';
import { isTolerated } from './tolerance.js';

const NO_HEADERS: readonly string[] = [];
const varyHeaderCache = new WeakMap<readonly Entry[], readonly string[]>();

const parseEntryVary = ({ vary }: Entry): readonly string[] => (vary === '' ? NO_HEADERS : parseVaryHeader(vary));

/** Returns the headers that any of `entries` varies by. An error response often lacks the `Vary` of the others. */
export function getVaryHeaders(entries: readonly Entry[]): readonly string[] {
  if (entries.length === 1 && entries[0]) return parseEntryVary(entries[0]);
  const names = varyHeaderCache.get(entries) ?? [...new Set(entries.flatMap(parseEntryVary))];
  varyHeaderCache.set(entries, names);
  return names;
}

/** Returns the entries whose `Vary` headers match in `sent`, or `entries` itself if all do. */
export function filterByVary(entries: readonly Entry[], sent: KeyedRequest, matcher: Matcher): readonly Entry[] {
  const names = sent.clientMessages ? NO_HEADERS : getVaryHeaders(entries);
  if (names.every((name) => name === 'cookie' && !sent.request.headers.has(name))) return entries;
  const differences = entries.map((entry) => findVaryDifferences(names, getKeyedRequest(entry, matcher), sent));
  const exact = entries.filter((_, index) => differences[index]?.length === 0);
  if (exact.length === 0) return entries.filter((entry, index) => isTolerated(entry, differences[index] ?? []));
  return exact.length === entries.length ? entries : exact;
}
