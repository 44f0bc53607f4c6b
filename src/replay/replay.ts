import type { Policy } from '../context/policy.js';
import type { ReplayAttempt, RequestContext } from '../context/request-context.js';
import type { Part } from '../exchange/request.js';
import type { BufferedResponse } from '../exchange/response.js';
import { getQueueRole } from '../matching/conventions/queues.js';
import { Candidates } from '../selection/candidates.js';
import { isExhausted } from '../selection/choose.js';
import type { Constraints, Decision, Rejection, Selection } from '../selection/decision.js';
import type { Recordings } from '../selection/recordings.js';
import { Selector } from '../selection/selector.js';
import { shareBindings } from '../selection/shared-bindings.js';
import { TreeLookup } from '../selection/tree-lookup.js';
import type { UpstreamState } from '../selection/upstream-state.js';
import { type Entry, getEntryKey } from '../store/files/entry.js';
import type { Clock } from './clock.js';
import { PushScheduler, WRITE_TIMEOUT_MS } from './push-scheduler.js';
import { ResponseAdapter } from './response-adapter.js';
import { describeRejection, listReportedBindings } from './trace-report.js';

export interface ReplayOptions {
  readonly clock: Clock;
  /** Collects the keys of the replayed exchanges. */
  readonly replayedKeys: Set<string> | undefined;
}

/** Finds, chooses and adapts the recording for one request. */
export class Replay {
  protected readonly candidateSet: Candidates;
  protected readonly responseAdapter: ResponseAdapter;
  /** The chosen recording. Until it is in `selection` too, it does not count as replayed. */
  protected decision: Decision | undefined;
  protected selection: Selection | undefined;
  #rejection: Rejection | undefined;

  /** @param upstreamState given in a mode that also saves, where the upstream may be ahead of the recordings */
  constructor(
    readonly context: RequestContext,
    protected readonly recordings: Recordings,
    readonly policy: Policy,
    private readonly options: ReplayOptions,
    protected readonly upstreamState: UpstreamState | undefined,
  ) {
    const { run, request, upstream, keyed } = context;
    const { learningRun, traces } = recordings;
    const sources = learningRun?.listSources(request.cassette) ?? traces.list(request.cassette);
    this.candidateSet = new Candidates(
      keyed,
      sources,
      new TreeLookup(run, recordings, policy, upstream),
      run,
      recordings,
    );
    this.responseAdapter = new ResponseAdapter(context, recordings, options.clock);
  }

  /** The chosen recording. */
  get entry(): Entry | undefined {
    return this.decision?.entry;
  }

  /** The recordings that match the request and the client messages so far. */
  get candidates(): readonly Entry[] {
    return this.#rejection ? [] : this.candidateSet.entries;
  }

  /** Ends an attempt that found no recording, and returns why it did not. */
  async reject(): Promise<ReplayAttempt> {
    const rejection = this.#rejection ?? {};
    if (this.policy.forwards || this.candidateSet.matchers.length === 0) return { obstacle: rejection.obstacle };
    return this.updateProgress((selector) => {
      // The step of a conversation has no candidate to reject, so its cursor is looked up here.
      const result = this.#rejection ?? selector.decide({ isAllowed: () => false });
      const finalRejection = result.entry ? {} : result;
      selector.trackMiss(finalRejection);
      return describeRejection(finalRejection, this.candidateSet, this.recordings.store);
    });
  }

  /** Looks up the request and, unless it opens a conversation, chooses its recording in the same atomic update. */
  open(): Promise<unknown> | undefined {
    const { context } = this;
    if (this.upstreamState?.isAhead(context.request)) {
      this.#rejection = {};
      return undefined;
    }
    this.recordings.learningRun?.observeMessage(context.keyed, false);
    if (context.inbox) return undefined;
    if (getQueueRole(context.request)) return this.selectRecording((selector) => this.#decideInQueue(selector));

    // Fast path: a leaf with one response that no later choice depends on needs no replay state.
    if (this.candidateSet.matchers.length === 0 && !this.affectsLaterChoices(this.candidates)) {
      const [entry] = this.candidates;
      if (entry && !this.#isOutdated()) this.setDecision({ entry });
      return undefined;
    }
    return this.selectRecording((selector, hasTimedOut) => this.decide(selector, { hasTimedOut }));
  }

  /** Marks the step of a write that a stub has responded to as optional. */
  async skipStubbedWrite(): Promise<void> {
    const { run, request, inbox } = this.context;
    if (!this.hasTraces) return;
    for (const [index, message] of inbox?.messages.entries() ?? [])
      this.candidateSet.addClientMessage(run.matcher.toKeyedClientMessage(request, message, index), message);
    await this.updateProgress((selector) => {
      const decision = selector.decide();
      if (decision.entry && decision.active && decision.match?.step.isMutation) selector.advance(decision, true);
    });
  }

  /** Returns the response of `entry`, adapted to this request. With `parts`, those replace the response's own. */
  adapt(entry: Entry, parts?: readonly Part[]): BufferedResponse {
    return this.responseAdapter.adapt(entry, this.selection, parts);
  }

  /** Returns `undefined` if no recorded message waits for a write. */
  async createPushScheduler(): Promise<PushScheduler | undefined> {
    const { store, progress } = this.recordings;
    if (!store.index.isCause()) return undefined;
    const { cassette } = this.context.request;
    return new PushScheduler(progress, cassette, await progress.update(cassette, ({ tick }) => tick));
  }

  /** Waits for the write that filled the queue which `entry` polls. */
  waitInQueue(entry: Entry): Promise<void> {
    return PushScheduler.waitInQueue(this.recordings.progress, this.context.request.cassette, entry);
  }

  report(entry: Entry, response: BufferedResponse): void {
    const selection = this.selection;
    this.options.replayedKeys?.add(getEntryKey(entry));
    this.upstreamState?.trackReplayed({
      entry,
      response,
      match: selection?.match,
      message: this.candidateSet.mainMessage,
      substitution: this.responseAdapter.getSubstitution(entry, selection),
    });
    const bindings = selection?.match && listReportedBindings(selection.match);
    this.context.report(
      { result: 'replayed', status: response.status, file: entry.file, bindings, chosen: this.decision?.reason },
      response,
      entry.isCached && response === entry.response,
    );
  }

  protected get hasTraces(): boolean {
    return this.candidateSet.matchers.length > 0;
  }

  protected decide(selector: Selector, constraints?: Constraints): Decision | Rejection {
    const { upstreamState, recordings } = this;
    const isKnownUpstream = (value: string): boolean => upstreamState?.isKnownUpstream(value) === true;
    const result = selector.decide(
      upstreamState ? { ...constraints, hasUpstream: true, isKnownUpstream } : constraints,
    );
    if (!result.entry || !upstreamState || result.active?.trace.kind === 'test') return result;
    if (!result.active?.id && this.#isOutdated()) return {};
    // The response that this run saved last reflects the upstream's current state.
    const { leaf } = result.entry;
    const latestSaved = recordings.sequences.has(leaf) && recordings.store.index.getLeafEntries(leaf).at(-1);
    if (!latestSaved) return result;
    return upstreamState.isRepeatedWrite(latestSaved) ? {} : { entry: latestSaved };
  }

  /** A queue yields each response once. One that this run has saved has already been delivered. */
  #decideInQueue({ progress }: Selector): Decision | Rejection {
    const { candidates } = this;
    if (!candidates[0] || this.recordings.sequences.has(candidates[0].leaf)) return {};
    const entry = candidates.find((candidate) => !isExhausted(candidate, progress));
    return entry ? { entry } : { obstacle: 'taken' };
  }

  #isOutdated(): boolean {
    const leaf = this.upstreamState && this.candidateSet.leaf;
    return !!leaf && this.upstreamState.isOutdated(leaf, this.context.keyed);
  }

  /** A request may overtake a concurrent write, so one that lacks a write waits for it. */
  protected async selectRecording(
    decide: (selector: Selector, hasTimedOut: boolean) => Decision | Rejection,
    shouldAdvance: (decision: Decision) => boolean = () => true,
  ): Promise<void> {
    const { context, recordings } = this;
    // A patch may turn a success into an error, which the client then retries.
    const isOptional = !!context.stubLookup?.patches.length;
    const trySelect = (
      selector: Selector,
      hasTimedOut = false,
    ): { result: Decision | Rejection; selection?: Selection } => {
      const result = decide(selector, hasTimedOut);
      return {
        result,
        selection: result.entry && shouldAdvance(result) ? selector.advance(result, isOptional) : undefined,
      };
    };
    let outcome = await this.updateProgress(trySelect);
    if (isWaitingForWrite(outcome.result)) {
      const retried = await recordings.progress.waitUntil(context.request.cassette, WRITE_TIMEOUT_MS, (progress) => {
        const next = trySelect(new Selector(this.candidateSet, context.run.matcher, recordings, progress));
        return isWaitingForWrite(next.result) ? undefined : next;
      });
      outcome = retried ?? (await this.updateProgress((selector) => trySelect(selector, true)));
    }
    const { result, selection } = outcome;
    if (!result.entry) {
      this.#rejection = result;
      return;
    }
    this.setDecision(result);
    this.selection = selection;
    const sharing = selection && shareBindings(recordings, context.request.cassette, selection);
    if (sharing) await sharing;
  }

  protected setDecision(decision: Decision): void {
    const { entry, active } = decision;
    const { store } = this.recordings;
    this.decision = decision;
    if (active && entry.isInTrace) store.usage.add(entry.file);
    else store.index.markUsed(entry, this.hasTraces ? undefined : this.candidateSet.leaf);
  }

  protected async updateProgress<T>(update: (selector: Selector) => T): Promise<T> {
    const { context, recordings } = this;
    return recordings.progress.update(context.request.cassette, (progress) =>
      update(new Selector(this.candidateSet, context.run.matcher, recordings, progress)),
    );
  }

  protected affectsLaterChoices(entries: readonly Entry[]): boolean {
    const writeId = entries[0]?.id;
    return entries.length > 1 || (writeId !== undefined && this.recordings.store.index.isCause(writeId));
  }
}

function isWaitingForWrite(result: Decision | Rejection): boolean {
  return !result.entry && result.violation?.kind === 'missing-write' && !result.active?.cursor.missedWrites;
}
