/** The fields of a `Timestamp` or a `Duration`. */
export interface SecondsAndNanos {
  readonly seconds: number;
  readonly nanos: number;
}

const parseNanos = (digits = ''): number => Number(digits.padEnd(9, '0').slice(0, 9));

/** Formats `nanos` with 0, 3, 6 or 9 fractional digits, as the protobuf JSON mapping requires. */
function formatFraction(nanos: number): string {
  if (nanos === 0) return '';
  const digits = String(Math.abs(nanos)).padStart(9, '0');
  return `.${digits.replace(/(000)+$/, '')}`;
}

/** Parses an RFC 3339 timestamp with nanosecond precision. */
export function parseTimestamp(text: string): SecondsAndNanos | undefined {
  const [, dateTime, digits, zone = ''] =
    /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)$/i.exec(text) ?? [];
  const time = dateTime ? Date.parse(dateTime + zone) : NaN;
  return Number.isNaN(time) ? undefined : { seconds: time / 1000, nanos: parseNanos(digits) };
}

export function formatTimestamp({ seconds, nanos }: SecondsAndNanos): string | undefined {
  const date = new Date(seconds * 1000);
  return Number.isNaN(date.getTime()) ? undefined : `${date.toISOString().slice(0, -5)}${formatFraction(nanos)}Z`;
}

/** Parses a duration in seconds, such as `-1.5s`. */
export function parseDuration(text: string): SecondsAndNanos | undefined {
  const [, sign, seconds, digits] = /^(-?)(\d+)(?:\.(\d+))?s$/.exec(text) ?? [];
  const applySign = (value: number): number => (sign ? 0 - value : value);
  return seconds ? { seconds: applySign(Number(seconds)), nanos: applySign(parseNanos(digits)) } : undefined;
}

export const formatDuration = ({ seconds, nanos }: SecondsAndNanos): string =>
  `${seconds < 0 || nanos < 0 ? '-' : ''}${Math.abs(seconds)}${formatFraction(nanos)}s`;
