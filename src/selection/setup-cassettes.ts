import { isFixtureCassette, stripWorkerPrefix } from '../exchange/cassette.js';
import type { Store } from '../store/store.js';

/**
 * Whether `cassette` holds set-up code, whose writes may depend on which tests run and in which order. That is a
 * fixture's cassette, or that of a file or block, which has the hooks of the tests nested in it.
 */
export function isSetupCassette(cassette: string, store: Store): boolean {
  return isFixtureCassette(cassette) || store.traces.hasNestedTests(stripWorkerPrefix(cassette));
}
