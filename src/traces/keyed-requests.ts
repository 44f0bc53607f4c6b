import type { KeyedRequest, Matcher } from '../matching/matcher.js';
import type { Entry } from '../store/files/entry.js';

const keyedRequestCache = new WeakMap<Entry, KeyedRequest>();

/** Returns the keyed request of `entry`, which is computed once. */
export function getKeyedRequest(entry: Entry, matcher: Matcher): KeyedRequest {
  const keyedRequest = keyedRequestCache.get(entry) ?? matcher.toKeyedRequest(entry.request);
  keyedRequestCache.set(entry, keyedRequest);
  return keyedRequest;
}
