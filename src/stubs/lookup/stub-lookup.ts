import { isWithinCassette } from '../../exchange/cassette.js';
import { getRpcResponseType } from '../../exchange/protocols/rpc-framing.js';
import { observeResponse } from '../../exchange/streaming-response.js';
import { isBuffered, type Response } from '../../exchange/response.js';
import type { Request, ClientMessage } from '../../exchange/request.js';
import type { Endpoint } from '../../exchange/routing/route.js';
import { throwUsageError } from '../../input/validation-error.js';
import type { Miss, NearestStub } from '../../matching/miss/report.js';
import type { CompileContext } from '../language/compile-context.js';
import { createWebSocketProtocol } from '../conversations/script.js';
import { receiveRequest, isBidirectional, withDecodedMessages } from '../grpc/call.js';
import { Invocation } from '../invocation/invocation.js';
import { findNearestStub, describeSkippedStub } from './nearest-stub.js';
import type { Patch } from '../responses/patch.js';
import { Random } from '../invocation/random.js';
import { createHttpResponse } from '../responses/http.js';
import { type Fault, createRejectionPlan } from '../responses/plan.js';
import type { SchemaMatch } from '../services/service-schema.js';
import { wrapStubError, type StubSelection, compareStubs, type Stub } from '../stub.js';
import type { StubDependencies } from './stub-attempt.js';
import { StubChooser } from './stub-chooser.js';
import type { StubIndex } from './stub-index.js';
import {
  type IncomingRequest,
  getProtocol,
  type Subject,
  type ClientMessageQueue,
} from '../invocation/incoming-request.js';

/** A response from a stub or from a service schema. */
export interface StubResult {
  readonly response: Response;
  readonly fault?: Fault;
  /** `response` is a cached object that every call shares. */
  readonly isStatic?: boolean;
  /** The base URL of the service that responded, without credentials, if the stub has a `proxy`. */
  readonly relayUrl?: string;
  /** The response was generated from an OpenAPI description, instead of a miss. */
  readonly isGenerated?: boolean;
}

/** Resolves one request against the stubs and the service schemas. */
export class StubLookup {
  readonly #chooser: StubChooser;
  readonly #schemaMatch: SchemaMatch | undefined;
  #receivedRequest: Promise<IncomingRequest> | undefined;
  /** The subject that was matched last, for the miss report. */
  #subject: Subject;
  #generationSkipReason: Miss['notMadeUp'];

  constructor(
    private incoming: IncomingRequest,
    private readonly runtimeIndex: StubIndex,
    private readonly dependencies: StubDependencies,
    private readonly context: CompileContext,
  ) {
    const matches = dependencies.stubSet.schemas.flatMap((schema) => schema.match(incoming) ?? []);
    this.#schemaMatch = matches.find(({ matchesServicePath }) => matchesServicePath) ?? matches[0];
    if (this.#schemaMatch)
      this.incoming = {
        ...incoming,
        schemaOperation: this.#schemaMatch.operation,
        captures: this.#schemaMatch.captures,
      };
    if (incoming.caller.grpcMethod && !incoming.messageQueue) this.incoming = withDecodedMessages(this.incoming);
    this.#subject = this.incoming;
    const { messageQueue, caller } = this.incoming;
    const awaitBody = async (stub: Stub): Promise<IncomingRequest | undefined> => {
      // In a bidirectional call the server may send first, so wait for a message only if the conditions read it.
      const needsBody = stub.when.readsBody || !isBidirectional(caller.grpcMethod);
      if (!messageQueue || !needsBody) return undefined;
      this.#receivedRequest ??= receiveRequest(incoming, messageQueue);
      const receivedRequest = await this.#receivedRequest;
      this.#subject = receivedRequest;
      return receivedRequest;
    };
    this.#chooser = new StubChooser(dependencies, getProtocol(incoming.request) === 'grpc' ? awaitBody : undefined);
  }

  /** The ids of all stubs that were applied to the request. */
  get stubIds(): readonly string[] {
    return this.#chooser.stubIds;
  }

  /** The patches to apply to the final response, whatever its source. Complete once `respond` has resolved. */
  get patches(): readonly Patch[] {
    return this.#chooser.patches;
  }

  /** Why `respondWithFallback` generated no response although the schema has a fallback. */
  get generationSkipReason(): Miss['notMadeUp'] {
    return this.#generationSkipReason;
  }

  /** Returns the response of a stub or a schema, which takes precedence over recordings and the upstream. */
  async respond(): Promise<StubResult | undefined> {
    const selection = this.#schemaMatch?.skipsStubs ? undefined : await this.#selectStub(this.incoming);
    if (selection)
      return this.incoming.request.method === 'HEAD'
        ? toHeadResult(await this.#execute(selection))
        : this.#execute(selection);
    if (!this.#schemaMatch?.respond) return undefined;
    const { response, unresolvedField } = await this.#schemaMatch.respond({
      findByField: (name) =>
        [this.dependencies.stubSet.index, this.runtimeIndex].flatMap((index) => index.findByField(name)),
      choose: (incoming) => this.#selectStub(incoming),
    });
    if (unresolvedField) this.#subject = { ...this.incoming, field: unresolvedField };
    return response && { response };
  }

  /**
   * Returns the schema's default response, which replaces a miss.
   *
   * @param getRecordedEndpoints returns the methods and paths of all recordings, or `undefined` if they are unknown
   */
  async respondWithFallback(
    getRecordedEndpoints: () => readonly Endpoint[] | undefined,
  ): Promise<StubResult | undefined> {
    const schemaMatch = this.#schemaMatch;
    if (!schemaMatch?.fallback) return undefined;
    if (schemaMatch.isRecorded) {
      const endpoints = getRecordedEndpoints();
      if (!endpoints || schemaMatch.isRecorded(endpoints)) {
        this.#generationSkipReason = endpoints ? 'recorded' : 'broken';
        return undefined;
      }
    }
    const rejection = await this.dependencies.stubSet.guard?.(this.incoming);
    const plan = rejection ? createRejectionPlan(rejection) : schemaMatch.fallback;
    const random = new Random(this.dependencies.stubSet.seed);
    const invocation = new Invocation(this.incoming, [], random, this.dependencies.state, this.context);
    const formatResponse = schemaMatch.formatResponse ?? createHttpResponse;
    const result: StubResult = {
      response: formatResponse(plan, await invocation.render(plan.renderDraft), invocation),
      isGenerated: !rejection && !!schemaMatch.isRecorded,
    };
    return this.incoming.request.method === 'HEAD' ? toHeadResult(result) : result;
  }

  /** For a miss report, returns the first skipped stub, or else the stub that is closest to matching. */
  findNearest(redactRequest: (request: Request) => Request): NearestStub | undefined {
    const { firstSkipped } = this.#chooser;
    if (firstSkipped) return describeSkippedStub(firstSkipped.stub, firstSkipped.reason);
    const subject = this.#subject;
    const isAvailable = (stub: Stub): boolean =>
      isWithinCassette(subject.request.scope, stub.origin.cassette ?? '') && Date.now() < stub.origin.expires;
    const allStubs = [...this.runtimeIndex.stubs, ...this.dependencies.stubSet.index.stubs].filter(isAvailable);
    const candidates = [this.runtimeIndex, this.dependencies.stubSet.index]
      .flatMap((index) => index.findCandidatesForAnyMethod(subject))
      .filter(isAvailable);
    return findNearestStub(candidates.sort(compareStubs), allStubs, subject, {
      ...subject,
      request: redactRequest(subject.request),
    });
  }

  #selectStub(incoming: IncomingRequest): Promise<StubSelection | undefined> {
    const configuredStubs = this.dependencies.stubSet.index.findCandidates(incoming);
    const runtimeStubs = this.runtimeIndex.findCandidates(incoming);
    const candidates =
      runtimeStubs.length === 0 ? configuredStubs : [...runtimeStubs, ...configuredStubs].sort(compareStubs);
    return this.#chooser.choose(candidates, incoming);
  }

  async #execute(selection: StubSelection): Promise<StubResult> {
    const { stub, plan, invocation } = selection;
    const isHttp = !invocation.incoming.request.clientMessages;
    const formatResponse = this.#schemaMatch?.formatResponse;
    const isCacheable = plan?.isStatic && isHttp && !formatResponse && !getRpcResponseType(invocation.incoming.request);
    if (isCacheable && plan.cachedResponse)
      return { response: plan.cachedResponse, fault: plan.spec.fault, isStatic: true };
    try {
      const relay = plan?.renderRelay && (await invocation.render(plan.renderRelay));
      const { caller, messageQueue } = invocation.incoming;
      const baseResponse = relay
        ? await caller.relay(relay, messageQueue && iterateMessages(messageQueue))
        : await createResponse(selection, formatResponse);
      const baseHeaders = relay
        ? baseResponse.headers.withAll((await invocation.render(plan.renderDraft)).headers)
        : baseResponse.headers;
      const headers = baseHeaders.withAll(stub.headers);
      const response = isBuffered(baseResponse)
        ? { ...baseResponse, headers }
        : observeResponse(baseResponse, { headers, onError: (error) => wrapStubError(stub, error) });
      if (isCacheable && isBuffered(response)) plan.cachedResponse = response;
      return { response, fault: plan?.spec.fault, relayUrl: relay && formatRelayUrl(relay.url) };
    } catch (error) {
      throw wrapStubError(stub, error);
    }
  }
}

/** Formats `url` without credentials or a trailing slash. */
const formatRelayUrl = (url: URL): string => url.href.replace(/(?<=\/\/)[^/]*@|\/$/g, '');

/** A HEAD response has no body, but keeps the Content-Length of the equivalent GET (RFC 9110, 9.3.2). */
function toHeadResult(result: StubResult): StubResult {
  const { response, relayUrl } = result;
  if (relayUrl) return result;
  // A stream may be infinite, and sending the head would wait for it, so its parts are dropped.
  if (!isBuffered(response)) return { ...result, response: { ...response, parts: [] } };
  const size = response.parts[0]?.body.size;
  if (!size || response.headers.has('content-encoding')) return result;
  return {
    ...result,
    response: { ...response, headers: response.headers.with('Content-Length', String(size)) },
    isStatic: false,
  };
}

async function createResponse(
  { stub, plan, invocation }: StubSelection,
  formatResponse: SchemaMatch['formatResponse'],
): Promise<Response> {
  const { incoming } = invocation;
  const grpc = getProtocol(incoming.request) === 'grpc' ? await import('../grpc/response.js') : undefined;
  if (!plan) {
    const script = stub.script ?? throwUsageError('it has no response.');
    return script(
      invocation,
      grpc ? grpc.createGrpcProtocol(invocation) : createWebSocketProtocol(incoming, stub.spec.conversation?.protocol),
    );
  }
  const draft = await invocation.render(plan.renderDraft);
  if (grpc) return grpc.createGrpcResponse(plan, draft, invocation);
  if (!formatResponse && getRpcResponseType(incoming.request)) {
    const { createWebRpcResponse } = await import('../grpc/web-response.js');
    const webRpcResponse = await createWebRpcResponse(plan, draft, invocation);
    if (webRpcResponse) return webRpcResponse;
  }
  if (plan.spec.random && !formatResponse)
    throwUsageError('"random" needs a schema: a WSDL, "protos", or a GraphQL "field".');
  return (formatResponse ?? createHttpResponse)(plan, draft, invocation);
}

async function* iterateMessages(clientMessages: ClientMessageQueue): AsyncGenerator<ClientMessage> {
  for (let index = 0; ; index++) {
    clientMessages.forgetBefore(index);
    yield await clientMessages.at(index);
  }
}
