import type { Exchange } from '../../exchange/response.js';
import type { Matcher } from '../../matching/matcher.js';
import type { TraceDraft } from '../../store/files/trace-draft.js';
import type { Store } from '../../store/store.js';
import { groupExchanges } from '../../traces/inference.js';
import type { Trace } from '../../traces/trace.js';
import type { Variable } from '../../traces/variables.js';

/** Each write replaces the whole file, so a longer trace is written when it has grown by a fraction, or is idle. */
const MAX_EAGER_STEPS = 50;
const GROWTH_FACTOR = 1.25;
const IDLE_DELAY_MS = 200;

/** One run of a named test, as it is recorded. */
export class TestAttempt {
  /** Whether some response came from the upstream. If none did, there is nothing new to save. */
  hasLiveExchange = false;
  /** Whether replay has passed a request on, after which the recordings no longer describe the upstream's state. */
  hasDiverged = false;
  /** Whether earlier recordings may be replaced although the test's requests are the same. */
  overrides = false;
  /** Set when the test reports its end. */
  hasPassed: boolean | undefined;
  /** Whether it has exchanges that `TestRecorder` has not yet decided about. */
  isPending = false;
  #writtenStepCount = 0;
  #timer: NodeJS.Timeout | undefined;

  /**
   * @param earlierTrace the test's trace from an earlier run or attempt
   * @param isEager whether the file is written as the test runs, which is safe only if that replaces nothing
   */
  constructor(
    readonly cassette: string,
    readonly draft: TraceDraft,
    readonly earlierTrace: Trace | undefined,
    readonly isEager: boolean,
    private readonly services: { store: Store; matcher: Matcher; listGenerated: () => Variable[] },
  ) {}

  add(exchange: Exchange, isLive: boolean): void {
    this.draft.add(exchange);
    this.hasLiveExchange ||= isLive;
    this.isPending = true;
    if (!this.isEager || !this.hasLiveExchange) return;
    const stepCount = this.draft.entries.length;
    if (stepCount <= MAX_EAGER_STEPS || stepCount >= this.#writtenStepCount * GROWTH_FACTOR) this.write();
    else this.#timer ??= setTimeout(() => this.#writeWhenIdle(), IDLE_DELAY_MS).unref();
  }

  listLeaves(): string[] {
    return this.draft.entries.map(({ request }) => this.services.matcher.toKeyedRequest(request).leaf);
  }

  /** Without writes or variables a trace is a set of independent reads, so a run adds to it and removes nothing. */
  keepEarlierReads(): void {
    const { earlierTrace, draft } = this;
    const isReadOnly = earlierTrace?.steps.every(({ isMutation, wildcards }) => !isMutation && wildcards.length === 0);
    if (!earlierTrace || !isReadOnly || this.overrides || draft.entries.some(({ id }) => id !== undefined)) return;
    const leaves = new Set(this.listLeaves());
    for (const { entry } of earlierTrace.steps) if (!leaves.has(entry.leaf)) draft.add(entry, entry.stored);
  }

  listVariables(): Variable[] {
    const { matcher, listGenerated } = this.services;
    return groupExchanges(this.draft.entries, listGenerated(), matcher).flatMap(({ variables }) => variables);
  }

  /** @param variables by default only the generated ones, since finding the issued ones reads every response */
  write(variables: readonly Variable[] = this.services.listGenerated()): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#writtenStepCount = this.draft.entries.length;
    this.services.store.writer.traces.write(this.draft, variables);
  }

  #writeWhenIdle(): void {
    try {
      this.write();
    } catch {
      // The write at the end of the test reports the error.
    }
  }
}
