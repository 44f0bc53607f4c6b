import type { Hooks } from '../exchange/hooks/types.js';
import type { Limits } from '../exchange/limits.js';
import type { FileDescriptor } from '../exchange/protobuf/descriptor-json.js';
import type { Environment } from '../input/environment.js';
import type { MatchOptions } from '../matching/rules.js';
import type { Clock } from '../replay/clock.js';
import type { FileLayout } from '../store/files/directory.js';
import type { Mode, OperationPolicy } from './modes.js';

export interface PipelineOptions {
  readonly mode: Mode;
  /** The recordings directory. */
  readonly dir: string;
  /** The configured names of upstreams. A run that records saves them. */
  readonly upstreamNames?: readonly string[];
  /** The cassette for requests that name none. It holds the traffic of many tests. */
  readonly cassette: string;
  readonly matching: MatchOptions;
  /** Keyed by operation pattern. */
  readonly policies: ReadonlyMap<string, OperationPolicy>;
  readonly limits: Limits;
  readonly rewriteBodies: boolean;
  readonly beforeSave?: Hooks['beforeSave'];
  /** Secrets in these variables are redacted wherever they appear. */
  readonly environment?: Environment;
  readonly layout?: FileLayout;
  /** The configured gRPC schema. */
  readonly descriptors?: readonly FileDescriptor[];
  readonly clock?: Clock;
  /** Whether `SERVE` is a learning run, which detects generated values. */
  readonly learn?: boolean;
  /** Set by the command line, whose final report needs unused rules and, optionally, the replayed exchanges. */
  readonly review?: { readonly isWrapped: boolean; readonly tracksReplayed: boolean };
}
