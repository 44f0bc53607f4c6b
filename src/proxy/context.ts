import type { Pipeline } from '../pipeline/pipeline.js';
import type { Outcome } from '../context/outcome.js';
import type { Response } from '../exchange/response.js';
import type { Request } from '../exchange/request.js';
import type { ProxyRouter } from './routing/router.js';
import type { ServiceDirectory } from './http/service-directory.js';
import type { OpenIdProviders } from './openid/providers.js';
import type { ProxyOptions } from './options.js';
import type { UpstreamConnections } from './upstream/connections.js';
import type { WarningDeduplicator } from './warnings.js';

/**
 * Handles the requests under `/__wsrec`. A route that waits calls `getDisconnectSignal` to stop when its client
 * disconnects.
 */
export type AdminHandler = (request: Request, getDisconnectSignal: () => AbortSignal) => Promise<Response>;

/** The dependencies that all protocol handlers share. */
export interface ProxyContext {
  readonly pipeline: Pipeline;
  readonly router: ProxyRouter;
  readonly connections: UpstreamConnections;
  readonly admin: AdminHandler;
  readonly warnings: WarningDeduplicator;
  readonly openIdProviders: OpenIdProviders;
  readonly options: ProxyOptions;
  readonly services: ServiceDirectory;
  /** Applies the changes that other replicas have made to the shared state. Unset for a single process. */
  readonly syncSharedState?: () => Promise<void>;
}

/** Returns `startTime` if the response is to be replayed with its recorded timing, and otherwise `undefined`. */
export const getPacingStart = (
  { options }: ProxyContext,
  { replayed }: Outcome,
  startTime: number,
): number | undefined => (replayed && options.timing === 'recorded' ? startTime : undefined);
