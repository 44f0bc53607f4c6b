import type { Body } from '../exchange/body.js';
import type { Replacements } from '../exchange/editing/replace.js';
import type { ClientMessage, Request } from '../exchange/request.js';
import type { Response } from '../exchange/response.js';

/** The service that one request is addressed to. The pipeline reaches the network only through this interface. */
export interface Upstream {
  /** Base URL, without credentials or a trailing slash. */
  readonly address: string;
  /** The prefix of the request target that maps to `address`. */
  readonly prefix: string;
  /** ISO 8601 time of the response, if it is not the current time, as for an imported exchange. */
  readonly recordedAt?: string;
  /** Whether another tool recorded the exchange, and may have omitted headers. */
  readonly isImported?: boolean;
  /** Whether the exchange comes from an unordered set, such as stub mappings, so that no write precedes it. */
  readonly isUnordered?: boolean;
  /** Whether its traffic is never recorded or replayed. */
  readonly isPassthrough?: boolean;
  /** Whether its traffic is forwarded even in `SERVE`. */
  readonly isDirect?: boolean;
  /** Whether the proxy rewrites the URLs in `responseBody` even without `rewriteBodies`. */
  isRewritten?(request: Request, responseBody: Body): boolean;
  /** @param clientMessages the client's side of a conversation, as it arrives */
  send(clientMessages?: AsyncIterable<ClientMessage>, overrides?: SendOverrides): Promise<Response>;
}

/** Emits `close` when the response is no longer needed. */
export interface CancellationSource {
  readonly destroyed: boolean;
  once(event: 'close', listener: () => void): unknown;
}

/** Changes to a request that is sent upstream after its own client received a replayed response. */
export interface SendOverrides {
  /** Replaces the original client's connection, which may be closed. */
  readonly cancellation?: CancellationSource;
  /** Maps the recorded ids in the request to those that the upstream issued. */
  readonly ids?: Replacements;
}
