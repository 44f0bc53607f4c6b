import { setTimeout as sleep } from 'node:timers/promises';
import type { Field } from '../../exchange/field.js';
import type { JsonObject } from '../../exchange/json-values.js';
import type { State } from '../../state/state.js';
import type { CompileContext } from '../language/compile-context.js';
import type { Random } from './random.js';
import type { Delay } from '../responses/delay.js';
import type { IncomingRequest, Subject } from './incoming-request.js';
import {
  type CounterRequest,
  type Renderer,
  type Scope,
  HELPER_CONTEXT,
  type HelperContext,
  createRequestView,
} from '../templates/scope.js';

/** One call of one stub: its template scope and its source of random values. */
export class Invocation {
  /** The template scope, except `request`. `row`, `let` and `scenario` are added as the stub evaluates them. */
  readonly values: Record<string, unknown>;
  /** The number of earlier calls to the stub, or 0 if it doesn't count them. */
  callIndex = 0;
  #requestView: JsonObject | undefined;

  constructor(
    readonly incoming: IncomingRequest,
    readonly captures: readonly Field[],
    public random: Random,
    private readonly state: State,
    readonly context: CompileContext,
  ) {
    this.values = { vars: context.vars, args: incoming.field?.args, parent: incoming.field?.parent };
  }

  /** Returns a copy for a later client message of the same conversation. */
  withSubject(subject: Partial<Subject>): Invocation {
    const copy = new Invocation({ ...this.incoming, ...subject }, this.captures, this.random, this.state, this.context);
    Object.assign(copy.values, this.values);
    return copy;
  }

  /** Returns a copy for templates compiled in a more restricted `context`. Of `values`, it keeps only `scenario`. */
  withContext(context: CompileContext): Invocation {
    const copy = new Invocation(this.incoming, this.captures, this.random, this.state, context);
    copy.values.scenario = this.values.scenario;
    return copy;
  }

  /**
   * Runs `renderer` in this invocation's scope. Templates are synchronous, but counters may be stored in another
   * process. A pass that reads counters therefore only records the reads, and is repeated with the same random
   * values once the counters have been fetched.
   */
  async render<T>(renderer: Renderer<T>, extraValues?: JsonObject): Promise<T> {
    const restoreRandom = this.random.createCheckpoint();
    const counterValues = new Map<string, number[]>();
    for (;;) {
      const readCounts = new Map<string, number>();
      const pendingReads: { key: string; counter: CounterRequest }[] = [];
      const readCounter = (counter: CounterRequest): number => {
        const key = `${String(counter.peek)} ${counter.name}`;
        const index = readCounts.get(key) ?? 0;
        readCounts.set(key, index + 1);
        const value = counterValues.get(key)?.[index];
        if (value === undefined) pendingReads.push({ key, counter });
        return value ?? 0;
      };
      try {
        const result = renderer(this.#createScope(readCounter, extraValues));
        if (pendingReads.length === 0) return result;
      } catch (error) {
        // The error may be caused by the provisional value 0 of a pending counter.
        if (pendingReads.length === 0) throw error;
      }
      const fetchedValues = await Promise.all(pendingReads.map(({ counter }) => this.#readCounter(counter)));
      for (const { key } of pendingReads) if (!counterValues.has(key)) counterValues.set(key, []);
      pendingReads.forEach(({ key }, i) => counterValues.get(key)?.push(fetchedValues[i] ?? 0));
      restoreRandom();
    }
  }

  /** Sleeps for `delay`. Throws if `signal` aborts first; the default signal aborts when the client disconnects. */
  async wait(delay: Delay | undefined, callIndex = this.callIndex, signal?: AbortSignal): Promise<void> {
    const delayMs = delay?.(this.random, callIndex) ?? 0;
    if (delayMs === 0) return;
    const abortSignal = signal ?? this.incoming.caller.disconnectSignal;
    await sleep(delayMs, undefined, { signal: abortSignal }).catch(() => abortSignal.throwIfAborted());
  }

  /** Issues all its `State` calls before awaiting any, so that the reads of one pass arrive in template order. */
  async #readCounter({ name, peek, start }: CounterRequest): Promise<number> {
    const { state } = this;
    const cassette = this.incoming.request.scope;
    const counterKey = `counter:${name}`;
    const startKey = `start:${name}`;
    const [, startValue = 1, offset] = await Promise.all([
      start !== undefined && state.compareAndSwap(cassette, startKey, undefined, String(start)),
      state.get(cassette, startKey),
      peek
        ? state.get(cassette, counterKey).then((count = '0') => Number(count) - 1)
        : state.getAndIncrement(cassette, counterKey),
    ]);
    return Number(startValue) + offset;
  }

  #createScope(readCounter: HelperContext['readCounter'], extraValues: JsonObject | undefined): Scope {
    const { incoming: subject, captures, random } = this;
    const { environment, namespaces } = this.context;
    this.#requestView ??= createRequestView(subject, captures);
    const context: HelperContext = {
      subject,
      captures,
      random,
      environment,
      namespaces,
      readCounter,
      repeatCount: 0,
      emittedValues: [],
    };
    return Object.assign({ request: this.#requestView, [HELPER_CONTEXT]: context }, this.values, extraValues);
  }
}
