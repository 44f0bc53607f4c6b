import { appendToGroup } from '../exchange/group-by.js';
import { isEquivalentExchange } from '../matching/equivalence.js';
import { type KeyedRequest, Matcher } from '../matching/matcher.js';
import { findDifferences } from '../matching/miss/differences.js';
import type { Difference } from '../matching/miss/report.js';
import { getOperationPattern } from '../matching/miss/suggestion.js';
import type { MatchOptions } from '../matching/rules.js';
import { getOperationNode } from '../matching/tree/path.js';
import type { Catalog } from '../store/catalog.js';
import type { Entry } from '../store/files/entry.js';

/** A request field that differed between two runs, as `wsrec learn --json` prints it. */
export interface VolatileField {
  readonly operation: string;
  readonly selector: string;
  /** The number of request pairs in which it differed. */
  readonly pairs: number;
  /** Its value in the first run and in the second. */
  readonly example: readonly [string | undefined, string | undefined];
  /** The reason why it must not be ignored, if there is one. */
  readonly needed?: string;
}

interface Sample {
  readonly catalog: Catalog;
  readonly entry: Entry;
  readonly keyed: KeyedRequest;
}

/** The requests of one operation in each run. */
interface OperationSamples {
  readonly firstRun: Sample[];
  readonly secondRun: Sample[];
}

/** How many unpaired requests of the second run, in recording order, are compared with each request of the first. */
const MAX_PAIRING_CANDIDATES = 50;

/**
 * Compares two recordings of the same tests. Returns the request fields that differ, and the number of unpaired
 * requests.
 */
export function findVolatileFields(
  [firstCatalog, secondCatalog]: readonly [Catalog, Catalog],
  options: MatchOptions,
): { findings: VolatileField[]; unpaired: number } {
  const findings: VolatileField[] = [];
  let totalUnpairedCount = 0;
  for (const [operation, samples] of groupByOperation(firstCatalog, secondCatalog)) {
    const pairing = comparePairs(samples);
    totalUnpairedCount += pairing.unpairedCount;
    const ignoredSelectors: string[] = [];
    for (const [selector, differences] of groupBySelector(pairing.differences)) {
      const reasonToKeep =
        findReasonToKeep(selector, differences) ??
        describeCollision(samples, createIgnoringMatcher(options, operation, [...ignoredSelectors, selector]));
      if (!reasonToKeep) ignoredSelectors.push(selector);
      const example = [differences[0]?.recorded, differences[0]?.sent] as const;
      findings.push({ operation, selector, pairs: differences.length, example, needed: reasonToKeep });
    }
  }
  return { findings, unpaired: totalUnpairedCount };
}

function groupByOperation(firstCatalog: Catalog, secondCatalog: Catalog): Map<string, OperationSamples> {
  const samplesByOperation = new Map<string, OperationSamples>();
  const addSamples = (catalog: Catalog, run: keyof OperationSamples): void => {
    for (const entry of catalog.entries) {
      const keyed = catalog.reader.toKeyedRequest(entry);
      const pattern = getOperationPattern(keyed);
      const samples = samplesByOperation.get(pattern) ?? { firstRun: [], secondRun: [] };
      samples[run].push({ catalog, entry, keyed });
      samplesByOperation.set(pattern, samples);
    }
  };
  addSamples(firstCatalog, 'firstRun');
  addSamples(secondCatalog, 'secondRun');
  return samplesByOperation;
}

/** Pairs each request of the first run with its nearest in the second, skipping the leaves that both runs have. */
function comparePairs({ firstRun, secondRun }: OperationSamples): { differences: Difference[]; unpairedCount: number } {
  const firstLeaves = new Set(firstRun.map(({ keyed }) => keyed.leaf));
  const secondLeaves = new Set(secondRun.map(({ keyed }) => keyed.leaf));
  const unpairedSamples = secondRun.filter(({ keyed }) => !firstLeaves.has(keyed.leaf));
  const differencesByPair: Difference[][] = [];
  let unpairedCount = 0;
  for (const { keyed } of firstRun) {
    if (secondLeaves.has(keyed.leaf)) continue;
    const operationNode = getOperationNode(keyed.path);
    const [nearest] = unpairedSamples
      .filter((sample) => getOperationNode(sample.keyed.path) === operationNode)
      .slice(0, MAX_PAIRING_CANDIDATES)
      .map((sample) => ({ sample, differences: findDifferences(keyed, sample.keyed) }))
      .sort((a, b) => a.differences.length - b.differences.length);
    if (nearest) {
      unpairedSamples.splice(unpairedSamples.indexOf(nearest.sample), 1);
      differencesByPair.push(nearest.differences);
    } else {
      unpairedCount++;
    }
  }
  return { differences: differencesByPair.flat(), unpairedCount: unpairedCount + unpairedSamples.length };
}

function groupBySelector(differences: readonly Difference[]): Map<string, Difference[]> {
  const differencesBySelector = new Map<string, Difference[]>();
  for (const difference of differences) {
    const selector = stripListIndexes(difference.selector);
    appendToGroup(differencesBySelector, selector, difference);
  }
  return differencesBySelector;
}

/** Widens a JSONPath or XPath to every item of its lists: a field that is volatile in one item is so in all of them. */
function stripListIndexes(selector: string): string {
  if (selector.startsWith('$')) return selector.replace(/\[\d+\]/g, '[*]');
  if (selector.startsWith('/')) return selector.replace(/\[\d+\]/g, '');
  return selector;
}

function findReasonToKeep(selector: string, differences: readonly Difference[]): string | undefined {
  const selectsField = /^[$/]|:/.test(selector) && selector !== '$';
  if (!selectsField) return 'the whole of it differs';
  const firstRunValues = new Set(differences.map(({ recorded }) => recorded));
  const hasRepeatedValue = differences.some(({ sent }) => sent !== undefined && firstRunValues.has(sent));
  return hasRepeatedValue ? 'its values come back in the other run, so it is data' : undefined;
}

function createIgnoringMatcher(options: MatchOptions, operation: string, selectors: readonly string[]): Matcher {
  const operationOptions = options.operations?.[operation];
  const ignore = [...(operationOptions?.ignore ?? []), ...selectors];
  return new Matcher({
    ...options,
    operations: { ...options.operations, [operation]: { ...operationOptions, ignore } },
  });
}

/** Names two recordings of one run that have different responses and that `matcher` would merge into one leaf. */
function describeCollision({ firstRun, secondRun }: OperationSamples, matcher: Matcher): string | undefined {
  const formatPath = ({ catalog, entry }: Sample): string => catalog.formatPath(entry.file);
  for (const samples of [firstRun, secondRun]) {
    const firstSampleByLeaf = new Map<string, Sample>();
    for (const sample of samples) {
      const { leaf } = matcher.toKeyedRequest(sample.entry.request);
      const firstSample = firstSampleByLeaf.get(leaf) ?? sample;
      firstSampleByLeaf.set(leaf, firstSample);
      const isNewlyMerged = firstSample.keyed.leaf !== sample.keyed.leaf;
      if (isNewlyMerged && !isEquivalentExchange(firstSample.entry, sample.entry, matcher))
        return `it tells ${formatPath(firstSample)} from ${formatPath(sample)}`;
    }
  }
  return undefined;
}
