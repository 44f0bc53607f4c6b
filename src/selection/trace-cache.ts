import { stripWorkerPrefix } from '../exchange/cassette.js';
import type { Matcher } from '../matching/matcher.js';
import { BoundedCache } from '../store/bounded-cache.js';
import { type Entry, getEntryKey } from '../store/files/entry.js';
import type { TraceFileRow } from '../store/index/trace-table.js';
import type { Store } from '../store/store.js';
import { groupExchanges } from '../traces/inference.js';
import { getStepIds } from '../traces/issued-ids.js';
import { TraceLibrary } from '../traces/library.js';
import { Trace, type TraceKind, type TraceStep } from '../traces/trace.js';
import { getVariableKey } from '../traces/variables.js';

interface CachedLibrary {
  /** The query result that it was last checked against. */
  rows: readonly TraceFileRow[];
  /** Changes if any of the files does. */
  readonly signature: string;
  readonly library: TraceLibrary | undefined;
}

/** The total number of steps in memory, apart from those of the unnamed cassette. */
const MAX_CACHED_STEPS = 20_000;
const NO_LIBRARIES: readonly TraceLibrary[] = [];

/** Loads the traces of each cassette on first use, and again when their files change. */
export class TraceCache {
  readonly #named = new BoundedCache<CachedLibrary>(MAX_CACHED_STEPS);
  #unnamed: CachedLibrary | undefined;

  /** @param startTime what is recorded from this time on has this run's own values, and is not used as a template */
  constructor(
    private readonly store: Store,
    private readonly matcher: Matcher,
    private readonly startTime: number,
  ) {}

  /** Returns the libraries that serve a request in `cassette`: its own, and unless that names a test, the unnamed one. */
  list(cassette: string): readonly TraceLibrary[] {
    if (!this.store.traces.hasAny) return NO_LIBRARIES;
    const name = stripWorkerPrefix(cassette);
    const own = this.get(name);
    const unnamed = name && !own?.testTrace ? this.get('') : undefined;
    return [own, unnamed].filter((library) => library !== undefined);
  }

  /** @param name a cassette without its worker prefix */
  get(name: string): TraceLibrary | undefined {
    const rows = this.store.traces.listFiles(name);
    let cached = name ? this.#named.get(name) : this.#unnamed;
    if (cached?.rows === rows) return cached.library;
    const visibleRows = rows.filter(({ time, isProvisional }) => this.#isVisible(time, isProvisional));
    const signature = visibleRows.map(({ file, fingerprint }) => `${file} ${fingerprint}`).join('\n');
    if (cached?.signature !== signature) {
      const traces = this.#loadTraces(name, visibleRows);
      cached = { rows, signature, library: traces.length > 0 ? new TraceLibrary(traces) : undefined };
      const stepCount = traces.reduce((sum, { steps }) => sum + steps.length, 1);
      if (name) this.#named.set(name, cached, Math.min(stepCount, MAX_CACHED_STEPS / 8));
      else this.#unnamed = cached;
    }
    cached.rows = rows;
    return cached.library;
  }

  #isVisible(time: number, isProvisional = false): boolean {
    // A run that records replaces the traces that failed tests have left.
    if (isProvisional && this.startTime < Infinity) return false;
    // A time in the future comes from a machine with a wrong clock.
    return time < this.startTime || time > Date.now() + 1;
  }

  #loadTraces(name: string, rows: readonly TraceFileRow[]): Trace[] {
    const { store, matcher } = this;
    const readEntries = (...kinds: TraceFileRow['kind'][]): Entry[][] =>
      rows.filter(({ kind }) => kinds.includes(kind)).map(({ file }) => store.traces.readEntries(file));
    const toTrace = (kind: TraceKind, entries: readonly Entry[] = []): Trace[] =>
      entries[0] ? [new Trace(kind, entries, entries[0].recording.variables ?? [], matcher)] : [];
    const isVisible = ({ moment, provisional }: Entry): boolean => this.#isVisible(moment.time, provisional);
    if (rows.some(({ kind }) => kind === 'test')) return toTrace('test', readEntries('test').at(-1));

    // A leaf with a name may be linked to any other leaf by an id, as in every recording of format 2.
    const hasNames = rows.some(({ kind }) => kind === 'names');
    const leafEntries = (hasNames ? store.traces.listLeafEntries(name) : readEntries('times').flat()).filter(isVisible);
    const traceEntries = readEntries('inferred');
    // A provisional error stays in its leaf even if the rest of its test is in a trace file.
    if (hasNames && leafEntries.some(({ provisional }) => provisional))
      return this.#inferTraces([...traceEntries.flat(), ...leafEntries]);
    const traces = [
      ...traceEntries.flatMap((entries) => toTrace('inferred', entries)),
      ...this.#inferTraces(leafEntries),
    ];
    const otherIssuers = this.#listOtherIssuers(traces).filter(isVisible);
    return [...traces, ...otherIssuers.flatMap((entry) => toTrace('inferred', [entry]))];
  }

  /**
   * Returns the exchanges outside `traces` whose request equals that of a write which issues an id in one of them. A
   * test that gets such a response in place of its own needs a cursor, so that a rematch can accept the id.
   */
  #listOtherIssuers(traces: readonly Trace[]): Entry[] {
    const issuesVariable = (step: TraceStep): boolean =>
      step.wildcards.length === 0 && getStepIds(step).some((id) => step.trace.variableSet.get(getVariableKey(id)));
    const leafIds = new Set(
      traces.flatMap(({ mutations }) => mutations.filter(issuesVariable).map(({ entry }) => entry.leaf)),
    );
    const stepKeys = new Set(traces.flatMap(({ steps }) => steps.map(({ entry }) => getEntryKey(entry))));
    return [...leafIds]
      .flatMap((leafId) => this.store.index.getLeafEntries(leafId))
      .filter((entry) => !stepKeys.has(getEntryKey(entry)));
  }

  #inferTraces(entries: readonly Entry[]): Trace[] {
    return groupExchanges(entries, [], this.matcher).flatMap((group) => {
      if (group.hasNames || group.entries.some(({ isInTrace }) => isInTrace))
        return new Trace('inferred', group.entries, group.variables, this.matcher);
      const leaves = group.hasWildcards
        ? group.entries.map((entry) => new Trace('leaf', [entry], [], this.matcher))
        : [];
      return leaves.filter(({ steps }) => steps[0]?.wildcards.length);
    });
  }
}
