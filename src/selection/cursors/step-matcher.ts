import { groupBy } from '../../exchange/group-by.js';
import { type RequestForm, toRequestForm } from '../../matching/generated/request-form.js';
import type { KeyedRequest } from '../../matching/matcher.js';
import type { StepMatch } from '../../traces/cursor.js';
import type { StepSource } from '../../traces/library.js';
import type { ExtractedValue } from '../../traces/template.js';
import type { Trace, TraceStep } from '../../traces/trace.js';

/** The request, or one client message, in each form in which it may have been recorded. */
export class LiveMessage {
  #forms: RequestForm[] | undefined;

  /** @param listVariants returns the message with each possible redaction of its secrets */
  constructor(
    readonly keyed: KeyedRequest,
    private readonly isClientMessage: boolean,
    private readonly listVariants: (keyed: KeyedRequest) => KeyedRequest[],
  ) {}

  get forms(): readonly RequestForm[] {
    this.#forms ??= this.listVariants(this.keyed).map((variant) => toRequestForm(variant, this.isClientMessage));
    return this.#forms;
  }

  /** A generated member name sorts differently in each run, so such a request is compared in source order. */
  listSourceOrderForms(): RequestForm[] {
    return this.listVariants(this.keyed).map((variant) => toRequestForm(variant, this.isClientMessage, true));
  }
}

/** The result of comparing a step with the first `messageCount` live messages. */
interface Comparison {
  readonly messageCount: number;
  readonly values: readonly ExtractedValue[] | undefined;
}

/** Scanning a list of up to this length costs less than a `Map` for it. */
const MAX_SCANNED_STEPS = 16;

const stepsByTraceCache = new WeakMap<readonly TraceStep[], Map<Trace, TraceStep[]>>();

/** Compares one live request, and then each of its client messages, with the templates of one source. */
export class StepMatcher {
  /** The steps that may match. Each list is in recorded order. */
  readonly lists: (readonly TraceStep[])[] = [];
  /** The forms to compare, for each live message. */
  readonly #forms: (() => readonly RequestForm[])[] = [];
  readonly #comparisons = new Map<TraceStep, Comparison>();
  #hasEnded = false;

  constructor(readonly source: StepSource) {}

  /** Adds the request, the next client message, or `undefined` for the client's half-close. */
  add(message: LiveMessage | undefined): void {
    if (!message) {
      this.#hasEnded = true;
      return;
    }
    const messageIndex = this.#forms.length;
    let sourceOrderForms: RequestForm[] | undefined;
    const getForms = (): readonly RequestForm[] => {
      const needsSourceOrder = this.source.hasVariableNames && message.forms[0]?.nameIndexes.size;
      return needsSourceOrder
        ? [...message.forms, ...(sourceOrderForms ??= message.listSourceOrderForms())]
        : message.forms;
    };
    this.#forms.push(getForms);
    if (messageIndex > this.source.maxMessageIndex) return;
    for (const list of getForms().flatMap((form) => this.source.findSteps(form, messageIndex)))
      if (!this.lists.includes(list)) this.lists.push(list);
  }

  /** Returns `undefined` unless the templates of `step` match all the messages so far. */
  match(step: TraceStep): StepMatch | undefined {
    const liveCount = this.#forms.length;
    if (this.#hasEnded && step.templates.length !== liveCount) return undefined;
    let { messageCount, values } = this.#comparisons.get(step) ?? { messageCount: 0, values: [] };
    for (; values && messageCount < liveCount; messageCount++) {
      const messageValues = this.extract(step, messageCount);
      if (messageValues?.length !== 0) values = messageValues && [...values, ...messageValues];
    }
    this.#comparisons.set(step, { messageCount, values });
    return values && { step, values };
  }

  /** Returns the values in one live message, by default the latest. */
  extract(step: TraceStep, messageIndex = this.#forms.length - 1): readonly ExtractedValue[] | undefined {
    for (const form of this.#forms[messageIndex]?.() ?? []) {
      const values = this.source.extract(step, messageIndex, form);
      if (values) return values;
    }
    return undefined;
  }

  /** Returns the matches in `trace`, or by default in all traces. */
  listMatches(trace?: Trace): StepMatch[] {
    const lists = trace ? this.lists.map((list) => filterByTrace(list, trace)) : this.lists;
    const matches: StepMatch[] = [];
    for (const list of lists) {
      for (const step of list) {
        const match = this.match(step);
        if (match) matches.push(match);
      }
    }
    return matches;
  }
}

function filterByTrace(list: readonly TraceStep[], trace: Trace): readonly TraceStep[] {
  if (list.length <= MAX_SCANNED_STEPS) return list.filter((step) => step.trace === trace);
  let stepsByTrace = stepsByTraceCache.get(list);
  if (!stepsByTrace) {
    stepsByTrace = groupBy(list, (step) => step.trace);
    stepsByTraceCache.set(list, stepsByTrace);
  }
  return stepsByTrace.get(trace) ?? [];
}
