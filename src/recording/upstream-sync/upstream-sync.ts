import { createUpstreamSyncError } from '../../context/outcome.js';
import type { RequestContext } from '../../context/request-context.js';
import type { Upstream } from '../../context/upstream.js';
import type { ClientMessage, Request } from '../../exchange/request.js';
import { type Backlog, type BacklogGroup, collectLinked, type QueuedExchange } from './backlog.js';
import { CatchUp } from './catch-up.js';

/** Before one request is forwarded, sends the replayed exchanges of its own test and of that test's set-up. */
export class UpstreamSync {
  readonly #upstream: Upstream;
  /** Translates the ids of the request's test. */
  #catchUp: CatchUp | undefined;

  /** @param isNamed whether the request's cassette names a test */
  constructor(
    private readonly context: RequestContext,
    private readonly backlog: Backlog,
    private readonly isNamed: boolean,
  ) {
    this.#upstream = context.upstream;
  }

  /** Returns the upstream to which the request itself is sent. Rejects if the upstream cannot catch up. */
  async synchronize(): Promise<Upstream> {
    const { request, inbox } = this.context;
    const upstream = this.#upstream;
    if (this.isNamed) await this.#synchronizeTest();
    await this.#synchronizeValues(inbox ? request.with({ clientMessages: inbox.messages }) : request);
    const catchUp = this.#catchUp;
    if (!inbox) return catchUp ? { ...upstream, send: () => catchUp.sendRequest(upstream, request) } : upstream;
    return {
      ...upstream,
      send: async (clientMessages) => {
        const response = await upstream.send(clientMessages && this.#synchronizeEach(clientMessages));
        return CatchUp.wrapConversation(response, () => this.#catchUp);
      },
    };
  }

  /** Each set-up has its own `CatchUp`, so that one test's failure does not reach the other tests that use it. */
  async #synchronizeTest(): Promise<void> {
    const { backlog, context } = this;
    const { cassette } = context.request;
    const setups: CatchUp[] = [];
    for (const group of backlog.listSetupGroups(cassette)) setups.push(await this.#send([group], setups));
    const own = backlog.getTestGroup(cassette);
    if (own ?? setups.length > 0) this.#catchUp = await this.#send(own ? [own] : [], setups);
  }

  async #synchronizeValues(request: Request): Promise<void> {
    const groups = this.isNamed ? [] : this.backlog.findValueGroups(request, this.#upstream);
    if (groups.length > 0) this.#catchUp = await this.#send(groups, []);
    if (request.clientMessages) this.#catchUp?.assertNoMappedIds(request);
  }

  async *#synchronizeEach(clientMessages: AsyncIterable<ClientMessage>): AsyncGenerator<ClientMessage> {
    for await (const message of clientMessages) {
      await this.#synchronizeValues(this.context.request.with({ clientMessages: [message] }));
      yield message;
    }
  }

  /** @param inherited the instances whose ids the exchanges of `initialGroups` may contain */
  async #send(initialGroups: readonly BacklogGroup[], inherited: readonly CatchUp[]): Promise<CatchUp> {
    const { groups, exchanges } = collectLinked(initialGroups);
    const inProgress = groups.find(({ sending }) => sending !== undefined)?.sending;
    if (inProgress) return inProgress.then(() => this.#send(initialGroups, inherited));

    const [earlier, ...others] = new Set(groups.flatMap(({ catchUp }) => catchUp ?? []));
    const catchUp = earlier ?? new CatchUp(this.context.run);
    for (const other of earlier ? others : inherited) catchUp.merge(other);
    if (groups.some(({ hasLostWrite }) => hasLostWrite))
      catchUp.failure ??= createUpstreamSyncError("one of them can't be sent now");
    if (catchUp.failure) throw catchUp.failure;

    const hasWrites = exchanges.some(({ isWrite }) => isWrite);
    const sending = this.#sendExchanges(exchanges, hasWrites ? catchUp : undefined).finally(() => {
      for (const group of groups) group.sending = undefined;
    });
    for (const group of groups) Object.assign(group, { catchUp, sending: sending.catch(() => undefined) });
    await sending;
    if (hasWrites) for (const group of groups) group.isForwarded = true;
    return catchUp;
  }

  /** @param catchUp `undefined` if there are only reads, which are sent only to see the effect of writes */
  async #sendExchanges(exchanges: readonly QueuedExchange[], catchUp: CatchUp | undefined): Promise<void> {
    for (const exchange of exchanges) {
      await catchUp?.resend(exchange);
      this.backlog.remove(exchange);
      exchange.save?.();
    }
    if (!catchUp) return;
    const { run, request, classified } = this.context;
    const subject = exchanges.length === 1 ? '1 replayed request' : `${exchanges.length} replayed requests`;
    const target = request.origin + run.redactor.redactTarget(classified);
    run.observer.info?.(`sent ${subject} upstream, for ${request.method} ${target}`);
  }
}
