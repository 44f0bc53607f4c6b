import type * as Levenshtein from 'fastest-levenshtein';
import parseMilliseconds from 'parse-duration';
import { lazyRequire } from '../exchange/caching/lazy.js';
import { throwUsageError } from './validation-error.js';

// Each parser takes the text of a flag, an environment variable or a configuration key. For invalid text it throws a
// `UsageError` that describes the expected format.

const MAX_CHOICES = 50;
const loadLevenshtein = lazyRequire<typeof Levenshtein>('fastest-levenshtein');

/** Returns the choice with the smallest edit distance from `word`. */
export function findClosest(word: string, choices: readonly string[]): string | undefined {
  return choices.length > 0 ? loadLevenshtein().closest(word, choices) : undefined;
}

/** Returns the choice of which `word` is probably a typo, ignoring case. */
export function findTypoCorrection(word: string, choices: readonly string[]): string | undefined {
  const getDistance = (choice: string): number => loadLevenshtein().distance(word.toLowerCase(), choice.toLowerCase());
  const [nearest] = choices.toSorted((a, b) => getDistance(a) - getDistance(b));
  return nearest && getDistance(nearest) <= Math.max(2, word.length / 3) ? nearest : undefined;
}

/** Returns the last sentence of an error about `word`: a typo correction, or else the list of `choices`. */
export function formatSuggestion(word: string, choices: readonly string[]): string {
  const correction = findTypoCorrection(word, choices);
  if (correction) return `Did you mean "${correction}"?`;
  if (choices.length === 0) return 'There are none.';
  return `Choose from ${choices.slice(0, MAX_CHOICES).join(', ')}${choices.length > MAX_CHOICES ? ' and more' : ''}.`;
}

export function parseBaseUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // Error messages must not include credentials from the user info or the query.
  const displayUrl = text.replace(/[^/]*@/, '').replace(/\?.*/, '?…');
  if (!url || !/^https?:$/.test(url.protocol)) {
    const example = /^[\w.-]+(:\d+)?(\/|$)/.test(displayUrl)
      ? `http://${displayUrl} or https://${displayUrl}`
      : 'https://api.example.com';
    throwUsageError(`"${displayUrl}" is not an HTTP or HTTPS URL. Write it like ${example}`);
  }
  if (url.search || url.hash)
    throwUsageError(`"${displayUrl}" is not a base URL. Leave out the query and the fragment`);
  return url;
}

export function parsePort(text: string): number {
  return /^\d+$/.test(text) && Number(text) < 65536
    ? Number(text)
    : throwUsageError(`"${text}" is not a port. Give a number up to 65535, or 0 for a free one`);
}

export function parseBoolean(text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text)) return true;
  return /^(0|false|no|off)$/i.test(text) ? false : throwUsageError(`"${text}" is neither true nor false`);
}

export function parseTiming(text: string): 'none' | 'recorded' {
  return text === 'none' || text === 'recorded'
    ? text
    : throwUsageError(`"${text}" is not a timing. ${formatSuggestion(text, ['recorded', 'none'])}`);
}

const CLOCKS = ['expiries', 'now', 'recorded'] as const;

export function parseClock(text: string): (typeof CLOCKS)[number] {
  return (
    CLOCKS.find((clock) => clock === text) ??
    throwUsageError(`"${text}" is not a clock. ${formatSuggestion(text, CLOCKS)}`)
  );
}

export const parseList = (text: string): string[] => text.split(',').map((item) => parseNonEmptyText(item.trim()));

/** Parses a host in `NO_PROXY` syntax: an optional `.` or `*.` prefix, a name or IP address, and an optional port. */
export function parseHost(text: string): string {
  const [, wildcard = '', host = '', port = ''] = /^(\*?\.)?([^\s/@?#:*]+|\[[\da-f:.]+\])(:\d+)?$/i.exec(text) ?? [];
  if (URL.canParse(`http://${host}${port}`) && host) return wildcard + new URL(`http://${host}`).hostname + port;
  return throwUsageError(
    `"${text}" is not a host. Write a name or an address, such as db.internal, localhost:9200 or [::1]`,
  );
}

export function parseHostname(text: string): string {
  const host = parseHost(text);
  return /^[*.]|:\d+$/.test(host)
    ? throwUsageError(`"${text}" is not one host's name. Write it with no port and no wildcard, such as localhost`)
    : host;
}

export const parseHosts = (text: string): string[] => parseList(text).map(parseHost);
export const parseHostnames = (text: string): string[] => parseList(text).map(parseHostname);

export function parseNonEmptyText(text: string): string {
  return text || throwUsageError("it can't be empty");
}

export const TIME_UNITS_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const MAX_DURATION_HOURS = 480;
const MAX_DURATION_MS = MAX_DURATION_HOURS * TIME_UNITS_MS.h;
/**
 * parse-duration skips what it does not recognize, and would parse `1m30x` as one minute, so the syntax is checked
 * first.
 */
const DURATION_SYNTAX = /^(?:\d+(?:\.\d+)? ?(?:ms|s|m|h)(?: (?=\d))?)+$/i;

/** Parses a duration such as `500ms` or `1m30s` into milliseconds, from 1 ms to 20 days. */
export function parseDuration(text: string): number {
  const durationMs = DURATION_SYNTAX.test(text) ? Math.round(parseMilliseconds(text) ?? 0) : 0;
  if (durationMs > MAX_DURATION_MS)
    return throwUsageError(`"${text}" exceeds the maximum duration of ${MAX_DURATION_HOURS}h`);
  if (durationMs > 0) return durationMs;
  return throwUsageError(`"${text}" is not a duration such as 500ms, 30s or 1m30s`);
}

/**
 * Creates a parser for a number with a unit, whose result is an integer from 1 to `max`.
 *
 * @param units the multiplier for each lower-case unit
 * @param description completes the error message `"…" is not`
 */
function createQuantityParser(
  units: Record<string, number>,
  max: number,
  description: string,
): (text: string) => number {
  return (text) => {
    const [, number, unit = ''] = /^(\d+(?:\.\d+)?) ?([a-z]*)$/i.exec(text) ?? [];
    const value = Math.round(Number(number) * (units[unit.toLowerCase()] ?? NaN));
    return value > 0 && value <= max ? value : throwUsageError(`"${text}" is not ${description}`);
  };
}

export const parseSize = createQuantityParser(
  { '': 1, b: 1, kb: 2 ** 10, mb: 2 ** 20, gb: 2 ** 30 },
  Number.MAX_SAFE_INTEGER,
  'a size such as 64KB, 16MB or 1GB',
);
export const createCountParser = (max: number): ((text: string) => number) =>
  createQuantityParser({ '': 1 }, max, `a number from 1 to ${max}`);

export function parseRedisUrl(text: string): URL {
  return URL.canParse(text) && /^rediss?:\/\/./.test(text)
    ? new URL(text)
    : throwUsageError('this is not a Redis URL. Write it like redis://127.0.0.1:6379');
}
