import { isRelatedWrite, isSameResource } from '../matching/writes.js';
import type { ExtractedValue, Wildcard } from './template.js';
import { isBefore, type Trace, type TraceStep } from './trace.js';
import type { Bindings } from './variables.js';

/** One live test's progress through a trace. It is immutable JSON, so that replicas can share it. */
export interface Cursor {
  /** How often each step has been replayed, by step index. */
  readonly replayCounts: readonly number[];
  readonly bindings: Bindings;
  /** The steps that have been replayed, in order. A read is listed at most as often as it was recorded. */
  readonly history: readonly HistoryItem[];
  /** Indexes of the writes that a stub or a patch has responded to, which are no longer required. */
  readonly optionalSteps?: readonly number[];
  /** The index of each replayed write, by the idempotency key that the client sent. */
  readonly idempotencyKeys?: Readonly<Record<string, number>>;
  /** The paths of the writes that have missed. Reads of those resources miss too. */
  readonly missedWrites?: readonly (readonly string[])[];
  /** Whether the test has reported its end, so that its unsent writes are not reported again. */
  readonly isFinished?: boolean;
  /** Whether it has skipped part of an inferred trace, after which order and count are not enforced. */
  readonly hasSkipped?: boolean;
}

export interface TraceCursor {
  readonly trace: Trace;
  readonly cursor: Cursor;
}

export interface HistoryItem {
  readonly index: number;
  /** Orders the items of two cursors when they are merged. */
  readonly order: number;
  /** The number of writes that the cassette had replayed, including this one. */
  readonly tick: number;
  /** The key of the entry whose response the client received. After a rematch, it belongs to another trace. */
  readonly source: string;
  /** The ids that the client received in place of those in `source`, by variable key. */
  readonly replacedIds?: Bindings;
}

/** A step that a live request matches. */
export interface StepMatch {
  readonly step: TraceStep;
  readonly values: readonly ExtractedValue[];
}

/** A match that agrees with a cursor's bindings. */
export interface BoundMatch extends StepMatch {
  /** The bindings that it adds or changes. */
  readonly newBindings: Bindings;
  /** How many of those constrain later requests. */
  readonly newNameCount: number;
}

/** Why a step is not enabled. `write` is the recorded write that the rule concerns. */
export interface Violation {
  readonly kind: 'missing-write' | 'repeated-write' | 'later-write' | 'missed-write';
  readonly step: TraceStep;
  readonly write?: TraceStep;
}

export const INITIAL_CURSOR: Cursor = { replayCounts: [], bindings: {}, history: [] };

/** A shorter live value may equal another variable's by chance. */
const MIN_UNIQUE_LENGTH = 8;

const liveValueCache = new WeakMap<Bindings, ReadonlySet<string>>();
const sameResourceWrites = new WeakMap<TraceStep, readonly TraceStep[]>();

export function getReplayCount(cursor: Cursor, step: TraceStep): number {
  return cursor.replayCounts[step.index] ?? 0;
}

export function isExhausted(cursor: Cursor, step: TraceStep): boolean {
  return getReplayCount(cursor, step) >= step.entry.count;
}

/** Returns `undefined` if a value of `match` contradicts the bindings of `cursor`. */
export function bindValues(cursor: Cursor, match: StepMatch): BoundMatch | undefined {
  const { trace } = match.step;
  const newBindings: Record<string, string> = {};
  const newLiveValues = new Set<string>();
  let newNameCount = 0;
  for (const { wildcard, live } of match.values) {
    const { key, kind, prefix, value, suffix } = wildcard;
    const bound = newBindings[key] ?? cursor.bindings[key];
    if (bound === live) continue;
    const isUnchanged = live === prefix + value + suffix;
    if (isUnchanged && (bound !== undefined || kind === 'issued')) continue;
    // An id is bound only by the response that issues it.
    if (kind === 'issued') return undefined;
    const mayChange = kind === 'time' || (trace.isSingleUse(key) && !(key in newBindings));
    if (bound !== undefined && !mayChange) return undefined;
    const mustBeUnique = kind === 'generated' && live.length >= MIN_UNIQUE_LENGTH;
    if (mustBeUnique && (getLiveValues(cursor.bindings).has(live) || newLiveValues.has(live))) return undefined;
    newBindings[key] = live;
    newLiveValues.add(live);
    if (kind !== 'time' && !isUnchanged) newNameCount++;
  }
  return { ...match, newBindings, newNameCount };
}

function getLiveValues(bindings: Bindings): ReadonlySet<string> {
  let values = liveValueCache.get(bindings);
  if (!values) {
    values = new Set(Object.values(bindings));
    liveValueCache.set(bindings, values);
  }
  return values;
}

/** Returns `cursor` after it has replayed `match`. */
export function advanceCursor(
  cursor: Cursor,
  { step, newBindings }: BoundMatch,
  item: Omit<HistoryItem, 'index'>,
): Cursor {
  const replayCounts = Array.from(cursor.replayCounts);
  while (replayCounts.length < step.index) replayCounts.push(0);
  replayCounts[step.index] = getReplayCount(cursor, step) + 1;
  const isRepeatedRead = !step.isMutation && isExhausted(cursor, step);
  return {
    ...cursor,
    replayCounts,
    bindings: Object.keys(newBindings).length > 0 ? { ...cursor.bindings, ...newBindings } : cursor.bindings,
    history: isRepeatedRead ? cursor.history : [...cursor.history, { ...item, index: step.index }],
  };
}

/** Undoes the latest replay of `step`, for a conversation that has diverged from it. Its bindings stay. */
export function revertStep(cursor: Cursor, step: TraceStep): Cursor {
  const count = getReplayCount(cursor, step);
  if (count === 0) return cursor;
  const position =
    count <= step.entry.count || step.isMutation
      ? cursor.history.findLastIndex(({ index }) => index === step.index)
      : -1;
  return {
    ...cursor,
    replayCounts: cursor.replayCounts.with(step.index, count - 1),
    history: position < 0 ? cursor.history : cursor.history.toSpliced(position, 1),
  };
}

/** Returns the writes of `trace` that the test must still send. */
export function findUnsentWrites(trace: Trace, cursor: Cursor): TraceStep[] {
  if (cursor.hasSkipped) return [];
  // The `count` of an inferred step may include equal writes of other tests.
  const isUnsent = (write: TraceStep): boolean => trace.kind === 'test' || getReplayCount(cursor, write) === 0;
  return trace.mutations.filter(
    (write) => isPending(cursor, write) && isUnsent(write) && isRequired(write, cursor.bindings, {}),
  );
}

/** Decides which steps of `trace` are enabled for `cursor`. */
export class StepRules {
  readonly #pendingWrites: TraceStep[] = [];
  readonly #replayedWrites: TraceStep[] = [];

  /** @param isOrdered whether every write that started before a step must precede it, even if the two overlapped */
  constructor(
    private readonly trace: Trace,
    private readonly cursor: Cursor,
    private readonly isOrdered = false,
  ) {
    for (const write of trace.mutations) {
      if (isPending(cursor, write)) this.#pendingWrites.push(write);
      if (write.role === 'write' && getReplayCount(cursor, write) > 0) this.#replayedWrites.push(write);
    }
  }

  /** Returns `undefined` if `match` is enabled. */
  findViolation({ step, newBindings }: BoundMatch): Violation | undefined {
    const { trace, cursor } = this;
    if (step.role === 'exempt') return undefined;
    if (step.role === 'read' && cursor.missedWrites?.some((path) => isSamePathOrNested(path, step.resource.path)))
      return { kind: 'missed-write', step };
    if (cursor.hasSkipped) return undefined;
    if (step.role === 'write' && isExhausted(cursor, step)) return { kind: 'repeated-write', step, write: step };

    const constraints = trace.isConcurrent && !this.isOrdered ? getSameResourceWrites(step) : undefined;
    const replayed = constraints?.filter((write) => getReplayCount(cursor, write) > 0) ?? this.#replayedWrites;
    // One inferred trace may hold several tests that share a name, and those may run in another order.
    const isOutdating = (write: TraceStep): boolean =>
      trace.kind === 'test' || isRelatedWrite(step.resource, write.resource);
    const laterWrite = isBefore(step, replayed.at(-1) ?? step)
      ? replayed.find((write) => isBefore(step, write) && isOutdating(write))
      : undefined;
    if (laterWrite) return { kind: 'later-write', step, write: laterWrite };

    for (const write of constraints?.filter((other) => isPending(cursor, other)) ?? this.#pendingWrites) {
      if (write.index >= step.index) break;
      const precedes = isBefore(write, step) || (this.isOrdered && getReplayCount(cursor, write) === 0);
      if (precedes && isRequired(write, cursor.bindings, newBindings)) return { kind: 'missing-write', step, write };
    }
    return undefined;
  }

  /** Whether the unreplayed steps before `match` include both a write and a read, as a skipped test's would. */
  canSkipTo(match: BoundMatch): boolean {
    const { step } = match;
    const { kind, write } = this.findViolation(match) ?? {};
    if (kind !== 'missing-write' || this.trace.kind !== 'inferred' || this.cursor.missedWrites) return false;
    const stretch = this.trace.steps.slice(write?.index, step.index);
    return stretch.some((other) => other.role === 'read' && getReplayCount(this.cursor, other) === 0);
  }

  /**
   * Returns those of `enabled` that were recorded after the same related writes as the cursor has replayed, or all if
   * none was. It matters where order is not enforced: in a concurrent trace, and around exempt writes.
   */
  preferConsistent(enabled: readonly BoundMatch[]): readonly BoundMatch[] {
    if (enabled.length <= 1) return enabled;
    const { trace, cursor } = this;
    const isConsistent = ({ step }: BoundMatch): boolean =>
      step.isMutation ||
      trace.mutations.every((write) => {
        const isOutOfOrder = getReplayCount(cursor, write) > 0 ? isBefore(step, write) : isBefore(write, step);
        return (
          !isOutOfOrder || cursor.optionalSteps?.includes(write.index) || !isRelatedWrite(step.resource, write.resource)
        );
      });
    const latestWrite = this.#replayedWrites.at(-1);
    const isCurrent = ({ step }: BoundMatch): boolean => !latestWrite || !isBefore(step, latestWrite);
    const consistent = prefer(enabled, isConsistent);
    return trace.isConcurrent ? consistent : prefer(consistent, isCurrent);
  }
}

/** Returns the items that satisfy `predicate`, or all of them if none does. */
export function prefer<T>(items: readonly T[], predicate: (item: T) => boolean): readonly T[] {
  const preferred = items.length > 1 ? items.filter(predicate) : items;
  return preferred.length > 0 ? preferred : items;
}

function isPending(cursor: Cursor, write: TraceStep): boolean {
  return write.role === 'write' && !isExhausted(cursor, write) && !cursor.optionalSteps?.includes(write.index);
}

/** An unnamed test's other names may belong to another cursor, so only the writes of its own names are required. */
function isRequired(write: TraceStep, bindings: Bindings, newBindings: Bindings): boolean {
  if (write.trace.kind === 'test') return true;
  const isBound = ({ key }: Wildcard): boolean => key in bindings || key in newBindings;
  // A constant, such as a key's id, may link many tests. Each can send only the ids that it has received.
  const hasOtherId = write.wildcards.some((wildcard) => wildcard.kind === 'issued' && !isBound(wildcard));
  const hasOwnName = write.wildcards.some(
    (wildcard) => !['time', 'issued'].includes(wildcard.kind) && isBound(wildcard),
  );
  return hasOwnName || (!hasOtherId && write.wildcards.some(({ kind }) => kind === 'issued'));
}

function getSameResourceWrites(step: TraceStep): readonly TraceStep[] {
  let writes = sameResourceWrites.get(step);
  if (!writes) {
    const { path } = step.resource;
    const replacesAncestor = ({ summary, resource }: TraceStep): boolean =>
      ['PUT', 'DELETE'].includes(summary.method) && isPathPrefix(resource.path, path);
    writes = step.trace.mutations.filter(
      (write) => write.role === 'write' && (replacesAncestor(write) || isSameResource(step.resource, write.resource)),
    );
    sameResourceWrites.set(step, writes);
  }
  return writes;
}

function isPathPrefix(prefix: readonly string[], path: readonly string[]): boolean {
  return prefix.length <= path.length && prefix.every((segment, index) => segment === path[index]);
}

function isSamePathOrNested(first: readonly string[], second: readonly string[]): boolean {
  return isPathPrefix(first, second) || isPathPrefix(second, first);
}
