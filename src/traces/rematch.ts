import type { RequestForm } from '../matching/generated/request-form.js';
import {
  advanceCursor,
  bindValues,
  type BoundMatch,
  type Cursor,
  type HistoryItem,
  INITIAL_CURSOR,
  isExhausted,
  type StepMatch,
  StepRules,
  type TraceCursor,
} from './cursor.js';
import { getStepIds, hasSameStructure, pairIds } from './issued-ids.js';
import { extractFromMessage, type StepSource } from './library.js';
import { type ExtractedValue, instantiateTemplate } from './template.js';
import type { Trace, TraceStep } from './trace.js';
import { type Bindings, getVariableKey } from './variables.js';

/**
 * How closely a test must follow a trace. `ordered` enforces every recorded order, `concurrent` only that on one
 * resource if the trace has overlaps, and `skipping` also lets it pass over the exchanges of other tests.
 */
export type Leniency = 'ordered' | 'concurrent' | 'skipping';

/** An exchange as the client knows it. */
interface PastExchange {
  readonly item: HistoryItem;
  /** The request and each client message, in each member order that its template has. */
  readonly getForms: () => readonly (readonly RequestForm[])[];
  /** The step whose response the client received. */
  readonly source: TraceStep;
}

/** The exchanges of one live test, which can be walked along any trace. It changes none of the given cursors. */
export class History {
  readonly #exchanges: readonly PastExchange[];
  /** The result of each walk, by trace and initial bindings. */
  readonly #walks = new Map<string, Cursor | undefined>();

  /** @param owners the cursors that bind the values of one request. A test with two names may have two */
  constructor(owners: readonly TraceCursor[], library: Pick<StepSource, 'getStep'>) {
    const exchanges = owners.flatMap(({ trace, cursor }) =>
      cursor.history.flatMap((item) => {
        const step = trace.steps[item.index];
        const source = library.getStep(item.source);
        let forms: RequestForm[][] | undefined;
        const getForms = (): RequestForm[][] =>
          (forms ??= (step?.templates ?? []).map((templates) =>
            templates.map((template) => instantiateTemplate(template, cursor.bindings)),
          ));
        return source ? { item, getForms, source } : [];
      }),
    );
    this.#exchanges = exchanges.sort((a, b) => a.item.order - b.item.order);
  }

  /**
   * Returns the cursor that the test would have if it had followed the trace of `match` from the start, or `undefined`
   * if that trace does not allow what the test has sent and received.
   */
  rematch({ step: { trace }, values }: StepMatch, leniency: Leniency): Cursor | undefined {
    const names = values.filter(({ wildcard }) => wildcard.kind === 'generated' || wildcard.kind === 'name');
    const bindings = Object.fromEntries(names.map(({ wildcard, live }) => [wildcard.key, live]));
    const walkKey = JSON.stringify([trace.id, leniency, bindings]);
    if (!this.#walks.has(walkKey)) this.#walks.set(walkKey, this.#walk(trace, bindings, leniency));
    return this.#walks.get(walkKey);
  }

  #walk(trace: Trace, bindings: Bindings, leniency: Leniency): Cursor | undefined {
    let cursor: Cursor = { ...INITIAL_CURSOR, bindings };
    for (const exchange of this.#exchanges) {
      const matches = findMatchingSteps(trace, cursor, exchange);
      if (matches.length === 0) return undefined;
      const rules = new StepRules(trace, cursor, leniency === 'ordered');
      let enabled = matches.filter((match) => !rules.findViolation(match));
      if (enabled.length === 0 && leniency === 'skipping') {
        enabled = matches.filter((match) => rules.canSkipTo(match));
        cursor = { ...cursor, hasSkipped: true };
      }
      const current = cursor;
      const match = enabled.find(({ step }) => !isExhausted(current, step)) ?? enabled.at(-1);
      if (!match) return undefined;
      const { item, source } = exchange;
      const receivedIds = getStepIds(source).map((id) => ({
        ...id,
        value: item.replacedIds?.[getVariableKey(id)] ?? id.value,
      }));
      const newBindings = { ...pairIds(match.step, receivedIds, cursor.bindings), ...match.newBindings };
      cursor = advanceCursor(cursor, { ...match, newBindings }, item);
    }
    return cursor;
  }
}

function findMatchingSteps(trace: Trace, cursor: Cursor, { getForms, source }: PastExchange): BoundMatch[] {
  const forms = getForms();
  const matches: BoundMatch[] = [];
  for (const step of trace.steps) {
    const values = step.templates.length === forms.length ? extractFromMessages(step, forms) : undefined;
    const match = values && bindValues(cursor, { step, values });
    if (match && hasSameStructure(source.entry.response, step.entry.response)) matches.push(match);
  }
  return matches;
}

function extractFromMessages(
  step: TraceStep,
  forms: readonly (readonly RequestForm[])[],
): ExtractedValue[] | undefined {
  const values: ExtractedValue[] = [];
  for (const [messageIndex, alternatives] of forms.entries()) {
    const messageValues = alternatives.map((form) => extractFromMessage(step, messageIndex, form)).find(Boolean);
    if (!messageValues) return undefined;
    values.push(...messageValues);
  }
  return values;
}
