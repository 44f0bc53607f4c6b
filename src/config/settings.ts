import { dirname } from 'node:path';
import type { PipelineOptions } from '../pipeline/options.js';
import { type Mode, MODES } from '../pipeline/modes.js';
import { getErrorMessage, UsageError } from '../exchange/errors.js';
import type { Hooks } from '../exchange/hooks/types.js';
import { DEFAULT_LIMITS } from '../exchange/limits.js';
import type { Environment } from '../input/environment.js';
import type { SourceDocument } from '../input/yaml-file.js';
import type { DialOptions } from '../proxy/upstream/dialer.js';
import type { RouterOptions } from '../proxy/routing/router.js';
import { isStubKey } from '../stubs/language/config-keys.js';
import type { StubSource } from '../stubs/loading/sources.js';
import { resolveDialOptions } from './dial-options.js';
import { type ConfigFileLocation, findConfigFile } from './discovery.js';
import { loadOperationRoutes } from './operation-routes.js';
import type { Config } from './schema.js';
import type { KeyPath } from '../input/validation-error.js';
import { isUpstreamName } from '../exchange/routing/named-origin.js';

/** The resolved configuration of a run, with defaults applied. */
export interface Settings extends PipelineOptions, DialOptions, RouterOptions {
  /** Keyed by name or by path prefix. The default upstream has the prefix `''`. */
  readonly upstreams: ReadonlyMap<string, URL>;
  readonly upstreamNames: readonly string[];
  readonly port: number;
  /** The configured ports of named upstreams. */
  readonly ports: ReadonlyMap<string, number>;
  /** Whether the other named upstreams get the ports after `port`, because no command or caller is told of free ones. */
  readonly hasConsecutivePorts: boolean;
  readonly timing: 'none' | 'recorded';
  readonly preserveHost: boolean;
  readonly quiet: boolean;
  readonly protos: readonly string[];
  /** The configuration file, if there is one. */
  readonly file: string | undefined;
  readonly protoPaths: readonly string[];
  readonly reflection: boolean;
  readonly state: URL | undefined;
  /** The retention time of runtime stubs and journal entries, in milliseconds. */
  readonly expireAfter: number;
  /** The sources that contain stub keys, not yet validated. */
  readonly stubs: readonly StubSource[];
  /** In `SERVE`, the error in the upstream settings. It is reported only on a switch to a mode that forwards. */
  readonly dialOptionsError: string | undefined;
  readonly environment: Environment;
  /** Resolves the settings again. If the run started without a configuration file, reads `createdFile`. */
  readonly reload: (createdFile?: string) => Promise<Settings>;
}

const DEFAULT_EXPIRY_MS = 3_600_000;
const DEFAULT_UPSTREAM_TIMEOUT_MS = 60_000;

/** Keys that are required only in modes that forward. */
const UPSTREAM_KEYS = [
  'upstream',
  'upstreams',
  'upstreamCa',
  'upstreamCert',
  'upstreamKey',
  'upstreamProxy',
  'timeout',
];

/** Keys of `Config`, and entries that flags add to the file's `upstreams` and `ports`. */
export interface Overrides extends Config {
  addedUpstreams?: Config['upstreams'];
  addedPorts?: Config['ports'];
}

export interface SettingsSources {
  readonly mode: Mode;
  /** Values from flags, variables or `start()`. They take precedence over the file. */
  readonly overrides: Overrides;
  /** The configuration file. `false` reads none; `undefined` searches for `wsrec.yaml`. */
  readonly file: string | false | undefined;
  readonly environment: Environment;
  readonly defaultPort: number;
  readonly learn?: boolean;
  /** The functions given to `start()`. They take precedence over the file's `hooks`. */
  readonly hooks?: Hooks;
}

function locateConfigFile({ file, overrides }: SettingsSources): ConfigFileLocation | undefined {
  if (file === undefined) return findConfigFile(overrides.dir !== undefined);
  return file === false ? undefined : { path: file };
}

export async function resolveSettings(sources: SettingsSources): Promise<Settings> {
  const { mode, overrides, environment, defaultPort } = sources;
  const { forwards } = MODES[mode];
  const location = locateConfigFile(sources);
  const path = location?.isRedactionOnly ? undefined : location?.path;
  const isKeyRequired = ([key = '', member = '']: KeyPath): boolean => {
    const isOverridden = key in overrides || (key === 'upstreams' && member in (overrides.addedUpstreams ?? {}));
    return !isOverridden && (forwards || !UPSTREAM_KEYS.includes(String(key)));
  };
  // Imported lazily, because `yaml` and `zod` take longer to load than the rest of wsrec.
  const configFile = location && (await import('./file.js')).readConfigFile(location, environment, isKeyRequired);
  const config: Config = { ...configFile?.config, ...overrides };

  let dialOptions: Omit<DialOptions, 'timeout'>;
  let dialOptionsError: string | undefined;
  try {
    dialOptions = resolveDialOptions(config, environment);
  } catch (error) {
    if (forwards) throw error;
    dialOptions = resolveDialOptions({}, {});
    dialOptionsError = getErrorMessage(error);
  }
  // As with other keys, a stub key in `overrides` replaces the same key in the file.
  const stubs = [
    toStubSource({ value: overrides, locate: () => 'start()' }, '.', {}),
    configFile && toStubSource(configFile.document, dirname(path ?? ''), overrides),
  ].filter((source) => source !== undefined);

  const upstreams = new Map(
    Object.entries({
      ...config.upstreams,
      ...overrides.addedUpstreams,
      ...(config.upstream && { '': config.upstream }),
    }),
  );
  const hookSource = sources.hooks ?? config.hooks;
  const hooks = hookSource ? await (await import('./hooks.js')).loadHooks(hookSource) : {};
  const { namespaces, operationName, match, ignore, redact, keep, generated } = config;
  const operations = Object.entries(config.operations ?? {});
  // Inherited `redact` lists can be keyed by an `operationId`, which only that file's OpenAPI description resolves.
  const inheritedStubs =
    location?.isRedactionOnly && configFile && toStubSource(configFile.fullDocument, dirname(location.path), overrides);
  const patterns = operations.map(([pattern]) => pattern);
  const operationRoutes = await loadOperationRoutes(
    patterns,
    inheritedStubs ? [...stubs, inheritedStubs] : stubs,
    environment,
  );
  return {
    mode,
    file: path,
    upstreams,
    upstreamNames: [...upstreams.keys()].filter(isUpstreamName),
    ...dialOptions,
    proxies: { ...dialOptions.proxies, bypass: [...dialOptions.proxies.bypass, ...(config.direct ?? [])] },
    dialOptionsError,
    stubs,
    environment,
    reload: (createdFile) => resolveSettings({ ...sources, file: path ?? createdFile ?? false }),
    protoPaths: config.protoPaths ?? [],
    reflection: config.reflection ?? true,
    state: config.state,
    expireAfter: config.expireAfter ?? DEFAULT_EXPIRY_MS,
    forward: config.forward ?? false,
    preserveHost: config.preserveHost ?? false,
    passthrough: config.passthrough ?? [],
    direct: config.direct ?? [],
    protos: config.protos ?? [],
    dir: config.dir ?? 'recordings',
    host: config.host ?? '127.0.0.1',
    port: config.port ?? defaultPort,
    ports: new Map(Object.entries({ ...config.ports, ...overrides.addedPorts })),
    hasConsecutivePorts: defaultPort !== 0 && config.port !== 0,
    cassette: config.cassette ?? '',
    clock: config.clock,
    learn: sources.learn,
    timing: config.timing ?? 'none',
    timeout: config.timeout ?? DEFAULT_UPSTREAM_TIMEOUT_MS,
    quiet: config.quiet ?? false,
    adminToken: config.adminToken,
    rewriteBodies: config.rewriteBodies ?? false,
    limits: { ...DEFAULT_LIMITS, ...config.limits },
    policies: new Map(operations.map(([pattern, rules]) => [pattern, { mode: rules.mode, live: rules.live }])),
    beforeSave: hooks.beforeSave,
    matching: {
      normalizeRequest: hooks.normalizeRequest,
      anyPort: config.anyPort,
      strict: config.strict,
      namespaces,
      operationName,
      match,
      ignore,
      redact,
      keep,
      generated,
      operations: Object.fromEntries(
        operations.map(([pattern, rules]) => [
          pattern,
          {
            key: rules.key,
            match: rules.match,
            ignore: rules.ignore,
            redact: rules.redact,
            keep: rules.keep,
            generated: rules.generated,
            writes: rules.writes,
            strict: rules.strict,
          },
        ]),
      ),
      operationRoutes,
    },
  };
}

/** Extracts the stub keys of a document, except those in `overrides`. Returns `undefined` if there are none. */
function toStubSource({ value, locate }: SourceDocument, directory: string, overrides: Config): StubSource | undefined {
  const entries = Object.entries(value ?? {}).filter(
    ([key, keyValue]) => isStubKey(key) && keyValue !== null && !(key in overrides),
  );
  return entries.length > 0 ? { value: Object.fromEntries(entries), locate, directory } : undefined;
}

/** Throws a `UsageError` if `mode` forwards and the upstream settings are missing or invalid. */
export function requireUpstream({ upstreams, forward, dialOptionsError }: Settings, mode: Mode): void {
  if (MODES[mode].forwards && dialOptionsError) throw new UsageError(dialOptionsError);
  if (MODES[mode].forwards && upstreams.size === 0 && !forward) {
    throw new UsageError(
      `${mode} needs an upstream. Give --upstream URL, set WSREC_UPSTREAM, or put "upstream: URL" in wsrec.yaml. A forward proxy needs only --forward.`,
    );
  }
}
