import type { Entry } from '../../store/files/entry.js';
import {
  type BoundMatch,
  INITIAL_CURSOR,
  isExhausted as isStepExhausted,
  prefer,
  type StepMatch,
  StepRules,
  type Violation,
} from '../../traces/cursor.js';
import { History, type Leniency } from '../../traces/rematch.js';
import type { Trace, TraceStep } from '../../traces/trace.js';
import { toLiteralMatch } from '../candidates.js';
import { findFirstUnexhausted, getReplayCount, isExhausted } from '../choose.js';
import type { Decision, Rejection } from '../decision.js';
import { type ActiveCursor, type CursorTable, isExclusive, type Owners } from './cursor-table.js';
import { type SelectionInput, StepChooser } from './step-chooser.js';
import type { StepMatcher } from './step-matcher.js';

/** How many matching steps of one list compete for a request that has no cursor. */
const MAX_COMPETING_STEPS = 32;
const LENIENCIES = ['ordered', 'concurrent', 'skipping'] as const;

/** Chooses the response for a request that names no test, from inferred traces and from leaves. */
export class UnnamedSelection {
  readonly #chooser: StepChooser;
  /** The traces in which the request's own cursor has no step for it. */
  readonly #excludedTraces = new Set<Trace>();
  /** Why the request's own cursor has rejected it. */
  #rejection: Rejection = {};
  /** Set if a rematch would accept the request, but ahead of a write that may still arrive. */
  #deferral: Rejection | undefined;
  /** Why the first matching step cannot start a new cursor. */
  #startRejection: Rejection | undefined;

  constructor(
    private readonly input: SelectionInput,
    private readonly cursors: CursorTable,
  ) {
    this.#chooser = new StepChooser(input);
  }

  select(): Decision | Rejection {
    const { candidates, constraints } = this.input;
    for (const matcher of candidates.matchers) {
      const owners = this.cursors.findOwners(candidates.forms, matcher.source);
      if (owners.cursors.length === 0) continue;
      const decision = this.#continueCursor(matcher, owners);
      if (decision) return decision;
      if (this.#deferral) return this.#deferral;
      // A client that sends the recorded names themselves may be using the recordings as a mock service.
      if (owners.kind === 'unchanged') {
        this.#rejection = {};
        continue;
      }
      // A parent cassette's cursor in the unnamed recordings says nothing about this cassette's own.
      const isInherited = matcher !== candidates.matchers[0] && candidates.matchers[0]?.lists.length;
      if (owners.kind === 'generated' && !isInherited)
        return this.#chooseLiteral((entry) => !entry.isInTrace) ?? this.#rejection;
      // Two tests may have one timestamp in their names, but a request that is ahead of its own test is more likely.
      const isAhead = owners.kind === 'timestamp' && this.#rejection.violation?.kind === 'missing-write';
      if (isAhead && !constraints.hasTimedOut) return this.#rejection;
      for (const { trace } of owners.cursors) this.#excludedTraces.add(trace);
    }
    let decision = this.#chooseLiteral((entry, step) => !step || this.#isAvailable(step));
    for (const matcher of candidates.matchers) decision ??= this.#startCursor(matcher);
    return decision ?? (this.#rejection.active ? this.#rejection : (this.#startRejection ?? {}));
  }

  /** At each leniency, tries the cursor's own trace and then a rematch. */
  #continueCursor(matcher: StepMatcher, { cursors, kind, parts }: Owners): Decision | undefined {
    const merged = parts && this.#rematch(matcher, parts, new History(parts, matcher.source), 'concurrent');
    if (merged) return merged;
    this.#rejection = { active: cursors[0] };
    // Generated values with two cursors are two names of one test. An id with two was issued to two tests.
    const groups = isExclusive(kind) ? [cursors] : cursors.map((active) => [active]);
    const histories = new Map<readonly ActiveCursor[], History>();
    for (const leniency of LENIENCIES) {
      // The upstream is more reliable than a skip, since the test may be a new one.
      if (leniency === 'skipping' && (this.input.constraints.hasUpstream || this.#deferral)) break;
      for (const active of groups.flatMap((group) => (group.length === 1 ? group : []))) {
        const decision = this.#choose(active, this.#listMatches(matcher, active.trace), leniency);
        if (decision) return decision;
      }
      for (const group of groups) {
        if (group.some(({ cursor }) => cursor.missedWrites)) continue;
        const history = histories.get(group) ?? new History(group, matcher.source);
        histories.set(group, history);
        const decision = this.#rematch(matcher, group, history, leniency);
        if (decision) return decision;
      }
    }
    return undefined;
  }

  /** Keeps the violation that is most worth reporting: a missing write, which may still arrive, or else the first. */
  #choose(active: ActiveCursor, matches: readonly StepMatch[], leniency: Leniency): Decision | undefined {
    const result = this.#chooser.chooseEnabled(active, matches, leniency === 'ordered');
    // Where steps overlapped, the next response to a repeated read may be enabled only at a later leniency.
    const isRepeat = result.entry && result.match && isStepExhausted(active.cursor, result.match.step);
    if (result.entry) return isRepeat && leniency === 'ordered' && active.trace.isConcurrent ? undefined : result;
    if (leniency === 'skipping') return this.#chooser.chooseSkip(active, matches);
    const current = this.#rejection.violation?.kind;
    const isBetter = !current || (current !== 'missing-write' && result.violation?.kind === 'missing-write');
    if (leniency === 'concurrent' && result.violation && isBetter) this.#rejection = result;
    return undefined;
  }

  #rematch(
    matcher: StepMatcher,
    owners: readonly ActiveCursor[],
    history: History,
    leniency: Leniency,
  ): Decision | undefined {
    const matches = this.#listMatches(matcher).filter(({ step }) => step.trace.kind === 'inferred');
    const isUnused = ({ step }: StepMatch): boolean => getReplayCount(step.entry, this.input.progress) === 0;
    for (const match of [...matches.filter(isUnused), ...matches.filter((other) => !isUnused(other))]) {
      const cursor = history.rematch(match, leniency);
      if (!cursor) continue;
      const { trace } = match.step;
      const traceMatches = matches.filter(({ step }) => step.trace === trace);
      const active = { id: owners[0]?.id ?? '', trace, cursor };
      const decision = this.#choose(active, traceMatches, leniency);
      if (!decision) continue;
      const violation = leniency === 'concurrent' ? this.#findOvertakenWrite(active, decision) : undefined;
      if (!violation) return { ...decision, replaced: owners };
      this.#deferral ??= { active, violation };
    }
    return undefined;
  }

  /**
   * A write that started before the chosen step cannot have depended on its response, so if this is the test's trace,
   * the write is about to arrive. If it is not, the write that does arrive shows which trace is.
   */
  #findOvertakenWrite({ trace, cursor }: ActiveCursor, { match }: Decision): Violation | undefined {
    const { hasTimedOut, isUnderWay } = this.input.constraints;
    if (!match || hasTimedOut || isUnderWay) return undefined;
    const violation = new StepRules(trace, cursor, true).findViolation(match);
    return violation?.kind === 'missing-write' ? violation : undefined;
  }

  /** A request with new values has no literal match, so the tree is searched only if no template matches. */
  #listMatches(matcher: StepMatcher, trace?: Trace): StepMatch[] {
    const matches = matcher.listMatches(trace);
    return matches.length > 0 ? matches : this.input.candidates.listLiteralMatches(matcher, trace);
  }

  /** After its own cursor has rejected a request, only a step that no test has used can be meant. */
  #isAvailable({ trace, entry }: TraceStep): boolean {
    const { progress } = this.input;
    const { kind, write } = this.#rejection.violation ?? {};
    // A write with two ids may have been replayed by the cursor of the other one.
    const isWriteReplayed = kind === 'missing-write' && write !== undefined && isExhausted(write.entry, progress);
    if (this.#excludedTraces.has(trace) && !isWriteReplayed) return false;
    return !this.#rejection.violation || !isExhausted(entry, progress);
  }

  /** A request that equals a recorded one is given any number of times, as by a mock service. */
  #chooseLiteral(isEligible: (entry: Entry, step: TraceStep | undefined) => boolean): Decision | undefined {
    const { candidates, constraints } = this.input;
    const all = candidates.literalEntries;
    const eligible = all.filter(
      (entry) => constraints.isAllowed?.(entry) !== false && isEligible(entry, candidates.findStep(entry)),
    );
    if (eligible.length === 0) return undefined;
    // `chooseEntry` caches by the identity of the list.
    const choice = this.#chooser.chooseEntry(eligible.length === all.length ? all : eligible);
    const step = candidates.findStep(choice.entry);
    if (!step) return choice;
    const active = this.cursors.create(step.trace);
    const [match] = this.#chooser.bind(active, [toLiteralMatch(step)]);
    return { ...choice, match, active };
  }

  /** Takes the earliest step that is enabled at the start of its trace and has not been replayed, or else the last. */
  #startCursor(matcher: StepMatcher): Decision | undefined {
    const { progress, constraints } = this.input;
    const skips: BoundMatch[] = [];
    const findEnabled = (list: readonly TraceStep[], startIndex: number, direction: 1 | -1): BoundMatch[] => {
      const enabled: BoundMatch[] = [];
      for (let index = startIndex; list[index] && enabled.length < MAX_COMPETING_STEPS; index += direction) {
        const step = list[index] as TraceStep;
        const match = this.#isAvailable(step) ? matcher.match(step) : undefined;
        const active = this.cursors.create(step.trace);
        const [bound] = match ? this.#chooser.bind(active, [match]) : [];
        if (!bound) continue;
        const rules = new StepRules(active.trace, active.cursor);
        const violation = constraints.isUnderWay ? undefined : rules.findViolation(bound);
        if (!violation) enabled.push(bound);
        else if (rules.canSkipTo(bound)) skips.push(bound);
        else this.#startRejection ??= { active, violation };
      }
      return enabled;
    };
    let matches = matcher.lists.flatMap((list) =>
      findEnabled(list, list.length > MAX_COMPETING_STEPS ? findFirstUnexhausted(list, progress) : 0, 1),
    );
    if (matches.length === 0) matches = matcher.lists.flatMap((list) => findEnabled(list, list.length - 1, -1));
    const hasSkipped = matches.length === 0;
    if (hasSkipped && !constraints.hasUpstream) matches = [...new Set(skips)];

    const sorted = this.#chooser.filterByCaller(matches.sort((a, b) => a.step.startTime - b.step.startTime));
    const isUnused = ({ step }: BoundMatch): boolean => !isExhausted(step.entry, progress);
    const startsTest = sorted.some(({ step }) => step.isMutation || step.trace.steps.length > 1);
    const isInOrder = (match: BoundMatch): boolean =>
      !new StepRules(match.step.trace, INITIAL_CURSOR, true).findViolation(match);
    const preferred = startsTest ? prefer(prefer(sorted, isInOrder), isUnused) : sorted;
    const decision = this.#chooser.chooseAsLeaf(undefined, preferred);
    if (!decision?.match) return undefined;
    const active = this.cursors.create(decision.match.step.trace);
    return { ...decision, active: hasSkipped ? { ...active, cursor: { ...active.cursor, hasSkipped } } : active };
  }
}
