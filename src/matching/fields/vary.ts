import { memoize } from '../../exchange/caching/memoize.js';
import { isSecretName } from '../../redaction/rules/lookup.js';
import type { KeyedRequest } from '../matcher.js';
import type { Difference } from '../miss/report.js';
import { compileNamePattern, toHeaderSelector } from './significant-headers.js';
import { getUnkeyedValues } from './unkeyed-values.js';

/** Headers that state a preference, or describe the client or its network path. The client accepts any variant. */
const IGNORED_VARY_HEADERS = compileNamePattern(`
  accept accept-* prefer user-agent origin x-origin referer sec-* save-data dnt dpr width viewport-width
  device-memory upgrade-insecure-requests priority negotiate cache-control pragma access-control-* forwarded
  x-forwarded-* x-real-ip if-*`);

/** Returns the request headers that a response's `Vary` value makes significant. */
export const parseVaryHeader = memoize((vary): readonly string[] =>
  vary
    .toLowerCase()
    .split(/\s*,\s*/)
    .filter((name) => name && name !== '*' && !IGNORED_VARY_HEADERS.test(name) && !isSecretName.header(name)),
);

const unkeyedValueCache = new WeakMap<KeyedRequest, ReadonlyMap<string, string>>();

function getCachedUnkeyedValues(keyedRequest: KeyedRequest): ReadonlyMap<string, string> {
  const values = unkeyedValueCache.get(keyedRequest) ?? getUnkeyedValues(keyedRequest);
  unkeyedValueCache.set(keyedRequest, values);
  return values;
}

/** Returns the differences between `recorded` and `sent` in `names`, the result of `parseVaryHeader`. */
export function findVaryDifferences(
  names: readonly string[],
  recorded: KeyedRequest,
  sent: KeyedRequest,
): Difference[] {
  const recordedValues = getCachedUnkeyedValues(recorded);
  const sentValues = getCachedUnkeyedValues(sent);
  // Most sites with sessions vary by `Cookie`, so only cookies with a comparable value in both requests are compared.
  const cookies = names.includes('cookie')
    ? [...sentValues.keys()].filter(
        (name) => name.startsWith('cookie:') && sentValues.get(name) && recordedValues.get(name),
      )
    : [];
  const excludedSelectors = new Set([
    ...sent.rule.ignore.map(({ text }) => text.replace(/^header:.*/, (header) => header.toLowerCase())),
    ...sent.headers.map(({ name }) => toHeaderSelector(name)),
  ]);
  // `getUnkeyedValues` omits secrets and current timestamps, so those headers cannot be compared.
  const isIncomparable = (name: string): boolean =>
    [recorded, sent].some(
      (keyedRequest) =>
        keyedRequest.request.headers.has(name) && !getCachedUnkeyedValues(keyedRequest).has(`header:${name}`),
    );
  return [
    ...names.filter((name) => !isIncomparable(name)).map(toHeaderSelector),
    ...(excludedSelectors.has('header:cookie') ? [] : cookies),
  ]
    .filter((selector) => !excludedSelectors.has(selector) && recordedValues.get(selector) !== sentValues.get(selector))
    .map((selector) => ({ selector, recorded: recordedValues.get(selector), sent: sentValues.get(selector) }));
}
