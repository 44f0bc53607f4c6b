import { reportFailure } from '../context/failure.js';
import { type FailedOutcome, MISS } from '../context/outcome.js';
import type { RequestContext } from '../context/request-context.js';
import { replaceInText } from '../exchange/editing/replace.js';
import { ExchangeError, getErrorCode, getErrorMessage } from '../exchange/errors.js';
import { INTERNAL_HEADERS } from '../exchange/internal-headers.js';
import { getMissStatus } from '../matching/conventions/error-response.js';
import type { KeyedRequest } from '../matching/matcher.js';
import { type Candidate, explainMiss } from '../matching/miss/explain.js';
import { describeMiss, type Miss } from '../matching/miss/report.js';
import type { Recordings } from '../selection/recordings.js';
import { getVaryHeaders } from '../selection/vary.js';
import { isLearned } from '../store/files/learning-marker.js';
import { UNREADABLE } from '../store/index/cache/row-reader.js';
import type { Store } from '../store/store.js';
import { createSubstitution, invertPair, substituteInRequest, type Substitution } from '../traces/substitution.js';
import { findMergeConflict } from './merge-conflicts.js';

/** Reports a miss, and returns the error response that explains why no recording matched. */
export function reportMiss(context: RequestContext, recordings: Recordings): FailedOutcome {
  const { store, recorder, learningRun } = recordings;
  const { matcher, redactor } = context.run;
  const { trace, bindings = {} } = context.replayAttempt ?? {};
  context.attachClientMessages();
  const pairs = Object.entries(bindings);
  const renamed = substituteInRequest(context.request, createSubstitution(pairs.map(invertPair)));
  const isRenamed = renamed !== context.request;
  const storedRequest = recorder.toStoredRequest(isRenamed ? matcher.toKeyedRequest(renamed) : context.keyed);
  const target = context.request.origin + redactor.redactTarget(context.classified);
  const { operation } = storedRequest;
  learningRun?.missed.add(`${context.request.method} ${target}${operation && ` (${operation})`}`);

  const nearestStub = context.stubLookup?.findNearest((request) => redactor.redactRequest(matcher.classify(request)));
  const comparison = compareWithNearest(context, store, storedRequest);
  const obstacle = getObstacle(context);
  const generationSkipReason = context.stubLookup?.generationSkipReason;
  const miss: Miss = {
    ...(isRenamed ? restoreLiveValues(comparison, context, createSubstitution(pairs)) : comparison),
    target,
    ...(obstacle && {
      obstacle,
      config: undefined,
      merges: undefined,
      looksGenerated: undefined,
      changedWrite: undefined,
    }),
    ...(trace?.violation && { differences: [], config: undefined, merges: undefined, looksGenerated: undefined }),
    ...(trace && { trace }),
    ...(learningRun && { looksGenerated: undefined }),
    ...(generationSkipReason && { notMadeUp: generationSkipReason }),
    ...(nearestStub && {
      stub: { ...nearestStub, expected: nearestStub.expected && redactor.redactKnownSecrets(nearestStub.expected) },
    }),
  };
  return reportFailure(context, new ExchangeError(getMissStatus(context.request), MISS, describeMiss(miss)), miss);
}

function compareWithNearest(context: RequestContext, store: Store, storedRequest: KeyedRequest): Miss {
  const { matcher, observer } = context.run;
  const compareWith = (candidates: readonly Candidate[]): Miss => {
    const leaves = candidates.map(({ keyedRequest }) => keyedRequest.leaf);
    return explainMiss(storedRequest, candidates, matcher.rules.options, (suggestion) =>
      findMergeConflict(suggestion, store, matcher, leaves),
    );
  };
  try {
    const candidates = store.index.findNearest(storedRequest, context.replayAttempt?.nearestLeaves).map((candidate) => {
      const entries = store.index.getLeaf(candidate.keyedRequest.leaf)?.entries ?? [];
      const lastEntry = entries.at(-1);
      return {
        ...candidate,
        varyHeaders: getVaryHeaders(entries),
        isLearned: lastEntry && isLearned(lastEntry, store.directory),
      };
    });
    return compareWith(candidates);
  } catch (error) {
    // An unreadable candidate must not turn the miss, which fails the run, into another error.
    if (getErrorCode(error) !== UNREADABLE) throw error;
    observer.warn(getErrorMessage(error));
    return compareWith([]);
  }
}

function getObstacle({ upstream, request, replayAttempt }: RequestContext): Miss['obstacle'] {
  if (upstream.isPassthrough) return 'passthrough';
  if (request.headers.has(INTERNAL_HEADERS.wrongVerifier)) return 'verifier';
  return replayAttempt?.obstacle;
}

/**
 * The request was compared with recorded values in place of its generated ones. This shows the live values again, and
 * drops suggested configuration that contains a generated value.
 */
function restoreLiveValues(miss: Miss, { run }: RequestContext, toLive: Substitution): Miss {
  const toLiveText = (text?: string): string | undefined =>
    text && run.redactor.redactKnownSecrets(replaceInText(text, toLive));
  return {
    ...miss,
    differences: miss.differences.map((difference) => ({ ...difference, sent: toLiveText(difference.sent) })),
    config: toLiveText(miss.config) === miss.config ? miss.config : undefined,
  };
}
