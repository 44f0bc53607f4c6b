import { appendToGroup } from '../../exchange/group-by.js';
import { getResponseMessages } from '../../exchange/response.js';
import { WordIndex } from '../../exchange/text/word-index.js';
import { type RequestForm, toRequestForm } from '../../matching/generated/request-form.js';
import { findDeclaredValues } from '../../matching/generated/values.js';
import { type EntryLocation, getEntryKey } from '../../store/files/entry.js';
import { discoverVariables } from '../../traces/discovery.js';
import { sortByStartTime, type StepSource } from '../../traces/library.js';
import { listMessages } from '../../traces/request-summary.js';
import {
  createTemplate,
  type ExtractedValue,
  extractValues,
  type Template,
  VariableSet,
} from '../../traces/template.js';
import type { Trace, TraceStep } from '../../traces/trace.js';
import { getVariableKey, isTextKey, type Variable } from '../../traces/variables.js';

/** Matches a live request with any step of the same shape, by treating what differs as new variables. */
export class LearningSource implements StepSource {
  readonly maxMessageIndex = 1;
  readonly hasVariableNames = true;
  readonly testTrace: Trace | undefined;
  /** The variables that some comparison has suggested, by key. */
  readonly suspects = new Map<string, Variable>();
  readonly #steps: Map<string, TraceStep>;
  /** By message index and shape. */
  readonly #stepsByShape = new Map<string, TraceStep[]>();
  readonly #sourceOrderTemplates = new WeakMap<Template, Template>();
  /** The texts of the recorded requests and responses. A live value among them is not generated. */
  readonly #recordedTexts = new WordIndex();

  /** @param sentTexts the texts of this run's requests. A recorded value among them is a constant */
  constructor(
    traces: readonly Trace[],
    readonly sentTexts: WordIndex,
  ) {
    const steps = sortByStartTime(traces.flatMap((trace) => trace.steps));
    this.testTrace = traces.find(({ kind }) => kind === 'test');
    this.#steps = new Map(steps.map((step) => [getEntryKey(step.entry), step]));
    for (const step of steps) {
      const { templates } = step;
      const request = step.trace.getRequest(step);
      // All calls of one method have the same opening, unless its metadata takes part in matching.
      const isCall = !request.request.isSafe && templates.length > 1;
      const messageIndexes = isCall ? [1, ...(request.headers.length > 0 || request.keyFields ? [0] : [])] : [0];
      for (const key of messageIndexes.map((index) => getShapeKey(templates[index]?.[0]?.form, index)))
        appendToGroup(this.#stepsByShape, key, step);
    }
    for (const { templates, entry } of steps) {
      for (const [template] of templates) for (const text of template?.form.texts ?? []) this.#recordedTexts.add(text);
      for (const { headers, body } of getResponseMessages(entry.response))
        for (const text of [headers.get('location'), body.text?.value]) if (text) this.#recordedTexts.add(text);
    }
  }

  /** Comparing each call with every recording of its shape would make the run quadratic. */
  get prefersLiteralMatches(): boolean {
    return !this.testTrace;
  }

  findSteps(form: RequestForm, messageIndex: number): (readonly TraceStep[])[] {
    const steps = this.#stepsByShape.get(getShapeKey(form, messageIndex));
    return steps ? [steps] : [];
  }

  getStep(location: EntryLocation | string): TraceStep | undefined {
    return this.#steps.get(typeof location === 'string' ? location : getEntryKey(location));
  }

  extract(step: TraceStep, messageIndex: number, live: RequestForm): ExtractedValue[] | undefined {
    const [sorted] = step.templates[messageIndex] ?? [];
    const message = sorted && listMessages(step.trace.getRequest(step))[messageIndex];
    if (!sorted || !message) return undefined;
    const { variableSet, kind } = step.trace;
    const create = (form: RequestForm, variables: VariableSet): Template =>
      createTemplate(form, variables, step.entry.moment, findDeclaredValues(message));
    let template = sorted;
    if (live.usesSourceOrder) {
      template =
        this.#sourceOrderTemplates.get(sorted) ?? create(toRequestForm(message, messageIndex > 0, true), variableSet);
      this.#sourceOrderTemplates.set(sorted, template);
    }

    const isSameTest = kind === 'test';
    const discoveries = discoverVariables(template, live, isSameTest && !live.usesSourceOrder);
    if (!discoveries) return undefined;
    const isConstant = ({ variable, live: liveValue }: (typeof discoveries)[number]): boolean =>
      isTextKey(getVariableKey(variable)) &&
      !variableSet.get(variable.value) &&
      (this.sentTexts.includes(variable.value) || this.#recordedTexts.includes(liveValue));
    if (discoveries.some(isConstant)) return undefined;
    const variables = discoveries.map(({ variable }) => variable).filter((v) => !variableSet.get(getVariableKey(v)));
    for (const variable of variables) this.suspects.set(getVariableKey(variable), variable);
    if (variables.length > 0) template = create(template.form, new VariableSet(variables, isSameTest, variableSet));
    return extractValues(template, live);
  }
}

/** The shape without its order, which depends on whether members are sorted. */
function getShapeKey(form: RequestForm | undefined, messageIndex: number): string {
  return `${messageIndex} ${Buffer.from(form?.shape ?? '')
    .sort()
    .toString('latin1')}`;
}
