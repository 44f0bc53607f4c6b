import type { Reporter, RequestContext } from '../context/request-context.js';
import type { Run } from '../context/run.js';
import type { Journal } from '../journal/journal.js';
import type { RecordingSession } from '../recording/session.js';
import type { StubRegistry } from '../stubs/stub-registry.js';
import { composeInterceptors, type Handler, type Interceptor, type ProtocolInterceptor } from './interceptor.js';
import { createFallbackInterceptor } from './interceptors/fallback.js';
import { forwardInterceptor } from './interceptors/forward.js';
import { createJournalInterceptor, createReporter } from './interceptors/journal.js';
import { createMissInterceptor } from './interceptors/miss.js';
import { createPatchInterceptor } from './interceptors/patch.js';
import { createRecordInterceptor } from './interceptors/record.js';
import { createReplayInterceptor } from './interceptors/replay.js';
import { createStubInterceptor } from './interceptors/stub.js';
import { type Chain, getChain, type InterceptorName, type Mode, MODES } from './modes.js';
import type { PipelineOptions } from './options.js';

/** What the interceptors are created from. */
export interface ChainDependencies {
  readonly mode: Mode;
  readonly run: Run;
  readonly options: PipelineOptions;
  /** `undefined` only if no chain of `mode` replays or saves. */
  readonly session: RecordingSession | undefined;
  readonly journal: Journal | undefined;
  readonly protocolInterceptors: readonly ProtocolInterceptor[];
  /** Collects the keys of replayed exchanges, if the final report needs them. */
  readonly replayedKeys: Set<string> | undefined;
  /** Returns `undefined` until stubs have been loaded. */
  readonly getStubs: () => StubRegistry | undefined;
}

type InterceptorFactory = (dependencies: ChainDependencies, chain: Chain) => Interceptor | Interceptor[];

const INTERCEPTOR_FACTORIES: Record<InterceptorName, InterceptorFactory> = {
  journal: ({ journal, session }) => createJournalInterceptor(journal, session),
  protocol: ({ protocolInterceptors }) => protocolInterceptors.map(({ intercept }) => intercept),
  patch: ({ getStubs }) => createPatchInterceptor(getStubs),
  stub: ({ getStubs, session }) => createStubInterceptor(getStubs, session),
  replay: ({ session, options, replayedKeys }, chain) =>
    createReplayInterceptor(requireSession(session), chain, { clock: options.clock ?? 'expiries', replayedKeys }),
  observe: ({ session }, chain) => createRecordInterceptor(session, chain),
  record: ({ session }, chain) => createRecordInterceptor(session, chain),
  override: ({ session }, chain) => createRecordInterceptor(session, chain),
  forward: () => forwardInterceptor,
  fallback: ({ session }) => createFallbackInterceptor(requireSession(session).store),
  miss: ({ session }) => createMissInterceptor(requireSession(session)),
};

/** The composed chains of one mode: its own, those of operations with their own settings, and the passthrough. */
export class Chains {
  readonly reporter: Reporter;
  readonly #defaultHandler: Handler;
  readonly #passthroughHandler: Handler;
  /** Keyed by operation pattern. */
  readonly #operationHandlers = new Map<string, Handler>();

  constructor(readonly dependencies: ChainDependencies) {
    const { mode, options, journal, session } = dependencies;
    this.reporter = createReporter(journal, session);
    this.#defaultHandler = this.#compose(MODES[mode]);
    this.#passthroughHandler = this.#compose(MODES.TRANSPARENT);
    for (const [pattern, operation] of options.policies)
      this.#operationHandlers.set(pattern, this.#compose(getChain(mode, operation)));
  }

  selectHandler({ upstream, classified }: RequestContext): Handler {
    if (upstream.isDirect || (upstream.isPassthrough && MODES[this.dependencies.mode].forwards))
      return this.#passthroughHandler;
    const { pattern } = classified.rule;
    return (pattern === undefined ? undefined : this.#operationHandlers.get(pattern)) ?? this.#defaultHandler;
  }

  #compose(chain: Chain): Handler {
    return composeInterceptors(
      chain.interceptors.flatMap((name) => INTERCEPTOR_FACTORIES[name](this.dependencies, chain)),
    );
  }
}

function requireSession(session: RecordingSession | undefined): RecordingSession {
  if (!session) throw new Error('A chain that replays was composed without recordings');
  return session;
}
