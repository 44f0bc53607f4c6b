import { Invocation } from '../invocation/invocation.js';
import { Patch } from '../responses/patch.js';
import { Random } from '../invocation/random.js';
import type { ResponsePlan } from '../responses/plan.js';
import { loadActiveTags } from './scenarios-and-tags.js';
import { wrapStubError, type StubSelection, type Stub, isApplicable } from '../stub.js';
import { StubAttempt, type StubDependencies } from './stub-attempt.js';
import type { IncomingRequest } from '../invocation/incoming-request.js';

/** Tries candidate stubs on one request, in order, until one has a response. */
export class StubChooser {
  /** The ids of all stubs that were applied; the responding stub is last. */
  readonly stubIds: string[] = [];
  /** The patches of the applied stubs, in matching order. */
  readonly patches: Patch[] = [];
  /** The first stub that was skipped although its conditions matched. */
  firstSkipped: { readonly stub: Stub; readonly reason: string } | undefined;
  #activeTags: readonly string[] | undefined;

  /** @param awaitBody for gRPC, whose body arrives later: returns the request with its body if `stub` needs it */
  constructor(
    private readonly dependencies: StubDependencies,
    private readonly awaitBody?: (stub: Stub) => Promise<IncomingRequest | undefined>,
  ) {}

  async choose(candidates: readonly Stub[], initialRequest: IncomingRequest): Promise<StubSelection | undefined> {
    const equivalentGet = initialRequest.request.method === 'HEAD' && toEquivalentGet(candidates, initialRequest);
    for (const stub of candidates) {
      const subject = equivalentGet && hasMethodLiteral(stub, 'GET') ? equivalentGet : initialRequest;
      const captures = stub.when.getCaptures(initialRequest);
      if (!isApplicable(stub, initialRequest) || !stub.when.matches(subject, captures, !!this.awaitBody)) continue;
      const incoming = (this.awaitBody && (await this.awaitBody(stub))) ?? initialRequest;
      if (this.awaitBody && !stub.when.matches(incoming, captures)) continue;
      const invocation = new Invocation(incoming, captures, new Random(), this.dependencies.state, stub.context);
      const plan = this.#getStatelessPlan(stub, incoming);
      if (plan) this.#trackStub(stub);
      const selection = plan ? { stub, plan, invocation } : await this.#runAttempt(stub, invocation);
      if (selection) return selection;
    }
    return undefined;
  }

  /** The fast path: most stubs have one response and need no state, so they can be chosen synchronously. */
  #getStatelessPlan(stub: Stub, { request }: IncomingRequest): ResponsePlan | undefined {
    const { dependencies } = this;
    const { statelessPlan, spec } = stub;
    const isStateless =
      spec.id === undefined && !dependencies.stubSet.guard && !dependencies.findQueue(stub, request.scope);
    const needsSeed = dependencies.stubSet.seed !== undefined && !statelessPlan?.isStatic;
    return isStateless && !needsSeed ? statelessPlan : undefined;
  }

  async #runAttempt(stub: Stub, invocation: Invocation): Promise<StubSelection | undefined> {
    const { dependencies } = this;
    const cassette = invocation.incoming.request.scope;
    try {
      if (stub.hasTags || dependencies.findQueue(stub, cassette)?.hasTags)
        this.#activeTags ??= await loadActiveTags(dependencies.state, cassette, dependencies.stubSet.tags);
      const result = await new StubAttempt(stub, invocation, dependencies, this.#activeTags ?? []).run();
      if (typeof result === 'string') {
        this.firstSkipped ??= { stub, reason: result };
        return undefined;
      }
      const { plan, isRejection, queue } = result;
      this.#trackStub(stub);
      if (!isRejection) {
        for (const delay of [stub.delay, plan?.delay]) if (delay) await invocation.wait(delay);
        if (stub.webhooks.length > 0)
          await dependencies.webhookSender.schedule(stub.origin.id, stub.webhooks, invocation);
        const changes = stub.patch && (await invocation.render(stub.patch));
        if (changes)
          this.patches.push(
            new Patch(stub.origin.id, changes, invocation.incoming, (error) => wrapStubError(stub, error)),
          );
      }
      const hasResponse = plan ? !plan.isDelayOnly : !!stub.script;
      if (!hasResponse) return undefined;
      // A queued response came through the admin API, so it renders in the restricted context of a runtime stub.
      return { stub, plan, invocation: queue ? invocation.withContext(queue.context) : invocation };
    } catch (error) {
      throw wrapStubError(stub, error);
    }
  }

  #trackStub({ origin: { id } }: Stub): void {
    if (!this.stubIds.includes(id)) this.stubIds.push(id);
  }
}

const hasMethodLiteral = ({ when }: Stub, method: string): boolean =>
  !!when.getLiterals('method')?.some((listedMethod) => listedMethod.toUpperCase() === method);

/** A GET stub also matches HEAD (RFC 9110, 9.3.2). Returns `undefined` if a stub for HEAD but not GET matches. */
function toEquivalentGet(candidates: readonly Stub[], headRequest: IncomingRequest): IncomingRequest | undefined {
  const hasHeadStub = candidates.some(
    (stub) =>
      hasMethodLiteral(stub, 'HEAD') &&
      !hasMethodLiteral(stub, 'GET') &&
      isApplicable(stub, headRequest) &&
      stub.when.matches(headRequest),
  );
  return hasHeadStub ? undefined : { ...headRequest, request: headRequest.request.with({ method: 'GET' }) };
}
