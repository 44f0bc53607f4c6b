import { appendToGroup } from '../exchange/group-by.js';
import type { Request } from '../exchange/request.js';
import type { KeyedRequest } from '../matching/matcher.js';
import { createWildcardVariants, getWildcardGroup, createUnhashedVariants } from '../redaction/variants/wildcards.js';
import type { Run } from '../context/run.js';
import type { SavedRecordings } from './saved-recordings.js';

/** Equally likely variants of a request. If they match different recordings, the match is ambiguous and is rejected. */
export interface RequestVariants {
  readonly requests: readonly Request[];
  /** Whether they have a recording's placeholders in place of values that the client sent. */
  readonly hasPlaceholders?: boolean;
}

/**
 * Yields the variants in which a request may have been recorded, the most likely first. A secret that fills a field is
 * masked in every variant, so most requests match unchanged. The others cover a secret elsewhere, such as in a path.
 */
export function* listRequestVariants(
  live: KeyedRequest,
  { redactor }: Pick<Run, 'redactor'>,
  recordings: Pick<SavedRecordings, 'store' | 'recorder'>,
): Generator<RequestVariants> {
  // After a live login, only the redacted variant identifies the token. Hashing keeps guesses from matching any value.
  if (redactor.hasIssued) yield { requests: [redactor.redactRequest(live, () => true)] };
  yield { requests: [live.request] };
  yield* listPlaceholderVariants(live.request, recordings);
  yield { requests: [recordings.recorder.toStoredRequest(live).request] };
  const withoutDummies = redactor.replaceDummyValues(live);
  if (withoutDummies === live.request) return;
  yield { requests: [withoutDummies] };
  yield* listPlaceholderVariants(withoutDummies, recordings);
}

/** Returns the variants to compare with recordings that have generated values, so that no dummy secret differs. */
export function listComparableRequests(
  live: KeyedRequest,
  { matcher }: Pick<Run, 'matcher'>,
  { store, recorder }: Pick<SavedRecordings, 'store' | 'recorder'>,
): KeyedRequest[] {
  const patterns = store.traces.listSecretPatterns(getWildcardGroup(live.request));
  if (patterns.length === 0) return [recorder.toStoredRequest(live)];
  return [
    ...createWildcardVariants(live.request, patterns).map(({ request }) =>
      recorder.toStoredRequest(matcher.toKeyedRequest(request)),
    ),
    recorder.toStoredRequest(live),
    ...[...new Set(createUnhashedVariants(live.request, patterns))].map((request) => matcher.toKeyedRequest(request)),
  ];
}

function listPlaceholderVariants(request: Request, { store }: Pick<SavedRecordings, 'store'>): RequestVariants[] {
  const patterns = store.traces.listSecretPatterns(getWildcardGroup(request));
  const byRank = new Map<number, Request[]>();
  for (const variant of patterns.length > 0 ? createWildcardVariants(request, patterns) : [])
    appendToGroup(byRank, variant.rank, variant.request);
  return [...byRank.values()].map((requests) => ({ requests, hasPlaceholders: true }));
}
