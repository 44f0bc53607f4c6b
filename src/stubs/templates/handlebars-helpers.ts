import { memoize } from '../../exchange/caching/memoize.js';
import type { Namespaces } from '../../exchange/selectors/namespaces.js';
import {
  isArray,
  isJsonObject,
  NumberLiteral,
  toNumber,
  getOwn,
  unwrapNumberLiterals,
  toText,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import { compileFinder } from '../conditions/request-matcher.js';
import { generateFakeValue, getFakerMethod } from './fake.js';
import { JsonText } from './escapers.js';
import { trackRepeats, type HelperContext } from './scope.js';
import { formatCurrentTime } from './time.js';

export interface Helper {
  /** The minimum and maximum number of arguments. */
  readonly arity: { readonly min: number; readonly max: number };
  /** The names of the allowed `name=value` options, or `true` to allow any. */
  readonly options?: readonly string[] | true;
  /** Validates literal arguments and options when the stub is loaded. Non-literal ones are passed as `undefined`. */
  readonly validate?: (args: readonly unknown[], options: JsonObject) => unknown;
  run(args: readonly unknown[], options: JsonObject, context: HelperContext): unknown;
}

const UNBOUNDED = Infinity;
const LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';
const DIGITS = '0123456789';
const ALPHABETS: Record<string, string> = {
  hex: `${DIGITS}abcdef`,
  digits: DIGITS,
  letters: LETTERS,
  alphanumeric: LETTERS + DIGITS,
  ascii: String.fromCharCode(...Array.from({ length: 94 }, (_, i) => 33 + i)),
};

const isEmptyValue = (value: unknown): boolean => value === undefined || value === null || value === '';
const isTruthy = (value: unknown): boolean =>
  isArray(value) ? value.length > 0 : !!(value instanceof NumberLiteral ? Number(value) : value);
const requireNumber = (value: unknown): number =>
  isEmptyValue(value)
    ? 0
    : Number(toNumber(value) ?? throwUsageError(`${stringifyJson(value).slice(0, 80)} is not a number.`));

function toList(value: unknown): readonly unknown[] {
  if (isArray(value)) return value;
  return isEmptyValue(value) ? [] : [value];
}

const roundNumber = (value: number, decimals: unknown): number =>
  Number(value.toFixed(Math.min(requireNumber(decimals), 20)));
const getAlphabet = (name: string): string =>
  getOwn(ALPHABETS, name) ??
  throwUsageError(`"${name}" is not an alphabet for random text. ${formatSuggestion(name, Object.keys(ALPHABETS))}`);

const createPureHelper = (min: number, max: number, run: (...args: unknown[]) => unknown): Helper => ({
  arity: { min, max },
  run: (args) => run(...args),
});
const createStringHelper = (transform: (text: string) => unknown): Helper =>
  createPureHelper(1, 1, (value) => transform(toText(value)));
const createArithmeticHelper = (operation: (a: number, b: number) => number): Helper =>
  createPureHelper(2, UNBOUNDED, (...args) => {
    const result = args.map(requireNumber).reduce((a, b) => operation(a, b));
    if (!Number.isFinite(result)) throwUsageError('A number was divided by zero, or grew too large.');
    // Round off binary floating-point error, so that 0.1 + 0.2 is 0.3.
    return Number.isInteger(result) ? result : Number(result.toPrecision(15));
  });

const compareValues = <T>(a: T, b: T): number => Number(a > b) - Number(a < b);

/** Compares numerically if both arguments are numbers or numeric strings, as in a query, and otherwise as strings. */
const createComparisonHelper = (test: (order: number) => boolean): Helper =>
  createPureHelper(2, 2, (a, b) => {
    const numberA = toNumber(a);
    const numberB = toNumber(b);
    const isNumeric = numberA !== undefined && numberB !== undefined;
    return test(isNumeric ? compareValues(numberA, numberB) : compareValues(toText(a), toText(b)));
  });

const finderCaches = new WeakMap<Namespaces, (selector: string) => ReturnType<typeof compileFinder>>();
function getFinder(selector: string, namespaces: Namespaces): ReturnType<typeof compileFinder> {
  const compile = finderCaches.get(namespaces) ?? memoize((text) => compileFinder(text, { namespaces }));
  finderCaches.set(namespaces, compile);
  return compile(selector);
}

/** Rejects a computed argument, so that request data can't choose which selector, method or variable is used. */
const requireStringLiteral = (value: unknown): string =>
  typeof value === 'string' ? value : throwUsageError('write its first argument in quotes');

export const HELPERS: Record<string, Helper> = {
  select: {
    arity: { min: 1, max: 1 },
    options: ['all'],
    validate: ([selector]) => compileFinder(requireStringLiteral(selector), { namespaces: {} }),
    run([selector], { all }, { subject, captures, namespaces }) {
      const values = getFinder(String(selector), namespaces)(subject, captures).map(({ value }) => value);
      return all ? values : values[0];
    },
  },
  fake: {
    arity: { min: 1, max: UNBOUNDED },
    options: true,
    validate: ([name]) => getFakerMethod(requireStringLiteral(name)),
    run([name, ...args], options, { random }) {
      const fakerArgs = Object.keys(options).length > 0 ? [...args, options] : args;
      return generateFakeValue(random, String(name), ...fakerArgs.map(unwrapNumberLiterals));
    },
  },
  uuid: {
    arity: { min: 0, max: 0 },
    run(_, __, { random }) {
      const hex = [0, 1, 2, 3]
        .map(() =>
          random
            .nextInteger(0, 2 ** 32 - 1)
            .toString(16)
            .padStart(8, '0'),
        )
        .join('');
      return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-4${hex.slice(13, 16)}-${random.nextString('89ab', 1)}${hex.slice(17, 20)}-${hex.slice(20)}`;
    },
  },
  now: {
    arity: { min: 0, max: 2 },
    options: ['format', 'shift'],
    validate: ([first, second], { format = first, shift = second }) => formatCurrentTime(toText(format), toText(shift)),
    run: ([first, second], { format = first, shift = second }) => formatCurrentTime(toText(format), toText(shift)),
  },
  random: {
    arity: { min: 0, max: 2 },
    options: ['decimals'],
    validate: ([kind]) => typeof kind === 'string' && toNumber(kind) === undefined && getAlphabet(kind),
    run(args, { decimals }, context) {
      const { random } = context;
      const [first, second] = args;
      if (typeof first === 'string' && toNumber(first) === undefined)
        return random.nextString(getAlphabet(first), trackRepeats(context, requireNumber(second ?? 16)));
      const hasRange = args.length === 2;
      const min = hasRange ? requireNumber(first) : 0;
      const max = requireNumber(hasRange ? second : (first ?? 1));
      const isInteger = args.length > 0 && decimals === undefined && Number.isInteger(min) && Number.isInteger(max);
      return isInteger ? random.nextInteger(min, max) : roundNumber(min + random.next() * (max - min), decimals ?? 6);
    },
  },
  pick: {
    arity: { min: 1, max: UNBOUNDED },
    run: (args, _, { random }) => random.pick(args.length === 1 ? toList(args[0]) : args),
  },
  counter: {
    arity: { min: 0, max: 2 },
    options: ['start', 'peek'],
    run: ([name, second], { start = second, peek }, context) =>
      context.readCounter({
        name: toText(name),
        peek: !!peek,
        start: start === undefined ? start : requireNumber(start),
      }),
  },
  env: {
    arity: { min: 1, max: 2 },
    validate: ([name]) => requireStringLiteral(name),
    run: ([name, fallback], _, { environment = {} }) => getOwn(environment, String(name)) || fallback,
  },
  default: createPureHelper(2, UNBOUNDED, (...args) => args.find((value) => !isEmptyValue(value)) ?? args.at(-1)),

  add: createArithmeticHelper((a, b) => a + b),
  subtract: createArithmeticHelper((a, b) => a - b),
  multiply: createArithmeticHelper((a, b) => a * b),
  divide: createArithmeticHelper((a, b) => a / b),
  mod: createArithmeticHelper((a, b) => a % b),
  min: createArithmeticHelper(Math.min),
  max: createArithmeticHelper(Math.max),
  round: createPureHelper(1, 2, (value, decimals) => roundNumber(requireNumber(value), decimals)),
  sum: createPureHelper(1, 2, (list, key) =>
    toList(list).reduce<number>((sum, item) => sum + requireNumber(isJsonObject(item) ? item[toText(key)] : item), 0),
  ),

  eq: createComparisonHelper((order) => order === 0),
  ne: createComparisonHelper((order) => order !== 0),
  lt: createComparisonHelper((order) => order < 0),
  lte: createComparisonHelper((order) => order <= 0),
  gt: createComparisonHelper((order) => order > 0),
  gte: createComparisonHelper((order) => order >= 0),
  and: createPureHelper(2, UNBOUNDED, (...args) => args.every(isTruthy)),
  or: createPureHelper(2, UNBOUNDED, (...args) => args.some(isTruthy)),
  not: createPureHelper(1, 1, (value) => !isTruthy(value)),
  contains: createPureHelper(2, 2, (container, part) =>
    isArray(container)
      ? container.some((item) => toText(unwrapNumberLiterals(item)) === toText(unwrapNumberLiterals(part)))
      : toText(container).includes(toText(part)),
  ),

  upper: createStringHelper((text) => text.toUpperCase()),
  lower: createStringHelper((text) => text.toLowerCase()),
  trim: createStringHelper((text) => text.trim()),
  base64: createStringHelper((text) => Buffer.from(text).toString('base64')),
  string: createStringHelper((text) => text),
  replace: createPureHelper(3, 3, (text, search, replacement) =>
    toText(text).replaceAll(toText(search), () => toText(replacement)),
  ),
  concat: createPureHelper(1, UNBOUNDED, (...args) =>
    args.some(isArray) ? args.flatMap(toList) : args.map(toText).join(''),
  ),
  slice: createPureHelper(2, 3, (value, start, end) =>
    (isArray(value) ? value : toText(value)).slice(requireNumber(start), end === undefined ? end : requireNumber(end)),
  ),
  split: createPureHelper(2, 2, (text, separator) => toText(text).split(toText(separator))),
  join: createPureHelper(1, 2, (list, separator = ',') => toList(list).map(toText).join(toText(separator))),
  length: createPureHelper(1, 1, (value) => {
    if (isArray(value)) return value.length;
    return isJsonObject(value) ? Object.keys(value).length : toText(value).length;
  }),
  list: createPureHelper(0, UNBOUNDED, (...args) => args),
  number: createPureHelper(1, 1, (value) => toNumber(value) ?? null),
  json: createPureHelper(1, 1, (value) => new JsonText(stringifyJson(value))),
  lookup: createPureHelper(2, 2, (container, key) => {
    if (isArray(container)) return container[requireNumber(key)];
    return isJsonObject(container) ? getOwn(container, toText(key)) : undefined;
  }),
};
