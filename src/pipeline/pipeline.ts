import { reportFailure } from '../context/failure.js';
import type { Counters, Observer } from '../context/observer.js';
import type { FailedOutcome, Outcome } from '../context/outcome.js';
import { RequestContext, type RequestOptions } from '../context/request-context.js';
import { getErrorMessage } from '../exchange/errors.js';
import { HeaderList } from '../exchange/headers.js';
import { Request } from '../exchange/request.js';
import type { Journal } from '../journal/journal.js';
import { Matcher } from '../matching/matcher.js';
import type { MatchOptions } from '../matching/rules.js';
import type { UnusedRule } from '../recording/rule-audit.js';
import type { RecordingFindings } from '../recording/sequences/sequence-writer.js';
import { type RecordingSession, resetSession } from '../recording/session.js';
import { saveLearnedVariables, saveTraces } from '../recording/traces/finish-traces.js';
import type { TraceFindings } from '../recording/traces/test-recorder.js';
import { Redactor } from '../redaction/redactor.js';
import { ProgressStore } from '../selection/progress-store.js';
import { finishTestCursor, type UnsentWrite } from '../selection/unsent-writes.js';
import { MemoryState } from '../state/memory.js';
import type { State } from '../state/state.js';
import { saveLearningMarker } from '../store/files/learning-marker.js';
import type { Store } from '../store/store.js';
import type { StubRegistry } from '../stubs/stub-registry.js';
import { type CassetteSelection, selectAutomaticCassette } from './automatic-names.js';
import { Chains } from './chains.js';
import type { ProtocolInterceptor } from './interceptor.js';
import { type Mode, MODES } from './modes.js';
import { openRecordings } from './open-recordings.js';
import type { PipelineOptions } from './options.js';
import { UnsentWriteLog } from './unsent-write-log.js';
import { getMissingUpstream } from './missing-upstream.js';

/** What a listening proxy adds to the pipeline. Commands such as `import` and `explain` need none of it. */
export interface PipelineServices {
  readonly state?: State;
  readonly journal?: Journal;
  readonly protocolInterceptors?: readonly ProtocolInterceptor[];
  /** Returns `undefined` until stubs have been loaded. */
  readonly getStubs?: () => StubRegistry | undefined;
}

export interface RunFindings extends RecordingFindings {
  readonly traces: TraceFindings;
}

/** How long a replaced store stays open for the requests in flight. */
const STORE_CLOSE_DELAY_MS = 120_000;

/** Passes each request through the chain of the current mode, and owns the life cycle of the recordings. */
export class Pipeline {
  readonly counters: Counters = {
    recorded: 0,
    replayed: 0,
    forwarded: 0,
    stubbed: 0,
    miss: 0,
    error: 0,
    madeUp: 0,
    failedSaves: 0,
  };
  readonly redactor: Redactor;
  readonly #state: State;
  readonly #progress: ProgressStore;
  readonly #replacedStores = new Set<Store>();
  readonly #unsentWrites = new UnsentWriteLog();
  #chains: Chains;
  #hasNamedTests = false;

  constructor(
    options: PipelineOptions,
    readonly observer: Observer,
    {
      state = new MemoryState(),
      journal,
      protocolInterceptors = [],
      getStubs = () => undefined,
    }: PipelineServices = {},
  ) {
    const { mode, limits } = options;
    const redactor = new Redactor(options.environment);
    journal?.setRedactor((bytes) => redactor.unredactedValues.exposedSecrets.scanner.overwriteSecrets(bytes));
    this.redactor = redactor;
    this.#state = state;
    this.#progress = new ProgressStore(state);

    const run = { matcher: new Matcher(options.matching), redactor, limits, observer, counters: this.counters };
    const session = openRecordings({ mode, run, progress: this.#progress, options });
    const replayedKeys = options.review?.tracksReplayed ? new Set<string>() : undefined;
    this.#chains = new Chains({ mode, run, options, session, journal, protocolInterceptors, replayedKeys, getStubs });
  }

  get mode(): Mode {
    return this.#chains.dependencies.mode;
  }

  get matcher(): Matcher {
    return this.#chains.dependencies.run.matcher;
  }

  get stubs(): StubRegistry | undefined {
    return this.#chains.dependencies.getStubs();
  }

  get store(): Store | undefined {
    return this.#session?.store;
  }

  get replayedKeys(): ReadonlySet<string> | undefined {
    return this.#chains.dependencies.replayedKeys;
  }

  /** Whether any request has had the cassette of a test. */
  get hasNamedTests(): boolean {
    return this.#hasNamedTests;
  }

  get #session(): RecordingSession | undefined {
    return this.#chains.dependencies.session;
  }

  /** A mode that forwards may have sent a write upstream instead of replaying it. */
  get #checksWrites(): boolean {
    return this.mode === 'SERVE' && !this.#session?.learningRun;
  }

  selectAutomaticCassette(name: string, isPropagated: boolean): CassetteSelection {
    return selectAutomaticCassette(name, isPropagated, MODES[this.mode], this.#session);
  }

  /** Never rejects: an error becomes an outcome with a `failure`. */
  handle(request: Request, upstream = getMissingUpstream(request.origin), options?: RequestOptions): Promise<Outcome> {
    if (request.cassette) this.#hasNamedTests ||= this.#session?.tests.isTestCassette(request.cassette) ?? false;
    let context: RequestContext;
    try {
      context = this.#createContext(request, upstream, options);
    } catch (error) {
      return new Promise((resolve) => resolve(this.reject(request, error)));
    }
    return this.#chains.selectHandler(context)(context);
  }

  /** Reports an error that occurred outside the chain, such as a malformed request or an aborted response. */
  reject(request: Request, error: unknown): FailedOutcome {
    return reportFailure(this.#createContext(request), error);
  }

  /** Registers an `Authorization` value that wsrec itself sends, so that it is redacted if a response echoes it. */
  registerCredential(authorization: string): void {
    const headers = new HeaderList(['Authorization', authorization]);
    this.#createContext(new Request({ method: 'GET', target: '/', headers }));
  }

  /** Switches to `mode`. What has been saved so far then counts as recorded by an earlier run. */
  setMode(mode: Mode): void {
    if (mode === this.mode) return;
    const { dependencies } = this.#chains;
    // Opening the recordings fails if they are not writable, which must leave the current mode as it is.
    if (MODES[mode].saves !== 'never') this.store?.makeWritable();
    this.#finishSession();
    const session = openRecordings({ ...dependencies, mode, progress: this.#progress, previous: this.#session });
    this.#chains = new Chains({ ...dependencies, mode, session });
  }

  /** Indexes the recordings again with other matching rules. */
  setMatching(matching: MatchOptions): void {
    const { dependencies } = this.#chains;
    const previousStore = this.store;
    this.#finishSession();
    const run = { ...dependencies.run, matcher: new Matcher(matching) };
    const session = openRecordings({ ...dependencies, run, progress: this.#progress });
    this.#chains = new Chains({ ...dependencies, run, session });
    if (previousStore) this.#scheduleClose(previousStore);
  }

  /** Rewinds `cassette`, or all cassettes if it is `undefined`. A named cassette also restarts its recording. */
  async reset(cassette?: string): Promise<void> {
    for (const interceptor of this.#chains.dependencies.protocolInterceptors) interceptor.reset(cassette);
    const session = this.#session;
    if (session && this.#checksWrites) this.#unsentWrites.collect(session, cassette);
    if (session) this.#catchSaveError(() => resetSession(session, cassette));
    this.#progress.reset(cassette);
    this.stubs?.reset(cassette);
    await this.#state.reset(cassette);
  }

  /** @param hasPassed whether the wrapped command exited with status 0, or `undefined` if there is none */
  finishRecording(hasPassed: boolean | undefined): RunFindings | undefined {
    const session = this.#session;
    if (!session) return undefined;
    return this.#catchSaveError(() => {
      const leaves = session.sequences.finish(hasPassed);
      const traces = saveTraces(session, hasPassed);
      return { ...leaves, outdated: [...leaves.outdated, ...traces.outdated], traces };
    });
  }

  /** Ends the test that `cassette` names. Saves its trace if it is being recorded, and returns its unsent writes. */
  async finishTest(cassette: string, hasPassed: boolean): Promise<UnsentWrite[]> {
    const session = this.#session;
    if (!session) return [];
    this.#catchSaveError(() => session.tests.finishTest(cassette, hasPassed));
    const writes = this.#checksWrites ? await finishTestCursor(session, cassette) : [];
    return hasPassed ? writes : [];
  }

  /** Returns the unsent writes of the tests that have not reported their end. */
  listUnsentWrites(): UnsentWrite[] {
    const session = this.#session;
    return session && this.#checksWrites ? this.#unsentWrites.list(session) : [];
  }

  findUnusedRules(): UnusedRule[] {
    return this.#session?.audit?.findUnusedRules() ?? [];
  }

  close(): void {
    this.#finishSession();
    this.#catchSaveError(() => this.store?.saveUpstreamNames(this.#chains.dependencies.options.upstreamNames ?? []));
    for (const store of [...this.#replacedStores, this.store]) store?.close();
    this.#replacedStores.clear();
  }

  #createContext(
    request: Request,
    upstream = getMissingUpstream(request.origin),
    options?: RequestOptions,
  ): RequestContext {
    const { dependencies, reporter } = this.#chains;
    const context = new RequestContext(dependencies.run, request, upstream, reporter, options);
    this.redactor.learnSecrets(context.classified);
    return context;
  }

  #scheduleClose(store: Store): void {
    this.#replacedStores.add(store);
    setTimeout(() => {
      if (this.#replacedStores.delete(store)) store.close();
    }, STORE_CLOSE_DELAY_MS).unref();
  }

  #finishSession(): void {
    this.finishRecording(undefined);
    const session = this.#session;
    const learningRun = session?.learningRun;
    const learningResult = learningRun && this.#catchSaveError(() => saveLearnedVariables(session, learningRun));
    if (!learningResult) return;
    const hadTraffic = this.counters.replayed + this.counters.miss > 0;
    if (hadTraffic && this.store?.directory.exists) saveLearningMarker(this.store.directory);
    this.observer.onLearned?.(learningResult);
  }

  #catchSaveError<T>(save: () => T): T | undefined {
    try {
      return save();
    } catch (error) {
      this.counters.failedSaves++;
      this.observer.onError(`Could not finish the recordings: ${getErrorMessage(error)}`);
      return undefined;
    }
  }
}
