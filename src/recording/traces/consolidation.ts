import { groupBy } from '../../exchange/group-by.js';
import type { Entry } from '../../store/files/entry.js';
import { buildTraceFileStem } from '../../store/files/file-names.js';
import { getTraceIdentity, pairTraces } from '../../traces/comparison.js';
import { type ExchangeGroup, groupExchanges } from '../../traces/inference.js';
import { Trace } from '../../traces/trace.js';
import { getVariableKey, type Variable } from '../../traces/variables.js';
import { VolatileHeaderDetector } from '../sequences/volatile-header-detector.js';
import type { TraceFindings, TraceServices } from './test-recorder.js';
import { TraceRenaming } from './trace-renaming.js';

export interface ConsolidationPolicy {
  /** Whether an earlier trace with the same requests is replaced if its responses differ. */
  readonly overrides: boolean;
  readonly hasPassed: boolean | undefined;
}

/**
 * Unnamed traffic is saved in leaves as it happens, because only later requests show which exchanges are one test.
 * This moves each group of linked exchanges from the leaves of one cassette into a trace file.
 */
export class Consolidation {
  readonly findings: TraceFindings = { kept: [], provisional: [], outdated: [] };
  /** The files that have been written. */
  readonly files = new Set<string>();
  /** The entries to remove at the end. Until then their indexes stay valid, and a crash loses nothing. */
  readonly #obsoleteEntries: Entry[] = [];
  /** The generated values of the exchanges that stay in leaves. */
  readonly #remainingValues: Variable[] = [];
  readonly #headerDetector: VolatileHeaderDetector;

  constructor(
    private readonly services: TraceServices,
    private readonly cassette: string,
  ) {
    this.#headerDetector = new VolatileHeaderDetector(services.matcher);
  }

  /** Consolidates `entries`, which this run has saved. A test that already has a trace leaves no new file. */
  saveRun(entries: readonly Entry[], policy: ConsolidationPolicy): void {
    const { matcher, traces, generatedValues } = this.services;
    const earlierTraces = traces.get(this.cassette)?.traces.filter(({ kind }) => kind !== 'test') ?? [];
    const unclaimedTraces = groupBy(earlierTraces, getTraceIdentity);
    for (const group of groupExchanges(entries, generatedValues.list(this.cassette), matcher)) {
      if (!isTrace(group) && !group.hasWildcards) continue;
      const trace = new Trace('inferred', group.entries, group.variables, matcher);
      const equals = unclaimedTraces.get(getTraceIdentity(trace)) ?? [];
      const earlierIndex = equals.findIndex((earlier) => pairTraces(earlier, trace));
      const earlier = equals[earlierIndex];
      // The last recording of a single read repeats, so a poll that takes longer in this run adds nothing.
      const repeats = equals.length === 1 && !isTrace(group) && trace.mutations.length === 0 && !policy.overrides;
      if (earlier && !repeats) equals.splice(earlierIndex, 1);
      if (earlier) this.#reconcile(earlier, trace, policy);
      else this.#save(group, trace);
    }
    this.#finish();
  }

  /** Infers the traces again with the `learned` variables, and rewrites those that contain one. */
  saveLearned(entries: readonly Entry[], learned: readonly Variable[]): void {
    const { matcher } = this.services;
    const learnedKeys = new Set(learned.map(getVariableKey));
    for (const group of groupExchanges(entries, learned, matcher)) {
      if (!group.variables.some((variable) => learnedKeys.has(getVariableKey(variable)))) continue;
      this.#save(group);
    }
    this.#finish();
  }

  /** A transient error of a failed run stays in its leaf, where the next run retries it, and so do its test's others. */
  #save(group: ExchangeGroup, trace?: Trace): void {
    const { entries, variables } = group;
    const { store, matcher } = this.services;
    if (isTrace(group) && !entries.some(({ provisional }) => provisional)) {
      this.#write(trace ?? new Trace('inferred', entries, variables, matcher));
      return;
    }
    this.#remainingValues.push(...variables.filter(({ issued }) => !issued));
    for (const file of new Set(entries.flatMap(({ file, isInTrace }) => (isInTrace ? file : []))))
      store.writer.traces.setVariables(file, variables);
  }

  #reconcile(earlier: Trace, trace: Trace, { overrides, hasPassed }: ConsolidationPolicy): void {
    const { store } = this.services;
    const pairing = pairTraces(earlier, trace);
    const renaming = pairing && new TraceRenaming(pairing);
    const earlierEntries = earlier.steps.map(({ entry }) => entry);
    const entries = trace.steps.map(({ entry }) => entry);
    const outdatedFiles = renaming?.listOutdatedEntries(this.#headerDetector).map(({ file }) => file) ?? [];
    const isConflicted = store.status.isConflicted(earlier.steps[0]?.entry.file ?? '');
    if ((outdatedFiles.length > 0 || isConflicted) && overrides && hasPassed !== false) {
      if (entries.length === 1 && !earlierEntries[0]?.isInTrace) {
        this.#obsoleteEntries.push(...earlierEntries);
        this.#remainingValues.push(...trace.variables);
        return;
      }
      const file = earlierEntries[0]?.isInTrace ? earlierEntries[0].file : undefined;
      this.#write(trace, renaming, file);
      if (!file) this.#obsoleteEntries.push(...earlierEntries);
      return;
    }
    (overrides ? this.findings.kept : this.findings.outdated).push(...outdatedFiles);
    for (const { file } of earlierEntries) store.usage.add(file);
    this.#obsoleteEntries.push(...entries);
  }

  #write(trace: Trace, renaming?: TraceRenaming, file = this.#getUnusedName(trace)): void {
    const { traces: writer } = this.services.store.writer;
    const draft = writer.openDraft(file, 'inferred', this.cassette);
    for (const { entry } of trace.steps) {
      draft.add(renaming?.renameExchange(entry) ?? entry, writer.readStored(entry));
      this.#obsoleteEntries.push(entry);
    }
    writer.write(
      draft,
      trace.variables.map((variable) => renaming?.renameVariable(variable) ?? variable),
    );
    writer.closeDraft(draft);
    this.files.add(file);
  }

  /** Traces with the same requests are numbered in recorded order. */
  #getUnusedName(trace: Trace): string {
    const { directory } = this.services.store;
    const [step] = trace.steps;
    const values = trace.variables.map(({ value }) => value);
    const stem = step
      ? buildTraceFileStem(trace.getRequest(step), getTraceIdentity(trace), values, step.entry.moment)
      : '';
    return directory.findUnusedName(stem);
  }

  #finish(): void {
    const remainingValues = this.#remainingValues;
    const { writer } = this.services.store;
    writer.traces.removeEntries(this.#obsoleteEntries);
    if (remainingValues.length > 0)
      for (const file of writer.declareGeneratedValues(remainingValues.map(({ value }) => value))) this.files.add(file);
    writer.traces.sync();
  }
}

/** A single exchange is already one file. */
function isTrace({ entries }: ExchangeGroup): boolean {
  return entries.length > 1 || entries.some(({ isInTrace }) => isInTrace);
}
