import type { Field } from './field.js';
import { ParseFailure } from './syntax/failure.js';
import { parseJson } from './syntax/json.js';

// JSON as plain JavaScript values. An integer outside the safe range is a `bigint`, so that ids keep all their digits.

export type JsonObject = Readonly<Record<string, unknown>>;

export const MAX_JSON_DEPTH = 200;

/** Counts calls of `NumberLiteral.toJSON`, so that `stringifyJson` can detect that a literal's format was lost. */
let serializedLiteralCount = 0;

/** A number whose source text differs from JavaScript's formatting, such as `1.0` or `9.90`. */
export class NumberLiteral {
  readonly #text: string;
  readonly #value: number;

  constructor(text: string, value: number) {
    this.#text = text;
    this.#value = value;
  }

  /** Returns the plain `value` if it formats as `text`. */
  static from(text: string, value: number): NumberLiteral | number {
    return String(value) === text ? value : new NumberLiteral(text, value);
  }

  /** The source text if it is valid JSON. YAML allows formats that JSON does not, such as `007`. */
  get json(): string {
    return /^-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?$/i.test(this.#text) ? this.#text : JSON.stringify(this.#value);
  }

  valueOf(): number {
    return this.#value;
  }

  toString(): string {
    return this.#text;
  }

  toJSON(): number {
    serializedLiteralCount++;
    return this.#value;
  }
}

export const isJsonObject = (value: unknown): value is JsonObject =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof NumberLiteral);

export const isArray = (value: unknown): value is readonly unknown[] => Array.isArray(value);

/** Normalizes a value that may be absent, a single item or an array. */
export function toArray<T>(value: T | readonly T[] | undefined): readonly T[] {
  if (value === undefined) return [];
  return isArray(value) ? value : [value];
}

/** Returns an own property of `object`. An untrusted `name` may be that of an inherited one, such as `constructor`. */
export const getOwn = <T>(object: Readonly<Record<string, T>>, name: string): T | undefined =>
  Object.hasOwn(object, name) ? object[name] : undefined;

export function mapValues<T, U>(
  object: Readonly<Record<string, T>>,
  transform: (value: T, name: string) => U,
): Record<string, U> {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, transform(value, name)]));
}

const containsNumberLiteral = (value: unknown): boolean =>
  value instanceof NumberLiteral ||
  (typeof value === 'object' && value !== null && Object.values(value).some(containsNumberLiteral));

/** Replaces each `NumberLiteral` in `value` with a plain number, recursively. */
export function unwrapNumberLiterals(value: unknown): unknown {
  if (!containsNumberLiteral(value)) return value;
  if (isArray(value)) return value.map(unwrapNumberLiterals);
  return isJsonObject(value) ? mapValues(value, unwrapNumberLiterals) : Number(value);
}

/** Converts a number, a `NumberLiteral` or a numeric string. Returns `undefined` for any other value. */
export function toNumber(value: unknown): number | bigint | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value;
  if (value instanceof NumberLiteral) return Number(value);
  if (typeof value !== 'string' || !/^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?\s*$/i.test(value)) return undefined;
  const number = Number(value);
  return Number.isSafeInteger(number) || !/^-?\d{16,100}$/.test(value) ? number : BigInt(value);
}

/**
 * Converts `field` to a value. An XML element yields its text, a part its content, and a repeated name its last value.
 */
export function getFieldValue(field: Field): unknown {
  const { kind, value, children } = field;
  if (kind === 'array') return children.map(getFieldValue);
  if (kind === 'object') return toJsonObject(children);
  if (kind === 'string') return value;
  if (kind === 'number') return value.length < 16 ? Number(value) : toNumber(value);
  if (kind === 'literal') return value === 'null' ? null : value === 'true';
  if (kind === 'part') return children[0] && getFieldValue(children[0]);
  return value + children.map((child) => (child.kind === 'attribute' ? '' : toText(getFieldValue(child)))).join('');
}

function toJsonObject(fields: readonly Field[]): JsonObject {
  // Assignment is several times as fast as `Object.fromEntries`, but assigning `__proto__` would set the prototype.
  if (fields.some(({ name }) => name === '__proto__'))
    return Object.fromEntries(fields.map((field) => [field.name, getFieldValue(field)]));
  const members: Record<string, unknown> = {};
  for (const field of fields) members[field.name] = getFieldValue(field);
  return members;
}

/** Returns `undefined` if `text` is not JSON. */
export function parseJsonValue(text: string): unknown {
  const root = parseJson(text, MAX_JSON_DEPTH);
  return root instanceof ParseFailure ? undefined : getFieldValue(root);
}

/** Like `getFieldValue` for parsed JSON, but preserves number formats as `NumberLiteral`s. */
export function getFieldValueWithLiterals(field: Field): unknown {
  const { kind, children } = field;
  if (kind === 'array') return children.map(getFieldValueWithLiterals);
  if (kind === 'object')
    return Object.fromEntries(children.map((child) => [child.name, getFieldValueWithLiterals(child)]));
  const value = getFieldValue(field);
  return typeof value === 'number' ? NumberLiteral.from(field.value, value) : value;
}

export function parseJsonWithLiterals(text: string): unknown {
  const root = parseJson(text, MAX_JSON_DEPTH);
  return root instanceof ParseFailure ? undefined : getFieldValueWithLiterals(root);
}

/** Like `JSON.stringify`, but supports `bigint` and preserves the format of each `NumberLiteral`. */
export function stringifyJson(value: unknown, indent?: 2): string {
  if (value instanceof NumberLiteral) return value.json;
  try {
    const previousCount = serializedLiteralCount;
    const text = JSON.stringify(value ?? null, null, indent);
    if (serializedLiteralCount === previousCount) return text;
  } catch {
    // `JSON.stringify` throws on a `bigint`, which the code below handles.
  }
  const joinItems = (items: readonly string[]): string =>
    indent ? `\n  ${items.join(',\n').replaceAll('\n', '\n  ')}\n` : items.join(',');
  if (isArray(value)) return `[${joinItems(value.map((item) => stringifyJson(item, indent)))}]`;
  if (!isJsonObject(value)) return String(value);
  const members = Object.entries(value).filter(([, member]) => member !== undefined);
  const colon = indent ? ': ' : ':';
  return `{${joinItems(members.map(([name, member]) => JSON.stringify(name) + colon + stringifyJson(member, indent)))}}`;
}

/** Converts `value` to text. `null` and `undefined` become the empty string, and an array or object becomes JSON. */
export function toText(value: unknown): string {
  if (typeof value === 'string') return value;
  if (value instanceof NumberLiteral) return String(value);
  return value === undefined || value === null ? '' : stringifyJson(value);
}
