import { getUnkeyedValues, isIncidental } from '../matching/fields/unkeyed-values.js';
import type { KeyedRequest, Matcher } from '../matching/matcher.js';
import { MAX_CAUSES, MAX_HISTORIES, parseCauseIds, parseLatestWriteIds, UNRELATED } from '../matching/writes.js';
import { type Entry, getEntryKey, type EntryLocation } from '../store/files/entry.js';
import type { Progress } from './progress.js';
import { areLatestWrites, getRecordedInterval, getReplayTicks } from './write-order.js';

export interface ChooseInput {
  readonly matcher: Matcher;
  readonly progress: Progress;
  /** Returns the request with its generated values replaced by recorded ones. Called only if needed. */
  readonly getRequest: () => KeyedRequest;
}

export interface Choice {
  readonly entry: Entry;
  /** Why `entry` was chosen, if there were other candidates. */
  readonly reason?: string;
}

const REQUEST_REASON = 'its request agrees in what the match leaves out';
const CONTENT_TYPE = 'header:content-type';

/** Each rule keeps the candidates that score best, and so never removes all of them. */
const PREFERENCE_RULES: readonly {
  readonly reason: string;
  readonly filter: (entries: readonly Entry[], input: ChooseInput) => readonly Entry[];
}[] = [
  { reason: REQUEST_REASON, filter: filterByUnkeyedValues },
  { reason: 'it follows the writes that were replayed', filter: filterByWrites },
  { reason: REQUEST_REASON, filter: filterByContentType },
];

/** Chooses the next of `entries`: the first preferred one that is not exhausted, or else the last. */
export function chooseEntry(entries: readonly Entry[], input: ChooseInput): Choice {
  if (entries.length === 1 && entries[0]) return { entry: entries[0] };
  const reasons: string[] = [];
  let candidates = entries;
  for (const { reason, filter } of PREFERENCE_RULES) {
    const preferred = candidates.length > 1 ? filter(candidates, input) : candidates;
    if (preferred.length < candidates.length && !reasons.includes(reason)) reasons.push(reason);
    candidates = preferred;
  }
  const unexhausted = candidates.find((candidate) => !isExhausted(candidate, input.progress));
  const entry = unexhausted ?? candidates.at(-1);
  if (!entry) throw new Error('Cannot choose from a leaf with no responses');
  if (candidates.length > 1) reasons.push(unexhausted ? 'it is the next in order' : 'it is the last, which repeats');
  if (reasons.length === 0) return { entry };
  return { entry, reason: `Response ${entries.indexOf(entry) + 1} of ${entries.length}: ${reasons.join(', and ')}.` };
}

export const getReplayCount = (location: EntryLocation, progress: Progress): number =>
  progress.get('played', getEntryKey(location)) ?? 0;

export const isExhausted = (location: EntryLocation & { readonly count: number }, progress: Progress): boolean =>
  getReplayCount(location, progress) >= location.count;

const isPartlyReplayed = (entry: Entry, progress: Progress): boolean =>
  getReplayCount(entry, progress) > 0 && !isExhausted(entry, progress);

/** Returns the index of the first step in `list` that has not been replayed as often as it was recorded. */
export function findFirstUnexhausted(list: readonly { readonly entry: Entry }[], progress: Progress): number {
  let index = progress.exhaustedPrefixLengths.get(list) ?? 0;
  for (let step = list[index]; step && isExhausted(step.entry, progress); step = list[index]) index++;
  progress.exhaustedPrefixLengths.set(list, index);
  return index;
}

export function countReplay(entry: Entry, progress: Progress, change: 1 | -1 = 1): void {
  const count = getReplayCount(entry, progress) + change;
  if (count >= 0 && count <= entry.count) progress.set('played', getEntryKey(entry), count);
  if (change > 0 && entry.follows) progress.set('playedTick', getEntryKey(entry), progress.tick);
}

/** @param entry the recording of the write, unless it is one message of a conversation */
export function trackWrite(id: string, tick: number, progress: Progress, entry?: Entry): void {
  if (entry) progress.set('interval', String(tick), getRecordedInterval(entry));
  const ticks = [tick, ...(progress.get('written', id) ?? [])];
  // `tick` is older than the latest only when a response is chosen again after rebinding.
  if (tick < (ticks[1] ?? 0)) ticks.sort((a, b) => b - a);
  progress.set('written', id, ticks.slice(0, MAX_CAUSES));
}

export function untrackWrite(id: string, tick: number, progress: Progress): void {
  progress.set(
    'written',
    id,
    progress.get('written', id)?.filter((writeTick) => writeTick !== tick),
  );
}

const unkeyedValueCache = new WeakMap<Entry, ReadonlyMap<string, string>>();
const differingNameCache = new WeakMap<readonly Entry[], readonly string[]>();

export function filterByUnkeyedValues(
  entries: readonly Entry[],
  { matcher, progress, getRequest }: ChooseInput,
): readonly Entry[] {
  const getRecordedValues = (entry: Entry): ReadonlyMap<string, string> => {
    const values =
      unkeyedValueCache.get(entry) ?? getUnkeyedValues(matcher.toKeyedRequest(entry.request), entry.moment);
    unkeyedValueCache.set(entry, values);
    return values;
  };
  let names = differingNameCache.get(entries);
  if (!names) {
    const all = entries.map(getRecordedValues);
    names = [...new Set(all.flatMap((values) => [...values.keys()]))].filter((name) =>
      all.some((values) => values.get(name) !== all[0]?.get(name)),
    );
    differingNameCache.set(entries, names);
  }
  if (names.length === 0) return entries;

  const liveRequest = getRequest();
  const live = getUnkeyedValues(liveRequest);
  // `filterByContentType` compares it after the writes.
  if (liveRequest.request.body.size === 0) names = names.filter((name) => name !== CONTENT_TYPE);
  // A name that starts with a digit belongs to a client message, which may not have arrived yet.
  const comparableNames = names.filter((name) => live.has(name) || !/^\d/.test(name));
  return filterByTopScore(entries, (entry) => {
    // The rest of a `count` may belong to requests with other incidental values, or with any that the entry tolerates.
    const mayDiffer = (name: string): boolean => entry.tolerance === 'any' || isIncidental(name);
    const isPartial = isPartlyReplayed(entry, progress);
    const matchingNames = comparableNames.filter(
      (name) => (isPartial && mayDiffer(name)) || getRecordedValues(entry).get(name) === live.get(name),
    );
    // A sequential request id can match by chance when the order changes, so it only breaks ties.
    return [matchingNames.filter((name) => !isIncidental(name)).length, matchingNames.length];
  });
}

const getContentType = ({ request }: Pick<Entry, 'request'>): string | undefined => request.headers.get('content-type');

/** On a request with no body, `Content-Type` rarely affects the response, so it only breaks ties between writes. */
function filterByContentType(entries: readonly Entry[], { getRequest }: ChooseInput): readonly Entry[] {
  const contentTypes = entries.map(getContentType);
  if (contentTypes.every((type) => type === contentTypes[0])) return entries;
  const live = getRequest();
  if (live.request.body.size > 0) return entries;
  return filterByTopScore(entries, (entry) => [Number(getContentType(entry) === getContentType(live))]);
}

/** Keeps the entries whose preceding writes agree longest with the run's: the related writes first, then all. */
function filterByWrites(entries: readonly Entry[], input: ChooseInput): readonly Entry[] {
  const { progress } = input;
  if (!entries.some(({ follows }) => follows)) return entries;
  const next = entries.find((entry) => !isExhausted(entry, progress));
  // A full list of histories may have dropped the one that agrees, so only the causes can interrupt its `count`.
  const isTruncated = next?.follows?.length === MAX_HISTORIES && isPartlyReplayed(next, progress);
  if (isTruncated && filterByCause(entries, progress).includes(next)) return [next];
  // The search for causes is bounded, so a later entry can list more of them even though `next` is the right one.
  const exactHistory = next && findExactHistory(next, progress);
  if (exactHistory !== undefined) return entries.filter(({ follows = [''] }) => follows.includes(exactHistory));
  return filterByLatestWrites(filterByCause(entries, progress), input);
}

/** Returns a history of `entry` whose causes have been replayed, and whose latest writes are those of the run. */
function findExactHistory(entry: Entry, progress: Progress): string | undefined {
  return (entry.follows ?? ['']).find(
    (history) =>
      areLatestWrites(parseLatestWriteIds(history), entry, progress) && getCauseTicks(history, progress).at(-1) === 0,
  );
}

/** Keeps the entries whose latest writes to any resource agree longest with the run's. */
function filterByLatestWrites(entries: readonly Entry[], input: ChooseInput): readonly Entry[] {
  if (entries.length === 1) return entries;
  const { progress } = input;
  const getScore = ({ follows = [''] }: Entry): readonly number[] =>
    getTopScore(follows.map((history) => [...getReplayTicks(parseLatestWriteIds(history), progress), 0]));
  const getPlayedTick = (entry: Entry): number => progress.get('playedTick', getEntryKey(entry)) ?? 0;
  // An exhausted entry is selectable again once its latest write is repeated, as in a retried test.
  const isSelectable = (entry: Entry): boolean =>
    !isExhausted(entry, progress) || (getScore(entry)[0] ?? 0) > getPlayedTick(entry);
  const preferred = filterByTopScore(entries, getScore);
  const last = filterByContentType(preferred, input).at(-1);
  if (!last || preferred.length === entries.length || preferred.some(isSelectable)) return preferred;

  // The writes between the responses to a poll may be those of a concurrent test, so the sequence continues without them.
  const remaining = entries
    .slice(entries.indexOf(last))
    .filter((entry) => getContentType(entry) === getContentType(last));
  const unexhausted = remaining.filter((entry) => !isExhausted(entry, progress));
  return unexhausted.length > 0 ? unexhausted : filterByTopScore(remaining, (entry) => [getPlayedTick(entry)]);
}

/** Keeps the entries whose causes were replayed most recently, comparing from the latest write backwards. */
function filterByCause<T extends Pick<Entry, 'follows'>>(entries: readonly T[], progress: Progress): readonly T[] {
  if (!entries.some(({ follows }) => follows)) return entries;
  return filterByTopScore(entries, ({ follows = [''] }) =>
    getTopScore(follows.map((causes) => getCauseTicks(causes, progress))),
  );
}

/**
 * Returns the replay tick of each write in `causes`, in descending order. The list ends with 0 if all were replayed in
 * that order, and with -1 at the first that was not.
 */
function getCauseTicks(causes: string, progress: Progress): number[] {
  const ids = parseCauseIds(causes);
  const ticks = getReplayTicks(ids, progress);
  // Unrelated writes rank below any related one, and are not required.
  if (causes.startsWith(UNRELATED)) return [...ticks.map((tick) => tick / Number.MAX_SAFE_INTEGER), 0];
  return [...ticks, ticks.length < ids.length ? -1 : 0];
}

function compareScores(left: readonly number[], right: readonly number[]): number {
  const index = left.findIndex((score, position) => score !== right[position]);
  return index < 0 ? 0 : (left[index] ?? 0) - (right[index] ?? 0);
}

const getTopScore = (scores: readonly (readonly number[])[]): readonly number[] =>
  scores.reduce((a, b) => (compareScores(a, b) < 0 ? b : a));

function filterByTopScore<T>(items: readonly T[], getScore: (item: T) => readonly number[]): readonly T[] {
  const scores = items.map(getScore);
  const topScore = getTopScore(scores);
  return items.filter((_, i) => compareScores(scores[i] ?? [], topScore) === 0);
}
