import type { ClientMessage, Request } from '../exchange/request.js';
import { type BufferedResponse, type Response, trimUnansweredHalfClose } from '../exchange/response.js';
import type { ExchangeReport } from '../journal/report.js';
import type { ClassifiedRequest, KeyedRequest } from '../matching/matcher.js';
import type { Miss } from '../matching/miss/report.js';
import type { Caller } from '../stubs/invocation/incoming-request.js';
import type { StubLookup } from '../stubs/lookup/stub-lookup.js';
import type { Bindings } from '../traces/variables.js';
import { Inbox } from './inbox.js';
import type { Run } from './run.js';
import type { Upstream } from './upstream.js';

/** What a protocol handler passes to the pipeline beside the request. */
export interface RequestOptions {
  /** The client's messages, if the request opens a conversation. The iterator throws when the client disconnects. */
  readonly clientMessages?: AsyncIterator<ClientMessage>;
  /** Returns the protocol's default response to a request that would otherwise miss. */
  readonly fallback?: (request: Request) => Response | undefined;
  /** The client's connection details. Stubs are skipped without them. */
  readonly caller?: Caller;
}

/** The part of a journal entry that only the responding interceptor knows. */
export type ExchangeSummary = Pick<
  ExchangeReport,
  'result' | 'status' | 'file' | 'miss' | 'message' | 'fault' | 'bindings' | 'chosen'
>;

/**
 * Receives the end of an exchange, which for a stream is after the chain has returned its head.
 *
 * @param isRetained whether `response` stays in memory anyway, so that the journal need not copy it
 */
export type Reporter = (
  context: RequestContext,
  summary: ExchangeSummary,
  response?: Response,
  isRetained?: boolean,
) => void;

/** How far replay got with a request that it then passed to the next interceptor. */
export interface ReplayAttempt {
  /** Why recordings that resemble the request were rejected. */
  readonly obstacle?: Miss['obstacle'];
  /** How the request's test has departed from its trace. */
  readonly trace?: Miss['trace'];
  /** The leaves of the test's next steps, and those that matched the longest prefix of a conversation. */
  readonly nearestLeaves?: readonly string[];
  /** For the head and each server message already replayed, the number of client messages received before it. */
  readonly replayedAfter?: readonly number[];
  /** The live value of each of the test's variables, by its recorded key. */
  readonly bindings?: Bindings;
}

/** One request, and the state that the interceptors share about it. */
export class RequestContext {
  readonly startTime = performance.now();
  /** Buffers the client's messages, if the request opens a conversation. */
  readonly inbox: Inbox | undefined;
  /** The request with its operation and its unredacted secrets. */
  classified: ClassifiedRequest;
  /** Number of client messages that have been matched or forwarded. */
  receivedCount = 0;
  /** The leading client messages that have already been scanned for secrets. */
  readonly classifiedMessages: ClassifiedRequest[] = [];
  /** Set by the stub interceptor. */
  stubLookup: StubLookup | undefined;
  /** Set by the replay interceptor. */
  replayAttempt: ReplayAttempt | undefined;
  /** The client messages to forward. Set by the record interceptor, which observes them. */
  outgoingMessages: AsyncIterable<ClientMessage> | undefined;
  /** Resolves once a shared journal contains the exchange. */
  journalWrite: Promise<void> | undefined;
  #keyed: KeyedRequest | undefined;

  /** An interceptor may replace `upstream` and `reporter` with wrappers before it calls the next handler. */
  constructor(
    readonly run: Run,
    request: Request,
    public upstream: Upstream,
    public reporter: Reporter,
    readonly options: RequestOptions = {},
  ) {
    this.inbox = options.clientMessages && new Inbox(options.clientMessages);
    this.classified = run.matcher.classify(request);
  }

  get request(): Request {
    return this.classified.request;
  }

  /** The request with its path through the decision tree. Its secrets are not redacted. */
  get keyed(): KeyedRequest {
    return (this.#keyed ??= this.run.matcher.toKeyedRequest(this.request, this.classified));
  }

  /** Reports the end of the exchange. */
  report(summary: ExchangeSummary, response?: Response, isRetained?: boolean): void {
    this.reporter(this, summary, response, isRetained);
  }

  /**
   * Makes the client messages received so far part of `request`.
   *
   * @param response if given, a final half-close that it did not respond to is omitted, as in a recording
   */
  attachClientMessages(response?: BufferedResponse): void {
    if (!this.inbox) return;
    const received = this.inbox.messages.slice(0, this.receivedCount);
    const clientMessages = response ? trimUnansweredHalfClose(received, [response, ...response.parts]) : received;
    if (this.request.clientMessages?.length === clientMessages.length) return;
    this.#keyed = this.run.matcher.toKeyedRequest(this.request.with({ clientMessages }));
    this.classified = this.#keyed;
  }
}
