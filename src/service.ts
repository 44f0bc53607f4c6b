import { dirname } from 'node:path';
import {
  AUTO_CASSETTE_KEY,
  CASSETTE_KEY,
  MODE_KEY,
  type ServiceComponents,
  RUNTIME_STUB_KEY_PREFIX,
} from './admin/components.js';
import { getAutomaticDefault } from './admin/automatic-defaults.js';
import { getStartupWarnings, assertNoProxyLoop } from './config/startup-checks.js';
import { resolveOperationRoutes } from './config/operation-routes.js';
import { requireUpstream, type Settings } from './config/settings.js';
import { Pipeline } from './pipeline/pipeline.js';
import { FilePoller, getFileFingerprint } from './input/watching/file-poller.js';
import { Journal } from './journal/journal.js';
import { type Mode, MODES, parseMode } from './pipeline/modes.js';
import type { Observer } from './context/observer.js';
import { SharedSettings } from './pipeline/shared-settings.js';
import { getErrorMessage } from './exchange/errors.js';
import { memoizeAsync } from './exchange/caching/lazy.js';
import { indexMethods, type Method } from './exchange/protobuf/descriptors.js';
import type { FileDescriptor } from './exchange/protobuf/descriptor-json.js';
import { DefaultCassette } from './proxy/routing/addressing.js';
import type { ProxyContext } from './proxy/context.js';
import { ProxyRouter } from './proxy/routing/router.js';
import { EngineIoUpgradeInterceptor } from './proxy/engine-io/upgrade-interceptor.js';
import { Listener } from './proxy/listener.js';
import { OpenIdProviders } from './proxy/openid/providers.js';
import { UpstreamConnections } from './proxy/upstream/connections.js';
import { UpstreamTable } from './proxy/upstream/destinations.js';
import { WarningDeduplicator } from './proxy/warnings.js';
import { MemoryState } from './state/memory.js';
import type { State } from './state/state.js';
import type { StubSet } from './stubs/loading/stub-set.js';
import type { StubRegistry } from './stubs/stub-registry.js';
import { assignNamedPorts } from './config/named-ports.js';
import { ServiceDirectory } from './proxy/http/service-directory.js';

/** A running wsrec instance. */
export interface Service {
  readonly url: string;
  /** The base URL of each named upstream's port, in order of name. */
  readonly namedUrls: ReadonlyMap<string, string>;
  readonly components: ServiceComponents;
  /** Stops listening, and waits for the requests in flight. */
  drain(): Promise<void>;
  /** Drains, then finalizes the recordings and releases all resources. */
  close(): Promise<void>;
  /** Destroys every connection, so that `drain` and `close` do not wait. */
  abort(): void;
}

/** Creates and connects the components. The ports open last, when the service is ready to respond. */
export async function startService(settings: Settings, observer: Observer): Promise<Service> {
  const upstreams = new UpstreamTable(settings.upstreams);
  const checkMode = (mode: Mode): void => {
    requireUpstream(settings, mode);
    if (MODES[mode].forwards) assertNoProxyLoop(settings, upstreams);
  };
  checkMode(settings.mode);
  const { protos, methods } = await loadGrpcDescriptors(settings);

  // Cleanup functions, called in reverse order of creation.
  const disposers: (() => unknown)[] = [];
  const disposeComponents = async (): Promise<void> => {
    for (const close of disposers.reverse()) await close();
  };
  try {
    const state = await openState(settings, observer);
    disposers.push(() => state.close());
    const journal = new Journal(state);
    const sharedSettings = new SharedSettings(state, (values) => applySharedSettings(values, components));
    let stubs: StubRegistry | undefined;
    const protocolInterceptors = [new EngineIoUpgradeInterceptor()];
    const pipeline = new Pipeline({ ...settings, descriptors: protos }, observer, {
      state,
      journal,
      protocolInterceptors,
      getStubs: () => stubs,
    });
    disposers.push(
      () => pipeline.close(),
      () => pipeline.stubs?.close(),
    );
    for (const { authorization } of upstreams.destinations)
      if (authorization) pipeline.registerCredential(authorization);

    const components: ServiceComponents = {
      pipeline,
      journal,
      state,
      sharedSettings,
      upstreams,
      grpcMethods: methods,
      checkMode,
      defaultCassette: new DefaultCassette(settings.cassette),
      limits: settings.limits,
      expireAfterMs: settings.expireAfter,
      loadStubs: memoizeAsync(async () => {
        stubs = await openStubs(settings, components);
        return stubs;
      }),
      loadRecordingBrowser: memoizeAsync(async () => {
        const { RecordingBrowser } = await import('./admin/operations/recording-browser.js');
        return new RecordingBrowser(pipeline, settings);
      }),
      loadAuthority: memoizeAsync(async () => {
        const { CertificateAuthority } = await import('./proxy/tls/authority.js');
        return CertificateAuthority.open(settings.dir);
      }),
      getConnectionCount: () => listener.connectionCount,
      async updateOperations(operations) {
        const file = settings.file ?? 'wsrec.yaml';
        const { addToOperations } = await import('./config/edit.js');
        addToOperations(file, operations, ['key']);
        pipeline.setMatching((await settings.reload(file)).matching);
        return file;
      },
    };
    const loadAdminHandler = memoizeAsync(async () => {
      const { createAdminHandler } = await import('./admin/http/router.js');
      return createAdminHandler(components, settings);
    });
    const recordedNames = pipeline.store?.status.listUpstreamNames() ?? [];
    const namedPorts = assignNamedPorts(settings, recordedNames, (message) => observer.warn(message));
    const providers = new OpenIdProviders();
    const canForward = (): boolean => MODES[pipeline.mode].forwards;
    const router = new ProxyRouter(
      settings,
      upstreams,
      canForward,
      providers,
      components.defaultCassette,
      (name, isPropagated) => pipeline.selectAutomaticCassette(name, isPropagated),
    );
    const context: ProxyContext = {
      pipeline,
      router,
      connections: new UpstreamConnections(settings),
      admin: async (request, getDisconnectSignal) => (await loadAdminHandler())(request, getDisconnectSignal),
      openIdProviders: providers,
      warnings: new WarningDeduplicator(observer),
      options: settings,
      services: new ServiceDirectory(upstreams, router.listenPorts, pipeline),
      syncSharedState: state.isShared ? () => sharedSettings.refreshIfAvailable() : undefined,
    };
    const loadGrpcHandler = memoizeAsync(async () => {
      const { GrpcHandler } = await import('./proxy/grpc/handler.js');
      return new GrpcHandler(context, protos, settings.reflection);
    });
    const listener = new Listener(context, { loadAuthority: components.loadAuthority, loadGrpcHandler });

    if (settings.stubs.length > 0) await components.loadStubs();
    else if (settings.file) disposers.push(watchForFirstStub(settings.file, components));
    await sharedSettings.refresh();
    for (const warning of getStartupWarnings(settings, upstreams, pipeline)) observer.warn(warning);
    const drain = memoizeAsync(() => listener.close());
    disposers.push(drain);
    const { url, namedUrls } = await listener.listen(settings.host, settings.port, namedPorts);
    return {
      url,
      namedUrls,
      components,
      drain,
      close: memoizeAsync(() => drain().finally(disposeComponents)),
      abort: () => listener.abort(),
    };
  } catch (error) {
    await disposeComponents();
    throw error;
  }
}

/** Loads the .proto files eagerly, so that an error in one is reported at startup and not on the first call. */
async function loadGrpcDescriptors({
  protos: files,
  protoPaths,
}: Settings): Promise<{ protos: FileDescriptor[]; methods: Map<string, Method> }> {
  if (files.length === 0) return { protos: [], methods: new Map() };
  const { loadProtos } = await import('./input/protos.js');
  const protos = await loadProtos(files, protoPaths);
  return { protos, methods: indexMethods(protos) };
}

async function openState({ state: url, limits, expireAfter }: Settings, observer: Observer): Promise<State> {
  const retention = { maxBytes: limits.journalSize, maxAgeMs: expireAfter };
  if (!url) return new MemoryState(retention);
  const { RedisState } = await import('./state/redis.js');
  return RedisState.open(url, retention, (message) => observer.warn(message));
}

async function openStubs(
  settings: Settings,
  { pipeline, state, grpcMethods }: ServiceComponents,
): Promise<StubRegistry> {
  const { file, limits, environment, matching } = settings;
  const { observer, redactor } = pipeline;
  const { StubRegistry } = await import('./stubs/stub-registry.js');
  return StubRegistry.open(settings.stubs, {
    file,
    limits,
    environment,
    state,
    methods: grpcMethods,
    directory: dirname(file ?? ''),
    namespaces: matching.namespaces ?? {},
    readSources: async () => (await settings.reload()).stubs,
    registerSecret: (name, value, isExplicit = false) => redactor.registerSecret(name, value, isExplicit),
    warn: (message) => observer.warn(redactor.redactKnownSecrets(message)),
    onLoadError: (message) => observer.onError(redactor.redactKnownSecrets(message)),
    info: (message) => observer.info?.(message),
    onReload: (stubSet) => syncOperationRoutes(pipeline, stubSet),
  });
}

/** Updates matching if a reloaded OpenAPI description has changed the route of an operation under `operations`. */
function syncOperationRoutes(pipeline: Pipeline, { schemas }: StubSet): void {
  const { options } = pipeline.matcher.rules;
  const operationRoutes = resolveOperationRoutes(Object.keys(options.operations ?? {}), schemas);
  if (JSON.stringify(operationRoutes) !== JSON.stringify(options.operationRoutes))
    pipeline.setMatching({ ...options, operationRoutes });
}

/**
 * A run without stubs does not load the stub modules. This loads them when the configuration `file` first changes,
 * since the change may add a stub. Returns a function that stops watching.
 */
function watchForFirstStub(file: string, { loadStubs }: ServiceComponents): () => void {
  const poller = new FilePoller();
  poller.onNextChange(
    () => getFileFingerprint(file),
    () => void loadStubs().then((registry) => registry.requestReload()),
  );
  return () => poller.close();
}

/** Applies the default cassette, the runtime stubs and the mode in the shared state `values` to this process. */
async function applySharedSettings(
  values: ReadonlyMap<string, string>,
  { pipeline, loadStubs, checkMode, defaultCassette }: ServiceComponents,
): Promise<void> {
  defaultCassette.overrideName = values.get(CASSETTE_KEY) || undefined;
  defaultCassette.automaticName = getAutomaticDefault(values.get(AUTO_CASSETTE_KEY));
  const runtimeStubs = [...values].filter(([name]) => name.startsWith(RUNTIME_STUB_KEY_PREFIX)).map(([, text]) => text);
  if (runtimeStubs.length > 0 || pipeline.stubs) {
    const registry = await loadStubs();
    await registry.setRuntimeStubs(runtimeStubs);
  }
  const mode = parseMode(values.get(MODE_KEY) ?? pipeline.mode);
  try {
    checkMode(mode);
    pipeline.setMode(mode);
  } catch (error) {
    pipeline.observer.warn(
      `The other replicas are in ${mode}, but this one stays in ${pipeline.mode}: ${getErrorMessage(error)}`,
    );
  }
}
