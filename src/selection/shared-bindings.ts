import { getParentCassette, isFixtureCassette } from '../exchange/cassette.js';
import { isTextKey } from '../traces/variables.js';
import { publishBindings } from './cursors/advance.js';
import { getTestBindingFlag } from './cursors/cursor-table.js';
import type { Selection } from './decision.js';
import type { Recordings } from './recordings.js';
import { isSetupCassette } from './setup-cassettes.js';

/** A shorter value, or one without a digit, may be a constant in another test. */
const MIN_UNIQUE_LENGTH = 8;

/**
 * Passes the new bindings of `selection` beyond `cassette`. A fixture's apply to the tests that use it. A test's apply
 * only to responses, such as a list of all buckets, that another test receives.
 */
export function shareBindings(
  recordings: Recordings,
  cassette: string,
  { match, active }: Selection,
): Promise<void> | void {
  if (!match) return undefined;
  if (isFixtureCassette(cassette))
    return recordings.progress.update(getParentCassette(cassette), (progress) =>
      publishBindings(progress, match.newBindings),
    );
  if (active?.trace.kind !== 'test') return undefined;
  const names = Object.entries(match.newBindings).filter(
    ([key, live]) =>
      key !== live &&
      isTextKey(key) &&
      key.length >= MIN_UNIQUE_LENGTH &&
      /\d/.test(key) &&
      active.trace.variableSet.get(key),
  );
  // The tests in a file or block inherit the bindings of its hooks already.
  if (names.length === 0 || isSetupCassette(cassette, recordings.store)) return undefined;
  return recordings.progress.update('', (progress) => {
    publishBindings(progress, Object.fromEntries(names));
    for (const [key] of names) progress.set('flag', getTestBindingFlag(key), true);
  });
}
