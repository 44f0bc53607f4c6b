import { isArray } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { parseDuration } from '../../input/value-parsers.js';
import type { Random } from '../invocation/random.js';

/** An inclusive range of durations, in milliseconds. */
export interface DurationRange {
  readonly min: number;
  readonly max: number;
}

type DelaySpec =
  | DurationRange
  | readonly DurationRange[]
  | { readonly from?: DurationRange; readonly step: DurationRange; readonly max?: DurationRange };

/** Returns a delay in milliseconds. `callIndex` is the number of earlier calls. */
export type Delay = (random: Random, callIndex: number) => number;

/** `setTimeout` fires immediately for any longer delay. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

/** Parses a duration such as `250ms`, or a range such as `100ms..2s`. The default unit is milliseconds. */
export function parseDurationRange(text: string): DurationRange {
  const bounds = text.split('..').map((bound) => bound.trim().replace(/^[\d.]+$/, '$&ms'));
  const [min = 0, max = min] = bounds.map((bound) => (/^0 ?m?s$/.test(bound) ? 0 : parseDuration(bound)));
  return bounds.length <= 2 && min <= max
    ? { min, max }
    : throwUsageError(`"${text}" is not a range such as 100ms..300ms`);
}

/** Whether the delay grows by a `step` with each call. */
export const isIncremental = (spec: DelaySpec | undefined): boolean => !!spec && 'step' in spec;

function sampleDuration(random: Random, range: DurationRange | undefined): number {
  if (!range) return 0;
  return range.min === range.max ? range.min : random.nextInteger(range.min, range.max);
}

export function compileDelay(spec: DelaySpec | undefined): Delay | undefined {
  if (!spec) return undefined;
  if (isArray(spec)) return (random) => sampleDuration(random, random.pick(spec));
  if (!('step' in spec)) return (random) => sampleDuration(random, spec);
  return (random, callIndex) =>
    Math.min(
      sampleDuration(random, spec.from) + callIndex * sampleDuration(random, spec.step),
      spec.max?.max ?? MAX_TIMEOUT_MS,
    );
}
