import type { ExchangeSummary, ReplayAttempt } from '../context/request-context.js';
import type { TraceMiss } from '../matching/miss/trace-report.js';
import type { Candidates } from '../selection/candidates.js';
import type { Rejection } from '../selection/decision.js';
import type { Store } from '../store/store.js';
import { findUnsentWrites, getReplayCount, type StepMatch, type TraceCursor } from '../traces/cursor.js';
import { hasSameStructure } from '../traces/issued-ids.js';
import { extractFromMessage } from '../traces/library.js';
import type { Trace, TraceStep } from '../traces/trace.js';

/** How many steps are shown on each side of the first difference. */
const CONTEXT_STEP_COUNT = 6;
const MAX_TARGET_LENGTH = 120;

const MAX_REPORTED_BINDINGS = 20;
/** How many of a test's steps are compared with a request that matches none. */
const MAX_COMPARED_STEPS = 8;

/** Returns the generated values and times in a replayed request, for the journal. */
export function listReportedBindings({ values }: StepMatch): ExchangeSummary['bindings'] {
  const pairs = new Map(
    values.map(({ wildcard: { kind, prefix, value, suffix }, live }) => [
      kind === 'upload' ? '' : live,
      prefix + value + suffix,
    ]),
  );
  const changed = [...pairs].filter(([live, recorded]) => live !== recorded && live !== '');
  return changed.length > 0
    ? changed.slice(0, MAX_REPORTED_BINDINGS).map(([live, recorded]) => ({ live, recorded }))
    : undefined;
}

/** Collects what a miss report needs from the replay state, which may change before the report is written. */
export function describeRejection(rejection: Rejection, candidates: Candidates, store: Store): ReplayAttempt {
  const { opening } = candidates;
  const { obstacle, active } = rejection;
  const isSameOperation = ({ summary }: TraceStep): boolean =>
    summary.method === opening.request.method && summary.operation === opening.operation;
  const nearestSteps = listExpectedSteps(rejection).filter(isSameOperation).slice(0, MAX_COMPARED_STEPS);
  return {
    obstacle,
    trace: describeTraceMiss(rejection, candidates, store),
    nearestLeaves: nearestSteps.map(({ entry }) => entry.leaf),
    bindings: active?.cursor.bindings,
  };
}

/** Returns the steps of the test's trace, starting with the one that is expected next. */
function listExpectedSteps({ active }: Rejection): TraceStep[] {
  if (!active) return [];
  const { trace, cursor } = active;
  const nextIndex = (cursor.history.at(-1)?.index ?? -1) + 1;
  return [...trace.steps.slice(nextIndex), ...trace.steps.slice(0, nextIndex).reverse()];
}

/** Sets the recorded steps of a test beside what it has sent. Returns `undefined` if the request has no test. */
function describeTraceMiss(rejection: Rejection, candidates: Candidates, store: Store): TraceMiss | undefined {
  const { active, violation } = rejection;
  if (!active) return undefined;
  const { trace, cursor } = active;
  const firstDifference =
    violation?.write ?? violation?.step ?? findUnsentWrites(trace, cursor)[0] ?? listExpectedSteps(rejection)[0];
  const markedIndex = firstDifference?.index ?? 0;
  const shownSteps = trace.steps.slice(
    Math.max(markedIndex - CONTEXT_STEP_COUNT, 0),
    markedIndex + CONTEXT_STEP_COUNT + 1,
  );
  return {
    file: store.directory.formatPath(firstDifference?.entry.file ?? ''),
    violation: violation?.kind,
    write: violation?.write && formatStep(violation.write),
    isAmbiguous: (trace.kind === 'inferred' && mayFollowOtherTrace(active, candidates)) || undefined,
    stepCount: trace.steps.length,
    steps: shownSteps.map((step) => ({
      number: step.index + 1,
      request: formatStep(step),
      recordedCount: step.entry.count,
      sentCount: getReplayCount(cursor, step),
      isFirstDifference: step === firstDifference || undefined,
    })),
  };
}

/** Whether a trace that has the missed request gives another response to a request in the history of `cursor`. */
function mayFollowOtherTrace({ trace, cursor }: TraceCursor, candidates: Candidates): boolean {
  const otherTraces = new Set(candidates.entries.flatMap((entry) => candidates.findStep(entry)?.trace ?? []));
  otherTraces.delete(trace);
  const replayedSteps = cursor.history.slice(0, MAX_COMPARED_STEPS).flatMap(({ index }) => trace.steps[index] ?? []);
  return [...otherTraces].some((other) => replayedSteps.some((step) => hasOnlyOtherResponses(other, step)));
}

/** Whether `trace` has the request of `step`, and never with a response of the same status and structure. */
function hasOnlyOtherResponses(trace: Trace, { templates, entry }: TraceStep): boolean {
  const forms = templates.flatMap(([template]) => template?.form ?? []);
  const equalSteps = trace.steps.filter((step) => forms.every((form, index) => extractFromMessage(step, index, form)));
  return equalSteps.length > 0 && !equalSteps.some((step) => hasSameStructure(step.entry.response, entry.response));
}

function formatStep({ entry: { request }, summary: { operation } }: TraceStep): string {
  return `${request.method} ${request.origin}${request.target.slice(0, MAX_TARGET_LENGTH)}${operation && ` (${operation})`}`;
}
