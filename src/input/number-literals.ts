import {
  isArray,
  isJsonObject,
  mapValues,
  NumberLiteral,
  getOwn,
  unwrapNumberLiterals,
  parseJsonWithLiterals,
  toText,
} from '../exchange/json-values.js';

// A number in a stub keeps its source format, such as `9.90`, where it is sent in a response. Where it is a setting or
// is compared, it becomes a plain number.

type Normalizer = (value: unknown) => unknown;

const isExactNumber = (value: unknown): boolean => value instanceof NumberLiteral || typeof value === 'bigint';
const preserveLiterals: Normalizer = (value) => value;
const createMemberNormalizer =
  (normalize: Normalizer): Normalizer =>
  (value) =>
    isJsonObject(value) ? mapValues(value, normalize) : unwrapNumberLiterals(value);

function stringifyLiterals(value: unknown): unknown {
  if (isArray(value)) return value.map(stringifyLiterals);
  return isExactNumber(value) ? toText(value) : value;
}

function normalizeDataset(dataset: unknown): unknown {
  return isArray(dataset) ? dataset : normalizeNumbers(dataset);
}

function normalizeVariable(definition: unknown): unknown {
  if (isExactNumber(definition)) return { value: definition };
  if (!isJsonObject(definition)) return definition;
  return mapValues(definition, (value, key) =>
    key === 'value' || key === 'default' ? value : normalizeNumbers(value),
  );
}

function normalizePatch(patch: unknown): unknown {
  if (!isJsonObject(patch)) return patch;
  return mapValues(patch, (value, key) => (key === 'set' ? normalizePatchValues(value) : unwrapNumberLiterals(value)));
}

function normalizePatchValues(valuesBySelector: unknown): unknown {
  if (!isJsonObject(valuesBySelector)) return valuesBySelector;
  return mapValues(valuesBySelector, (value, selector) =>
    selector.startsWith('header:') ? stringifyLiterals(value) : value,
  );
}

const NORMALIZERS_BY_KEY: Record<string, Normalizer> = {
  json: preserveLiterals,
  let: preserveLiterals,
  rows: preserveLiterals,
  body: stringifyLiterals,
  headers: createMemberNormalizer(stringifyLiterals),
  trailers: createMemberNormalizer(stringifyLiterals),
  patch: normalizePatch,
  dataset: normalizeDataset,
  datasets: createMemberNormalizer(normalizeDataset),
  vars: createMemberNormalizer(normalizeVariable),
  // These contain user-defined keys, which may coincide with the keys above.
  when: unwrapNumberLiterals,
  scenario: unwrapNumberLiterals,
  error: unwrapNumberLiterals,
  auth: unwrapNumberLiterals,
};

/**
 * Unwraps each `NumberLiteral` in `value`, except under the keys where a stub accepts one.
 *
 * @param value a configuration, or any subtree of it down to a stub's response
 */
export function normalizeNumbers(value: unknown): unknown {
  if (isArray(value)) return value.map(normalizeNumbers);
  if (!isJsonObject(value)) return unwrapNumberLiterals(value);
  return mapValues(value, (member, key) => (getOwn(NORMALIZERS_BY_KEY, key) ?? normalizeNumbers)(member));
}

/** Parses stubs or stub responses from JSON. Returns `undefined` if `text` is not JSON. */
export const parseStubJson = (text: string): unknown => normalizeNumbers(parseJsonWithLiterals(text));
