import type { RequestForm } from '../matching/generated/request-form.js';
import { type EntryLocation, getEntryKey } from '../store/files/entry.js';
import { TemplateIndex } from './template-index.js';
import { extractValues, type ExtractedValue } from './template.js';
import type { Trace, TraceStep } from './trace.js';

/** Finds the steps that a live request may match, and compares it with them. */
export interface StepSource {
  /** The index of the last client message at which `findSteps` can return anything. 0 is the request itself. */
  readonly maxMessageIndex: number;
  /** Set if the source is the trace of a named test. */
  readonly testTrace: Trace | undefined;
  /** Whether a member name may be a variable, so that a request must also be compared in source order. */
  readonly hasVariableNames: boolean;
  /** Whether a request with a literal match needs no comparison with the templates. */
  readonly prefersLiteralMatches?: boolean;
  /** Returns lists of steps, each in recorded order. A list is the same object in every call. */
  findSteps(form: RequestForm, messageIndex: number): (readonly TraceStep[])[];
  /** Returns `undefined` unless `form` matches the message at `messageIndex` of `step`. */
  extract(step: TraceStep, messageIndex: number, form: RequestForm): ExtractedValue[] | undefined;
  getStep(location: EntryLocation | string): TraceStep | undefined;
}

/** The traces of one cassette. Steps without variables are found through the decision tree, and not indexed here. */
export class TraceLibrary implements StepSource {
  readonly testTrace: Trace | undefined;
  readonly hasVariableNames: boolean;
  readonly #stepsByEntryKey = new Map<string, TraceStep>();
  /** By the index of a step's first message that contains a variable. */
  readonly #indexes: (TemplateIndex<TraceStep> | undefined)[] = [];

  constructor(readonly traces: readonly Trace[]) {
    this.testTrace = traces.find(({ kind }) => kind === 'test');
    this.hasVariableNames = traces.some(({ steps }) =>
      steps.some(({ templates }) => templates.some(({ length }) => length > 1)),
    );
    for (const step of sortByStartTime(traces.flatMap(({ steps }) => steps))) {
      this.#stepsByEntryKey.set(getEntryKey(step.entry), step);
      const messageIndex = step.templates.findIndex(([template]) => template?.slots.size);
      for (const template of step.templates[messageIndex] ?? [])
        (this.#indexes[messageIndex] ??= new TemplateIndex()).add(template, step);
    }
  }

  get maxMessageIndex(): number {
    return this.#indexes.length - 1;
  }

  findSteps(form: RequestForm, messageIndex: number): (readonly TraceStep[])[] {
    return this.#indexes[messageIndex]?.find(form) ?? [];
  }

  extract(step: TraceStep, messageIndex: number, form: RequestForm): ExtractedValue[] | undefined {
    return extractFromMessage(step, messageIndex, form);
  }

  /** @param location an entry, or its key */
  getStep(location: EntryLocation | string): TraceStep | undefined {
    return this.#stepsByEntryKey.get(typeof location === 'string' ? location : getEntryKey(location));
  }
}

export function extractFromMessage(
  step: TraceStep,
  messageIndex: number,
  form: RequestForm,
): ExtractedValue[] | undefined {
  for (const template of step.templates[messageIndex] ?? []) {
    const values = extractValues(template, form);
    if (values) return values;
  }
  return undefined;
}

/** The sort is stable, so steps without timestamps keep the order of their file. */
export function sortByStartTime(steps: readonly TraceStep[]): TraceStep[] {
  return steps.toSorted((a, b) => a.startTime - b.startTime);
}
