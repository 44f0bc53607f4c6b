import type { Matcher, KeyedRequest } from '../matching/matcher.js';
import type { BufferedResponse } from '../exchange/response.js';
import { getResource, isWrite } from '../matching/writes.js';
import { bindValues } from '../traces/cursor.js';
import { substituteInRequest } from '../traces/substitution.js';
import type { Bindings } from '../traces/variables.js';
import type { Candidates } from './candidates.js';
import { Advancer, publishBindings } from './cursors/advance.js';
import { type ActiveCursor, CursorTable } from './cursors/cursor-table.js';
import { selectForTest } from './cursors/named-selection.js';
import { UnnamedSelection } from './cursors/unnamed-selection.js';
import type { Constraints, Decision, Rejection, Selection } from './decision.js';
import type { Progress } from './progress.js';
import type { Recordings } from './recordings.js';
import { getRecordedSubstitution } from './substitutions.js';

/** Chooses the recording for one request, and updates the replay state. It lives for one atomic update of `progress`. */
export class Selector {
  readonly #cursors: CursorTable;
  readonly #advancer: Advancer;

  constructor(
    private readonly candidates: Candidates,
    private readonly matcher: Matcher,
    private readonly recordings: Pick<Recordings, 'store' | 'learningRun'>,
    readonly progress: Progress,
  ) {
    this.#cursors = new CursorTable(progress, candidates.opening.request.cassette);
    this.#advancer = new Advancer(progress, this.#cursors, (writeId) => recordings.store.index.isCause(writeId));
  }

  /** Changes no state. */
  decide(constraints: Constraints = {}): Decision | Rejection {
    const { candidates, matcher, progress } = this;
    const { store, learningRun } = this.recordings;
    const input = { candidates, constraints, matcher, progress };
    const testTrace = candidates.matchers[0]?.source.testTrace;
    if (learningRun) return learningRun.decide(input);
    if (testTrace) return selectForTest(input, testTrace, this.#cursors, store);
    return new UnnamedSelection(input, this.#cursors).select();
  }

  advance(decision: Decision, isOptional = false): Selection {
    this.recordings.learningRun?.trackDecision(decision, this.candidates.opening.request.cassette);
    return this.#advancer.advance(decision, this.candidates.opening, isOptional);
  }

  /** Chooses the head of a conversation whose step is not known yet, and publishes the values in its opening. */
  preview(isAllowed: Constraints['isAllowed']): Decision | undefined {
    if (!this.candidates.matchers.some(({ lists }) => lists.length > 0)) return undefined;
    const decision = this.decide({ isAllowed, isUnderWay: true });
    if (!decision.entry) return undefined;
    const pairs = decision.match?.values.map(({ wildcard, live }) => [wildcard.key, live] as const);
    publishBindings(this.progress, Object.fromEntries(pairs ?? []));
    return decision;
  }

  revert(selection: Selection): void {
    this.#advancer.revert(selection, this.#reload(selection));
  }

  /** Binds the values in a conversation's latest message. Returns `undefined` if they belong to another recording. */
  bindLatestMessage(selection: Selection): Bindings | undefined {
    const { candidates } = this;
    const step = selection.match?.step;
    const stepMatcher = step && candidates.findMatcher(step);
    const values = step && stepMatcher?.extract(step);
    if (!step || !stepMatcher || !values?.length) return selection.bindings;
    const active = this.#reload(selection) ?? this.#cursors.create(step.trace);
    const { cursors, kind } = this.#cursors.findOwners(candidates.forms.slice(-1), stepMatcher.source);
    if (step.trace.kind !== 'test' && kind === 'generated' && cursors.some(({ id }) => id !== active.id))
      return undefined;
    const cursor = active.id ? active.cursor : { ...active.cursor, bindings: selection.bindings };
    const match = bindValues(cursor, { step, values });
    if (match) this.recordings.learningRun?.trackDecision({ ...selection, match }, candidates.opening.request.cassette);
    return match && this.#advancer.bind({ ...active, cursor }, match);
  }

  /** Binds the ids of the selected step to those in the upstream's `response`, which the client will send back. */
  adoptIds(selection: Selection, response: BufferedResponse): void {
    const active = this.#reload(selection);
    const { path } = this.candidates.opening.request;
    if (active && selection.match) this.#advancer.adoptIds(active, selection.match.step, response, path);
  }

  /** After a write has missed, the state of its resource is unknown, so reads of it miss too. */
  trackMiss({ active }: Rejection): void {
    const { mainMessage, opening } = this.candidates;
    if (!active?.id || !isWrite(mainMessage, mainMessage !== opening) || !mainMessage.rule.isStrict) return;
    const { path } = getResource(this.toRecordedRequest(mainMessage));
    const { cursor } = active;
    const saved = this.#reload({ active }) ?? active;
    this.#cursors.save(saved, { ...saved.cursor, missedWrites: [...(cursor.missedWrites ?? []).slice(-15), path] });
  }

  toRecordedRequest(live: KeyedRequest): KeyedRequest {
    const request = substituteInRequest(live.request, getRecordedSubstitution(this.progress));
    return request === live.request ? live : this.matcher.toKeyedRequest(request);
  }

  /** Returns the current state of a cursor, which other requests may have advanced. */
  #reload({ active }: { readonly active?: ActiveCursor }): ActiveCursor | undefined {
    return active && this.candidates.matchers.map(({ source }) => this.#cursors.get(active.id, source)).find(Boolean);
  }
}
