import type { Environment } from '../input/environment.js';

/** The environment variable that holds a `ForwardingConfig` as JSON. */
export const FORWARDING_VARIABLE = 'WSREC_FORWARDING';

/** The configuration that wsrec passes to the Node processes of the wrapped command. */
export interface ForwardingConfig {
  /** wsrec's URL, with the admin token as its password if one is required. */
  readonly proxy: string;
  /** Patterns, in `NO_PROXY` syntax, for the hosts that bypass wsrec. */
  readonly direct: readonly string[];
  /** The PEM-encoded CA certificate. */
  readonly ca: string;
}

export function readForwardingConfig(environment: Environment): ForwardingConfig | undefined {
  const json = environment[FORWARDING_VARIABLE];
  return json ? (JSON.parse(json) as ForwardingConfig) : undefined;
}
