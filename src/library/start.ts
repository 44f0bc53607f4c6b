/// <reference lib="esnext.disposable" preserve="true" />
import { AdminController } from '../admin/operations/admin-controller.js';
import type { AdminOperations, ModeInput } from '../admin/types.js';
import type { ConfigInput } from '../config/schema.js';
import { type Overrides, resolveSettings } from '../config/settings.js';
import type { Observer } from '../context/observer.js';
import { SAVE_FAILED } from '../context/outcome.js';
import { parseMode } from '../pipeline/modes.js';
import { WsrecError } from '../exchange/errors.js';
import type { Hooks } from '../exchange/hooks/types.js';
import { parseUpstreamValues, splitKeyedValues } from '../input/keyed-values.js';
import { withKeyPath } from '../input/validation-error.js';
import { parseBoolean } from '../input/value-parsers.js';
import { Logger } from '../log.js';
import type { Miss } from '../matching/miss/report.js';
import { ADMIN_PREFIX } from '../proxy/routing/addressing.js';
import { startService } from '../service.js';
import type { StubKey } from '../stubs/language/config-keys.js';
import type { StubFileInput } from '../stubs/language/stub-schema.js';
import { bindOperations } from './admin-operations.js';
import { toPublicError } from './exceptions.js';

/** The keys of `wsrec.yaml`. They take precedence over the file. */
export interface StartOptions extends Omit<ConfigInput, '$schema' | 'hooks' | StubKey>, Pick<StubFileInput, StubKey> {
  /** Defaults to `WSREC_MODE`, or else `SERVE`. */
  mode?: ModeInput;
  /** The configuration file. Defaults to the nearest `wsrec.yaml`; `false` reads none. */
  config?: string | false;
  /** In `SERVE`, learn which values the tests generate, and save them at `close`. Defaults to `WSREC_LEARN`. */
  learn?: boolean;
  /** The functions, or the path of a module that exports them. */
  hooks?: Hooks | string;
}

/** The admin operations scoped to one cassette, usually that of one test. */
export interface Cassette extends AdminOperations {
  /** The base URL for requests in this cassette. */
  readonly url: string;
  /** The same for each named upstream, by name. */
  readonly urls: Readonly<Record<string, string>>;
  reset(): Promise<void>;
}

/** A running wsrec instance. */
export interface Wsrec extends AdminOperations, AsyncDisposable {
  readonly url: string;
  /** The base URL of each named upstream's port, by name. `process.env` is not changed. */
  readonly urls: Readonly<Record<string, string>>;
  /** The requests that had no recording, oldest first. */
  readonly misses: readonly Miss[];
  cassette(name: string): Cassette;
  /** Resets `cassette`, or all cassettes: rewinds replay, and removes runtime stubs, journal entries and misses. */
  reset(cassette?: string): Promise<void>;
  /** Waits for requests in flight, and stops. Rejects if a recording could not be saved. */
  close(): Promise<void>;
}

/** Starts wsrec in this process, on a free port unless one is configured. */
export async function start(options: StartOptions = {}): Promise<Wsrec> {
  try {
    return await startInstance(options);
  } catch (error) {
    throw toPublicError(error);
  }
}

async function startInstance({ mode, config: file, learn, hooks, ...config }: StartOptions): Promise<Wsrec> {
  const { env: environment } = process;
  const definedEntries = Object.entries<unknown>({
    ...config,
    hooks: typeof hooks === 'object' ? undefined : hooks,
  }).filter(([, value]) => value !== undefined);
  const { validateConfig } = await import('../config/schema.js');
  const options = validateConfig(Object.fromEntries(definedEntries), () => 'start()');
  const overrides = { ...readUpstreamVariable(options, environment.WSREC_UPSTREAM), ...options };
  const settings = await resolveSettings({
    mode: parseMode(mode ?? (environment.WSREC_MODE || 'SERVE')),
    overrides,
    file,
    environment,
    defaultPort: 0,
    hooks: typeof hooks === 'object' ? hooks : undefined,
    learn: learn ?? withKeyPath('WSREC_LEARN', () => parseBoolean(environment.WSREC_LEARN || 'false')),
  });

  const misses: Miss[] = [];
  const logger = await Logger.create(overrides.quiet ?? true);
  const observer: Observer = {
    isVerbose: logger.isVerbose,
    warn: (message) => logger.warn(message),
    onError: (message) => logger.onError(message),
    info: (message) => logger.info(message),
    onLearned(result) {
      // Learning that `WSREC_LEARN` enabled is reported even in quiet mode.
      if (logger.isVerbose || learn === undefined) logger.onLearned(result);
    },
    onExchange(report) {
      if (report.miss) misses.push(report.miss);
      logger.onExchange(report);
    },
  };
  const service = await startService(settings, observer);
  const closeService = async (): Promise<void> => {
    await service.close();
    const { failedSaves } = service.components.pipeline.counters;
    if (failedSaves > 0)
      throw new WsrecError(SAVE_FAILED, `${failedSaves} of the exchanges could not be saved. The log says why.`);
  };
  const { url, namedUrls, components } = service;
  const getNamedUrls = (mountPath: string): Record<string, string> =>
    Object.fromEntries([...namedUrls].map(([name, namedUrl]) => [name, namedUrl + mountPath]));
  const resetCassette = async (cassette?: string): Promise<void> => {
    await new AdminController(components, cassette).reset();
    const remainingMisses = cassette === undefined ? [] : misses.filter((miss) => miss.cassette !== cassette);
    // Updated in place, because the caller holds a reference to the array.
    misses.splice(0, misses.length, ...remainingMisses);
  };
  return {
    ...bindOperations(() => new AdminController(components, components.defaultCassette.name || undefined)),
    url,
    urls: getNamedUrls(''),
    misses,
    reset: resetCassette,
    cassette(name) {
      const mountPath = `${ADMIN_PREFIX}/c/${encodeURIComponent(name)}`;
      return {
        ...bindOperations(() => new AdminController(components, name)),
        url: url + mountPath,
        urls: getNamedUrls(mountPath),
        reset: () => resetCassette(name),
      };
    },
    close: closeService,
    [Symbol.asyncDispose]: closeService,
  };
}

/** Parses the value of `WSREC_UPSTREAM`. An entry of `options.upstreams` overrides one with the same key. */
function readUpstreamVariable(options: Overrides, text = ''): Overrides {
  const variable = withKeyPath('WSREC_UPSTREAM', () => parseUpstreamValues(splitKeyedValues(text)));
  return { ...variable, addedUpstreams: { ...variable.addedUpstreams, ...options.upstreams } };
}
