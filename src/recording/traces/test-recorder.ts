import { stripWorkerPrefix } from '../../exchange/cassette.js';
import type { Matcher } from '../../matching/matcher.js';
import type { TraceCache } from '../../selection/trace-cache.js';
import { getTestFileStem } from '../../store/files/file-names.js';
import type { Store } from '../../store/store.js';
import { pairTraces } from '../../traces/comparison.js';
import { Trace } from '../../traces/trace.js';
import type { Variable } from '../../traces/variables.js';
import { VolatileHeaderDetector } from '../sequences/volatile-header-detector.js';
import type { GeneratedValues } from './generated-values.js';
import { TestAttempt } from './test-attempt.js';
import { TraceRenaming } from './trace-renaming.js';

/** Each member is a list of files. */
export interface TraceFindings {
  /** Traces that a failed test did not replace. */
  readonly kept: string[];
  /** New traces of tests that failed. */
  readonly provisional: string[];
  /** Traces that were kept although live responses differed, listed once for each such response. */
  readonly outdated: string[];
}

export interface TraceServices {
  readonly store: Store;
  readonly matcher: Matcher;
  readonly traces: TraceCache;
  readonly generatedValues: GeneratedValues;
}

/** Records each named test as one trace file. An earlier trace is replaced only when the test has ended and changed. */
export class TestRecorder {
  /** By cassette, with its worker prefix. */
  readonly #attempts = new Map<string, TestAttempt>();
  readonly #allAttempts: TestAttempt[] = [];
  /** By cassette, without its worker prefix. */
  readonly #fileNames = new Map<string, string>();
  readonly #passedAttempts = new Map<string, TestAttempt>();
  readonly #headerDetector: VolatileHeaderDetector;
  #findings: TraceFindings = { kept: [], provisional: [], outdated: [] };

  /**
   * @param unnamedCassettes the cassettes that hold the traffic of many tests
   * @param isWrapped whether a command's exit status will be the result of the tests that report none
   */
  constructor(
    private readonly services: TraceServices,
    private readonly unnamedCassettes: readonly string[],
    private readonly isWrapped: boolean,
  ) {
    this.#headerDetector = new VolatileHeaderDetector(services.matcher);
  }

  /** Returns the current attempt of the test that `cassette` names, or `undefined` if it names none. */
  getAttempt(cassette: string): TestAttempt | undefined {
    if (!this.isTestCassette(cassette)) return undefined;
    let attempt = this.#attempts.get(cassette);
    if (!attempt) {
      attempt = this.#startAttempt(stripWorkerPrefix(cassette));
      this.#attempts.set(cassette, attempt);
      this.#allAttempts.push(attempt);
    }
    return attempt;
  }

  isTestCassette(cassette: string): boolean {
    const name = stripWorkerPrefix(cassette);
    return name !== '' && !this.unnamedCassettes.includes(name);
  }

  /** Returns the files that have an attempt in `cassette`. */
  listFiles(cassette: string): string[] {
    const attempt = this.#attempts.get(cassette);
    return attempt ? [attempt.draft.name] : [];
  }

  /** A request that arrives later still joins the attempt, and is saved at the end of the run. */
  finishTest(cassette: string, hasPassed: boolean): void {
    const attempt = this.#attempts.get(cassette);
    if (!attempt) return;
    attempt.hasPassed = hasPassed;
    if (hasPassed) this.#passedAttempts.set(attempt.cassette, attempt);
    this.#save(attempt, hasPassed);
  }

  /** Ends the attempt in `cassette`, or in all cassettes, so that the next request starts another. */
  reset(cassette?: string): void {
    for (const [key, attempt] of this.#attempts) {
      if (cassette !== undefined && key !== cassette) continue;
      const awaitsResult =
        this.isWrapped && attempt.hasPassed === undefined && !this.#passedAttempts.has(attempt.cassette);
      if (!awaitsResult) this.#save(attempt, attempt.hasPassed);
      this.#attempts.delete(key);
    }
  }

  /** @param hasPassed the result of the wrapped command, if there is one */
  finish(hasPassed: boolean | undefined): TraceFindings {
    const { store } = this.services;
    const latestAttempts = new Map(this.#allAttempts.map((attempt) => [attempt.draft.name, attempt]));
    for (const attempt of latestAttempts.values()) {
      const result = attempt.hasPassed ?? hasPassed;
      const { draft } = attempt;
      attempt.isPending ||= draft.isProvisional && result === true;
      this.#save(attempt, result);
      // A retry may have passed since.
      if (result)
        this.#findings = { ...this.#findings, kept: this.#findings.kept.filter((name) => name !== draft.name) };
      else if (draft.isProvisional && !attempt.earlierTrace) this.#findings.provisional.push(draft.name);
    }
    for (const { draft } of this.#allAttempts.splice(0)) store.writer.traces.closeDraft(draft);
    this.#attempts.clear();
    this.#passedAttempts.clear();
    const findings = this.#findings;
    this.#findings = { kept: [], provisional: [], outdated: [] };
    return findings;
  }

  #startAttempt(name: string): TestAttempt {
    const { store, matcher, traces, generatedValues } = this.services;
    const rows = store.traces.listFiles(name);
    // The user may have renamed the file. An unreadable one with the usual name is preserved.
    const file =
      rows.findLast(({ kind }) => kind === 'test')?.file ??
      this.#fileNames.get(name) ??
      store.directory.findUnusedName(getTestFileStem(name));
    const earlierTrace = traces.get(name)?.testTrace;
    const isEager = !this.#fileNames.has(name) && !store.status.hasRecordings(name);
    this.#fileNames.set(name, file);
    const draft = store.writer.traces.openDraft(file, 'test', name);
    const listGenerated = (): Variable[] => generatedValues.list(name);
    return new TestAttempt(name, draft, earlierTrace, isEager, { store, matcher, listGenerated });
  }

  #save(attempt: TestAttempt, hasPassed: boolean | undefined): void {
    const { store, matcher, traces } = this.services;
    const { draft, earlierTrace, cassette } = attempt;
    if (!attempt.isPending || !attempt.hasLiveExchange) return;
    attempt.isPending = false;
    // A request that a test did not await may arrive after the test has ended and its cassette has been reset.
    const passedAttempt = attempt.hasPassed === undefined ? this.#passedAttempts.get(cassette) : undefined;
    if (passedAttempt) {
      for (const entry of draft.entries) passedAttempt.add(entry, true);
      this.#save(passedAttempt, true);
      return;
    }
    const leafEntries = attempt.isEager || earlierTrace ? [] : store.traces.listLeafEntries(cassette);
    // The trace of a test that failed must not take the place of its leaves from format 2.
    if (hasPassed === false && leafEntries.length > 0) return;
    if (hasPassed) draft.confirm();
    else if (hasPassed === false && !earlierTrace) draft.markProvisional();
    attempt.keepEarlierReads();
    let variables = attempt.listVariables();
    if (earlierTrace) {
      store.usage.add(draft.name);
      const trace = new Trace('test', draft.entries, variables, matcher);
      const pairing = pairTraces(earlierTrace, trace);
      const renaming = pairing && new TraceRenaming(pairing);
      if (this.#keepsEarlierTrace(attempt, renaming, hasPassed)) return;
      // The earlier values keep the change small, and other files may contain them.
      if (renaming) {
        draft.amend((entry) => renaming.renameExchange(entry));
        variables = variables.map((variable) => renaming.renameVariable(variable));
      }
    }
    const library = traces.get(cassette);
    const savedLeaves = new Set(leafEntries.length > 0 ? attempt.listLeaves() : []);
    attempt.write(variables);
    store.writer.traces.removeEntries(
      leafEntries.filter((entry) => entry.id !== undefined || savedLeaves.has(entry.leaf) || library?.getStep(entry)),
    );
  }

  #keepsEarlierTrace(
    { draft, overrides }: TestAttempt,
    renaming: TraceRenaming | undefined,
    hasPassed: boolean | undefined,
  ): boolean {
    const outdatedEntries = renaming?.listOutdatedEntries(this.#headerDetector);
    // Writing the file removes its conflict markers.
    if (this.services.store.status.isConflicted(draft.name)) return false;
    if (outdatedEntries?.length === 0) return true;
    if (hasPassed === false) {
      this.#findings.kept.push(draft.name);
      return true;
    }
    if (!outdatedEntries || overrides) return false;
    this.#findings.outdated.push(...outdatedEntries.map(({ file }) => file));
    return true;
  }
}
