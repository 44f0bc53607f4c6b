import type { Request } from '../exchange/request.js';
import { parseCauseIds } from '../matching/writes.js';
import type { Entry } from '../store/files/entry.js';
import type { Substitution } from '../traces/substitution.js';
import type { Bindings } from '../traces/variables.js';
import type { Selection } from './decision.js';
import type { Progress } from './progress.js';

/** Maps recorded values to live ones: by `bindings`, or else by the most recent binding of any test. */
export function getLiveSubstitution(progress: Progress, bindings: Bindings): Substitution {
  return {
    finders: progress.recordedFinders,
    replace: (key) => (Object.hasOwn(bindings, key) ? bindings[key] : progress.get('latest', key)),
    hasScopedValues: progress.get('flag', 'hasScopedValues') === true,
  };
}

/**
 * Like `getLiveSubstitution`, for the response of a replayed entry. Two clock readings that were equal when recorded
 * may differ now, so a reading is that of the request itself, or else that of the latest write which the entry follows.
 */
export function getResponseSubstitution(
  progress: Progress,
  entry: Entry,
  selection: Selection | undefined,
  request: Request,
): Substitution {
  const substitution = getLiveSubstitution(progress, selection?.bindings ?? {});
  const findReading = (key: string): string | undefined => {
    const own = selection?.match?.values.findLast(({ wildcard }) => wildcard.key === key)?.live;
    if (own !== undefined) return own;
    const writeIds = [...(entry.id === undefined ? [] : [entry.id]), ...(entry.follows?.flatMap(parseCauseIds) ?? [])];
    return writeIds.map((id) => progress.get('reading', `${id} ${key}`)).find(Boolean);
  };
  const { active, bindings = {} } = selection ?? {};
  // A named test must send its ids back as it binds them, although an unnamed one may have got new values for them.
  const isOwnId = (key: string): boolean =>
    active?.trace.kind === 'test' && !!active.trace.variableSet.get(key)?.issued;
  // A recorded value that the client has sent is its own too, whatever another test has bound it to.
  const isSent = (key: string): boolean => request.target.includes(key) || !!request.body.text?.value.includes(key);
  return {
    ...substitution,
    replace: (key) =>
      findReading(key) ??
      (Object.hasOwn(bindings, key) || isOwnId(key) || isSent(key) ? bindings[key] : substitution.replace(key)),
  };
}

/** Maps each live value that a cursor has bound to its recorded value. */
export function getRecordedSubstitution(progress: Progress): Substitution {
  return {
    finders: progress.liveFinders,
    replace: (key) => progress.get('owner', key)?.recorded,
    hasScopedValues: progress.get('flag', 'hasScopedValues') === true,
  };
}

/** Whether any variable has a live value other than its recorded one. */
export function hasChangedValues(progress: Progress): boolean {
  return progress.recordedFinders.some(({ size }) => size > 0) || progress.get('flag', 'hasScopedValues') === true;
}
