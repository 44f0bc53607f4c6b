import { parseTimestamp } from '../../exchange/text/timestamps.js';
import { findVaryDifferences } from '../fields/vary.js';
import { findGeneratedPairs } from '../generated/compare.js';
import type { KeyedRequest } from '../matcher.js';
import type { MatchOptions } from '../rules.js';
import { isWrite } from '../writes.js';
import { getActionName } from './action-name.js';
import { findDifferences } from './differences.js';
import { formatOperationsYaml, type OperationLists } from './operations-yaml.js';
import type { Difference, Miss } from './report.js';
import { suggestConfig, UNIGNORABLE_SELECTORS } from './suggestion.js';

/** A recording that is compared with a missed request. */
export interface Candidate {
  readonly file: string;
  readonly keyedRequest: KeyedRequest;
  /** The significant headers in the `Vary` of its response. */
  readonly varyHeaders?: readonly string[];
  /** Whether a learning run has already read it, so that another would not help. */
  readonly isLearned?: boolean;
}

/** Returns two files with different responses that `suggestion` would merge into one leaf. */
type MergeConflictFinder = (suggestion: OperationLists) => Miss['merges'] | 'unknown';

interface ComparedCandidate extends Pick<Candidate, 'file' | 'isLearned'> {
  readonly differences: Difference[];
  readonly distance: number;
}

// Terms of the distance between two requests. One differing field adds about 1.
const OTHER_OPERATION_DISTANCE = 1000;
const PATH_SEGMENT_DISTANCE = 600;
const MATCHED_MESSAGE_BONUS = 100;
const MAX_COMPARED_PREFIX_LENGTH = 50;

/** Describes how the redacted request `sent` differs from the nearest of `candidates`, and how to make it match. */
export function explainMiss(
  sent: KeyedRequest,
  candidates: readonly Candidate[],
  options: MatchOptions,
  findMergeConflict: MergeConflictFinder,
): Miss {
  let nearest: ComparedCandidate | undefined;
  for (const candidate of candidates) {
    const comparison = compareCandidate(candidate, sent);
    if (!nearest || comparison.distance < nearest.distance) nearest = comparison;
  }
  const { method, origin, target, cassette } = sent.request;
  const differences = nearest?.differences ?? [];
  const messageNumber = differences[0]?.message ?? 0;
  const differingRequest = sent.clientMessages?.[messageNumber - 1]?.message ?? sent;
  const suggestion = differences.some(isGeneratedInProse)
    ? undefined
    : suggestConfig(differingRequest, differences, options);
  const merges = suggestion && findMergeConflict(suggestion);
  const isChangedWrite =
    differences.length > 0 &&
    !differences.some(({ selector }) => UNIGNORABLE_SELECTORS.includes(selector)) &&
    isWrite(differingRequest, differingRequest !== sent);
  return {
    method,
    target: origin + target,
    operation: sent.operation || undefined,
    cassette: cassette || undefined,
    nearest: nearest?.file,
    differences,
    config: suggestion && !merges ? formatOperationsYaml(suggestion) : undefined,
    ...(merges && merges !== 'unknown' && { merges }),
    ...(!nearest?.isLearned && differences.some(isGeneratedDifference) && { looksGenerated: true }),
    ...(isChangedWrite && { changedWrite: true }),
  };
}

function compareCandidate(candidate: Candidate, sent: KeyedRequest): ComparedCandidate {
  const { file, keyedRequest, isLearned } = candidate;
  const differences = [...findDifferences(keyedRequest, sent), ...findQuotedVaryDifferences(candidate, sent)];
  const baseDistance = getActionName(keyedRequest) === getActionName(sent) ? 0 : OTHER_OPERATION_DISTANCE;
  const distance = differences.reduce((sum, difference) => sum + getDifferenceWeight(difference), baseDistance);
  // A conversation that diverges later is nearer.
  const messageCount = differences.length > 0 ? (differences[0]?.message ?? 0) : (sent.clientMessages?.length ?? 0);
  return { file, isLearned, differences, distance: distance - MATCHED_MESSAGE_BONUS * messageCount };
}

function findQuotedVaryDifferences({ keyedRequest, varyHeaders = [] }: Candidate, sent: KeyedRequest): Difference[] {
  const quoteValue = (value?: string): string | undefined => (value === undefined ? value : JSON.stringify(value));
  const differences =
    varyHeaders.length > 0 && !sent.clientMessages ? findVaryDifferences(varyHeaders, keyedRequest, sent) : [];
  return differences.map((difference) => ({
    ...difference,
    recorded: quoteValue(difference.recorded),
    sent: quoteValue(difference.sent),
  }));
}

function isGeneratedDifference({ selector, recorded, sent }: Difference): boolean {
  if (!recorded || !sent || /^(cassette|method|operation|protocol|prefix)$/.test(selector)) return false;
  const splitValue = (text: string): string[] => (selector === 'path' ? text.split('/') : [text]);
  const sentTexts = splitValue(sent);
  return splitValue(recorded).some((text, i) => {
    const pairs = findGeneratedPairs(text, sentTexts[i] ?? '') ?? [];
    // A number of up to five digits is more likely a serial id than a generated value.
    return pairs.some((pair) => !/^\d{1,5}$/.test(pair.recorded));
  });
}

/**
 * Whether a generated value is inside a sentence, such as a date in a prompt,
 * where `ignore` would drop the entire text.
 */
function isGeneratedInProse(difference: Difference): boolean {
  const text = difference.sent?.replace(/^"|"$/g, '') ?? '';
  return /[a-z] +\S+ +\S/i.test(text) && !parseTimestamp(text) && isGeneratedDifference(difference);
}

function getDifferenceWeight({ selector, recorded = '', sent = '' }: Difference): number {
  if (selector === 'cassette' || selector === 'origin') return 0.5;
  if (selector === 'operation' || selector === 'method') return OTHER_OPERATION_DISTANCE;
  // Of two recordings that differ in the same field, the one with the longer common prefix is nearer.
  const maxPrefixLength = Math.min(sent.length, MAX_COMPARED_PREFIX_LENGTH);
  let prefixLength = 0;
  while (prefixLength < maxPrefixLength && recorded[prefixLength] === sent[prefixLength]) prefixLength++;
  const weight = 1 - prefixLength / 1000;
  return selector === 'path' ? weight + PATH_SEGMENT_DISTANCE * countSegmentDifferences(recorded, sent) : weight;
}

/** Counts a changed segment once, and an added or removed segment twice. */
function countSegmentDifferences(recordedPath: string, sentPath: string): number {
  const recordedSegments = recordedPath.split('/');
  const sentSegments = sentPath.split('/');
  const changedSegments = sentSegments.filter(
    (segment, i) => i < recordedSegments.length && segment !== recordedSegments[i],
  );
  return changedSegments.length + 2 * Math.abs(recordedSegments.length - sentSegments.length);
}
