import type { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import type { Mask } from '../canonical/canonical-form.js';

/** A client-generated value that the client expects the response to repeat. */
export interface Echo {
  /** Identifies the corresponding echo in a recorded request. */
  readonly id: string;
  readonly field: Field;
  /**
   * Where the response repeats it: a JSON-RPC `id`, a WS-Addressing `RelatesTo`, any entire value, or any substring.
   */
  readonly target: 'rpc-id' | 'relates-to' | 'any-value' | 'any-text';
}

/** The matching rules of one protocol on top of HTTP. */
export interface Convention {
  /** Returns `undefined` if `request` does not use this protocol. */
  getOperationName?(request: Request): string | undefined;
  /** Adds to `mask` the per-call fields that do not affect the response. `mask` already covers the secrets. */
  normalize?(request: Request, mask: Mask, echoes: Echo[]): void;
}

/** Returns the calls in a JSON body: the items of a batch, or the root. */
export function getJsonCalls({ body: { document } }: Request): readonly Field[] {
  if (document.format !== 'json') return [];
  return document.root.kind === 'array' ? document.root.children : [document.root];
}
