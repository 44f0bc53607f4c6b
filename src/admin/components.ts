import type { Pipeline } from '../pipeline/pipeline.js';
import type { Journal } from '../journal/journal.js';
import type { Mode } from '../pipeline/modes.js';
import type { SharedSettings } from '../pipeline/shared-settings.js';
import type { Limits } from '../exchange/limits.js';
import type { Method } from '../exchange/protobuf/descriptors.js';
import type { OperationLists } from '../matching/miss/operations-yaml.js';
import type { DefaultCassette } from '../proxy/routing/addressing.js';
import type { CertificateAuthority } from '../proxy/tls/authority.js';
import type { UpstreamTable } from '../proxy/upstream/destinations.js';
import type { State } from '../state/state.js';
import type { StubRegistry } from '../stubs/stub-registry.js';
import type { RecordingBrowser } from './operations/recording-browser.js';

/** The components of a running service, on which the admin API operates. */
export interface ServiceComponents {
  readonly pipeline: Pipeline;
  readonly journal: Journal;
  readonly state: State;
  readonly sharedSettings: SharedSettings;
  readonly upstreams: UpstreamTable;
  readonly grpcMethods: ReadonlyMap<string, Method>;
  /** The cassette for requests that specify none. */
  readonly defaultCassette: DefaultCassette;
  readonly limits: Limits;
  /** Default lifetime of a runtime stub. */
  readonly expireAfterMs: number;
  /** Each `load` function creates its component on the first call, and returns the same one afterwards. */
  readonly loadStubs: () => Promise<StubRegistry>;
  readonly loadRecordingBrowser: () => Promise<RecordingBrowser>;
  readonly loadAuthority: () => Promise<CertificateAuthority>;
  readonly getConnectionCount: () => number;
  /** Throws a `UsageError` if the settings do not support `mode`. */
  readonly checkMode: (mode: Mode) => void;
  /** Writes selector lists to the configuration file and applies them to matching. Returns the file's path. */
  readonly updateOperations: (operations: OperationLists) => Promise<string>;
}

// State keys of the values that `SharedSettings` synchronizes between replicas.
export const MODE_KEY = 'mode';
export const CASSETTE_KEY = 'cassette';
export const AUTO_CASSETTE_KEY = 'auto-cassette';
export const RUNTIME_STUB_KEY_PREFIX = 'stub:';
