import { groupBy } from '../exchange/group-by.js';
import { computeDigest } from '../exchange/hashing/digest.js';
import { getStepIds, pairIds } from './issued-ids.js';
import { getTemplateIdentity } from './template.js';
import type { Trace, TraceStep } from './trace.js';
import { type Bindings, getVariableKey } from './variables.js';

/** Two recordings of one test. */
export interface TracePairing {
  /** Each live step, with the recorded step that has the same request. */
  readonly steps: readonly (readonly [live: TraceStep, recorded: TraceStep])[];
  /** The live value of each recorded variable. */
  readonly bindings: Bindings;
}

const identities = new WeakMap<TraceStep, string>();

/** Returns a text that two steps share if their requests differ only in the values of variables. */
function getStepIdentity(step: TraceStep): string {
  let identity = identities.get(step);
  if (identity === undefined) {
    // The last template is in source order if a member name is a variable.
    identity = step.templates.flatMap((templates) => templates.slice(-1).map(getTemplateIdentity)).join();
    identities.set(step, identity);
  }
  return identity;
}

/** Hashes the requests of `trace`, regardless of their variables, their order and the repetition of reads. */
export function getTraceIdentity({ steps }: Trace): string {
  const writes = steps.filter(({ role }) => role === 'write');
  const writeIdentities = writes.flatMap((step) => Array<string>(step.entry.count).fill(getStepIdentity(step)));
  return computeDigest([...writeIdentities, ...new Set(steps.map(getStepIdentity))].sort().join());
}

/** Returns `undefined` unless both traces have the same requests, in the same order where order is enforced. */
export function pairTraces(recorded: Trace, live: Trace): TracePairing | undefined {
  if (getTraceIdentity(recorded) !== getTraceIdentity(live)) return undefined;
  const isOrdered = !recorded.isConcurrent && !live.isConcurrent;
  const recordedGroups = groupSteps(recorded, isOrdered);
  const liveGroups = groupSteps(live, isOrdered);
  const steps: [TraceStep, TraceStep][] = [];
  for (const [key, liveSteps] of liveGroups) {
    const recordedSteps = recordedGroups.get(key) ?? [];
    for (const [position, step] of liveSteps.entries()) {
      // A poll may take more or fewer requests, and ends with the same response.
      const isLast = position === liveSteps.length - 1;
      const counterpart = (isLast ? undefined : recordedSteps[position]) ?? recordedSteps.at(-1);
      if (!counterpart) return undefined;
      steps.push([step, counterpart]);
    }
  }
  steps.sort(([a], [b]) => a.index - b.index);
  return { steps, bindings: pairVariables(steps) };
}

/** @param isOrdered whether equal requests are told apart by the number of writes before them */
function groupSteps({ steps }: Trace, isOrdered: boolean): Map<string, TraceStep[]> {
  let writeCount = 0;
  return groupBy(steps, (step) => {
    if (step.role === 'write') writeCount++;
    return `${getStepIdentity(step)} ${isOrdered && step.role !== 'exempt' ? writeCount : ''}`;
  });
}

function pairVariables(steps: TracePairing['steps']): Bindings {
  const bindings: Record<string, string> = {};
  for (const [live, recorded] of steps) {
    for (const [position, { key, kind }] of recorded.wildcards.entries()) {
      const { prefix = '', value = '', suffix = '' } = live.wildcards[position] ?? {};
      if (kind !== 'time') bindings[key] ??= prefix + value + suffix;
    }
    // Another value that looks like an id, such as a version, may be a real change in the service.
    const isIdentifier = (id: { isPrimary: boolean; value: string; field?: string }): boolean =>
      id.isPrimary || live.trace.variableSet.get(getVariableKey(id)) !== undefined;
    Object.assign(bindings, pairIds(recorded, getStepIds(live).filter(isIdentifier), bindings));
  }
  return bindings;
}
