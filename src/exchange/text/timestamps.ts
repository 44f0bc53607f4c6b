import { memoize } from '../caching/memoize.js';
import { createAlphabet, findNextRun } from './character-runs.js';

/** A time or date that occurs in a text. */
export interface Timestamp {
  readonly start: number;
  readonly end: number;
  /** Milliseconds since the Unix epoch. A timestamp without a zone is interpreted as UTC. */
  readonly value: number;
  /** Identifies the format. It is equal for two timestamps that the same code formatted. */
  readonly format: string;
  readonly kind: 'instant' | 'zoneless' | 'date';
  /** Formats the time that is a whole number of `seconds` later, in the same format. */
  readonly formatShifted: (seconds: number) => string;
}

export interface ClockReading {
  /** Milliseconds since the Unix epoch. */
  readonly time: number;
  /** The clock's UTC offset in minutes, positive east of Greenwich. */
  readonly zone: number;
}

/** A timestamp within this distance of a clock reading is assumed to have come from that clock. */
export const CLOCK_TOLERANCE_MS = 10 * 60_000;
const DAY_MS = 86_400_000;

export const readSystemClock = (): ClockReading => ({ time: Date.now(), zone: -new Date().getTimezoneOffset() });

type ParsedTimestamp = Omit<Timestamp, 'start' | 'end'>;

const ISO_8601 =
  /(?<!\d)\d{4}-\d\d-\d\d(?:[T _-]\d\d[:.-]\d\d(?:[:.-]\d\d(?:[.,]\d+|-\d{3}(?=Z))?)?(?:Z|[+-]\d\d:\d\d|\+\d{4})?)?(?!\d)/;
const HTTP_DATE = /[MTWFS][a-z]{2}, \d\d[ -][A-Z][a-z]{2}[ -]\d{4} \d\d:\d\d:\d\d GMT/;
/** Matches the formats that contain punctuation, and that must be treated as one token and not as several. */
export const PUNCTUATED_TIMESTAMP = new RegExp(`${ISO_8601.source}|${HTTP_DATE.source}`);

const TIMESTAMP_FORMATS: readonly { readonly pattern: RegExp; readonly parse: (text: string) => ParsedTimestamp }[] = [
  { pattern: ISO_8601, parse: parseIso8601 },
  { pattern: HTTP_DATE, parse: parseHttpDate },
  {
    pattern: /(?<!\d)20\d\d[01]\d[0-3]\d(?:[T_-]?[0-2]\d[0-5]\d(?:[0-5]\d\d*(?:\.\d+)?)?Z?)?(?!\d)/,
    parse: parseIso8601,
  },
  { pattern: /(?<!\d)[1-4]\d{9}\d*(?:\.\d+)?/, parse: parseEpoch },
];
/** Capture group `i + 1` corresponds to `TIMESTAMP_FORMATS[i]`. */
const ANY_TIMESTAMP = new RegExp(TIMESTAMP_FORMATS.map(({ pattern }) => `(${pattern.source})`).join('|'), 'g');
const DATE_ALPHABET = createAlphabet(/[\d-]/);
const mayContainTimestamp = (text: string): boolean =>
  findNextRun(text, DATE_ALPHABET, 8) >= 0 || text.includes(' GMT');

export function findTimestamps(text: string): Timestamp[] {
  const timestamps: Timestamp[] = [];
  if (!mayContainTimestamp(text)) return timestamps;
  for (const match of text.matchAll(ANY_TIMESTAMP)) {
    const { 0: matchedText, index: start } = match;
    const timestamp = TIMESTAMP_FORMATS.find((_, i) => match[i + 1] !== undefined)?.parse(matchedText);
    if (timestamp && !Number.isNaN(timestamp.value))
      timestamps.push({ ...timestamp, start, end: start + matchedText.length });
  }
  return timestamps;
}

/** Parses `text` if all of it is one timestamp. */
export const parseTimestamp = (text: string): Timestamp | undefined =>
  text.length > 60 || !mayContainTimestamp(text) ? undefined : (parseTimestampCached(text) ?? undefined);

/** Cached because a live value is parsed again for each recorded value that it is compared with. */
const parseTimestampCached = memoize((text) => {
  const [timestamp] = findTimestamps(text);
  return timestamp?.start === 0 && timestamp.end === text.length ? timestamp : null;
});

/** Whether a timestamp is within `CLOCK_TOLERANCE_MS` of a clock reading. A date without a time spans its whole day. */
export function isNearClockReading({ value, kind }: Timestamp, { time, zone }: ClockReading): boolean {
  const durationMs = kind === 'date' ? DAY_MS : 0;
  const isWithinTolerance = (start: number): boolean =>
    time >= start - CLOCK_TOLERANCE_MS && time <= start + durationMs + CLOCK_TOLERANCE_MS;
  return isWithinTolerance(value) || (kind !== 'instant' && isWithinTolerance(value - zone * 60_000));
}

/** Parses a Unix time in any unit from seconds to nanoseconds, possibly followed by further digits. */
function parseEpoch(text: string): ParsedTimestamp {
  const seconds = Number(text.slice(0, 10));
  return {
    value: seconds * 1000,
    kind: 'instant',
    format: `epoch ${classifyEpochLength(text.search(/\.|$/))}`,
    formatShifted: (shiftSeconds) => `${seconds + shiftSeconds}${text.slice(10)}`,
  };
}

/** Groups digit counts into four formats: seconds (10), 11 or 12 digits, milliseconds (13), and 14 or more digits. */
function classifyEpochLength(digitCount: number): number {
  return digitCount === 12 ? 11 : Math.min(digitCount, 14);
}

function parseHttpDate(text: string): ParsedTimestamp {
  const value = Date.parse(text);
  return {
    value,
    kind: 'instant',
    format: 'HTTP',
    formatShifted: (shiftSeconds) => new Date(value + shiftSeconds * 1000).toUTCString(),
  };
}

/** Parses the basic and extended formats of ISO 8601. The first 8, 12 or 14 digits are the date and the time of day. */
function parseIso8601(text: string): ParsedTimestamp {
  const [, dateTime = '', suffix = ''] =
    /^(\d{4}(?:-?\d\d){2}(?:\D?\d\d[:.-]?\d\d(?:[:.-]?\d\d(?!:))?)?)(.*)$/.exec(text) ?? [];
  const digits = dateTime.replace(/\D/g, '');
  const wallClockMs = Date.parse(digits.padEnd(14, '0').replace(/(.{4})(..)(..)(..)(..)(..)/, '$1-$2-$3T$4:$5:$6Z'));
  const [zone, sign, hours, minutes] = /Z$|([+-])(\d\d):?(\d\d)$/.exec(suffix) ?? [];
  const offsetMs = sign ? Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * 60_000 : 0;
  const timeKind = zone ? 'instant' : 'zoneless';
  return {
    value: wallClockMs - offsetMs,
    kind: digits.length === 8 ? 'date' : timeKind,
    format: dateTime.replace(/\d/g, '0') + (zone ? 'Z' : ''),
    formatShifted(shiftSeconds) {
      const shiftedDigits = new Date(wallClockMs + shiftSeconds * 1000).toISOString().replace(/\D/g, '');
      let index = 0;
      return dateTime.replace(/\d/g, () => shiftedDigits.charAt(index++)) + suffix;
    },
  };
}
