// The package's public declarations reference these types, so this file must not depend on Node's type definitions.

/** The current state and data of a scenario. */
export interface Scenario {
  readonly name: string;
  readonly state: string;
  readonly data: Readonly<Record<string, unknown>>;
}

/** Service kinds, in the order in which the admin API lists services. */
export const SERVICE_KINDS = ['upstream', 'soap', 'grpc', 'graphql', 'openapi', 'http', 'websocket'] as const;

export interface ServiceInfo {
  readonly kind: (typeof SERVICE_KINDS)[number];
  readonly name: string;
  /** The URL path at which wsrec serves the service. */
  readonly path?: string;
  readonly operations: readonly string[];
}

/** The result of sending one webhook: the response's `status`, or an `error` message if there was no response. */
export interface WebhookDelivery {
  readonly url: string;
  readonly status?: number;
  readonly error?: string;
}
