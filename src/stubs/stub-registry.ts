import { getCassetteChain } from '../exchange/cassette.js';
import { getErrorMessage, UsageError } from '../exchange/errors.js';
import type { Method } from '../exchange/protobuf/descriptors.js';
import type { Request } from '../exchange/request.js';
import type { JsonObject } from '../exchange/json-values.js';
import { validateInput } from '../input/schema-validation.js';
import type { Environment } from '../input/environment.js';
import { parseStubJson } from '../input/number-literals.js';
import type { State } from '../state/state.js';
import type { CompileContext } from './language/compile-context.js';
import { Invocation } from './invocation/invocation.js';
import { loadScenario } from './lookup/scenarios-and-tags.js';
import { bindLetValues } from './lookup/stub-attempt.js';
import { StubLookup } from './lookup/stub-lookup.js';
import { requiresClientCertificate } from './conditions/auth.js';
import { FilePoller, hasChangedSince } from '../input/watching/file-poller.js';
import { FileResolver } from './language/file-resolver.js';
import { hashConditions, loadStubSet } from './loading/load-stub-set.js';
import { Random } from './invocation/random.js';
import { stubSchema } from './language/stub-schema.js';
import { getWatchListFingerprint, readDocuments, type StubSource, type WatchList } from './loading/sources.js';
import { wrapStubError, compareStubs, type Stub } from './stub.js';
import { StubIndex } from './lookup/stub-index.js';
import { compileStub, type StubSet } from './loading/stub-set.js';
import { type IncomingRequest, createSyntheticRequest } from './invocation/incoming-request.js';
import { WebhookSender } from './outgoing/webhooks.js';
import type { WebhookDelivery } from './public-types.js';

export interface StubOptions extends Pick<CompileContext, 'namespaces' | 'limits' | 'warn' | 'registerSecret'> {
  /** Path of the configuration file, if there is one. */
  readonly file: string | undefined;
  /** The configuration directory. */
  readonly directory: string;
  /** Reads the configuration's stub keys from disk again. */
  readonly readSources: () => Promise<readonly StubSource[]>;
  readonly environment: Environment;
  readonly methods: ReadonlyMap<string, Method>;
  readonly state: State;
  /** Called once for each error of a failed reload. */
  readonly onLoadError: (message: string) => void;
  readonly info: (message: string) => void;
  readonly onReload: (stubSet: StubSet) => void;
}

/** A stub added through the admin API. It is stored in `State` as JSON, under these field names. */
export interface RuntimeStubRecord {
  readonly id: string;
  readonly cassette: string;
  /** Sequence number; a newer stub has a higher one. */
  readonly serial: number;
  /** Expiry time in milliseconds since the epoch. */
  readonly expires: number;
  readonly stub: JsonObject;
  /** The record only queues responses for the stub with the same `id`, which `cassette` may not modify. */
  readonly isQueue?: true;
}

/** Holds all stubs of a run: those from files, which it reloads when the files change, and runtime stubs. */
export class StubRegistry {
  readonly #poller = new FilePoller();
  readonly #webhookSender: WebhookSender;
  #runtimeIndex = new StubIndex([]);
  #queues = new Map<string, Stub>();
  /** Compiled runtime stubs by their record's JSON. A record that fails to compile maps to `undefined`. */
  #stubsByJson = new Map<string, Stub | undefined>();
  #compileQueue: Promise<unknown> = Promise.resolve();

  private constructor(
    private readonly options: StubOptions,
    public stubSet: StubSet,
  ) {
    this.#webhookSender = new WebhookSender(options.warn);
  }

  /** Loads `sources` and starts watching their files. Throws a `UsageError` that lists the validation errors. */
  static async open(sources: readonly StubSource[], options: StubOptions): Promise<StubRegistry> {
    const watchList = createWatchList(options);
    const loadStartTime = Date.now();
    const registry = new StubRegistry(options, await loadSources(sources, options, watchList));
    if (watchList.files.size + watchList.patterns.length > 0) registry.#watchFiles(watchList, loadStartTime);
    return registry;
  }

  get requiresClientCertificate(): boolean {
    return (
      this.stubSet.requiresClientCertificate ||
      this.#runtimeIndex.stubs.some(({ spec }) => requiresClientCertificate(spec.auth))
    );
  }

  /** The configured stubs and the unexpired runtime stubs, in matching order. */
  get activeStubs(): Stub[] {
    const runtimeStubs = this.#runtimeIndex.stubs.filter(({ origin }) => Date.now() < origin.expires);
    return [...runtimeStubs, ...this.stubSet.index.stubs].sort(compareStubs);
  }

  /** Returns the stub's unexpired response queue in `cassette`, or else in the nearest ancestor cassette. */
  findQueue({ origin }: Stub, cassette: string): Stub | undefined {
    if (this.#queues.size === 0 || origin.cassette !== undefined) return undefined;
    const queues = getCassetteChain(cassette).map((name) => this.#queues.get(getQueueKey(origin.id, name)));
    return queues.find((queue) => queue && Date.now() < queue.origin.expires);
  }

  /** Cancels the delayed webhooks of `cassette`, or of all cassettes, since they belong to a finished test. */
  reset(cassette?: string): void {
    this.#webhookSender.cancel(cassette);
  }

  createLookup(incoming: IncomingRequest): StubLookup {
    return new StubLookup(
      incoming,
      this.#runtimeIndex,
      {
        state: this.options.state,
        stubSet: this.stubSet,
        webhookSender: this.#webhookSender,
        findQueue: (stub, cassette) => this.findQueue(stub, cassette),
      },
      this.runtimeContext,
    );
  }

  /** The context for runtime stubs: no environment variables, and no files outside the configuration directory. */
  get runtimeContext(): CompileContext {
    return createContext(this.options, this.stubSet.files.toConfined(), this.stubSet.publicData.vars);
  }

  /** Compiles a runtime stub without registering it. Throws a `ValidationError` if its definition is invalid. */
  compile({ id, cassette, serial, expires, isQueue, stub: definition }: RuntimeStubRecord): Promise<Stub> {
    const spec = validateInput(stubSchema, definition);
    const origin = {
      id,
      source: 'posted',
      definition,
      stateKey: `posted ${serial}`,
      seedKey: spec.id ?? hashConditions(definition.when),
      order: -serial,
      expires,
      cassette: cassette || undefined,
      isQueue,
    };
    const resources = { ...this.stubSet, datasets: this.stubSet.publicData.datasets };
    return compileStub(spec, origin, resources, this.runtimeContext);
  }

  /**
   * Replaces the runtime stubs. Calls are serialized, so the last one wins.
   *
   * @param jsonRecords serialized `RuntimeStubRecord`s, of which only new ones are compiled. If omitted, all current
   * records are recompiled.
   */
  async setRuntimeStubs(jsonRecords?: readonly string[]): Promise<void> {
    this.#compileQueue = this.#compileQueue.then(() => this.#rebuildRuntimeStubs(jsonRecords));
    await this.#compileQueue;
  }

  /** Sends all webhooks of `stub` immediately. Their templates read `request` and the first row of the dataset. */
  async sendWebhooks(stub: Stub, request: Request): Promise<WebhookDelivery[]> {
    const { state } = this.options;
    const invocation = new Invocation(
      createSyntheticRequest(request),
      [],
      new Random(this.stubSet.seed),
      state,
      stub.context,
    );
    try {
      const { scenario, dataset } = stub;
      if (scenario) invocation.values.scenario = await loadScenario(state, request.scope, scenario);
      if (dataset?.rows[0]) invocation.values.row = await invocation.render(dataset.rows[0].renderValues);
      await bindLetValues(stub, invocation);
      return await this.#webhookSender.sendNow(stub.origin.id, stub.webhooks, invocation);
    } catch (error) {
      throw wrapStubError(stub, error);
    }
  }

  /** Schedules a reload, to pick up a change that was made before watching started. */
  requestReload(): void {
    this.#poller.markChanged();
  }

  async close(): Promise<void> {
    this.#poller.close();
    await this.#webhookSender.close();
  }

  async #rebuildRuntimeStubs(jsonRecords: readonly string[] | undefined): Promise<void> {
    const stubsByJson = new Map<string, Stub | undefined>();
    for (const json of jsonRecords ?? this.#stubsByJson.keys()) {
      const isCached = jsonRecords !== undefined && this.#stubsByJson.has(json);
      stubsByJson.set(json, isCached ? this.#stubsByJson.get(json) : await this.#compileOrWarn(json));
    }
    this.#stubsByJson = stubsByJson;
    const stubs = [...stubsByJson.values()].filter((stub) => stub !== undefined);
    this.#runtimeIndex = new StubIndex(stubs.filter(({ origin }) => !origin.isQueue));
    this.#queues = new Map(
      stubs
        .filter(({ origin }) => origin.isQueue)
        .map((queue) => [getQueueKey(queue.origin.id, queue.origin.cassette ?? ''), queue]),
    );
  }

  async #compileOrWarn(json: string): Promise<Stub | undefined> {
    const record = parseStubJson(json) as RuntimeStubRecord;
    try {
      return await this.compile(record);
    } catch (error) {
      this.options.warn(`The runtime stub ${record.id} can't be used: ${getErrorMessage(error)}`);
      return undefined;
    }
  }

  /**
   * Reloads the stubs when a file in `watchList` is modified, added or removed.
   *
   * @param loadStartTime when loading of the files started, in milliseconds since the epoch
   */
  #watchFiles(watchList: WatchList, loadStartTime: number): void {
    this.#poller.onNextChange(
      () => getWatchListFingerprint(watchList),
      () => {
        const reloadStartTime = Date.now();
        void this.#reload().then((nextWatchList) => this.#watchFiles(nextWatchList, reloadStartTime));
      },
    );
    // A file modified during loading may have been read before the modification.
    if ([...watchList.files].some((file) => hasChangedSince(file, loadStartTime))) this.#poller.markChanged();
  }

  /** Returns the files to watch next. */
  async #reload(): Promise<WatchList> {
    const watchList = createWatchList(this.options);
    try {
      this.stubSet = await loadSources(await this.options.readSources(), this.options, watchList);
      // Runtime stubs may refer to variables, datasets and schemas that the reload has changed.
      await this.setRuntimeStubs();
      this.options.onReload(this.stubSet);
      this.options.info(`Reloaded the stubs: there are ${this.stubSet.index.stubs.length}.`);
    } catch (error) {
      const message = getErrorMessage(error);
      // A `UsageError` has one validation error per line.
      for (const line of error instanceof UsageError ? message.split('\n') : [message]) this.options.onLoadError(line);
      this.options.warn('The stubs stay as they were before this edit.');
    }
    return watchList;
  }
}

const getQueueKey = (stubId: string, cassette: string): string => `${stubId} ${cassette}`;

const createWatchList = ({ file }: StubOptions): WatchList => ({
  files: new Set(file === undefined ? [] : [file]),
  patterns: [],
});

function createContext(
  { namespaces, limits, warn, registerSecret }: StubOptions,
  files: FileResolver,
  vars: JsonObject,
): CompileContext {
  return { files, namespaces, limits, warn, registerSecret, vars, environment: undefined };
}

async function loadSources(
  sources: readonly StubSource[],
  options: StubOptions,
  watchList: WatchList,
): Promise<StubSet> {
  const { directory, environment } = options;
  const documents = readDocuments(sources, environment, watchList);
  const files = new FileResolver({
    rootDirectory: directory,
    watchedPaths: watchList.files,
    restrictedPaths: new Set(),
  });
  // Stub files may contain credentials, so neither a runtime stub nor a templated file name may read them.
  for (const file of watchList.files) files.markRestricted(file);
  return loadStubSet(documents, options.methods, { ...createContext(options, files, {}), environment });
}
