import { Body } from '../../exchange/body.js';
import { isWithinCassette } from '../../exchange/cassette.js';
import { Request } from '../../exchange/request.js';
import { isArray, toArray, type JsonObject, stringifyJson } from '../../exchange/json-values.js';
import { ValidationError } from '../../input/validation-error.js';
import type { WebhookDelivery } from '../../stubs/public-types.js';
import type { Stub } from '../../stubs/stub.js';
import type { RuntimeStubRecord } from '../../stubs/stub-registry.js';
import { throwConflict, throwNotFound } from '../errors.js';
import type { ServiceComponents } from '../components.js';
import { RuntimeStubStore } from './runtime-stub-store.js';
import type { StubInfo } from '../types.js';
import { toStubInfo, createStubFilter } from './stub-listing.js';

/** Implements the stub operations of the admin API and the library, for one cassette or for all. */
export class StubController {
  readonly #runtimeStubs: RuntimeStubStore;
  /** The cassette that writes apply to: `cassette`, or the root cassette `''` if none is specified. */
  protected readonly targetCassette: string;

  constructor(
    protected readonly components: ServiceComponents,
    protected readonly cassette?: string,
  ) {
    this.#runtimeStubs = new RuntimeStubStore(components);
    this.targetCassette = cassette ?? '';
  }

  addStub(stub: unknown): Promise<StubInfo> {
    return this.#create(stub, false);
  }

  /** Adds all of `stubs`, or none if one is invalid. As in a file, earlier stubs take precedence. */
  async addStubs(stubs: readonly unknown[]): Promise<StubInfo[]> {
    const runtimeStubs: RuntimeStubRecord[] = [];
    // Prepared in reverse, because a higher serial number takes precedence.
    for (const [index, stub] of [...stubs.entries()].reverse()) {
      try {
        runtimeStubs.push(await this.#runtimeStubs.prepare(this.targetCassette, stub));
      } catch (error) {
        throw ValidationError.withPathPrefix([index], error);
      }
    }
    await this.#runtimeStubs.save(runtimeStubs.reverse(), false);
    return runtimeStubs.map((runtimeStub) => this.#describeRuntimeStub(runtimeStub));
  }

  async listStubs(filter: unknown = {}): Promise<StubInfo[]> {
    const matchesFilter = await createStubFilter(filter);
    return (await this.listVisibleStubs()).filter(matchesFilter).map((stub) => this.#describeStub(stub));
  }

  async getStub(id: string): Promise<StubInfo> {
    return this.#describeStub(await this.#resolveStub(id));
  }

  /** Creates or replaces the runtime stub `id`. A file stub with the same id remains, with lower precedence. */
  putStub(id: string, stub: unknown): Promise<StubInfo> {
    return this.#create(isArray(stub) || typeof stub !== 'object' ? stub : { ...stub, id }, true);
  }

  async removeStub(id: string): Promise<void> {
    const { origin } = await this.#resolveStub(id);
    const removedCount = await this.#runtimeStubs.remove(
      (cassette, stubId) => cassette === this.targetCassette && stubId === id,
    );
    if (removedCount > 0) return;
    const source = origin.source === 'posted' ? 'outside this cassette' : origin.source;
    throwConflict(`The stub ${id} is from ${source}, so it can't be removed here.`);
  }

  /** Removes the runtime stubs that match `filter`, except those of enclosing cassettes. Returns their number. */
  async removeStubs(filter: unknown = {}): Promise<number> {
    const matchesFilter = await createStubFilter(filter);
    if (stringifyJson(filter) === '{}') return this.removeRuntimeStubs();
    const matches = (await this.listVisibleStubs()).filter(
      (stub) =>
        stub.isRuntime && (this.cassette ?? stub.origin.cassette) === stub.origin.cassette && matchesFilter(stub),
    );
    const keys = new Set(matches.map(({ origin }) => `${origin.id} ${origin.cassette ?? ''}`));
    return this.#runtimeStubs.remove((cassette, id) => keys.has(`${id} ${cassette}`));
  }

  appendReplies(id: string, responses: unknown): Promise<StubInfo> {
    return this.#update(id, ({ reply, ...stub }) => ({
      ...stub,
      replies: [...toArray(stub.replies ?? reply), ...toArray(responses)],
    }));
  }

  /** @param call the call number, starting at 1 */
  setReply(id: string, call: number | string, response: unknown): Promise<StubInfo> {
    return this.#update(id, (stub) => ({
      ...stub,
      nth: { ...(stub.nth as JsonObject | undefined), [call]: response },
    }));
  }

  /** @param json the request body that the webhook templates receive */
  async sendWebhooks(id: string, json?: unknown): Promise<WebhookDelivery[]> {
    const stub = await this.#resolveStub(id);
    if (stub.webhooks.length === 0) throwConflict(`The stub ${id} has no webhooks.`);
    const body = json === undefined ? Body.EMPTY : new Body(Buffer.from(stringifyJson(json)), 'application/json');
    const request = new Request({ method: 'POST', target: '/', cassette: this.targetCassette, body });
    const registry = await this.components.loadStubs();
    return registry.sendWebhooks(stub, request);
  }

  async #create(stub: unknown, shouldReplace: boolean): Promise<StubInfo> {
    const runtimeStub = await this.#runtimeStubs.prepare(this.targetCassette, stub);
    await this.#runtimeStubs.save([runtimeStub], shouldReplace);
    return this.#describeRuntimeStub(runtimeStub);
  }

  protected removeRuntimeStubs(): Promise<number> {
    return this.#runtimeStubs.remove((cassette) => (this.cassette ?? cassette) === cassette);
  }

  /** Lists the stubs that can match a request in this cassette, in order of precedence. */
  protected async listVisibleStubs(): Promise<Stub[]> {
    await this.components.sharedSettings.refresh();
    const { activeStubs } = await this.components.loadStubs();
    return activeStubs.filter(
      ({ origin }) => this.cassette === undefined || isWithinCassette(this.cassette, origin.cassette ?? ''),
    );
  }

  /** Ids are not unique: a stub of this cassette shadows one of an enclosing cassette, which shadows a file stub. */
  async #resolveStub(id: string): Promise<Stub> {
    const getPrecedence = ({ origin, isRuntime }: Stub): number => (origin.cassette?.length ?? 0) + Number(isRuntime);
    const candidates = (await this.listVisibleStubs())
      .filter(({ origin }) => origin.id === id && isWithinCassette(this.targetCassette, origin.cassette ?? ''))
      .sort((a, b) => getPrecedence(b) - getPrecedence(a));
    return candidates[0] ?? throwNotFound(`There is no stub with the id "${id}".`);
  }

  /**
   * Applies `transform` to the runtime stub `id`. A stub from a file or an enclosing cassette is not modified: the
   * change goes to a queue, whose responses are returned before the stub's.
   */
  async #update(id: string, transform: (stub: JsonObject) => JsonObject): Promise<StubInfo> {
    const createQueue = async (): Promise<RuntimeStubRecord> => {
      // Throws a 404 error if there is no stub to queue responses for.
      await this.#resolveStub(id);
      const record = await this.#runtimeStubs.prepare(this.targetCassette, { id, replies: [], then: 'next' });
      return { ...record, isQueue: true };
    };
    await this.#runtimeStubs.update(this.targetCassette, id, transform, createQueue);
    return this.getStub(id);
  }

  #describeStub(stub: Stub): StubInfo {
    const { stubs, redactor } = this.components.pipeline;
    const { replies, nth } = stubs?.findQueue(stub, this.targetCassette)?.origin.definition ?? {};
    const definition = replies ? { ...stub.origin.definition, queued: { replies, nth } } : stub.origin.definition;
    return toStubInfo({ ...stub.origin, definition }, redactor);
  }

  #describeRuntimeStub({ stub, ...runtimeStub }: RuntimeStubRecord): StubInfo {
    return toStubInfo({ ...runtimeStub, source: 'posted', definition: stub }, this.components.pipeline.redactor);
  }
}
