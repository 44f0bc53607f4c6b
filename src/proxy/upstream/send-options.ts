import type { CancellationSource } from '../../context/upstream.js';
import type { Replacements } from '../../exchange/editing/replace.js';
import type { HeaderList } from '../../exchange/headers.js';
import type { ClientMessage } from '../../exchange/request.js';
import type { Response } from '../../exchange/response.js';
import type { UpstreamConnections } from './connections.js';
import type { Destination } from './destinations.js';

/** The protocol-independent parameters of one attempt to forward a request. */
export interface SendOptions {
  readonly connections: UpstreamConnections;
  readonly destination: Destination;
  readonly target: string;
  readonly headers: HeaderList;
  /** Whether a redirect has changed the method to GET and dropped the body. */
  readonly isRedirectedToGet?: boolean;
  readonly cancellation: CancellationSource;
  /** Maps ids in the request to the upstream's ids. Only set for plain HTTP requests. */
  readonly idReplacements?: Replacements;
}

/** Forwards the current request. Each protocol handler supplies its own implementation. */
export type SendUpstream = (options: SendOptions, clientMessages?: AsyncIterable<ClientMessage>) => Promise<Response>;
