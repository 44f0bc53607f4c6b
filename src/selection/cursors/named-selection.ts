import { isSameResource } from '../../matching/writes.js';
import type { Store } from '../../store/store.js';
import { type Cursor, getReplayCount, isExhausted } from '../../traces/cursor.js';
import { isBefore, type Trace, type TraceStep } from '../../traces/trace.js';
import type { Decision, Rejection } from '../decision.js';
import { isSetupCassette } from '../setup-cassettes.js';
import { findSharedEntry } from '../shared-entries.js';
import type { CursorTable } from './cursor-table.js';
import { type SelectionInput, StepChooser } from './step-chooser.js';

/** Chooses the response for a request of the test that `trace` recorded. */
export function selectForTest(
  input: SelectionInput,
  trace: Trace,
  cursors: CursorTable,
  store: Store,
): Decision | Rejection {
  const { candidates, constraints, matcher } = input;
  const active = cursors.getTestCursor(trace);
  const [stepMatcher] = candidates.matchers;
  if (!stepMatcher) return { active };
  const templated = stepMatcher.listMatches();
  const literal = candidates
    .listLiteralMatches(stepMatcher)
    .filter(({ step }) => !templated.some((match) => match.step === step));
  const matches = [...templated, ...literal].sort((a, b) => a.step.index - b.step.index);
  const result = new StepChooser(input).chooseEnabled(active, matches);
  if (result.entry) return result;
  const isOutOfOrder = result.violation && result.violation.kind !== 'missed-write';
  if (isOutOfOrder && isSetupCassette(candidates.opening.request.cassette, store)) {
    const unorderedChooser = new StepChooser({ ...input, constraints: { ...constraints, isUnderWay: true } });
    const allowed = matches.filter(({ step }) => isAllowedInSetup(step, active.cursor));
    const decision = unorderedChooser.chooseEnabled(active, allowed);
    if (decision.entry) return decision;
  }
  if (matches.length > 0) return result;
  const entry = findSharedEntry(candidates, trace, store, matcher);
  return entry && constraints.isAllowed?.(entry) !== false ? { entry } : result;
}

/** Set-up code may omit and reorder writes. It may not repeat one, or read a resource in another state than recorded. */
function isAllowedInSetup(step: TraceStep, cursor: Cursor): boolean {
  if (step.isMutation) return !isExhausted(cursor, step);
  return step.trace.mutations.every((write) => {
    const isOutOfOrder = getReplayCount(cursor, write) > 0 ? isBefore(step, write) : isBefore(write, step);
    return !isOutOfOrder || write.role !== 'write' || !isSameResource(step.resource, write.resource);
  });
}
