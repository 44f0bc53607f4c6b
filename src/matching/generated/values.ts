import { type ClockReading, parseTimestamp } from '../../exchange/text/timestamps.js';
import { UUID } from '../../exchange/text/words.js';
import { isHashedPlaceholder, isPlaceholder } from '../../redaction/placeholder.js';
import { isRandomLike } from '../../redaction/rules/value-heuristics.js';
import type { KeyedRequest } from '../matcher.js';

/** A live value and the recorded value to which it could be bound. */
export interface ValuePair {
  readonly live: string;
  readonly recorded: string;
  /** The recorded value as its file lists it, without the name context that `live` and `recorded` may include. */
  readonly listed: string;
}

/** Whether the value is bound together with the name that contains it, such as `order-553` for `553`. */
export const hasNameContext = ({ recorded, listed }: Pick<ValuePair, 'recorded' | 'listed'>): boolean =>
  recorded !== listed;

const EXACT_UUID = new RegExp(`^${UUID.source}$`, 'i');
const YEAR_MS = 365 * 86_400_000;
const MAX_CONTEXT_LENGTH = 40;

/** Whether the generator of `recorded` could have produced `live`. It is lenient, since random text varies widely. */
export function hasSameFormat(recorded: string, live: string): boolean {
  // The recorded value was redacted as a guessed secret, so only its hash is available.
  if (isHashedPlaceholder(recorded)) return isRandomLike(live) && !isPlaceholder(live);
  if (EXACT_UUID.test(recorded)) return EXACT_UUID.test(live);
  const timeFormat = parseTimestamp(recorded)?.format;
  if (timeFormat !== undefined && timeFormat === parseTimestamp(live)?.format) return true;
  const lengthDifference = Math.abs(recorded.length - live.length);
  if (lengthDifference > Math.max(4, recorded.length / 3) || live.length < 2) return false;
  if (/^\d{8,}$/.test(recorded)) return /^\d+$/.test(live) || (lengthDifference === 0 && /^[\da-f]+$/i.test(live));
  if (/^[\da-f]{12,}$/.test(recorded)) return /^[\da-f]+$/.test(live);
  if (/^[A-Za-z]+$/.test(live) && /\d/.test(recorded) && lengthDifference > 2) return false;
  return /^[\w.+/=~-]+$/.test(live) || !/^[\w.+/=~-]+$/.test(recorded);
}

/** Whether `value` is a timestamp within a year of `time`, such as an expiry computed from the clock. */
export function isFromClock(value: string, { time }: ClockReading): boolean {
  return Math.abs((parseTimestamp(value)?.value ?? Infinity) - time) < YEAR_MS;
}

/**
 * Returns the text around `value` that is bound together with it. A short value is extended to the name that contains
 * it, such as `order-553`, since replacing a bare `553` would corrupt responses. So is a timestamp, since two names may
 * share one timestamp in one run and have different ones in the next.
 */
export function getNameContext(
  value: string,
  precedingText: string,
  followingText: string,
  isClock: boolean,
): { prefix: string; suffix: string } {
  const before = precedingText.slice(-MAX_CONTEXT_LENGTH);
  const isShort = value.length < (/^\d+$/.test(value) ? 8 : 6);
  if (!isShort) return { prefix: isClock ? (/[A-Za-z][A-Za-z_.-]*$/.exec(before)?.[0] ?? '') : '', suffix: '' };
  return {
    prefix: /[\w.-]*$/.exec(before)?.[0] ?? '',
    suffix: /^[\w.-]*/.exec(followingText.slice(0, MAX_CONTEXT_LENGTH))?.[0] ?? '',
  };
}

/** Pairs `listed` with `live`, each with its name context. */
export function createValuePair(listed: string, live: string, precedingText: string, followingText: string): ValuePair {
  const { prefix, suffix } = getNameContext(listed, precedingText, followingText, false);
  return { recorded: prefix + listed + suffix, live: prefix + live + suffix, listed };
}

/** Returns the values in a request that the rule's `generated` selectors select. */
export function findDeclaredValues({ request, rule, captures, mask }: KeyedRequest): string[] {
  const values: string[] = [];
  for (const selectedField of rule.generated.flatMap((selector) => selector.select(request, captures))) {
    selectedField.walk((field) => {
      const hasValue = field.isScalar && field.kind !== 'literal' && field.value !== '';
      if (hasValue && !mask.has(field)) values.push(field.value);
    });
  }
  return values;
}
