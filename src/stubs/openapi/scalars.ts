import { sample } from 'openapi-sampler';
import RandExp from 'randexp';
import { getOwn, toText, type JsonObject } from '../../exchange/json-values.js';
import { generateText } from '../services/sample-values.js';
import type { Random } from '../invocation/random.js';
import { generateFakeValue } from '../templates/fake.js';
import { getBounds } from './schema-reader.js';

/** Generators for the formats whose values should vary. openapi-sampler supplies a constant for any other format. */
const FORMAT_GENERATORS: Partial<Record<string, (random: Random) => unknown>> = {
  uuid: (random) => generateFakeValue(random, 'string.uuid'),
  email: (random) => generateFakeValue(random, 'internet.exampleEmail'),
  'date-time': (random) => generateFakeValue(random, 'date.past'),
  date: (random) => toText(generateFakeValue(random, 'date.past')).slice(0, 10),
  uri: (random) => `https://example.com/${toText(generateFakeValue(random, 'lorem.slug'))}`,
  url: (random) => `https://example.com/${toText(generateFakeValue(random, 'lorem.slug'))}`,
  byte: (random) => Buffer.from(toText(generateFakeValue(random, 'lorem.word'))).toString('base64'),
  duration: (random) => `PT${random.nextInteger(1, 59)}M`,
  int64: (random) => String(random.nextInteger(1, 1000)),
};

/** Fallbacks for when the generated value exceeds `maxLength`. */
const SHORTEST_FORMAT_VALUES: Record<string, string> = {
  email: 'a@b.test',
  uri: 'http://a.test',
  url: 'http://a.test',
  'date-time': '2020-01-01T00:00:00Z',
  byte: 'YQ==',
};

/** Caps `minLength`, so that a huge value can't exhaust memory. */
const MAX_STRING_LENGTH = 1_000_000;

/** Returns the tightest limits that `parts` set with `minKeyword` and `maxKeyword`. */
export function getLimits(
  parts: readonly JsonObject[],
  minKeyword: string,
  maxKeyword: string,
): { min: number; max: number } {
  return {
    min: Math.max(0, ...parts.map((part) => Number(part[minKeyword] ?? 0))),
    max: Math.min(...parts.map((part) => Number(part[maxKeyword] ?? Infinity))),
  };
}

/** @param name the property name, from which the kind of text is inferred if there is no pattern or format */
export function generateString(parts: readonly JsonObject[], name: string, random: Random): unknown {
  const { min, max: maxLength } = getLimits(parts, 'minLength', 'maxLength');
  const minLength = Math.min(min, MAX_STRING_LENGTH);
  const pattern = random.pick(parts.flatMap((part) => toText(part.pattern) || []));
  const format = toText(parts.find((part) => part.format)?.format);
  const patternValue = pattern && (!format || random.next() < 0.5) && generateFromPattern(pattern, minLength, random);
  if (patternValue) return patternValue;
  const generator = Object.hasOwn(FORMAT_GENERATORS, format) ? FORMAT_GENERATORS[format] : undefined;
  const formatValue = generator && toText(generator(random));
  if (formatValue)
    return formatValue.length > maxLength ? (getOwn(SHORTEST_FORMAT_VALUES, format) ?? formatValue) : formatValue;
  const text = format ? sample({ type: 'string', format }, { quiet: true }) : generateText(name, random);
  return toText(text).padEnd(minLength, 'x').slice(0, maxLength);
}

function generateFromPattern(pattern: string, minLength: number, random: Random): string | undefined {
  // RandExp doesn't support Unicode property escapes, so they are replaced with ASCII ranges.
  const classes: Partial<Record<string, string>> = { Lu: 'A-Z', N: '0-9', Nd: '0-9' };
  const expandProperties = (token: string): string =>
    token.replace(/\\p\{(\w+)\}/g, (_, name: string) => classes[name] ?? 'a-z');
  const source = pattern.replace(/\[(?:\\.|[^\]])*\]|\\p\{\w+\}|\\./g, (token) =>
    token.startsWith('\\p') ? `[${expandProperties(token)}]` : expandProperties(token),
  );
  try {
    const max = random.nextInteger(1, Math.max(2 * minLength, 8));
    return Object.assign(new RandExp(source), { max, randInt: random.nextInteger.bind(random) }).gen();
  } catch {
    return undefined;
  }
}

export function generateNumber(parts: readonly JsonObject[], isInteger: boolean, random: Random): number {
  const bounds = parts.map(getBounds);
  const lowerBound = Math.max(
    ...bounds.flatMap((bound) => [bound.minimum ?? -Infinity, bound.exclusiveMinimum ?? -Infinity]),
  );
  const upperBound = Math.min(
    ...bounds.flatMap((bound) => [bound.maximum ?? Infinity, bound.exclusiveMaximum ?? Infinity]),
  );
  const multiple = Number(parts.find((part) => part.multipleOf)?.multipleOf ?? 0);
  const step = multiple || (isInteger ? 1 : Math.min(0.01, (upperBound - lowerBound) / 4 || 0.01));
  // Prefer small positive numbers, which look realistic, if the bounds allow them.
  const span = Math.max(1000, 10 * step);
  const rangeStart = upperBound > 1 ? Math.max(lowerBound, 1) : Math.max(lowerBound, upperBound - span);
  const stepCount = random.nextInteger(
    Math.ceil(rangeStart / step),
    Math.floor(Math.min(upperBound, rangeStart + span) / step),
  );
  return lowerBound === upperBound ? lowerBound : Number((stepCount * step).toPrecision(15));
}
