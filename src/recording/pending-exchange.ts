import type { Policy } from '../context/policy.js';
import type { RequestContext } from '../context/request-context.js';
import type { Timing } from '../context/timed-body.js';
import type { BufferedResponse } from '../exchange/response.js';
import { toRequestForm } from '../matching/generated/request-form.js';
import { type KeyedRequest, listKeyedMessages } from '../matching/matcher.js';
import { ExchangeObserver } from './exchange-observer.js';
import { describeRequest, type ExchangeStart, type LiveExchange } from './recorder.js';
import type { RecordingSession } from './session.js';
import { ShadowReplay } from './traces/shadow-replay.js';
import type { TestAttempt } from './traces/test-attempt.js';

interface SaveDecision {
  /** The request that the decision was made for. A conversation's changes with each client message. */
  readonly liveRequest: KeyedRequest;
  readonly storedRequest: KeyedRequest;
  readonly shouldSave: boolean;
}

/** An exchange with the upstream that is in progress, and the decision whether and how to save it. */
export class PendingExchange {
  readonly observer: ExchangeObserver;
  readonly #start: ExchangeStart;
  readonly #attempt: TestAttempt | undefined;
  #shadow: ShadowReplay | undefined;
  #decision: SaveDecision | undefined;

  constructor(
    private readonly context: RequestContext,
    private readonly session: RecordingSession,
    private readonly policy: Policy,
  ) {
    const { request, upstream, inbox, replayAttempt } = context;
    this.#start = session.recorder.markStart();
    this.#attempt =
      policy.saves === 'never' || upstream.isImported ? undefined : session.tests.getAttempt(request.cassette);
    if (this.#attempt && replayAttempt) this.#attempt.hasDiverged = true;
    if (this.#attempt && policy.saves === 'always') this.#attempt.overrides = true;
    if (!inbox) this.#startShadow();
    this.observer = new ExchangeObserver(context, session, this.#shadow);
  }

  /** Whether it is saved, and no earlier run has recorded the same step. */
  isNew(): boolean {
    return this.shouldSave() && !(this.#shadow?.entry && this.policy.saves === 'new');
  }

  /** For a conversation, call this only after the client's last message. */
  shouldSave(): boolean {
    return this.#getDecision().shouldSave;
  }

  /** Logs a warning about the recording, unless the exchange is not being saved. */
  warn(message: string): void {
    if (this.#decision?.shouldSave ?? this.policy.saves !== 'never')
      this.context.run.observer.warn(`${describeRequest(this.observer.storedRequest)}: ${message}`);
  }

  /** Saves the exchange if it should be, and returns the name of its file. */
  complete(response: BufferedResponse, timings: readonly Timing[] | undefined): string | undefined {
    const { context, observer, policy } = this;
    const { recorder, sequences } = this.session;
    const { upstream } = context;
    const { storedRequest, shouldSave } = this.#getDecision(response);
    const causes = observer.causes.finish(storedRequest, response);
    const follows = upstream.isUnordered ? '' : causes.follows;
    const exchange: LiveExchange = {
      live: context.keyed,
      storedRequest,
      observer,
      start: this.#start,
      attempt: this.#attempt,
      shadow: this.#shadow,
      response,
      timings,
      id: causes.id,
      follows,
    };
    this.#shadow?.observeResponse(response);
    if (shouldSave) {
      const file = recorder.save(exchange, upstream, policy.saves === 'always' ? 'replace' : 'add');
      return this.isNew() ? file : undefined;
    }

    // Replay would repeat the last saved response in place of this one, so the run must fail.
    if (policy.saves !== 'never' && recorder.isLeafFull(storedRequest)) context.run.counters.failedSaves++;

    const isAlreadyRecorded = policy.saves === 'new' && sequences.wasFilledBefore(storedRequest);
    // After a new write, the response may differ from every one in the leaf, so it is saved in a branch file.
    const needsBranch =
      isAlreadyRecorded &&
      ((causes.followsNewWrite && !upstream.isUnordered) || sequences.branches.isRetried(storedRequest.leaf, follows));
    if (needsBranch) return recorder.save(exchange, upstream, 'branch');

    observer.observeResponse(response);
    if (isAlreadyRecorded) recorder.compare(exchange, upstream);
    return undefined;
  }

  #startShadow(): void {
    const { context, session } = this;
    if (this.policy.saves === 'never' || !session.store.traces.hasAny) return;
    this.#shadow = new ShadowReplay(context, session);
    if (!context.replayAttempt) return;
    for (const [message, isClientMessage] of listKeyedMessages(context.keyed))
      for (const text of toRequestForm(message, isClientMessage).texts) session.forwardedTexts.add(text);
  }

  #getDecision(response?: BufferedResponse): Omit<SaveDecision, 'liveRequest'> {
    const { context, observer, policy } = this;
    if (policy.saves === 'never') return { storedRequest: observer.storedRequest, shouldSave: false };
    context.attachClientMessages(response);
    const liveRequest = context.keyed;
    if (context.inbox && response) this.#startShadow();
    if (this.#decision?.liveRequest === liveRequest) return this.#decision;
    const { recorder } = this.session;
    const storedRequest = context.inbox ? recorder.toStoredRequest(liveRequest) : observer.storedRequest;
    this.#decision = {
      liveRequest,
      storedRequest,
      shouldSave: recorder.shouldSave(liveRequest, storedRequest, policy, this.#attempt !== undefined),
    };
    return this.#decision;
  }
}
