import { appendToGroup } from '../../exchange/group-by.js';
import { stripWorkerPrefix } from '../../exchange/cassette.js';
import { WordIndex } from '../../exchange/text/word-index.js';
import { toRequestForm } from '../../matching/generated/request-form.js';
import type { KeyedRequest, Matcher } from '../../matching/matcher.js';
import type { Store } from '../../store/store.js';
import { Trace } from '../../traces/trace.js';
import { getVariableKey, isTextKey, type Variable } from '../../traces/variables.js';
import { CursorTable } from '../cursors/cursor-table.js';
import { selectForTest } from '../cursors/named-selection.js';
import { type SelectionInput, StepChooser } from '../cursors/step-chooser.js';
import { UnnamedSelection } from '../cursors/unnamed-selection.js';
import type { Decision, Rejection } from '../decision.js';
import type { TraceCache } from '../trace-cache.js';
import { LearningSource } from './learning-source.js';
import { NamePairing } from './name-pairing.js';

/** The variables that a learning run has found in the recordings of one cassette. */
export interface LearnedVariables {
  readonly cassette: string;
  readonly testTrace: Trace | undefined;
  readonly variables: readonly Variable[];
}

/**
 * A second run of the recorded tests, which shows the values that they generate. A request that has no equal recording
 * is paired with the next one of its shape, and what differs between the two is a variable.
 */
export class LearningRun {
  /** Descriptions of the requests that could not be paired. */
  readonly missed = new Set<string>();
  readonly #sources = new Map<string, LearningSource | undefined>();
  readonly #unnamedTexts = new WordIndex();
  /** The suspected variables that each replayed request has bound. */
  readonly #groups = new Map<LearningSource, Variable[][]>();
  readonly #pairing = new NamePairing();

  constructor(
    private readonly store: Store,
    private readonly matcher: Matcher,
    private readonly traces: TraceCache,
  ) {}

  /** Like `TraceCache.list`. */
  listSources(cassette: string): LearningSource[] {
    const name = stripWorkerPrefix(cassette);
    const own = this.#getSource(name);
    return [own, name && !own?.testTrace ? this.#getSource('') : undefined].filter((source) => source !== undefined);
  }

  /** Call this for each live request and client message. */
  observeMessage(message: KeyedRequest, isClientMessage: boolean): void {
    const sentTexts = this.listSources(message.request.cassette)[0]?.sentTexts;
    for (const text of toRequestForm(message, isClientMessage).texts) sentTexts?.add(text);
  }

  decide(input: SelectionInput): Decision | Rejection {
    const { candidates, constraints, progress } = input;
    const testTrace = candidates.matchers[0]?.source.testTrace;
    const cursors = new CursorTable(progress, candidates.opening.request.cassette);
    if (testTrace) return selectForTest(input, testTrace, cursors, this.store);
    // A test whose names are already known follows its trace, as long as that has the request.
    const hasCursor = candidates.matchers.some(
      ({ source }) => cursors.findOwners(candidates.forms, source).kind === 'generated',
    );
    const result = hasCursor ? new UnnamedSelection(input, cursors).select() : undefined;
    if (result?.entry && result.active?.id) return result;

    const chooser = new StepChooser(input);
    const literalEntries = candidates.literalEntries.filter((entry) => constraints.isAllowed?.(entry) !== false);
    if (literalEntries.length > 0) return chooser.chooseEntry(literalEntries);
    for (const stepMatcher of candidates.matchers) {
      const decision = chooser.chooseAsLeaf(
        undefined,
        chooser.filterByCaller(this.#pairing.findBestMatches(stepMatcher, input)),
      );
      const step = decision?.match?.step;
      const startsTrace =
        !hasCursor && step?.trace.kind === 'inferred' && step.wildcards.some(({ kind }) => kind === 'generated');
      if (decision) return startsTrace ? { ...decision, active: cursors.create(step.trace) } : decision;
    }
    return {};
  }

  trackDecision({ match }: Decision, cassette: string): void {
    const source = match && this.listSources(cassette).find((other) => other.getStep(match.step.entry) === match.step);
    if (!match || !source) return;
    if (!source.testTrace) this.#pairing.bind(match);
    const variables = match.values.flatMap(({ wildcard, live }) => {
      const isChanged = live !== wildcard.prefix + wildcard.value + wildcard.suffix;
      return (isChanged && (source.suspects.get(wildcard.key) ?? source.suspects.get(wildcard.value))) || [];
    });
    if (variables.length > 0) appendToGroup(this.#groups, source, variables);
  }

  /** A pairing that differs in a value which this run also sent has paired two different requests, and is dropped. */
  listLearned(): LearnedVariables[] {
    return [...this.#sources].flatMap(([cassette, source]) => {
      const isConstant = (variable: Variable): boolean =>
        isTextKey(getVariableKey(variable)) && !!source?.sentTexts.includes(variable.value);
      const groups = (source && this.#groups.get(source))?.filter((group) => !group.some(isConstant)) ?? [];
      const variables = [...new Map(groups.flat().map((variable) => [getVariableKey(variable), variable])).values()];
      return variables.length > 0 ? { cassette, testTrace: source?.testTrace, variables } : [];
    });
  }

  #getSource(name: string): LearningSource | undefined {
    if (!this.#sources.has(name)) {
      const library = this.traces.get(name);
      const leaves = (library?.testTrace ? [] : this.store.traces.listLeafEntries(name))
        .filter((entry) => !library?.getStep(entry))
        .map((entry) => new Trace('leaf', [entry], [], this.matcher));
      const traces = [...(library?.traces ?? []), ...leaves];
      const sentTexts = library?.testTrace ? new WordIndex() : this.#unnamedTexts;
      this.#sources.set(name, traces.length > 0 ? new LearningSource(traces, sentTexts) : undefined);
    }
    return this.#sources.get(name);
  }
}
