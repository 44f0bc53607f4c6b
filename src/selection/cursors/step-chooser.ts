import type { Matcher } from '../../matching/matcher.js';
import { getIdempotencyKey } from '../../matching/writes.js';
import type { Entry } from '../../store/files/entry.js';
import {
  bindValues,
  type BoundMatch,
  getReplayCount,
  isExhausted,
  prefer,
  type StepMatch,
  StepRules,
  type Violation,
} from '../../traces/cursor.js';
import { isName } from '../../traces/inference.js';
import { isAcceptedWrite } from '../../traces/trace.js';
import type { Candidates } from '../candidates.js';
import { chooseEntry, filterByUnkeyedValues } from '../choose.js';
import type { Constraints, Decision, Rejection } from '../decision.js';
import type { Progress } from '../progress.js';
import { filterByVary } from '../vary.js';
import type { ActiveCursor } from './cursor-table.js';

/** What selection needs in order to choose a recording for one request. */
export interface SelectionInput {
  readonly candidates: Candidates;
  readonly constraints: Constraints;
  readonly matcher: Matcher;
  readonly progress: Progress;
}

/** Chooses among the steps that match one request, for one cursor at a time. */
export class StepChooser {
  constructor(private readonly input: SelectionInput) {}

  /** Returns the matches that the constraints allow and that agree with the bindings of `active`. */
  bind({ cursor }: ActiveCursor, matches: readonly StepMatch[]): BoundMatch[] {
    const { isAllowed, isKnownUpstream } = this.input.constraints;
    return matches.flatMap((match) => {
      if (isAllowed?.(match.step.entry) === false) return [];
      const bound = bindValues(cursor, match);
      const bindsUpstreamValue = ({ wildcard, live }: StepMatch['values'][number]): boolean =>
        isName(wildcard) && live !== wildcard.key && !!bound?.newBindings[wildcard.key] && !!isKnownUpstream?.(live);
      return bound && !match.values.some(bindsUpstreamValue) ? bound : [];
    });
  }

  /** Returns the enabled step that `active` replays next, or why none is enabled. */
  chooseEnabled(active: ActiveCursor, stepMatches: readonly StepMatch[], isOrdered = false): Decision | Rejection {
    const { trace, cursor } = active;
    const { constraints, candidates } = this.input;
    const bound = this.bind(active, this.filterByCaller(stepMatches));
    const key = getIdempotencyKey(candidates.opening);
    const originalIndex = key === undefined ? undefined : cursor.idempotencyKeys?.[key];
    // A recorded retry responds only to a retry, and a retry never uses up another write.
    const matches = bound.filter(({ step }) =>
      originalIndex === undefined ? step.isMutation || !isAcceptedWrite(step) : !step.isMutation,
    );
    const rules = new StepRules(trace, cursor, isOrdered);
    const violations = matches.map((match) => (constraints.isUnderWay ? undefined : rules.findViolation(match)));
    const enabled = matches.filter((_, index) => !violations[index]);
    const decision = cursor.hasSkipped
      ? this.chooseAsLeaf(active, enabled)
      : this.#chooseInOrder(active, rules.preferConsistent(enabled));
    if (decision) return decision;
    const original = bound.find(({ step }) => step.index === originalIndex);
    if (original) return { entry: original.step.entry, match: original, active, isRetry: true };
    return { active, violation: selectViolation(violations, active) };
  }

  /** Returns the step that `active` reaches by passing over the exchanges of other tests. */
  chooseSkip(active: ActiveCursor, matches: readonly StepMatch[]): Decision | undefined {
    const rules = new StepRules(active.trace, active.cursor);
    const reachable = this.bind(active, this.filterByCaller(matches)).filter((match) => rules.canSkipTo(match));
    return this.chooseAsLeaf({ ...active, cursor: { ...active.cursor, hasSkipped: true } }, reachable);
  }

  /** Chooses by the preceding writes and the replay counts of the whole run. `matches` may be from several traces. */
  chooseAsLeaf(active: ActiveCursor | undefined, matches: readonly BoundMatch[]): Decision | undefined {
    if (matches.length === 0) return undefined;
    const preferred = active ? filterByFewestNewNames(matches) : matches;
    const choice = this.chooseEntry(preferred.map(({ step }) => step.entry));
    return { ...choice, match: preferred.find(({ step }) => step.entry === choice.entry), active };
  }

  chooseEntry(entries: readonly Entry[]): Decision {
    const { matcher, progress, candidates } = this.input;
    return chooseEntry(entries, { matcher, progress, getRequest: () => candidates.getRequest() });
  }

  /** Applies the levels of the decision tree that a template omits: `Vary` headers and credentials. */
  filterByCaller<Match extends StepMatch>(matches: readonly Match[]): readonly Match[] {
    const { matcher, candidates } = this.input;
    const { opening } = candidates;
    const hasVary = matches.some(({ step }) => step.entry.vary !== '');
    const variants =
      hasVary &&
      filterByVary(
        matches.map(({ step }) => step.entry),
        opening,
        matcher,
      );
    return prefer(
      variants ? prefer(matches, ({ step }) => variants.includes(step.entry)) : matches,
      ({ step }) => step.summary.credentials === opening.path.credentials,
    );
  }

  /** Equal requests are a sequence, whose last response repeats. */
  #chooseInOrder(active: ActiveCursor, enabled: readonly BoundMatch[]): Decision | undefined {
    const { matcher, progress, candidates } = this.input;
    const isUnexhausted = ({ step }: BoundMatch): boolean => !isExhausted(active.cursor, step);
    let matches = filterByFewestNewNames(enabled);
    if (matches.length > 1) {
      const entries = matches.map(({ step }) => step.entry);
      const preferred = filterByUnkeyedValues(entries, {
        matcher,
        progress,
        getRequest: () => candidates.getRequest(),
      });
      matches = matches.filter(({ step }) => preferred.includes(step.entry));
    }
    const match = matches.find(isUnexhausted) ?? matches.at(-1);
    if (!match) return undefined;
    const { index, trace, entry } = match.step;
    const reason = `Step ${index + 1} of ${trace.steps.length} in its trace.`;
    return { entry, match, active, reason: trace.steps.length > 1 ? reason : undefined };
  }
}

function filterByFewestNewNames(matches: readonly BoundMatch[]): readonly BoundMatch[] {
  const minCount = matches.reduce((min, { newNameCount }) => Math.min(min, newNameCount), Infinity);
  return prefer(matches, ({ newNameCount }) => newNameCount === minCount);
}

/** A missing write is reported first, because waiting for it may still enable the step. */
function selectViolation(
  violations: readonly (Violation | undefined)[],
  { cursor }: ActiveCursor,
): Violation | undefined {
  const isAhead = (violation?: Violation): boolean =>
    violation?.kind === 'missing-write' && getReplayCount(cursor, violation.step) === 0;
  return violations.find(isAhead) ?? violations.at(-1);
}
