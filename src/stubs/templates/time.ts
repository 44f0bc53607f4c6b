import type Dayjs from 'dayjs';
import type Utc from 'dayjs/plugin/utc.js';
import { lazyRequire } from '../../exchange/caching/lazy.js';
import { getOwn } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { TIME_UNITS_MS } from '../../input/value-parsers.js';

const loadDayjs = lazyRequire<typeof Dayjs>('dayjs');
const loadUtcPlugin = lazyRequire<typeof Utc>('dayjs/plugin/utc.js');

const MS_PER_UNIT = { ...TIME_UNITS_MS, '': 1000, d: 86_400_000, w: 604_800_000 };

const FORMATS: Record<string, (time: Date) => string | number> = {
  iso: (time) => time.toISOString(),
  date: (time) => time.toISOString().slice(0, 10),
  http: (time) => time.toUTCString(),
  unix: (time) => Math.floor(time.getTime() / 1000),
  ms: (time) => time.getTime(),
};

/**
 * Formats the current time in UTC.
 *
 * @param format a key of `FORMATS`, or a Day.js pattern such as `YYYY-MM-DD HH:mm`
 * @param shift an offset such as `+2d` or `-90s`. It may be passed as `format` instead.
 */
export function formatCurrentTime(format: string, shift: string): string | number {
  if (!shift && /^[-+]\d/.test(format)) return formatCurrentTime('', format);
  if (/%[a-z]/i.test(format)) throwUsageError(`"${format}" is not a pattern. Write it like YYYY-MM-DD HH:mm:ss.`);
  const [, amount, unit = ''] = /^([-+]?\d+(?:\.\d+)?) ?([a-z]*)$/.exec(shift || '0') ?? [];
  const time = new Date(Date.now() + Number(amount) * (getOwn<number>(MS_PER_UNIT, unit) ?? NaN));
  if (Number.isNaN(time.getTime())) throwUsageError(`"${shift}" is not a shift such as +2d, -1h or 30s.`);
  const formatter = getOwn(FORMATS, format || 'iso');
  if (formatter) return formatter(time);
  loadDayjs().extend(loadUtcPlugin());
  // Accept Java's `yyyy` and `dd` for Day.js's `YYYY` and `DD`. Text in brackets is literal.
  const pattern = format.replace(/\[.*?\]|y+|(?<!d)dd(?!d)/g, (token) =>
    token.startsWith('[') ? token : token.toUpperCase(),
  );
  return loadDayjs().utc(time).format(pattern);
}
